"""The optimum of problem P4, compiled.

At a fixed nu the least power is a convex program, which both methods here solve to optimality
while they move nu to the efficiency's peak. That there is only one peak is observed, not proved;
`leoopt.proof` does not rely on it.
"""

import numpy as np

from leoopt.compiled.jit import kernel
from leoopt.compiled.links import Budget, Links
from leoopt.core.arrays import Floats
from leoopt.power.duality import solve_unlimited
from leoopt.power.interior import InteriorWork, interior_work, solve_limited
from leoopt.power.problem import PowerProblem
from leoopt.power.state import PowerState, empty_state
from leoopt.power.uplink import choose_all


@kernel
def best_power(
    links: Links,
    budget: Budget,
    circuit_w: float,
    state: PowerState,
    work: InteriorWork,
    floor: float,
) -> float:
    """The best efficiency of the links chosen in `state`, which must serve every UE.

    A result of at most `floor` may be only an upper bound. Above it, `state` holds the optimum.
    """
    efficiency = solve_unlimited(links, budget, circuit_w, state)
    if efficiency <= floor:
        return efficiency
    streams, within_limits = state.streams, efficiency > 0
    state.loads_w[:] = 0.0
    for ue in range(len(state.signals)):
        for index in range(streams.count[ue]):
            link = streams.link[ue, index]
            power_w = streams.split[ue, index] ** 2 * state.signals[ue]
            state.loads_w[links.satellite[link]] += links.beta[link] * power_w
    for load_w in state.loads_w:
        within_limits &= load_w <= budget.max_power_w
    return efficiency if within_limits else solve_limited(links, budget, circuit_w, state, work)


def exact_amplitudes(problem: PowerProblem) -> Floats:
    """(n,): the amplitudes with the highest demand-aware efficiency."""
    links, n_links = problem.links, len(problem.links.ue)
    state = empty_state(problem.n_satellites, problem.n_ues)
    work = interior_work(problem.n_satellites, problem.n_ues, n_links)
    choose_all(state.streams, links)
    best_power(links, problem.budget, problem.circuit_w, state, work, 0.0)
    chosen = np.arange(problem.n_satellites) < state.streams.count[:, np.newaxis]
    # `links` is ordered by UE, as these entries are.
    amplitudes = (state.streams.split * np.sqrt(state.signals)[:, np.newaxis])[chosen]
    return problem.within_limits(amplitudes)
