"""Ways to set the powers of chosen links."""

import numpy as np

from leoopt.core.randomness import Stream, generator
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.scheme.stages import Allocation, Selection
from leoopt.search.common_power import shared_power_w


def fractional_power(problem: Instance, selection: Selection, sum_rate: bool = False) -> Allocation:
    """Algorithm 3, from the powers at which Stage 1 scored the links."""
    from leoopt.power.dinkelbach import dinkelbach  # cvxpy takes a second to import

    power = PowerProblem.of(problem.channel, selection.rf_chains)
    start = power.within_limits(power.amplitudes(selection.power_w))
    ascent = dinkelbach(power, start, problem.power, sum_rate)
    amplitudes, history = ascent.amplitudes, ascent.history
    if ascent.stalled and not sum_rate:
        amplitudes = max(amplitudes, exact_amplitudes(power), key=power.efficiency)
        history[-1] = power.efficiency(amplitudes)
    return Allocation(power.power_w(amplitudes), _trace(history))


def relaxed_power(problem: Instance, selection: Selection) -> Allocation:
    """Semidefinite relaxation with rank-one recovery."""
    from leoopt.power.semidefinite import relax_and_recover

    power = PowerProblem.of(problem.channel, selection.rf_chains)
    start = power.within_limits(power.amplitudes(selection.power_w))
    rng = generator(Stream.RANK_ONE, problem.seed, problem.deployment)
    amplitudes, history = relax_and_recover(power, start, rng)
    return Allocation(power.power_w(amplitudes), _trace(history))


def exact_power(problem: Instance, selection: Selection) -> Allocation:
    """The best powers for the goal; for the paper's, the optimum of problem P4."""
    power = PowerProblem.of(problem.channel, selection.rf_chains, problem.goal)
    start, amplitudes = power.amplitudes(selection.power_w), exact_amplitudes(power)
    history = [power.efficiency(start), power.efficiency(amplitudes)]
    return Allocation(power.power_w(amplitudes), _trace(history))


def full_power(problem: Instance, selection: Selection) -> Allocation:
    """Every active satellite radiates P_max, shared in proportion to demand."""
    power = PowerProblem.of(problem.channel, selection.rf_chains)
    shares = power.amplitudes(shared_power_w(selection.rf_chains, problem.scenario.demands, 1.0))
    loads_w = (power.load_matrix @ shares**2)[power.links.satellite]
    amplitudes = power.within_limits(shares * np.sqrt(problem.system.max_power_w / loads_w))
    return Allocation(power.power_w(amplitudes), _trace([power.efficiency(amplitudes)]))


def _trace(history: list[float]) -> tuple[TraceEntry, ...]:
    return tuple(TraceEntry(2, iteration, value) for iteration, value in enumerate(history))
