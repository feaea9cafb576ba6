"""The optimum of problem P4 for any goal, over the amplitudes x = sqrt(p) of fixed links.

    maximise nu / P_tot(x)   subject to   SINR_k(x) >= gamma_k(nu),   P_tx,l(x) <= P_max,   x >= 0.

At a fixed nu this is a second-order cone program (Wiesel, Eldar and Shamai, 2006). That there is
only one peak in nu is observed, not proved; `leoopt.proof` does not rely on it. `power.duality`
solves it if no limit binds, and `power.interior` if several do. If just that of satellite l binds,
as is usual, the KKT conditions give nu from P_tx,l(nu) = P_max, and the multiplier from
nu (P' + (tau_l - 1) P_tx,l') = eta P_tot. The beamformers are renewed until both hold.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.linear import solve_factored
from leoopt.compiled.links import Links
from leoopt.core.arrays import Floats, Ints
from leoopt.model.network import Budget
from leoopt.power.duality import (
    DERIVATIVE,
    MARGINAL_W,
    RADIATED,
    SERVICE,
    TARGET,
    UNMET,
    PowerState,
    Stationarity,
    empty_state,
    first_service,
    keeps_limits,
    meet_targets,
    set_derivatives,
    solve_by_duality,
    unlimited_score,
)
from leoopt.power.interior import InteriorWork, PowerProgram, interior_work, solve_limited
from leoopt.power.mmse_links import (
    Streams,
    choose_all,
    empty_streams,
    mmse_beamformer,
    stream_interference,
)
from leoopt.power.problem import PowerProblem

_MAX_ITERATIONS, _MAX_SWITCHES = 40, 2
_TOLERANCE = 1e-9


class PowerSolver(NamedTuple):
    """The chosen links, and the solver's memory.

    Link i of stream k has the amplitude `streams.beamformer[k, i] * sqrt(state.received[k])`.
    `n_steps`, (1,), counts the iterations for one binding limit.
    """

    streams: Streams
    state: PowerState
    work: InteriorWork
    n_steps: Ints


def empty_solver(n_satellites: int, n_ues: int, max_links: int) -> PowerSolver:
    """Memory for plans of this size, with no links chosen."""
    work = interior_work(n_satellites, n_ues, max_links)
    streams, state = empty_streams(n_satellites, n_ues), empty_state(n_satellites, n_ues)
    return PowerSolver(streams, state, work, np.zeros(1, dtype=np.int64))


@kernel
def best_power(
    links: Links, budget: Budget, circuit_w: float, solver: PowerSolver, floor: float
) -> float:
    """The best score of the links chosen in `solver`, which must serve every UE.

    A result of at most `floor` may be only an upper bound. Above it, `solver` holds the optimum.
    """
    streams, state, score = solver.streams, solver.state, math.inf
    if budget.min_service < math.inf:
        score = _solve_unlimited(links, streams, budget, circuit_w, state)
    if score <= floor:
        return score
    may_meet_floor = not score <= UNMET * budget.min_service
    if score > UNMET * budget.min_service:
        set_loads(links, streams, state.received, state.loads_w)
        if keeps_limits(budget, state):
            return score
        score = _solve_one_binding(links, budget, circuit_w, solver)
        if not math.isnan(score):
            return score
    program = PowerProgram(links, budget, circuit_w, state, solver.work)
    return solve_limited(program, streams, may_meet_floor)


@inner
def _solve_unlimited(
    links: Links, streams: Streams, budget: Budget, circuit_w: float, state: PowerState
) -> float:
    state.uplink_w[:] = 0.0
    state.multipliers[:] = 1.0
    for ue in range(len(state.uplink_w)):
        mmse_beamformer(links, streams, ue, state.uplink_w, state.multipliers)
        state.by_ue[RADIATED, ue] = stream_interference(links, streams, ue, state.coupling[ue])
    condition = Stationarity(circuit_w * budget.pa_efficiency, 1.0, 1e-8, False)
    service = first_service(budget, condition.offset_w, state)
    power_w = solve_by_duality(
        _update_beamformers, links, streams, budget, state, condition, service
    )
    return unlimited_score(budget, circuit_w, power_w, state)


@inlined
def _update_beamformers(links: Links, streams: Streams, state: PowerState) -> float:
    uplink_w, by_ue, saving_w = state.uplink_w, state.by_ue, 0.0
    for ue in range(len(uplink_w)):
        if streams.count[ue] > 1:
            cost = mmse_beamformer(links, streams, ue, uplink_w, state.multipliers)
            saving_w += state.received[ue] * (uplink_w[ue] / by_ue[TARGET, ue] - cost)
            by_ue[RADIATED, ue] = stream_interference(links, streams, ue, state.coupling[ue])
    return saving_w


def exact_amplitudes(problem: PowerProblem) -> Floats:
    """(n,): the amplitudes that are best for the problem's goal."""
    solver = empty_solver(problem.n_satellites, problem.n_ues, len(problem.links.ue))
    streams = solver.streams
    choose_all(streams, problem.links)
    best_power(problem.links, problem.budget, problem.circuit_w, solver, 0.0)
    return problem.within_limits(streams.amplitudes(solver.state.received))


@inner
def _solve_one_binding(
    links: Links, budget: Budget, circuit_w: float, solver: PowerSolver
) -> float:
    """The best score, from the optimum without limits in `solver`. NaN in any other case."""
    streams, state = solver.streams, solver.state
    service, loads_w, multipliers = state.figures[SERVICE], state.loads_w, state.multipliers
    binding, n_switches, step_size, last_rise = -1, -1, 1.0, 0.0
    for _ in range(_MAX_ITERATIONS):
        solver.n_steps[0] += 1
        set_loads(links, streams, state.received, loads_w)
        set_derivatives(budget, state)
        set_loads(links, streams, state.by_ue[DERIVATIVE], state.slopes_w)
        first, step, radiated_w, slope_w = 0, math.inf, 0.0, 0.0
        for satellite in range(len(loads_w)):
            load_w, growth_w = loads_w[satellite], service * state.slopes_w[satellite]
            radiated_w, slope_w = radiated_w + load_w, slope_w + growth_w
            if load_w > 0:
                # Newton's step in log nu to this satellite's limit.
                own = math.log(budget.max_power_w / load_w) * load_w / growth_w
                first, step = (satellite, own) if own < step else (first, step)
        total_w = circuit_w + radiated_w / budget.pa_efficiency
        marginal_w = budget.pa_efficiency * total_w
        # Far from the limit, the multiplier would say little.
        if abs(step) < 0.02:
            if first != binding:
                binding, n_switches, multipliers[:] = first, n_switches + 1, 1.0
            wanted = 1 + (marginal_w - slope_w) / (service * state.slopes_w[binding])
            rise = max(wanted, 1.0) - multipliers[binding]
            step_size = step_size / 2 if rise * last_rise < -0.3 * last_rise**2 else step_size
            multipliers[binding], last_rise = multipliers[binding] + step_size * rise, rise
            saving_w = _update_at_multipliers(links, streams, state)
            is_settled = abs(wanted - multipliers[binding]) < 1e-5 * wanted
            if is_settled and abs(step) < _TOLERANCE and saving_w < _TOLERANCE**2 * marginal_w:
                state.figures[SERVICE], state.figures[MARGINAL_W] = service, total_w
                score: float = service / total_w
                return score
        service *= math.exp(step)
        is_allowed = budget.min_service <= service <= budget.max_service
        if n_switches > _MAX_SWITCHES or not (is_allowed and meet_targets(budget, service, state)):
            break
    return math.nan


@inlined
def set_loads(links: Links, streams: Streams, received: Floats, loads_w: Floats) -> None:
    """Write the watts that each satellite radiates for these received powers."""
    loads_w[:] = 0.0
    for ue in range(len(received)):
        for index in range(streams.count[ue]):
            link = streams.link[ue, index]
            power_w = streams.beamformer[ue, index] ** 2 * received[ue]
            loads_w[links.satellite[link]] += links.beta[link] * power_w


@inlined
def _weighted_load_w(links: Links, streams: Streams, ue: int, multipliers: Floats) -> float:
    total_w = 0.0
    for index in range(streams.count[ue]):
        link = streams.link[ue, index]
        total_w += (
            multipliers[links.satellite[link]]
            * links.beta[link]
            * streams.beamformer[ue, index] ** 2
        )
    return total_w


@inner
def _update_at_multipliers(links: Links, streams: Streams, state: PowerState) -> float:
    """Renew the uplink powers, then the beamformers. Returns how far those moved, in watts."""
    uplink_w, before, moved_w = state.uplink_w, state.slopes_w, 0.0
    for ue in range(len(uplink_w)):
        uplink_w[ue] = _weighted_load_w(links, streams, ue, state.multipliers)
    solve_factored(state.factors, uplink_w)
    for ue in range(len(uplink_w)):
        if streams.count[ue] > 1:
            for index in range(streams.count[ue]):
                before[index] = streams.beamformer[ue, index]
            mmse_beamformer(links, streams, ue, uplink_w, state.multipliers)
            stream_interference(links, streams, ue, state.coupling[ue])
            for index in range(streams.count[ue]):
                shift = streams.beamformer[ue, index] - before[index]
                moved_w += links.beta[streams.link[ue, index]] * shift**2 * state.received[ue]
        state.by_ue[RADIATED, ue] = _weighted_load_w(links, streams, ue, state.multipliers)
    return moved_w
