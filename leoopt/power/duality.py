"""The best service level where no power limit binds, by uplink-downlink duality.

With each stream's direction fixed, the least power P(nu) that gives every UE nu times its demand
comes from one linear system, and its transpose gives the prices. Each iteration takes a Newton
step in nu towards nu P' - P = eta P_cir, the peak of the efficiency, and steers the streams anew.
Steering splits a stream over its links (`uplink`), or weights it over the chains (`steering`).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from leoopt.compiled.jit import inlined, template
from leoopt.compiled.linear import factor_m_matrix, solve_factored, solve_transposed
from leoopt.compiled.links import Budget
from leoopt.compiled.rate import rate_at, sinr_for
from leoopt.power.state import DRIFT, LEVEL, RADIATED, TARGET, UNMET, WORTH_W, PowerState

Gains = TypeVar("Gains")
Directions = TypeVar("Directions")

_GROWTH = 3
_MAX_ITERATIONS, _MAX_CAREFUL_ITERATIONS = 60, 500


class Peak(NamedTuple):
    """The nu sought is that where nu P' - share P = offset_w, to `tolerance` in relative power.

    Near a pole of P, steering and Newton's steps undo each other. A `careful` search steers at one
    nu until that gains little, and takes the curvature from the last two such points.
    """

    offset_w: float
    share: float
    tolerance: float
    careful: bool


@inlined
def first_level(budget: Budget, offset_w: float, state: PowerState) -> float:
    """A nu to start from, once the streams have directions."""
    level, n_ues = budget.max_level, len(state.prices)
    for ue in range(n_ues):
        # The SINR at which this UE alone would spend as much as its share of the circuits.
        sinr = 1 / (1.5 * state.coupling[ue, ue] + n_ues * state.by_ue[RADIATED, ue] / offset_w)
        level = min(level, rate_at(sinr) / budget.demands[ue])
    return level


@template
def balance(
    steer: Callable[[Gains, Directions, PowerState], float],
    gains: Gains,
    directions: Directions,
    budget: Budget,
    state: PowerState,
    peak: Peak,
    level: float,
) -> float:
    """Go from `level` to the peak, or as near as the goal allows, and return P there.

    `steer` returns the watts that it saves. P is infinite if the goal's floor costs more than the
    satellites have, and NaN if the iteration stalls.
    """
    reached, ceiling_w, settled, settled_lack = 0.0, 0.0, math.nan, math.nan
    for tariff in state.tariffs:
        ceiling_w += tariff * budget.max_power_w
    for _ in range(_MAX_CAREFUL_ITERATIONS if peak.careful else _MAX_ITERATIONS):
        if not meet_targets(budget, level, state):
            level = (level + reached) / 2 if reached < level else 0.9 * level
            continue
        reached = level
        power_w, slope, bend = _power_curve(budget, state)
        surplus_w = max(level * slope - peak.share * power_w, 1e-300)
        curvature_w = level * level * bend + (1 - peak.share) * level * slope
        lack, saving_w = math.log(peak.offset_w / surplus_w), steer(gains, directions, state)
        if peak.careful and level != settled:
            if saving_w > max(
                0.02 * (lack * surplus_w) ** 2 / curvature_w, peak.tolerance * surplus_w
            ):
                continue
            secant_w = surplus_w * (settled_lack - lack) / math.log(level / settled)
            if 0 < secant_w < curvature_w:
                curvature_w = max(secant_w, curvature_w / 100)
            settled, settled_lack = level, lack
        step = lack * surplus_w / curvature_w
        wanted = level * math.exp(max(step, -2.0))
        allowed = min(max(wanted, budget.min_level), budget.max_level)
        if allowed != wanted or level < budget.min_level:
            step = 0.0 if allowed == level else math.inf
        left_w = step * step * curvature_w + saving_w
        if abs(step) < 1e-3 and left_w < peak.tolerance * (peak.offset_w + power_w):
            if saving_w != 0 and not meet_targets(budget, level, state):  # as last steered
                return math.nan
            state.figures[LEVEL] = level
            return power_w - saving_w
        if level <= budget.min_level and power_w > 1.1 * ceiling_w and saving_w < 0.01 * power_w:
            return math.inf
        # Near a pole of P, the distance to it is 2 P' / P''.
        level = min(allowed, level + 1.5 * slope / bend)
    return math.nan


@inlined
def unlimited_score(budget: Budget, circuit_w: float, power_w: float, state: PowerState) -> float:
    """The score for what `balance` returned. No plan within the power limits has a higher one."""
    if power_w == math.inf:
        return UNMET * budget.min_level
    state.figures[WORTH_W] = total_w = circuit_w + power_w / budget.pa_efficiency
    score: float = state.figures[LEVEL] / total_w
    return score


@inlined
def keeps_limits(budget: Budget, state: PowerState) -> bool:
    """Whether every entry of `state.loads_w` is within the limit."""
    kept = True
    for load_w in state.loads_w:
        kept &= load_w <= budget.max_power_w
    return kept


@inlined
def meet_targets(budget: Budget, level: float, state: PowerState) -> bool:
    """Set the signals and prices that give each UE `level` times its demand, if any do."""
    factors, by_ue, n_ues = state.factors, state.by_ue, len(state.prices)
    for stream in range(n_ues):
        by_ue[TARGET, stream] = sinr_for(level * budget.demands[stream])
        for ue in range(n_ues):
            factors[stream, ue] = -state.coupling[stream, ue]
        factors[stream, stream] += 1 / by_ue[TARGET, stream]
    if not factor_m_matrix(factors):
        return False
    for ue in range(n_ues):
        state.prices[ue], state.signals[ue] = by_ue[RADIATED, ue], 1.0
    solve_factored(factors, state.prices)
    solve_transposed(factors, state.signals)
    return True


@inlined
def set_drift(budget: Budget, state: PowerState) -> None:
    """Write the signals' derivatives in nu, with the directions held fixed."""
    by_ue = state.by_ue
    for ue in range(len(state.prices)):
        target = by_ue[TARGET, ue]
        by_ue[_GROWTH, ue] = budget.demands[ue] * (target + 1) / (target * target)
        by_ue[DRIFT, ue] = by_ue[_GROWTH, ue] * state.signals[ue]
    solve_transposed(state.factors, by_ue[DRIFT])


@inlined
def _power_curve(budget: Budget, state: PowerState) -> tuple[float, float, float]:
    """P and its first two derivatives in nu, with the directions held fixed."""
    by_ue, prices = state.by_ue, state.prices
    set_drift(budget, state)
    power_w = slope = bend = 0.0
    for ue in range(len(prices)):
        weight = prices[ue] * by_ue[_GROWTH, ue]
        easing = budget.demands[ue] * (1 + 2 / by_ue[TARGET, ue])
        power_w += prices[ue]
        slope += weight * state.signals[ue]
        bend += weight * (2 * by_ue[DRIFT, ue] - easing * state.signals[ue])
    return power_w, slope, bend
