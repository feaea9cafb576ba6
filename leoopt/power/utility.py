"""The objectives that are functions of all rates, over a plan's amplitudes or a design's weights.

    maximise U(R, P_tot)   subject to   P_tx,l <= P_max,

where U is the sum of the rates R_k, their geometric mean, or their sum over P_tot. At an optimum,
the powers also maximise a weighted sum rate less the power, with w_k = -(dU / dR_k) / (dU / dP). So
the weights are renewed after each solve of `power.sum_rate`, which for the ratio is the method of
Dinkelbach (1967). That ends at a local optimum, so it is started from many points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner, kernel, template
from leoopt.compiled.links import Links, rate_at
from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import IDLE, Design
from leoopt.model.goal import FAIRNESS, SUM_RATE_PER_WATT
from leoopt.model.network import Budget
from leoopt.power.duality import SERVICE_EXPONENT, PowerState, empty_state
from leoopt.power.mmse_links import choose_all
from leoopt.power.mmse_weights import Beamformers, empty_beamformers, set_covariance, set_weights
from leoopt.power.problem import PowerProblem
from leoopt.power.sum_rate import SumRateSolver, ascend, maximise_sum_rate, sum_rate_solver

Gains = TypeVar("Gains")

_MAX_ROUNDS, _TOLERANCE = 60, 1e-6
_N_STARTS = 24


class Utility(NamedTuple):
    """One of the goal's `UTILITIES`, by its place there, and what its value depends on."""

    kind: int
    pa_efficiency: float
    circuit_w: float


@inlined
def _value_and_weights(utility: Utility, solver: SumRateSolver) -> float:
    """U at the solver's powers, with rates in nat/s/Hz. It renews the weights for that point."""
    n_ues, total, logs = len(solver.received), 0.0, 0.0
    drawn_w = utility.circuit_w * utility.pa_efficiency  # as if the amplifiers lost nothing
    for ue in range(n_ues):
        rate = rate_at(solver.received[ue] / solver.unwanted[ue])
        total, logs = total + rate, logs + math.log(rate + 1e-100)
        drawn_w += solver.received[ue] * sum(solver.loads_w[ue])
    # Power has a small price even where it is free, so that no watt is spent for nothing.
    exponent = 1.0 if utility.kind == SUM_RATE_PER_WATT else SERVICE_EXPONENT
    solver.weights[:] = drawn_w / (exponent * (total + 1e-100))
    figure = math.exp(logs / n_ues) if utility.kind == FAIRNESS else total
    return figure * math.pow(drawn_w / utility.pa_efficiency, -exponent)


@template
def _maximise(
    solve: Callable[[Gains, SumRateSolver, float], float],
    gains: Gains,
    solver: SumRateSolver,
    utility: Utility,
    floor: float,
) -> float:
    """U from the solver's powers and weights on. It gives up if it seems to stay below `floor`."""
    value = 0.0
    if utility.kind == FAIRNESS:
        solver.fair_w[0] = (utility.circuit_w + 1e-3) / (SERVICE_EXPONENT * len(solver.received))
    for round_ in range(_MAX_ROUNDS):
        solve(gains, solver, -math.inf)
        before, value = value, _value_and_weights(utility, solver)
        change = abs(value - before)
        if not change > _TOLERANCE * value or (round_ > 0 and value + 3 * change < floor):
            break
    return value


@kernel
def utility_of_links(links: Links, solver: SumRateSolver, utility: Utility, floor: float) -> float:
    """`_maximise`, for the links chosen in the solver."""
    return _maximise(maximise_sum_rate, links, solver, utility, floor)


class AimedChains(NamedTuple):
    """The aims and weights of a design. `state` shares its arrays with a `SumRateSolver`."""

    gains: ChainGains
    beamformers: Beamformers
    state: PowerState


def aimed_chains(gains: ChainGains, max_power_w: float) -> tuple[AimedChains, SumRateSolver]:
    """Memory for any aims of a deployment."""
    size, beamformers = (len(gains.partners), len(gains.n_senders)), empty_beamformers(gains)
    solver = sum_rate_solver(*size, max_power_w)._replace(loads_w=beamformers.loads_w)
    shared = {name: getattr(solver, name) for name in ("uplink_w", "multipliers", "coupling")}
    return AimedChains(gains, beamformers, empty_state(*size)._replace(**shared)), solver


@inner
def _set_design_beamformer(chains: AimedChains, solver: SumRateSolver, ue: int) -> None:
    gains, beamformers = chains.gains, chains.beamformers
    set_covariance(gains, beamformers.aims, beamformers.covariance, chains.state)
    cost_w = set_weights(gains, beamformers, chains.state, ue)
    solver.shift[ue] = 0.0  # first, each satellite's part of the signal
    for index in range(beamformers.count[ue]):
        chain, weight = beamformers.chain[ue, index], beamformers.weight[ue, index]
        row = gains.row[chain, beamformers.aims[chain]]
        part = gains.steady_re[row, ue] * weight.real - gains.steady_im[row, ue] * weight.imag
        solver.shift[ue, chain // gains.n_rf] += part
    for satellite in range(len(solver.multipliers)):
        part = min(max(solver.shift[ue, satellite], 1e-12), 1.0)
        solver.shift[ue, satellite] = solver.loads_w[ue, satellite] * (1 - part) / (part * cost_w)
    solver.cost_w[ue] = max(cost_w - solver.uplink_w[ue] * solver.coupling[ue, ue], 1e-14 * cost_w)


@inner
def _sum_rate_of_design(chains: AimedChains, solver: SumRateSolver, floor: float) -> float:
    return ascend(_set_design_beamformer, chains, solver, floor)


@kernel
def utility_of_aims(
    chains: AimedChains, solver: SumRateSolver, utility: Utility, floor: float
) -> float:
    """`_maximise`, for the aims in `chains`; 0 if they leave a UE with no chain for its stream."""
    gains, aims = chains.gains, chains.beamformers.aims
    for ue in range(len(gains.n_senders)):
        solver.streams.count[ue] = 0
        for satellite in gains.senders[ue, : gains.n_senders[ue]]:
            is_on = False
            for aim in aims[satellite * gains.n_rf : (satellite + 1) * gains.n_rf]:
                is_on |= aim != IDLE
            solver.streams.count[ue] += is_on
        if solver.streams.count[ue] == 0:
            return 0.0
    return _maximise(_sum_rate_of_design, chains, solver, utility, floor)


def from_many_starts(solver: SumRateSolver, utility: Utility, solve: Callable[[], float]) -> float:
    """Leave the solver at the best local optimum found, and return U there.

    Optima differ mostly in which UEs get no power. So after some random starts, each UE in turn is
    switched off in the best one, or on.
    """
    n_ues, rng = len(solver.received), np.random.default_rng(0)
    exponent = 1.0 if utility.kind == SUM_RATE_PER_WATT else SERVICE_EXPONENT
    weight = utility.circuit_w * utility.pa_efficiency / (exponent * n_ues)

    def run(favour: Floats) -> float:
        solver.received[:], solver.uplink_w[:], solver.multipliers[:] = 0.0, 0.0, 1.0
        solver.weights[:] = weight * favour
        if utility.kind == FAIRNESS:  # it sets its own weights
            solver.received[:] = favour
        value = solve()
        return value if value > 0 else 0.0

    starts = [np.ones(n_ues), *np.exp(rng.normal(0, 2, (_N_STARTS, n_ues)))]
    value, best = max(((run(start), start) for start in starts), key=lambda pair: pair[0])
    for ue in range(0 if utility.kind == FAIRNESS else min(n_ues, 2 * _N_STARTS)):
        run(best)
        is_on = solver.received > 0
        if (found := run(start := np.where(is_on != (np.arange(n_ues) == ue), 1.0, 1e-12))) > value:
            value, best = found, start
    return run(best)


def utility_amplitudes(problem: PowerProblem, kind: int) -> Floats:
    """(n,): the best amplitudes that are found for a plan's links."""
    budget, links = problem.budget, problem.links
    solver = sum_rate_solver(problem.n_satellites, problem.n_ues, budget.max_power_w)
    utility, streams = Utility(kind, budget.pa_efficiency, problem.circuit_w), solver.streams
    choose_all(streams, links)
    from_many_starts(solver, utility, lambda: utility_of_links(links, solver, utility, 0.0))
    return problem.within_limits(streams.amplitudes(solver.received))


def utility_design(gains: ChainGains, budget: Budget, kind: int, aims: Ints) -> Design | None:
    """The (L, N_RF) aims with the best weights found; None if they cannot serve every UE."""
    chains, solver = aimed_chains(gains, budget.max_power_w)
    chains.beamformers.aims[:] = aims.ravel()
    circuit_w = budget.idle_power_w + budget.chain_power_w * int(np.sum(aims != IDLE))
    utility = Utility(kind, budget.pa_efficiency, circuit_w)
    if not from_many_starts(solver, utility, lambda: utility_of_aims(chains, solver, utility, 0.0)):
        return None
    # A UE that gets no power must still have a link.
    return chains.beamformers.design(aims, np.maximum(solver.received, 1e-30))
