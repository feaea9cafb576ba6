"""The optimum of problem P4, for any goal, compiled.

At a fixed nu the least power is a convex program, which the methods here solve to optimality
while they move nu to the efficiency's peak. That there is only one peak is observed, not proved;
`leoopt.proof` does not rely on it.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.links import Budget, Links
from leoopt.core.arrays import Floats
from leoopt.power.binding import set_loads, solve_one_binding
from leoopt.power.duality import Peak, balance, first_level, keeps_limits, unlimited_score
from leoopt.power.interior import InteriorWork, interior_work, solve_limited
from leoopt.power.problem import PowerProblem
from leoopt.power.state import RADIATED, TARGET, UNMET, PowerState, empty_state
from leoopt.power.uplink import (
    Streams,
    cheapest_split,
    choose_all,
    empty_streams,
    stream_disturbance,
)


class Solver(NamedTuple):
    """The chosen links, and the solver's memory.

    Link i of stream k has the amplitude `streams.split[k, i] * sqrt(state.signals[k])`.
    """

    streams: Streams
    state: PowerState
    work: InteriorWork


def empty_solver(n_satellites: int, n_ues: int, max_links: int) -> Solver:
    """Memory for plans of this size, with no links chosen."""
    work = interior_work(n_satellites, n_ues, max_links)
    return Solver(empty_streams(n_satellites, n_ues), empty_state(n_satellites, n_ues), work)


@kernel
def best_power(
    links: Links, budget: Budget, circuit_w: float, solver: Solver, floor: float
) -> float:
    """The best score of the links chosen in `solver`, which must serve every UE.

    A result of at most `floor` may be only an upper bound. Above it, `solver` holds the optimum.
    """
    streams, state, score = solver.streams, solver.state, math.inf
    if budget.min_level < math.inf:
        score = _solve_unlimited(links, streams, budget, circuit_w, state)
    if score <= floor:
        return score
    if score > UNMET * budget.min_level:
        set_loads(links, streams, state.signals, state.loads_w)
        if keeps_limits(budget, state):
            return score
        score = solve_one_binding(links, streams, budget, circuit_w, state)
        if not math.isnan(score):
            return score
    return solve_limited(links, streams, budget, circuit_w, state, solver.work)


@inner
def _solve_unlimited(
    links: Links, streams: Streams, budget: Budget, circuit_w: float, state: PowerState
) -> float:
    state.prices[:] = 0.0
    state.tariffs[:] = 1.0
    for ue in range(len(state.prices)):
        cheapest_split(links, streams, ue, state.prices, state.tariffs)
        state.by_ue[RADIATED, ue] = stream_disturbance(links, streams, ue, state.coupling[ue])
    peak = Peak(circuit_w * budget.pa_efficiency, 1.0, 1e-8, False)
    level = first_level(budget, peak.offset_w, state)
    power_w = balance(_split_anew, links, streams, budget, state, peak, level)
    return unlimited_score(budget, circuit_w, power_w, state)


@inlined
def _split_anew(links: Links, streams: Streams, state: PowerState) -> float:
    prices, by_ue, saving_w = state.prices, state.by_ue, 0.0
    for ue in range(len(prices)):
        if streams.count[ue] > 1:
            cost = cheapest_split(links, streams, ue, prices, state.tariffs)
            saving_w += state.signals[ue] * (prices[ue] / by_ue[TARGET, ue] - cost)
            by_ue[RADIATED, ue] = stream_disturbance(links, streams, ue, state.coupling[ue])
    return saving_w


def exact_amplitudes(problem: PowerProblem) -> Floats:
    """(n,): the amplitudes that are best for the problem's goal."""
    solver = empty_solver(problem.n_satellites, problem.n_ues, len(problem.links.ue))
    streams = solver.streams
    choose_all(streams, problem.links)
    best_power(problem.links, problem.budget, problem.circuit_w, solver, 0.0)
    chosen = np.arange(problem.n_satellites) < streams.count[:, np.newaxis]
    # `links` is ordered by UE, as these entries are.
    amplitudes = (streams.split * np.sqrt(solver.state.signals)[:, np.newaxis])[chosen]
    return problem.within_limits(amplitudes)
