"""Problem P4 without the per-satellite limit, by uplink-downlink duality.

With each stream's split fixed, the least power P(nu) that gives every UE nu times its demand
comes from one linear system, and its transpose gives the prices. Each iteration takes a Newton
step in nu towards nu P' - P = eta P_cir, the peak of the efficiency, and splits anew.
"""

import math

from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.linear import factor_m_matrix, solve_factored, solve_transposed
from leoopt.compiled.links import Budget, Links
from leoopt.compiled.rate import rate_at, sinr_for
from leoopt.power.state import PowerState
from leoopt.power.uplink import cheapest_split, stream_disturbance

_RADIATED, _TARGET, _GROWTH, _DRIFT, _COST = range(5)
_MAX_ITERATIONS = 60


@inner
def solve_unlimited(links: Links, budget: Budget, circuit_w: float, state: PowerState) -> float:
    """The best efficiency if satellites had no power limit; NaN if the iteration stalls."""
    streams, prices, by_ue = state.streams, state.prices, state.by_ue
    prices[:] = 0.0
    state.tariffs[:] = 1.0
    offset_w = circuit_w * budget.pa_efficiency
    level, reached = math.inf, 0.0
    for ue in range(len(prices)):
        cheapest_split(links, streams, ue, prices, state.tariffs)
        by_ue[_RADIATED, ue] = stream_disturbance(links, streams, ue, state.coupling[ue])
        # The SINR at which this UE alone would spend as much as its share of the circuits.
        sinr = 1 / (1.5 * state.coupling[ue, ue] + len(prices) * by_ue[_RADIATED, ue] / offset_w)
        level = min(level, rate_at(sinr) / budget.demands[ue])

    for _ in range(_MAX_ITERATIONS):
        if not _meet_targets(budget, level, state):
            level = (level + reached) / 2 if reached < level else 0.9 * level
            continue
        reached = level
        power_w, slope, bend = _power_curve(budget, state)
        surplus_w = max(level * slope - power_w, 1e-300)
        step = math.log(offset_w / surplus_w) * surplus_w / (level * level * bend)
        saving_w = 0.0
        for ue in range(len(prices)):
            if streams.count[ue] > 1:
                by_ue[_COST, ue] = cheapest_split(links, streams, ue, prices, state.tariffs)
                saving_w += state.signals[ue] * (prices[ue] / by_ue[_TARGET, ue] - by_ue[_COST, ue])
                by_ue[_RADIATED, ue] = stream_disturbance(links, streams, ue, state.coupling[ue])
        left_w = step * step * level * level * bend + saving_w
        if abs(step) < 1e-3 and left_w < 1e-8 * (offset_w + power_w):
            if saving_w != 0 and not _meet_targets(budget, level, state):  # for the last splits
                return math.nan
            state.level[0] = level
            return level * budget.pa_efficiency / (offset_w + power_w - saving_w)
        # Near a pole of P, the distance to it is 2 P' / P''.
        level = min(level * math.exp(max(step, -2.0)), level + 1.5 * slope / bend)
    return math.nan


@inlined
def _meet_targets(budget: Budget, level: float, state: PowerState) -> bool:
    """Set the signals and prices that give each UE `level` times its demand, if any do."""
    factors, by_ue, n_ues = state.factors, state.by_ue, len(state.prices)
    for stream in range(n_ues):
        by_ue[_TARGET, stream] = sinr_for(level * budget.demands[stream])
        for ue in range(n_ues):
            factors[stream, ue] = -state.coupling[stream, ue]
        factors[stream, stream] += 1 / by_ue[_TARGET, stream]
    if not factor_m_matrix(factors):
        return False
    for ue in range(n_ues):
        state.prices[ue], state.signals[ue] = by_ue[_RADIATED, ue], 1.0
    solve_factored(factors, state.prices)
    solve_transposed(factors, state.signals)
    return True


@inlined
def _power_curve(budget: Budget, state: PowerState) -> tuple[float, float, float]:
    """P and its first two derivatives in nu, with the splits held fixed."""
    by_ue, prices = state.by_ue, state.prices
    for ue in range(len(prices)):
        target = by_ue[_TARGET, ue]
        by_ue[_GROWTH, ue] = budget.demands[ue] * (target + 1) / (target * target)
        by_ue[_DRIFT, ue] = by_ue[_GROWTH, ue] * state.signals[ue]
    solve_transposed(state.factors, by_ue[_DRIFT])
    power_w = slope = bend = 0.0
    for ue in range(len(prices)):
        weight = prices[ue] * by_ue[_GROWTH, ue]
        easing = budget.demands[ue] * (1 + 2 / by_ue[_TARGET, ue])
        power_w += prices[ue]
        slope += weight * state.signals[ue]
        bend += weight * (2 * by_ue[_DRIFT, ue] - easing * state.signals[ue])
    return power_w, slope, bend
