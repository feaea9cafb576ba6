"""The best weights where power limits bind, by Newton's method on the satellites' tariffs.

Let W be the radiated watts that a relative rise in nu is worth. At tariffs tau, `balance` finds

    G(tau) = the greatest W log nu - sum of tau_l P_tx,l,

which is convex in tau, with the gradient -P_tx. The multipliers of the limits minimise the dual
function G(tau) + P_max sum tau over tau >= 1. For the efficiency W is eta P_tot, and for the
service it is far more; it is renewed as P_tot settles.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.linear import solve_definite
from leoopt.compiled.links import Budget
from leoopt.core.arrays import Floats, Ints
from leoopt.power.duality import Peak, balance, keeps_limits, meet_targets
from leoopt.power.state import LEVEL, RADIATED, WORTH_W, PowerState
from leoopt.power.steering import Directions, priced_load_w, steer

# Loads aim this far below the limit, and count as settled within the same distance.
_TOLERANCE = 1e-5
_NUDGE, _MAX_STEP = 0.003, 2.0
_MAX_ITERATIONS = 60


class TariffWork(NamedTuple):
    """Scratch space. `n_balances`, (1,), counts the work done."""

    free: Ints
    by_satellite: Floats
    hessian: Floats
    factors: Floats
    n_balances: Ints


def tariff_work(n_satellites: int) -> TariffWork:
    """Scratch space for this many satellites."""
    return TariffWork(
        free=np.zeros(n_satellites, dtype=np.int64),
        by_satellite=np.zeros((3, n_satellites)),
        hessian=np.zeros((n_satellites, n_satellites)),
        factors=np.zeros((n_satellites, n_satellites)),
        n_balances=np.zeros(1, dtype=np.int64),
    )


@inner
def rebalance(
    gains: ChainGains,
    directions: Directions,
    budget: Budget,
    state: PowerState,
    work: TariffWork,
    peak: Peak,
) -> float:
    """`balance` from the present directions and level, at tariffs that may be new."""
    work.n_balances[0] += 1
    for stream in range(len(state.prices)):
        state.by_ue[RADIATED, stream] = priced_load_w(directions, stream, state.tariffs)
    level = min(state.figures[LEVEL], budget.max_level)
    power_w = balance(steer, gains, directions, budget, state, peak, level)
    _add_loads(directions, state)
    return power_w


@inlined
def _add_loads(directions: Directions, state: PowerState) -> None:
    state.loads_w[:] = 0.0
    for stream in range(len(state.signals)):
        for satellite in range(len(state.loads_w)):
            state.loads_w[satellite] += (
                state.signals[stream] * directions.loads_w[stream, satellite]
            )


@inlined
def _drawn_w(budget: Budget, circuit_w: float, state: PowerState) -> float:
    """P_tot, if no satellite were over its limit."""
    for load_w in state.loads_w:
        circuit_w += min(load_w, budget.max_power_w) / budget.pa_efficiency
    return circuit_w


@inner
def settle_tariffs(
    gains: ChainGains,
    directions: Directions,
    budget: Budget,
    circuit_w: float,
    state: PowerState,
    work: TariffWork,
    thrift: float,
    floor: float,
) -> float:
    """The greatest nu / P_tot^thrift within the limits; 0 if no nu that the goal allows is.

    It starts from the state's tariffs and loads. A result of at most `floor` may be an estimate.
    """
    tariffs, aim_w = state.tariffs, budget.max_power_w * (1 - _TOLERANCE)
    worth_w = _drawn_w(budget, circuit_w, state) / thrift
    peak = Peak(worth_w * budget.pa_efficiency, 0.0, 1e-12, True)
    power_w = rebalance(gains, directions, budget, state, work, peak)
    for _ in range(_MAX_ITERATIONS):
        if not power_w < math.inf:
            return 0.0
        level, total_w, excess_w, n_free, off = state.figures[LEVEL], circuit_w, 0.0, 0, 0.0
        for satellite, load_w in enumerate(state.loads_w):
            total_w += load_w / budget.pa_efficiency
            excess_w += (tariffs[satellite] - 1) * (load_w - aim_w)
            if tariffs[satellite] > 1 or load_w > aim_w:
                work.free[n_free], off = satellite, max(off, abs(load_w / aim_w - 1))
                n_free += 1
        # Even the cheapest way to the floor costs more than all satellites have.
        if level <= budget.min_level and power_w > budget.max_power_w * _sum(tariffs):
            return 0.0
        ratio = _drawn_w(budget, circuit_w, state) / (thrift * worth_w)
        if off < _TOLERANCE and abs(ratio - 1) < 1e-3:
            break
        # Holding P_tot at the value behind W makes this an upper bound, to first order in it.
        held_w = thrift * worth_w
        loss = thrift * (math.log(held_w) + total_w / held_w - 1) + excess_w / peak.offset_w
        estimate: float = level * math.exp(thrift * (ratio - 1) ** 2 - loss)
        if estimate <= floor:
            return estimate
        if abs(ratio - 1) > min(max(off, 1e-3), 0.1):
            worth_w *= ratio
            peak = Peak(worth_w * budget.pa_efficiency, 0.0, 1e-12, True)
            for satellite in range(len(tariffs)):
                if tariffs[satellite] > 1:
                    tariffs[satellite] = max(1.0, tariffs[satellite] * ratio)
            power_w = rebalance(gains, directions, budget, state, work, peak)
        else:
            power_w = _step(gains, directions, budget, state, work, peak, power_w, n_free)
    state.figures[WORTH_W] = worth_w
    if not _back_off(directions, budget, state):
        return 0.0
    score: float = state.figures[LEVEL] * math.pow(_drawn_w(budget, circuit_w, state), -thrift)
    return score


@inlined
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@inner
def _step(
    gains: ChainGains,
    directions: Directions,
    budget: Budget,
    state: PowerState,
    work: TariffWork,
    peak: Peak,
    power_w: float,
    n_free: int,
) -> float:
    """Move the logs of the free tariffs downhill, and return the new P."""
    tariffs, aim_w = state.tariffs, budget.max_power_w * (1 - _TOLERANCE)
    before, loads_w, step = work.by_satellite[0], work.by_satellite[1], work.by_satellite[2]
    free, hessian = work.free[:n_free], work.hessian
    dual_w = peak.offset_w * math.log(state.figures[LEVEL]) - power_w + aim_w * _sum(tariffs)
    for satellite in range(len(tariffs)):
        before[satellite], loads_w[satellite] = tariffs[satellite], state.loads_w[satellite]
    for column, nudged in enumerate(free):
        tariffs[nudged] *= 1 + _NUDGE
        rebalance(gains, directions, budget, state, work, peak)
        tariffs[nudged] = before[nudged]
        for row, satellite in enumerate(free):
            fall_w = loads_w[satellite] - state.loads_w[satellite]
            hessian[row, column] = before[satellite] * fall_w / _NUDGE

    # Two loads may move as one. Damping by the gradient bounds the step, and fades at the optimum.
    damping = 1 / _MAX_STEP
    for _ in range(12):
        for row, satellite in enumerate(free):
            step[row] = before[satellite] * (loads_w[satellite] - aim_w)
            for column in range(row + 1):
                work.factors[row, column] = (hessian[row, column] + hessian[column, row]) / 2
            work.factors[row, row] += damping * (abs(step[row]) + 1e-7 * before[satellite] * aim_w)
        damping *= 4
        if not solve_definite(work.factors, step, n_free):
            continue
        for row, satellite in enumerate(free):
            change = min(max(step[row], -_MAX_STEP), _MAX_STEP)
            tariffs[satellite] = max(1.0, before[satellite] * math.exp(change))
        power_w = rebalance(gains, directions, budget, state, work, peak)
        reached_w = peak.offset_w * math.log(state.figures[LEVEL]) - power_w + aim_w * _sum(tariffs)
        if reached_w <= dual_w + 1e-11 * (peak.offset_w + power_w):
            return power_w
    for satellite in free:
        tariffs[satellite] = before[satellite]
    return rebalance(gains, directions, budget, state, work, peak)


@inner
def _back_off(directions: Directions, budget: Budget, state: PowerState) -> bool:
    """Lower nu until the limits hold, if they do not yet. Returns whether the goal allows it."""
    while not keeps_limits(budget, state):
        greatest_w = 0.0
        for load_w in state.loads_w:
            greatest_w = max(greatest_w, load_w)
        state.figures[LEVEL] *= max(budget.max_power_w / greatest_w, 0.999) - 1e-9
        if not (
            state.figures[LEVEL] >= max(budget.min_level, 1e-300)
            and meet_targets(budget, state.figures[LEVEL], state)
        ):
            return False
        _add_loads(directions, state)
    return True
