"""The best baseband weights for given aims and any goal, compiled.

At a fixed nu this is downlink beamforming, a convex problem, which duality solves exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inner, kernel
from leoopt.compiled.links import Budget
from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import IDLE, Design
from leoopt.power.duality import Peak, first_level, keeps_limits, unlimited_score
from leoopt.power.state import LEVEL, TARGET, THRIFT, UNMET, PowerState, empty_state
from leoopt.power.steering import Directions, empty_directions, steer
from leoopt.power.tariffs import TariffWork, rebalance, settle_tariffs, tariff_work


class WeightSolver(NamedTuple):
    """The aims, and the solver's memory. `start` holds the multipliers of similar aims, if any."""

    directions: Directions
    state: PowerState
    start: PowerState
    work: TariffWork


def weight_solver(gains: ChainGains) -> WeightSolver:
    """Memory for any aims of this deployment."""
    size = len(gains.partners), len(gains.n_senders)
    return WeightSolver(
        empty_directions(gains), empty_state(*size), empty_state(*size), tariff_work(size[0])
    )


@kernel
def best_weights(gains: ChainGains, budget: Budget, solver: WeightSolver, floor: float) -> float:
    """The best score of the solver's aims; 0 if they leave a UE with no chain for its stream.

    A result of at most `floor` may be only an estimate. Above it, `solver` holds the optimum.
    """
    directions, state, work = solver.directions, solver.state, solver.work
    circuit_w = budget.idle_power_w
    for aim in directions.aims:
        circuit_w += budget.chain_power_w * (aim != IDLE)
    peak = Peak(circuit_w * budget.pa_efficiency, 1.0, 1e-8, False)
    if budget.min_level < math.inf:
        if not _begin(gains, budget, solver, peak):
            return 0.0
        power_w = rebalance(gains, directions, budget, state, work, peak)
        score = unlimited_score(budget, circuit_w, power_w, state)
        if score <= floor or (power_w < math.inf and keeps_limits(budget, state)):
            return score
        if power_w != math.inf:
            _set_tariffs(solver.start.tariffs, state, _is_for_service(solver.start), 1.0)
            score = settle_tariffs(gains, directions, budget, circuit_w, state, work, 1.0, floor)
            if score > 0 or UNMET * budget.min_level <= floor:
                return score

    demands, max_power_w, pa_efficiency, idle_power_w, chain_power_w, _, _ = budget
    any_level = Budget(
        demands, max_power_w, pa_efficiency, idle_power_w, chain_power_w, 0.0, math.inf
    )
    if not _begin(gains, any_level, solver, peak):
        return 0.0
    state.loads_w[:] = budget.max_power_w / 2
    _set_tariffs(solver.start.tariffs, state, not _is_for_service(solver.start), 0.1 / THRIFT)
    floor = min(floor / UNMET, budget.min_level)
    return UNMET * settle_tariffs(
        gains, directions, any_level, circuit_w, state, work, THRIFT, floor
    )


@inner
def _begin(gains: ChainGains, budget: Budget, solver: WeightSolver, peak: Peak) -> bool:
    """Give the streams their first directions, and choose a level. False if one has none."""
    state, start = solver.state, solver.start
    for ue in range(len(state.prices)):
        state.prices[ue], state.by_ue[TARGET, ue] = start.prices[ue], 1.0
    _set_tariffs(start.tariffs, state, False, 1.0)
    steer(gains, solver.directions, state)
    state.tariffs[:] = 1.0
    for ue in range(len(state.prices)):
        if not (solver.directions.count[ue] > 0 and state.coupling[ue, ue] < math.inf):
            return False
    state.figures[LEVEL] = start.figures[LEVEL] or first_level(budget, peak.offset_w, state)
    return True


@inner
def _is_for_service(start: PowerState) -> bool:
    for tariff in start.tariffs:  # noqa: SIM110
        if tariff > 1e-3 / THRIFT:
            return True
    return False


@inner
def _set_tariffs(tariffs: Floats, state: PowerState, afresh: bool, fresh: float) -> None:
    for satellite in range(len(tariffs)):
        state.tariffs[satellite] = fresh if afresh else tariffs[satellite]


def best_design(gains: ChainGains, budget: Budget, aims: Ints) -> Design | None:
    """The (L, N_RF) aims with their best weights; None if they cannot serve every UE."""
    solver = weight_solver(gains)
    directions = solver.directions
    directions.aims[:] = aims.ravel()
    if not best_weights(gains, budget, solver, 0.0) > 0:
        return None
    weights = np.zeros(gains.row.shape, dtype=np.complex128)
    for ue, (count, signal) in enumerate(zip(directions.count, solver.state.signals, strict=True)):
        weights[directions.chain[ue, :count], ue] = directions.weight[ue, :count] * np.sqrt(signal)
    return Design(aims, weights.reshape(*aims.shape, -1))
