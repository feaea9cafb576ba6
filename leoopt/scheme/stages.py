"""The parts that schemes are made of: Stage 1 chooses the links, and Stage 2 sets their powers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.configurations import numbers_of
from leoopt.compiled.table import build_table, table_source
from leoopt.core import limits
from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import Design
from leoopt.core.errors import InfeasibleError
from leoopt.core.plan import Plan
from leoopt.core.randomness import Stream, generator
from leoopt.core.schedule import AnyPlan
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.power.dual_newton import best_design
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.scheme.timing import timed
from leoopt.search.assignment import AssignmentScorer, greedy_links, with_spare_chains
from leoopt.search.common_power import CommonPower, common_power_scores, shared_power_w
from leoopt.search.cover import candidate_sets, single_link_cover
from leoopt.search.cross_entropy import BestSample, cross_entropy
from leoopt.search.scoring import ConfigurationScorer, ScoreFunction, Scorer


@dataclass(frozen=True, eq=False)
class Selection:
    """What a Stage 1 hands on: (L, K) chains, and the (L, K) powers at which it scored them."""

    rf_chains: Ints
    power_w: Floats
    trace: tuple[TraceEntry, ...] = ()
    candidates_repaired: bool | None = None


@dataclass(frozen=True, eq=False)
class Allocation:
    """What a Stage 2 returns: (L, K) powers."""

    power_w: Floats
    trace: tuple[TraceEntry, ...] = ()
    exact_fallback: bool | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """What a scheme returns. `solve` adds the figures, from the plan alone."""

    plan: AnyPlan
    trace: tuple[TraceEntry, ...]
    stage1_s: float
    stage2_s: float
    candidates_repaired: bool | None = None
    exact_fallback: bool | None = None
    upper_bound: float | None = None
    schedule_bound: float | None = None


Stage2 = Callable[[Instance, Selection], Allocation]


def two_stage(
    problem: Instance, stage1: Callable[[Instance], Selection], stage2: Stage2
) -> Solution:
    """Choose the links, then their powers."""
    selection, stage1_s = timed(lambda: stage1(problem))
    allocation, stage2_s = timed(lambda: stage2(problem, selection))
    plan = Plan(selection.rf_chains, allocation.power_w)
    trace = selection.trace + allocation.trace
    flags = selection.candidates_repaired, allocation.exact_fallback
    return Solution(plan, trace, stage1_s, stage2_s, *flags)


def search_candidates(
    problem: Instance,
    search: Callable[[Instance, Scorer], BestSample] = cross_entropy,
    objective: ScoreFunction | None = None,
    sum_rate: bool = False,
) -> Selection:
    """Search the candidate sets. With the defaults, this is the paper's Stage 1."""
    candidates = candidate_sets(problem.network, problem.ce.min_separation_deg)
    source = table_source(problem.network, candidates.sets, _weights(problem, sum_rate))
    if (total := int(source.numbering.sizes.sum())) > limits.MAX_CONFIGURATIONS:
        raise limits.too_many_configurations(total, limits.MAX_CONFIGURATIONS, problem.system)
    objective = objective or CommonPower(problem.ce.power_tolerance, sum_rate)
    scorer = ConfigurationScorer(source, objective)
    found = search(problem, scorer)
    rf_chains = candidates.cover if found.sample is None else scorer.rf_chains(found.sample)
    power_w = common_power_w(problem, rf_chains, sum_rate)
    return Selection(rf_chains, power_w, found.trace, candidates.repaired)


def search_non_cooperative(problem: Instance) -> Selection:
    """Cross-entropy search over one visible satellite for each UE."""
    network = problem.network
    cover = single_link_cover(network)
    scorer = AssignmentScorer(
        table_source(network), CommonPower(problem.ce.power_tolerance), network
    )
    found = cross_entropy(problem, scorer)
    if found.sample is not None:
        rf_chains = scorer.rf_chains(found.sample)
    elif (cover > 0).sum(axis=0).max() == 1:
        rf_chains = with_spare_chains(network, cover)
    else:
        raise InfeasibleError("No plan was found that serves every UE from one satellite only.")
    return Selection(rf_chains, common_power_w(problem, rf_chains), found.trace)


def choose_greedily(problem: Instance) -> Selection:
    """Nearest satellites first, then more links by falling demand."""
    rf_chains = greedy_links(problem.network)
    return Selection(rf_chains, common_power_w(problem, rf_chains))


def common_power_w(problem: Instance, rf_chains: Ints, sum_rate: bool = False) -> Floats:
    """(L, K): the powers of these chains at their best common power."""
    source = table_source(problem.network, rf_chains > 0, _weights(problem, sum_rate))
    sample = numbers_of(source.numbering, rf_chains)[np.newaxis]
    table = build_table(source, limit_bytes=1)
    _, common_w = common_power_scores(table, sample, problem.ce.power_tolerance, sum_rate)
    return shared_power_w(rf_chains, source.weights, common_w[0])


def _weights(problem: Instance, sum_rate: bool) -> Floats:
    return np.ones(problem.scenario.n_ues) if sum_rate else problem.scenario.demands


def fractional_power(problem: Instance, selection: Selection, sum_rate: bool = False) -> Allocation:
    """Algorithm 3, from the powers at which Stage 1 scored the links."""
    from leoopt.power.dinkelbach import dinkelbach  # cvxpy takes a second to import

    power = PowerProblem.of(problem.network, selection.rf_chains)
    start = power.within_limits(power.amplitudes(selection.power_w))
    ascent = dinkelbach(power, start, problem.power, sum_rate)
    amplitudes, history = ascent.amplitudes, ascent.history
    if falls_back := ascent.stalled and not sum_rate:
        amplitudes = max(amplitudes, exact_amplitudes(power), key=power.efficiency)
        history[-1] = power.efficiency(amplitudes)
    return Allocation(power.power_w(amplitudes), _trace(history), falls_back)


def relaxed_power(problem: Instance, selection: Selection) -> Allocation:
    """Semidefinite relaxation with rank-one recovery."""
    from leoopt.power.semidefinite import relax_and_recover

    power = PowerProblem.of(problem.network, selection.rf_chains)
    start = power.within_limits(power.amplitudes(selection.power_w))
    rng = generator(Stream.RANK_ONE, problem.seed, problem.deployment)
    amplitudes, history = relax_and_recover(power, start, rng)
    return Allocation(power.power_w(amplitudes), _trace(history))


def exact_power(problem: Instance, selection: Selection) -> Allocation:
    """The best powers for the goal; for the paper's, the optimum of problem P4."""
    power = PowerProblem.of(problem.network, selection.rf_chains, problem.budget)
    if (utility := problem.goal.utility) is not None:
        from leoopt.power.utility import utility_amplitudes  # compiled only for these goals

        return Allocation(power.power_w(utility_amplitudes(power, utility)))
    start, amplitudes = power.amplitudes(selection.power_w), exact_amplitudes(power)
    history = [power.efficiency(start), power.efficiency(amplitudes)]
    return Allocation(power.power_w(amplitudes), _trace(history))


def exact_weights(problem: Instance, gains: ChainGains, aims: Ints) -> Design | None:
    """The best weights of (L, N_RF) aims for the goal; None if they cannot serve every UE."""
    if (utility := problem.goal.utility) is None:
        return best_design(gains, problem.budget, aims)
    from leoopt.power.utility import utility_design

    return utility_design(gains, problem.budget, utility, aims)


def full_power(problem: Instance, selection: Selection) -> Allocation:
    """Every active satellite radiates P_max, shared in proportion to demand."""
    power = PowerProblem.of(problem.network, selection.rf_chains)
    shares = power.amplitudes(shared_power_w(selection.rf_chains, problem.scenario.demands, 1.0))
    loads_w = (power.load_matrix @ shares**2)[power.links.satellite]
    amplitudes = power.within_limits(shares * np.sqrt(power.budget.max_power_w / loads_w))
    return Allocation(power.power_w(amplitudes), _trace([power.efficiency(amplitudes)]))


def _trace(history: list[float]) -> tuple[TraceEntry, ...]:
    return tuple(TraceEntry(2, iteration, value) for iteration, value in enumerate(history))
