"""Check a stored row against its own geometry and plan."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

import leoopt
from leoopt.core.arrays import Floats
from leoopt.core.metrics import metrics_of
from leoopt.model.goal import Goal
from leoopt.model.network import Network
from leoopt.model.precoding import as_sent
from leoopt.model.simulate import simulate_rates
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.kinds import CHANNEL_KINDS
from leoopt.scenario.base import PATH_RANGES_DB
from leoopt.scheme.result import is_proven
from leoopt.version import MODEL_VERSION

from ..record.columns import Row, from_columns
from ..record.rows import metric_of, plan_of, scenario_of
from ..record.schema import STATUSES

MIN_DRAWS, MAX_DRAWS = 1000, 10**9
# Zero forcing may have a condition number of 1e6, so two machines can differ by about 1e-10.
_TOLERANCE = 1e-8
_BATCHES = 40
_FALSE_ALARM = 1e-4
_FIGURES = metrics_of(leoopt.Evaluation)
# What tells the entries of each list apart.
_KEYS = {
    "links": ("satellite", "ue"),
    "chains": ("satellite", "chain"),
    "weights": ("satellite", "chain", "ue"),
}


@dataclass
class Simulation:
    """A Monte Carlo check of `n_rates` rates in all, among which it shares out its false alarms.

    Attributes
    ----------
    widest_tolerance : the largest difference let through so far, in bit/s/Hz
    """

    n_draws: int
    n_rates: int
    widest_tolerance: float = 0.0

    def faults(self, row: Row) -> Iterator[str]:
        """The stored rates that lie further from the simulated ones than chance allows."""
        simulated, tolerance = self._simulate(row)
        self.widest_tolerance = max(self.widest_tolerance, float(tolerance.max()))
        for index, ue in enumerate(row["ues"]):
            if not abs(ue["rate"] - simulated[index]) <= tolerance[index]:
                yield (
                    f"ues[{index}].rate is {ue['rate']:.4f}, but simulation gives "
                    f"{simulated[index]:.4f} +- {tolerance[index]:.4f}"
                )

    def _simulate(self, row: Row) -> tuple[Floats, Floats]:
        setup = scenario_of(row), from_columns(leoopt.System, row), plan_of(row)
        rng = np.random.default_rng(list(row["run_key"].encode()))
        size = math.ceil(self.n_draws / _BATCHES)
        batches = np.array([simulate_rates(*setup, size, rng) for _ in range(_BATCHES)])
        quantile = -special.stdtrit(_BATCHES - 1, _FALSE_ALARM / 2 / max(self.n_rates, 1))
        standard_error = batches.std(axis=0, ddof=1) / math.sqrt(_BATCHES)
        # A batch fits its own gain, which raises its rate by up to about this much.
        bias = 2 / (size * math.log(2))
        return batches.mean(axis=0), quantile * standard_error + bias


def faults_of(row: Row, bounds: Mapping[str, float], simulation: Simulation | None) -> list[str]:
    """All that is wrong with a row that did not fail. `bounds` is by `problem_key`."""
    if row["model_version"] != MODEL_VERSION:
        return [
            f"model_version is {row['model_version']}, but this leoopt has {MODEL_VERSION}; "
            f"verify it with leoopt {row['leoopt_version']}"
        ]
    try:
        if row["status"] in ("infeasible", "unmet"):
            return list(_planless_faults(row))
        if row["status"] != "ok":
            return [f"status is {row['status']!r}, but must be one of {', '.join(STATUSES)}"]
        faults = list(_index_faults(row))
        faults = faults or [*_figure_faults(row), *_link_faults(row), *_goal_faults(row)]
        faults += [*_path_faults(row), *_dropping_faults(row)]
        # A bound covers the paper's plans only.
        faults += _bound_faults(row, None if row["chains"] else bounds.get(row["problem_key"]))
        return faults or (list(simulation.faults(row)) if simulation else [])
    except leoopt.InputError as error:
        return [str(error).removesuffix(".")]
    except (TypeError, ValueError):
        return ["its geometry or plan is incomplete"]


def _index_faults(row: Row) -> Iterator[str]:
    sizes = {"satellite": len(row["satellites"]), "chain": row["n_rf"], "ue": len(row["ues"])}
    for name, keys in _KEYS.items():
        entries = row[name] or ()
        exist = all(0 <= each.get(key, 0) < size for each in entries for key, size in sizes.items())
        if not exist or len({tuple(each[key] for key in keys) for each in entries}) < len(entries):
            what = "satellite or UE" if name == "links" else "satellite, chain or UE"
            yield f"{name} repeats a {name[:-1]}, or names a {what} that is not there"


def _link_faults(row: Row) -> Iterator[str]:
    """A design's links repeat what its chains and weights say."""
    if row["chains"] is None:
        return
    sent = as_sent(Network(scenario_of(row), from_columns(leoopt.System, row)), plan_of(row))
    stored = plan_of(row | {"chains": None, "links": [e | {"power_w": 0} for e in row["links"]]})
    if not np.array_equal(stored.rf_chains, sent.rf_chains):
        yield "the rf_chains of its links are not those of its chains"
    if not np.allclose(plan_of(row).power_w, sent.power_w, _TOLERANCE, 1e-12 * sent.power_w.max()):
        yield "the power_w of its links is not what its weights send"


def _goal_faults(row: Row) -> Iterator[str]:
    goal, service = from_columns(Goal, row), row["min_normalized_rate"]
    if service is not None and not goal.is_met(service):
        yield f"it is ok, but its service of {service:.6g} is below the floor of {goal.floor:g}"


def _figure_faults(row: Row) -> Iterator[str]:
    setup = scenario_of(row), from_columns(leoopt.System, row), plan_of(row)
    figures = leoopt.evaluate(*setup, dropped_ues=row["dropped_ues"])
    for name, metric in _FIGURES.items():
        stored, computed = metric_of(row, name), getattr(figures, name)
        if computed is None or stored is None or metric.as_indices:
            if (stored is None) != (computed is None):
                yield f"{name} is {'null' if stored is None else 'set'}, but must not be"
        elif metric.per:
            for index, (own, value) in enumerate(zip(stored, computed, strict=True)):
                yield from _difference(f"{metric.per}[{index}].{metric.entry}", own, value, value)
        else:
            # A margin near zero is the difference of two large sums.
            scale = figures.sum_rate if name == "rate_margin" else computed
            yield from _difference(name, stored, computed, scale)


def _path_faults(row: Row) -> Iterator[str]:
    """Draws the channel again. A scenario's own matrices, and rain, are taken as they are."""
    model = from_columns(CHANNEL_KINDS[row["channel"]], row)
    if model.kind == ChannelModel.kind or row["channel_rain_percent"] is not None:
        return
    stored, system = scenario_of(row), from_columns(leoopt.System, row)
    drawn = model.apply(scenario_of(row | {"paths": None}), system, row["seed"], row["deployment"])
    above = stored.geometry.above_horizon
    for name in PATH_RANGES_DB:
        own, expected = getattr(stored, name), getattr(drawn, name)
        if own is None or not np.allclose(own[above], expected[above], rtol=_TOLERANCE):
            yield f"the {name} of its paths is not what its channel draws"


def _dropping_faults(row: Row) -> Iterator[str]:
    if (row["dropped_ues"] is None) == (row["goal_unserved"] == "drop"):
        yield f"dropped_ues is {row['dropped_ues']}, but goal_unserved is {row['goal_unserved']}"
    elif row["dropped_ues"]:
        from leoopt.search.cover import servable_ues  # loads numba

        servable = servable_ues(Network(scenario_of(row), from_columns(leoopt.System, row)))
        if len(row["dropped_ues"]) > np.count_nonzero(~servable):
            yield f"it drops {len(row['dropped_ues'])} UEs, but {servable.sum()} can be served"


def _difference(name: str, stored: float | None, computed: float, scale: float) -> Iterator[str]:
    if stored is None or not abs(stored - computed) <= _TOLERANCE * abs(scale):
        shown = "null" if stored is None else f"{stored:.10g}"
        yield f"{name} is {shown}, but its plan gives {computed:.10g}"


def _bound_faults(row: Row, least_bound: float | None) -> Iterator[str]:
    ee, own_bound = row["ee"], row["upper_bound"]
    if ee is None:
        return
    if least_bound is not None and ee > least_bound * (1 + _TOLERANCE):
        yield f"ee is {ee:.10g}, above the upper_bound of {least_bound:.10g} for its problem"
    proven = is_proven(ee, own_bound)
    if row["proven"] != proven:
        yield f"proven is {row['proven']}, but ee and upper_bound make it {proven}"


def _planless_faults(row: Row) -> Iterator[str]:
    from leoopt.search.cover import find_cover  # loads numba

    if filled := [name for name in _FIGURES if row.get(name) is not None]:
        yield f"it is {row['status']}, but has a value for {', '.join(filled)}"
    if row["status"] == "unmet":  # what a search did not find cannot be checked
        if not from_columns(Goal, row).floor:
            yield "it is unmet, but its goal has no floor on service"
        return
    if not row["satellites"]:
        return
    network = Network(scenario_of(row), from_columns(leoopt.System, row))
    if row["goal_unserved"] == "drop" and network.allowed.any():
        yield "it is infeasible, but its satellites can serve some UEs"
        return
    try:
        find_cover(network)
    except leoopt.InfeasibleError:
        return
    yield "it is infeasible, but its satellites can serve every UE"
