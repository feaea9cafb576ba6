"""The best weights v of given aims: downlink beamforming with a power limit on each satellite.

    maximise nu / P_tot(v)   subject to   SINR_k(v) >= gamma_k(nu),   P_tx,l(v) <= P_max.

Uplink-downlink duality solves it if no limit binds. Otherwise the limits get Lagrange multipliers
tau - 1 (Yu and Lan, 2007). For W = dP / dlog nu at the optimum, `solve_by_duality` finds

    G(tau) = max of W log nu - sum of tau_l P_tx,l,

which is convex, with the gradient -P_tx. A damped Newton method minimises the dual function
G(tau) + P_max sum tau over tau >= 1. For the efficiency W is eta P_tot, and for the service it is
far more; it is renewed as P_tot settles.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.linear import solve_definite
from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import IDLE, Design
from leoopt.model.network import Budget
from leoopt.power.duality import (
    MARGINAL_W,
    RADIATED,
    SERVICE,
    SERVICE_EXPONENT,
    TARGET,
    UNMET,
    PowerState,
    Stationarity,
    empty_state,
    first_service,
    keeps_limits,
    meet_targets,
    solve_by_duality,
    unlimited_score,
)
from leoopt.power.mmse_weights import (
    Beamformers,
    empty_beamformers,
    update_weights,
    weighted_load_w,
)

# Loads aim this far below the limit, and count as settled within the same distance.
_TOLERANCE = 1e-5
_DIFFERENCE, _MAX_STEP = 0.003, 2.0
_MAX_ITERATIONS = 60


class WeightSolver(NamedTuple):
    """The gains, the aims, and the solver's memory.

    `start` holds the multipliers of similar aims, if any. `n_solves`, (1,), counts the work done.
    """

    gains: ChainGains
    beamformers: Beamformers
    state: PowerState
    start: PowerState
    n_solves: Ints
    free: Ints
    by_satellite: Floats
    hessians: Floats


def weight_solver(gains: ChainGains) -> WeightSolver:
    """Memory for any aims of this deployment."""
    size, n_ues = len(gains.partners), len(gains.n_senders)
    states = empty_state(size, n_ues), empty_state(size, n_ues)
    counts = np.zeros(1, np.int64), np.zeros(size, np.int64)
    scratch = np.zeros((3, size)), np.zeros((2, size, size))
    return WeightSolver(gains, empty_beamformers(gains), *states, *counts, *scratch)


@inner
def solve_lagrangian(solver: WeightSolver, budget: Budget, kkt: Stationarity) -> float:
    """`solve_by_duality` from the present beamformers and nu, at multipliers that may be new."""
    gains, beamformers, state = solver.gains, solver.beamformers, solver.state
    solver.n_solves[0] += 1
    for stream in range(len(state.uplink_w)):
        state.by_ue[RADIATED, stream] = weighted_load_w(beamformers, stream, state.multipliers)
    service = min(state.figures[SERVICE], budget.max_service)
    power_w = solve_by_duality(update_weights, gains, beamformers, budget, state, kkt, service)
    _add_loads(beamformers, state)
    return power_w


@inlined
def _add_loads(beamformers: Beamformers, state: PowerState) -> None:
    state.loads_w[:] = 0.0
    for stream, received in enumerate(state.received):
        for satellite in range(len(state.loads_w)):
            state.loads_w[satellite] += received * beamformers.loads_w[stream, satellite]


@inlined
def _drawn_w(budget: Budget, circuit_w: float, state: PowerState) -> float:
    """P_tot, if no satellite were over its limit."""
    for load_w in state.loads_w:
        circuit_w += min(load_w, budget.max_power_w) / budget.pa_efficiency
    return circuit_w


@inner
def solve_dual(
    solver: WeightSolver, budget: Budget, circuit_w: float, exponent: float, floor: float
) -> float:
    """The greatest nu / P_tot^exponent within the limits; 0 if no nu that the goal allows is.

    It starts from the state's multipliers. A result of at most `floor` may be an estimate.
    """
    state, multipliers = solver.state, solver.state.multipliers
    aim_w = budget.max_power_w * (1 - _TOLERANCE)
    marginal_w = _drawn_w(budget, circuit_w, state) / exponent
    kkt = Stationarity(marginal_w * budget.pa_efficiency, 0.0, 1e-12, True)
    power_w = solve_lagrangian(solver, budget, kkt)
    for _ in range(_MAX_ITERATIONS):
        if not power_w < math.inf:
            return 0.0
        service, total_w, excess_w, n_free, off = state.figures[SERVICE], circuit_w, 0.0, 0, 0.0
        for satellite, load_w in enumerate(state.loads_w):
            total_w += load_w / budget.pa_efficiency
            excess_w += (multipliers[satellite] - 1) * (load_w - aim_w)
            if multipliers[satellite] > 1 or load_w > aim_w:
                solver.free[n_free], off = satellite, max(off, abs(load_w / aim_w - 1))
                n_free += 1
        # Even the cheapest way to the floor costs more than all satellites have.
        if service <= budget.min_service and power_w > budget.max_power_w * sum(multipliers):
            return 0.0
        ratio = _drawn_w(budget, circuit_w, state) / (exponent * marginal_w)
        if off < _TOLERANCE and abs(ratio - 1) < 1e-3:
            break
        # Holding P_tot at the value behind W makes this an upper bound, to first order in it.
        held_w = exponent * marginal_w
        loss = exponent * (math.log(held_w) + total_w / held_w - 1) + excess_w / kkt.offset_w
        estimate: float = service * math.exp(exponent * (ratio - 1) ** 2 - loss)
        if estimate <= floor:
            return estimate
        if abs(ratio - 1) > min(max(off, 1e-3), 0.1):
            marginal_w *= ratio
            kkt = Stationarity(marginal_w * budget.pa_efficiency, 0.0, 1e-12, True)
            for satellite in range(len(multipliers)):
                if multipliers[satellite] > 1:
                    multipliers[satellite] = max(1.0, multipliers[satellite] * ratio)
            power_w = solve_lagrangian(solver, budget, kkt)
        else:
            power_w = _step(solver, budget, kkt, power_w, n_free)
    state.figures[MARGINAL_W] = marginal_w
    if not _back_off(solver.beamformers, budget, state):
        return 0.0
    score: float = state.figures[SERVICE] * math.pow(_drawn_w(budget, circuit_w, state), -exponent)
    return score


@inner
def _step(
    solver: WeightSolver, budget: Budget, kkt: Stationarity, power_w: float, n_free: int
) -> float:
    """Move the logs of the free multipliers downhill, and return the new P."""
    state, multipliers = solver.state, solver.state.multipliers
    aim_w = budget.max_power_w * (1 - _TOLERANCE)
    before, loads_w, step = solver.by_satellite[0], solver.by_satellite[1], solver.by_satellite[2]
    free, hessian, factors = solver.free[:n_free], solver.hessians[0], solver.hessians[1]
    dual_w = kkt.offset_w * math.log(state.figures[SERVICE]) - power_w + aim_w * sum(multipliers)
    for satellite in range(len(multipliers)):
        before[satellite], loads_w[satellite] = multipliers[satellite], state.loads_w[satellite]
    for column, varied in enumerate(free):
        multipliers[varied] *= 1 + _DIFFERENCE
        solve_lagrangian(solver, budget, kkt)
        multipliers[varied] = before[varied]
        for row, satellite in enumerate(free):
            fall_w = loads_w[satellite] - state.loads_w[satellite]
            hessian[row, column] = before[satellite] * fall_w / _DIFFERENCE

    # Two loads may move as one. Damping by the gradient bounds the step, and fades at the optimum.
    damping = 1 / _MAX_STEP
    for _ in range(12):
        for row, satellite in enumerate(free):
            step[row] = before[satellite] * (loads_w[satellite] - aim_w)
            for column in range(row + 1):
                factors[row, column] = (hessian[row, column] + hessian[column, row]) / 2
            factors[row, row] += damping * (abs(step[row]) + 1e-7 * before[satellite] * aim_w)
        damping *= 4
        if not solve_definite(factors, step, n_free):
            continue
        for row, satellite in enumerate(free):
            change = min(max(step[row], -_MAX_STEP), _MAX_STEP)
            multipliers[satellite] = max(1.0, before[satellite] * math.exp(change))
        power_w = solve_lagrangian(solver, budget, kkt)
        reached_w = (
            kkt.offset_w * math.log(state.figures[SERVICE]) - power_w + aim_w * sum(multipliers)
        )
        if reached_w <= dual_w + 1e-11 * (kkt.offset_w + power_w):
            return power_w
    for satellite in free:
        multipliers[satellite] = before[satellite]
    return solve_lagrangian(solver, budget, kkt)


@inner
def _back_off(beamformers: Beamformers, budget: Budget, state: PowerState) -> bool:
    """Lower nu until the limits hold, if they do not yet. Returns whether the goal allows it."""
    while not keeps_limits(budget, state):
        greatest_w = 0.0
        for load_w in state.loads_w:
            greatest_w = max(greatest_w, load_w)
        state.figures[SERVICE] *= max(budget.max_power_w / greatest_w, 0.999) - 1e-9
        if not (
            state.figures[SERVICE] >= max(budget.min_service, 1e-300)
            and meet_targets(budget, state.figures[SERVICE], state)
        ):
            return False
        _add_loads(beamformers, state)
    return True


@kernel
def best_weights(solver: WeightSolver, budget: Budget, floor: float) -> float:
    """The best score of the solver's aims; 0 if they leave a UE with no chain for its stream.

    A result of at most `floor` may be only an estimate. Above it, `solver` holds the optimum.
    """
    state, start, circuit_w = solver.state, solver.start, budget.idle_power_w
    for aim in solver.beamformers.aims:
        circuit_w += budget.chain_power_w * (aim != IDLE)
    kkt = Stationarity(circuit_w * budget.pa_efficiency, 1.0, 1e-8, False)
    if budget.min_service < math.inf:
        if not _begin(solver, budget, kkt.offset_w):
            return 0.0
        power_w = solve_lagrangian(solver, budget, kkt)
        score = unlimited_score(budget, circuit_w, power_w, state)
        if score <= floor or (power_w < math.inf and keeps_limits(budget, state)):
            return score
        if power_w != math.inf:
            _set_multipliers(start.multipliers, state, _is_for_service(start), 1.0)
            score = solve_dual(solver, budget, circuit_w, 1.0, floor)
            if score > 0 or UNMET * budget.min_service <= floor:
                return score

    costs = budget.pa_efficiency, budget.idle_power_w, budget.chain_power_w
    any_service = Budget(budget.demands, budget.max_power_w, *costs, 0.0, math.inf)
    if not _begin(solver, any_service, kkt.offset_w):
        return 0.0
    state.loads_w[:] = budget.max_power_w / 2
    _set_multipliers(start.multipliers, state, not _is_for_service(start), 0.1 / SERVICE_EXPONENT)
    floor = min(floor / UNMET, budget.min_service)
    return UNMET * solve_dual(solver, any_service, circuit_w, SERVICE_EXPONENT, floor)


@inner
def _begin(solver: WeightSolver, budget: Budget, offset_w: float) -> bool:
    """Give the streams their first beamformers, and choose a nu. False if one has none."""
    state, start = solver.state, solver.start
    for ue in range(len(state.uplink_w)):
        state.uplink_w[ue], state.by_ue[TARGET, ue] = start.uplink_w[ue], 1.0
    _set_multipliers(start.multipliers, state, False, 1.0)
    update_weights(solver.gains, solver.beamformers, state)
    state.multipliers[:] = 1.0
    for ue in range(len(state.uplink_w)):
        if not (solver.beamformers.count[ue] > 0 and state.coupling[ue, ue] < math.inf):
            return False
    state.figures[SERVICE] = start.figures[SERVICE] or first_service(budget, offset_w, state)
    return True


@inner
def _is_for_service(start: PowerState) -> bool:
    for multiplier in start.multipliers:  # noqa: SIM110
        if multiplier > 1e-3 / SERVICE_EXPONENT:
            return True
    return False


@inner
def _set_multipliers(multipliers: Floats, state: PowerState, afresh: bool, fresh: float) -> None:
    for satellite in range(len(multipliers)):
        state.multipliers[satellite] = fresh if afresh else multipliers[satellite]


def best_design(gains: ChainGains, budget: Budget, aims: Ints) -> Design | None:
    """The (L, N_RF) aims with their best weights; None if they cannot serve every UE."""
    solver = weight_solver(gains)
    beamformers = solver.beamformers
    beamformers.aims[:] = aims.ravel()
    if not best_weights(solver, budget, 0.0) > 0:
        return None
    return beamformers.design(aims, solver.state.received)
