"""From a result to a row, and back from a row to its scenario and plan."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, cast

import numpy as np

from leoopt.core.design import IDLE, Design, SentDesign
from leoopt.core.plan import Plan
from leoopt.core.schedule import Schedule
from leoopt.core.system import System
from leoopt.core.trace import TraceEntry
from leoopt.model.evaluate import evaluate
from leoopt.scenario.base import PATH_RANGES_DB, Scenario
from leoopt.scenario.overhead import QUOTA
from leoopt.scheme.registry import declared
from leoopt.scheme.result import Result
from leoopt.version import MODEL_VERSION, __version__

from .case import Case, digest
from .columns import Row, column_name, from_columns, to_columns
from .schema import ASSUMED, LATER_METRICS, METRICS, NESTED_METRICS


def whole_row(experiment: str, case: Case, deployment: int, outcome: Row) -> Row:
    """A run's identity and settings, joined to its outcome. Absent columns are null."""
    row: Row = {
        "run_key": case.run_key(deployment),
        "experiment": experiment,
        "scenario": case.source.kind,
        "channel": case.channel.kind,
        "deployment": deployment,
        "seed": case.seed,
        "input_digest": digest(*sorted(case.files.items())) if case.files else None,
        "input_file": case.source.file_of(deployment),
        "point_key": case.point_key,
        "problem_key": case.problem_key(deployment),
        "leoopt_version": __version__,
        "model_version": MODEL_VERSION,
    }
    row |= variant_of(case) | outcome
    # Settings come last: where L or K is a setting, all rows of a point hold the same value.
    for settings in case.groups:
        row |= {name: value for name, value in to_columns(settings).items() if value is not None}
    if case.follows_a_pass:  # those settings are not used, and L changes from instant to instant
        row |= {name: outcome.get(name) for name in map(partial(column_name, "scenario"), QUOTA)}
    return row


def variant_of(case: Case) -> Row:
    """The columns that say by which method a case is solved."""
    own = to_columns(case.own) if case.own else {}
    if case.users:
        own |= {"scheme_digest": case.users.code.digest, "options": case.users.options_json}
    return {"scheme": case.scheme, "scheme_version": declared(case.scheme).version} | own


def solved_outcome(result: Result, node: str) -> Row:
    """The columns that a finished run fills."""
    row = _outcome("ok", result.scenario, node)
    for name, metric in METRICS.items():
        value = getattr(result, name)
        value = None if value is None else np.asarray(value, metric.kind).tolist()
        if name in NESTED_METRICS:
            for entry, own in zip(row[metric.per], value or (), strict=True):
                entry[metric.entry] = own
        else:
            row[name] = value
    row |= _plan_columns(result.plan)
    row["trace"] = [dict(vars(entry)) for entry in result.trace]
    return row


def _plan_columns(plan: Plan | SentDesign | Schedule) -> Row:
    links = (
        np.argwhere(plan.linked).tolist(),
        plan.rf_chains[plan.linked].tolist(),
        plan.power_w[plan.linked].tolist(),
    )
    row: Row = {
        "links": [
            {"satellite": satellite, "ue": ue, "rf_chains": rf_chains, "power_w": power_w}
            for (satellite, ue), rf_chains, power_w in zip(*links, strict=True)
        ]
    }
    if isinstance(plan, Schedule):
        slots = zip(
            plan.shares.tolist(), cast(Sequence[Plan | SentDesign], plan.plans), strict=True
        )
        plain: Row = {"chains": None, "weights": None}
        row["slots"] = [{"share": share} | plain | _plan_columns(slot) for share, slot in slots]
    return row | _design_columns(plan) if isinstance(plan, Design) else row


def _design_columns(design: Design) -> Row:
    aims, weights = design.aims, design.weights
    sent = zip(np.argwhere(weights).tolist(), weights[weights != 0].tolist(), strict=True)
    return {
        "chains": [
            {"satellite": satellite, "chain": chain, "ue": int(aims[satellite, chain])}
            for satellite, chain in np.argwhere(aims != IDLE).tolist()
        ],
        "weights": [
            {"satellite": satellite, "chain": chain, "ue": ue, "real": v.real, "imag": v.imag}
            for (satellite, chain, ue), v in sent
        ],
    }


def unsolved_outcome(status: str, message: str, scenario: Scenario | None, node: str) -> Row:
    """The columns of a run that is not `ok`: why, and its geometry if it has one."""
    return _outcome(status, scenario, node) | {"message": message}


def _outcome(status: str, scenario: Scenario | None, node: str) -> Row:
    row: Row = {"status": status, "node": node, "finished_at": datetime.now(UTC)}
    if scenario is None:
        return row
    satellites = zip(
        scenario.satellite_names,
        scenario.satellite_positions_m.tolist(),
        scenario.satellite_velocities_m_s.tolist(),
        strict=True,
    )
    ues = zip(
        scenario.ue_names, scenario.ue_positions_m.tolist(), scenario.demands.tolist(), strict=True
    )
    if assumed := scenario.assumed:
        row["assumed_paths"] = _paths(assumed)
        for name, column in ASSUMED.items():
            is_true = np.array_equal(positions_m := getattr(assumed, name), getattr(scenario, name))
            row[column] = None if is_true else positions_m.tolist()
    return row | {
        "instant": scenario.instant,
        "n_satellites": scenario.n_satellites,
        "n_ues": scenario.n_ues,
        "paths": _paths(scenario),
        "serving": None if scenario.serving is None else scenario.serving.tolist(),
        "satellites": [
            {"name": name, "position_m": position, "velocity_m_s": velocity, "tx_power_w": None}
            for name, position, velocity in satellites
        ],
        "ues": [
            {"name": name, "position_m": position, "demand": demand, "rate": None}
            for name, position, demand in ues
        ],
    }


def _paths(scenario: Scenario) -> list[Row] | None:
    if scenario.gain_db is None or scenario.rician_k_db is None:
        return None
    above = scenario.geometry.above_horizon
    matrices = scenario.geometry.elevation_deg, scenario.gain_db, scenario.rician_k_db
    paths = zip(
        np.argwhere(above).tolist(), *(each[above].tolist() for each in matrices), strict=True
    )
    return [
        {
            "satellite": satellite,
            "ue": ue,
            "elevation_deg": elevation_deg,
            "gain_db": None if gain_db == -np.inf else gain_db,
            "rician_k_db": None if k_db == -np.inf else k_db,
            "blocked": k_db == -np.inf,
        }
        for (satellite, ue), elevation_deg, gain_db, k_db in paths
    ]


def metric_of(row: Mapping[str, Any], name: str) -> Any:
    """A figure of `Result`, as a row stores it."""
    metric = METRICS[name]
    return (
        [entry[metric.entry] for entry in row[metric.per]] if name in NESTED_METRICS else row[name]
    )


def scenario_of(row: Mapping[str, Any]) -> Scenario:
    """The geometry, demands and paths stored in a row, with what was assumed of them."""
    satellites, ues = row["satellites"], row["ues"]
    bare = Scenario(
        satellite_positions_m=np.array([entry["position_m"] for entry in satellites]),
        satellite_velocities_m_s=np.array([entry["velocity_m_s"] for entry in satellites]),
        ue_positions_m=np.array([entry["position_m"] for entry in ues]),
        demands=np.array([entry["demand"] for entry in ues]),
        satellite_names=tuple(entry["name"] for entry in satellites),
        ue_names=tuple(entry["name"] for entry in ues),
        instant=row.get("instant"),
        serving=row.get("serving"),
    )
    changes = _matrices(row, "paths")
    if moved := {name: row[column] for name, column in ASSUMED.items() if row.get(column)}:
        changes["assumed"] = replace(bare, **moved, **_matrices(row, "assumed_paths"))
    return replace(bare, **changes) if changes else bare


def _matrices(row: Mapping[str, Any], column: str) -> dict[str, Any]:
    if row.get(column) is None:
        return {}
    shape = len(row["satellites"]), len(row["ues"])
    matrices = {name: np.full(shape, -np.inf) for name in PATH_RANGES_DB}
    for path, name in itertools.product(row[column], PATH_RANGES_DB):
        if path[name] is not None:
            matrices[name][path["satellite"], path["ue"]] = path[name]
    return matrices | {"drawn_for": from_columns(System, row)}


def result_of(row: Mapping[str, Any]) -> Result:
    """The `Result` that an `ok` row was made from."""
    figures = {name: metric_of(row, name) for name in METRICS}
    for name, metric in METRICS.items():
        if metric.per and figures[name] is not None:
            figures[name] = (tuple if metric.as_indices else np.array)(figures[name])
    result = Result(
        **figures,
        scenario=scenario_of(row),
        system=from_columns(System, row),
        scheme=row["scheme"],
        plan=plan_of(row),
        trace=tuple(TraceEntry(**entry) for entry in row["trace"]),
    )
    if not (lacking := [name for name in LATER_METRICS if figures[name] is None]):
        return result
    again = evaluate(result.scenario, result.system, result.plan, dropped_ues=result.dropped_ues)
    return replace(result, **{name: getattr(again, name) for name in lacking})


def plan_of(row: Mapping[str, Any]) -> Plan | SentDesign | Schedule:
    """The plan, design or schedule stored in an `ok` row."""
    if (slots := row.get("slots")) is None:
        return slot_of(row)
    return Schedule([slot["share"] for slot in slots], [slot_of({**row, **slot}) for slot in slots])


def slot_of(row: Mapping[str, Any]) -> Plan | SentDesign:
    """The plan or design in a row's `links`, `chains` and `weights`."""
    shape = len(row["satellites"]), len(row["ues"])
    rf_chains, power_w = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    for link in row["links"]:
        rf_chains[link["satellite"], link["ue"]] = link["rf_chains"]
        power_w[link["satellite"], link["ue"]] = link["power_w"]
    if row.get("chains") is None:
        return Plan(rf_chains, power_w)
    aims = np.full((shape[0], row["n_rf"]), IDLE)
    weights = np.zeros((*aims.shape, shape[1]), dtype=np.complex128)
    for each in row["chains"]:
        aims[each["satellite"], each["chain"]] = each["ue"]
    for each in row["weights"]:
        weights[each["satellite"], each["chain"], each["ue"]] = complex(each["real"], each["imag"])
    return SentDesign(aims, weights, power_w)
