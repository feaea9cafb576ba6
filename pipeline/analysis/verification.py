"""Check a stored row against its own geometry and plan."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

import leoopt
from leoopt.core.arrays import Floats
from leoopt.core.metrics import metrics_of
from leoopt.model.goal import OBJECTIVES, Goal
from leoopt.model.network import Network
from leoopt.model.precoding import as_sent
from leoopt.model.simulate import simulate_rates
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.kinds import CHANNEL_KINDS
from leoopt.scenario.base import PATH_RANGES_DB
from leoopt.scheme.registry import declared
from leoopt.scheme.result import is_proven
from leoopt.version import MODEL_VERSION

from ..record.columns import Row, from_columns
from ..record.rows import metric_of, plan_of, scenario_of
from ..record.schema import ASSUMED, LATER_METRICS, STATUSES

MIN_DRAWS, MAX_DRAWS = 1000, 10**9
# Zero forcing may have a condition number of 1e6, so two machines can differ by about 1e-10.
_TOLERANCE = 1e-8
_BATCHES = 40
_FALSE_ALARM = 1e-4
_EARLY = {f"0.{minor}." for minor in range(8)}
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


def faults_of(
    row: Row, bounds: Mapping[tuple[str, str], float], simulation: Simulation | None
) -> list[str]:
    """All that is wrong with a row that did not fail. `bounds` is by column and problem."""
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
        faults = [*_index_faults(row), *_in_slots(row, _index_faults)]
        if not faults:
            faults = [*_figure_faults(row), *_goal_faults(row), *_link_faults(row)]
            faults += _in_slots(row, _link_faults)
        faults += [*_path_faults(row), *_dropping_faults(row)]
        faults += _bound_faults(row, bounds)
        return faults or (list(simulation.faults(row)) if simulation else [])
    except leoopt.InputError as error:
        return [str(error).removesuffix(".")]
    except (TypeError, ValueError):
        return ["its geometry or plan is incomplete"]


def _in_slots(row: Row, check: Callable[[Row], Iterator[str]]) -> Iterator[str]:
    for number, slot in enumerate(row["slots"] or ()):
        yield from (f"in slots[{number}], {fault}" for fault in check(row | slot | {"slots": None}))


def _index_faults(row: Row) -> Iterator[str]:
    sizes = {"satellite": len(row["satellites"]), "chain": row["n_rf"], "ue": len(row["ues"])}
    for name, keys in _KEYS.items():
        entries = row[name] or ()
        exist = all(0 <= each.get(key, 0) < size for each in entries for key, size in sizes.items())
        if not exist or len({tuple(each[key] for key in keys) for each in entries}) < len(entries):
            what = "satellite or UE" if name == "links" else "satellite, chain or UE"
            yield f"{name} repeats a {name[:-1]}, or names a {what} that is not there"


def _link_faults(row: Row) -> Iterator[str]:
    """The links of a design repeat what its chains and weights say, and a schedule's its slots."""
    if row["chains"] is None and row["slots"] is None:
        return
    sent = plan_of(row)
    if row["slots"] is None:
        sent = as_sent(_network_of(row), sent)
    aimed, weighted = ("chains", "weights") if row["slots"] is None else ("slots", "slots")
    rf_chains, power_w = np.zeros((2, *sent.rf_chains.shape))
    for link in row["links"]:
        rf_chains[link["satellite"], link["ue"]] = link["rf_chains"]
        power_w[link["satellite"], link["ue"]] = link["power_w"]
    if not np.array_equal(rf_chains, sent.rf_chains):
        yield f"the rf_chains of its links are not those of its {aimed}"
    if not np.allclose(power_w, sent.power_w, _TOLERANCE, 1e-12 * sent.power_w.max()):
        yield f"the power_w of its links is not what its {weighted} send"


def _goal_faults(row: Row) -> Iterator[str]:
    goal, service = from_columns(Goal, row), row["min_normalized_rate"]
    if goal.floor and (assumed := scenario_of(row).assumed):
        setup = assumed, from_columns(leoopt.System, row), plan_of(row)
        service = leoopt.evaluate(*setup, dropped_ues=row["dropped_ues"]).min_normalized_rate
    if service is not None and not goal.is_met(service):
        yield f"it is ok, but its service of {service:.6g} is below the floor of {goal.floor:g}"


def _figure_faults(row: Row) -> Iterator[str]:
    setup = scenario_of(row), from_columns(leoopt.System, row), plan_of(row)
    figures = leoopt.evaluate(*setup, dropped_ues=row["dropped_ues"])
    for name, metric in _FIGURES.items():
        stored, computed = metric_of(row, name), getattr(figures, name)
        if stored is None and name in LATER_METRICS and row["leoopt_version"][:4] in _EARLY:
            continue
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
    stored, seeds = scenario_of(row), (row["seed"], row["deployment"])
    bare = replace(stored, gain_db=None, rician_k_db=None, drawn_for=None, assumed=None)
    if assumed := model.assumed(bare, *seeds):
        for name, column in ASSUMED.items():
            own = getattr(stored.assumed or stored, name)
            if not np.allclose(own, getattr(assumed, name), rtol=0, atol=1e-3):
                yield f"{column} is not what its channel assumes"
    if model.kind == ChannelModel.kind or row["channel_rain_percent"] is not None:
        return
    drawn = model.with_paths(bare, from_columns(leoopt.System, row), *seeds)
    above = stored.geometry.above_horizon
    for name in PATH_RANGES_DB:
        own, expected = getattr(stored, name), getattr(drawn, name)
        if own is None or not np.allclose(own[above], expected[above], rtol=_TOLERANCE):
            yield f"the {name} of its paths is not what its channel draws"


def _network_of(row: Row) -> Network:
    """As the scheme had it."""
    return Network(scenario_of(row), from_columns(leoopt.System, row)).assumed


def _dropping_faults(row: Row) -> Iterator[str]:
    if (row["dropped_ues"] is None) == (row["goal_unserved"] != "fail"):
        yield f"dropped_ues is {row['dropped_ues']}, but goal_unserved is {row['goal_unserved']}"
    elif row["dropped_ues"]:
        from leoopt.search.cover import seen_ues, servable_ues  # loads numba

        kept = servable_ues if row["goal_unserved"] == "drop" else seen_ues
        servable = kept(_network_of(row))
        if len(row["dropped_ues"]) > np.count_nonzero(~servable):
            yield f"it drops {len(row['dropped_ues'])} UEs, but {servable.sum()} can be served"


def _difference(name: str, stored: float | None, computed: float, scale: float) -> Iterator[str]:
    if stored is None or not abs(stored - computed) <= _TOLERANCE * abs(scale):
        shown = "null" if stored is None else f"{stored:.10g}"
        yield f"{name} is {shown}, but its plan gives {computed:.10g}"


def bound_sign(row: Row) -> int:
    """1 if the row's bounds are from above, and -1 if they are from below."""
    return -1 if OBJECTIVES[row["goal_objective"]].declared.less_is_better else 1


def _bound_faults(row: Row, bounds: Mapping[tuple[str, str], float]) -> Iterator[str]:
    """Bounds cover the paper's kind of plan only, and `upper_bound` no schedule."""
    ee, own_bound, objective = row["ee"], row["upper_bound"], OBJECTIVES[row["goal_objective"]]
    if ee is None:
        return
    is_design = any(each["chains"] for each in row["slots"] or [row])
    for column, metric in (("upper_bound", "ee"), ("schedule_bound", objective.metric)):
        bound, sign = bounds.get((column, row["problem_key"])), bound_sign(row)
        if bound is None or is_design or (row["slots"] and column == "upper_bound"):
            continue
        if not sign * row[metric] <= sign * bound + _TOLERANCE * abs(bound):
            side = "above" if sign > 0 else "below"
            passed = f"{side} the {column} of {bound:.10g}"
            yield f"{metric} is {row[metric]:.10g}, {passed} for its problem"
    proven = is_proven(ee, own_bound)
    if row["proven"] != proven:
        yield f"proven is {row['proven']}, but ee and upper_bound make it {proven}"


def _planless_faults(row: Row) -> Iterator[str]:
    from leoopt.search.cover import fewest_groups, find_cover  # loads numba

    if filled := [name for name in _FIGURES if row.get(name) is not None]:
        yield f"it is {row['status']}, but has a value for {', '.join(filled)}"
    if row["status"] == "unmet":  # what a search did not find cannot be checked
        if not from_columns(Goal, row).floor:
            yield "it is unmet, but its goal has no floor on service"
        return
    if not row["satellites"]:
        return
    network = _network_of(row)
    rule, in_turns = row["goal_unserved"], declared(row["scheme"]).makes_schedules
    if rule != "fail" and network.allowed.any():
        network = network.with_ues(np.flatnonzero(network.n_servers))
        if rule == "drop" or row["frame_slots"] is None:
            yield "it is infeasible, but its satellites can serve some UEs"
            return
    try:
        (fewest_groups if in_turns or rule == "share" else find_cover)(network)
    except leoopt.InfeasibleError:
        return
    yield "it is infeasible, but its satellites can serve every UE"
