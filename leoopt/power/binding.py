"""The best efficiency where just one satellite's power limit binds, which is the usual case.

With the streams' splits fixed, every load rises with nu, so the best nu is the one at which the
first satellite reaches its limit. That satellite's tariff is what makes this nu the peak. At the
new tariff the streams are split anew, until the conditions of an optimum hold.
"""

import math

from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.linear import solve_factored
from leoopt.compiled.links import Budget, Links
from leoopt.core.arrays import Floats
from leoopt.power.duality import meet_targets, set_drift
from leoopt.power.state import DRIFT, LEVEL, RADIATED, WORTH_W, PowerState
from leoopt.power.uplink import Streams, cheapest_split, stream_disturbance

_MAX_ITERATIONS, _MAX_SWITCHES = 40, 2
_TOLERANCE = 1e-9


@inner
def solve_one_binding(
    links: Links, streams: Streams, budget: Budget, circuit_w: float, state: PowerState
) -> float:
    """The best score, from the optimum without limits in `state`. NaN in any other case."""
    level, loads_w, tariffs = state.figures[LEVEL], state.loads_w, state.tariffs
    binding, n_switches, pace, last_rise = -1, -1, 1.0, 0.0
    for _ in range(_MAX_ITERATIONS):
        set_loads(links, streams, state.signals, loads_w)
        set_drift(budget, state)
        set_loads(links, streams, state.by_ue[DRIFT], state.slopes_w)
        first, step, radiated_w, slope_w = 0, math.inf, 0.0, 0.0
        for satellite in range(len(loads_w)):
            load_w, growth_w = loads_w[satellite], level * state.slopes_w[satellite]
            radiated_w, slope_w = radiated_w + load_w, slope_w + growth_w
            if load_w > 0:
                # Newton's step in log nu to this satellite's limit.
                own = math.log(budget.max_power_w / load_w) * load_w / growth_w
                first, step = (satellite, own) if own < step else (first, step)
        total_w = circuit_w + radiated_w / budget.pa_efficiency
        worth_w = budget.pa_efficiency * total_w
        # Far from the limit, the tariff would say little.
        if abs(step) < 0.02:
            if first != binding:
                binding, n_switches, tariffs[:] = first, n_switches + 1, 1.0
            wanted = 1 + (worth_w - slope_w) / (level * state.slopes_w[binding])
            rise = max(wanted, 1.0) - tariffs[binding]
            pace = pace / 2 if rise * last_rise < -0.3 * last_rise**2 else pace
            tariffs[binding], last_rise = tariffs[binding] + pace * rise, rise
            saving_w = _split_at_tariffs(links, streams, state)
            is_settled = abs(wanted - tariffs[binding]) < 1e-5 * wanted
            if is_settled and abs(step) < _TOLERANCE and saving_w < _TOLERANCE**2 * worth_w:
                state.figures[LEVEL], state.figures[WORTH_W] = level, total_w
                score: float = level / total_w
                return score
        level *= math.exp(step)
        is_allowed = budget.min_level <= level <= budget.max_level
        if n_switches > _MAX_SWITCHES or not (is_allowed and meet_targets(budget, level, state)):
            break
    return math.nan


@inlined
def set_loads(links: Links, streams: Streams, signals: Floats, loads_w: Floats) -> None:
    """Write the watts that each satellite radiates for these signals."""
    loads_w[:] = 0.0
    for ue in range(len(signals)):
        for index in range(streams.count[ue]):
            link = streams.link[ue, index]
            power_w = streams.split[ue, index] ** 2 * signals[ue]
            loads_w[links.satellite[link]] += links.beta[link] * power_w


@inlined
def _tariffed_w(links: Links, streams: Streams, ue: int, tariffs: Floats) -> float:
    total_w = 0.0
    for index in range(streams.count[ue]):
        link = streams.link[ue, index]
        total_w += tariffs[links.satellite[link]] * links.beta[link] * streams.split[ue, index] ** 2
    return total_w


@inner
def _split_at_tariffs(links: Links, streams: Streams, state: PowerState) -> float:
    """Renew the prices, then the splits. Returns how far those moved, in watts."""
    prices, before, moved_w = state.prices, state.slopes_w, 0.0
    for ue in range(len(prices)):
        prices[ue] = _tariffed_w(links, streams, ue, state.tariffs)
    solve_factored(state.factors, prices)
    for ue in range(len(prices)):
        if streams.count[ue] > 1:
            for index in range(streams.count[ue]):
                before[index] = streams.split[ue, index]
            cheapest_split(links, streams, ue, prices, state.tariffs)
            stream_disturbance(links, streams, ue, state.coupling[ue])
            for index in range(streams.count[ue]):
                shift = streams.split[ue, index] - before[index]
                moved_w += links.beta[streams.link[ue, index]] * shift**2 * state.signals[ue]
        state.by_ue[RADIATED, ue] = _tariffed_w(links, streams, ue, state.tariffs)
    return moved_w
