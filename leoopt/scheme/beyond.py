"""The schemes that go past the paper: a better search, a proof, and a freer design."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from leoopt.compiled.chains import chain_gains
from leoopt.compiled.table import PortableTable, table_source
from leoopt.core.arrays import Complexes, Ints
from leoopt.core.design import IDLE, Design
from leoopt.core.options import ExhaustiveOptions
from leoopt.core.plan import Plan
from leoopt.core.randomness import Stream, generator
from leoopt.core.schedule import AnyPlan, as_schedule
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.model.channel_forms import effective_channel
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.model.network import NATS_PER_BIT
from leoopt.model.precoding import aims_in_order, as_design
from leoopt.power.wmmse import best_wmmse
from leoopt.proof.passes import prove
from leoopt.scheme.paper import ce_nc, proposed
from leoopt.scheme.stages import (
    Selection,
    Solution,
    common_power_w,
    exact_power,
    exact_weights,
    two_stage,
)
from leoopt.scheme.timing import shared, timed
from leoopt.search import utility
from leoopt.search.aiming import best_aims
from leoopt.search.annealing import anneal
from leoopt.search.assignment import greedy_links
from leoopt.search.cover import find_cover

# The parts of `exhaustive`'s time limit after which `proposed` and the annealing are cut short.
_PROPOSED_SHARE, _ANNEALING_SHARE = 0.25, 0.6
_FAST_EFFORT, _FULL_EFFORT = 0.13, 0.7


@shared
def refined(problem: Instance) -> Solution:
    """The better of `proposed` and `fast`, then a longer annealing."""
    return _refined(problem, proposed(problem), _visible_table(problem))


def refined_nc(problem: Instance) -> Solution:
    """`ce_nc`, then the same annealing over the plans with one satellite for each UE."""
    return _annealed(problem, ce_nc(problem), _visible_table(problem), cooperative=False)


def fast(problem: Instance) -> Solution:
    """Short annealings over the visible sets with exact powers, and no cross-entropy search."""

    def search(problem: Instance) -> Selection:
        rf_chains, trace = _fast_links(problem, _visible_table(problem))
        return Selection(rf_chains, common_power_w(problem, rf_chains), trace)

    return two_stage(problem, search, exact_power)


def exhaustive(problem: Instance) -> Solution:
    """`refined`, then branch and bound over every configuration, until the time limit."""
    started_s, portable = time.monotonic(), _visible_table(problem)
    limit_s = problem.own(ExhaustiveOptions).time_limit_s

    def until(share: float) -> Instance:
        return problem.but(deadline_s=started_s + share * limit_s)

    start = _refined(until(_ANNEALING_SHARE), proposed(until(_PROPOSED_SHARE)), portable)
    proof, search_s = timed(lambda: prove(until(1), portable, start.plan.rf_chains))
    answer = _with_better(problem, start, proof.rf_chains, proof.trace, search_s)
    return replace(answer, upper_bound=proof.upper_bound)


def codesign(problem: Instance) -> Solution:
    """`refined`, then annealing over every chain's aim, with the best baseband weights."""
    start, network = refined(problem), problem.network
    written = as_design(network, as_schedule(start.plan).plans[0])
    search = best_aims if problem.goal.utility is None else utility.anneal_aims
    gains, gains_s = timed(lambda: chain_gains(network))
    (aims, trace), search_s = timed(lambda: search(problem, gains, written.aims))
    found, weights_s = timed(lambda: exact_weights(problem, gains, aims))
    return replace(
        start,
        plan=max((written, found or written), key=partial(_merit, problem)),
        trace=start.trace + trace,
        stage1_s=start.stage1_s + gains_s + search_s,
        stage2_s=start.stage2_s + weights_s,
    )


def wmmse(problem: Instance) -> Solution:
    """`dd_g`'s chains, with the weights of WMMSE for the sum rate, whatever the goal."""
    network, n_rf = problem.network, problem.system.n_rf
    rf_chains, links_s = timed(lambda: greedy_links(network))
    aims = np.array([aims_in_order(chains, n_rf) for chains in rf_chains])

    def solve() -> tuple[Complexes, list[float]]:
        forms = effective_channel(network, aims)
        rng = generator(Stream.WMMSE, problem.seed, problem.deployment)
        return best_wmmse(forms, network.allowed[forms.satellite], network.budget.max_power_w, rng)

    weights = np.zeros((*aims.shape, problem.scenario.n_ues), np.complex128)
    (weights[aims != IDLE], history), weights_s = timed(solve)
    trace = tuple(TraceEntry(2, at, nats / NATS_PER_BIT) for at, nats in enumerate(history))
    return Solution(Design(aims, weights), trace, links_s, weights_s)


def _best_links(
    problem: Instance, portable: PortableTable, start: Ints, effort: float, cooperative: bool = True
) -> tuple[Ints, tuple[TraceEntry, ...]]:
    search = anneal if problem.goal.utility is None else utility.anneal_links
    return search(problem, portable.table, start, effort, cooperative)


def _fast_links(problem: Instance, portable: PortableTable) -> tuple[Ints, tuple[TraceEntry, ...]]:
    return _best_links(problem, portable, find_cover(problem.network), _FAST_EFFORT)


def _refined(problem: Instance, start: Solution, portable: PortableTable) -> Solution:
    (rf_chains, _), search_s = timed(lambda: _fast_links(problem, portable))
    return _annealed(problem, _with_better(problem, start, rf_chains, (), search_s), portable)


def _merit(problem: Instance, plan: AnyPlan) -> tuple[bool, float]:
    return problem.goal.merit(evaluate_unchecked(problem.network, plan))


def _visible_table(problem: Instance) -> PortableTable:
    return PortableTable(table_source(problem.network, budget=problem.budget))


def _annealed(
    problem: Instance, start: Solution, portable: PortableTable, cooperative: bool = True
) -> Solution:
    chains = start.plan.rf_chains
    found, search_s = timed(
        lambda: _best_links(problem, portable, chains, _FULL_EFFORT, cooperative)
    )
    return _with_better(problem, start, *found, search_s)


def _with_better(
    problem: Instance,
    answer: Solution,
    rf_chains: Ints,
    trace: tuple[TraceEntry, ...],
    search_s: float,
) -> Solution:
    """The answer after a further search, whose chains win if the plain evaluator prefers them."""
    allocation, power_s = timed(
        lambda: exact_power(problem, Selection(rf_chains, common_power_w(problem, rf_chains)))
    )
    plans = (answer.plan, Plan(rf_chains, allocation.power_w))
    return replace(
        answer,
        plan=max(plans, key=partial(_merit, problem)),
        trace=answer.trace + trace,
        stage1_s=answer.stage1_s + search_s,
        stage2_s=answer.stage2_s + power_s,
    )
