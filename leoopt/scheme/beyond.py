"""The schemes that go past the paper: a better search, and a proof of how good its plan is."""

import time
from dataclasses import replace

from leoopt.compiled.table import PortableTable, table_source
from leoopt.core.arrays import Ints
from leoopt.core.options import ExhaustiveOptions
from leoopt.core.plan import Plan
from leoopt.core.trace import TraceEntry
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.problem import Problem
from leoopt.proof.passes import prove
from leoopt.scheme.paper import proposed
from leoopt.scheme.stage1 import common_power_w
from leoopt.scheme.stage2 import exact_power
from leoopt.scheme.stages import Design, Selection, timed
from leoopt.search.annealing import anneal

# The parts of `exhaustive`'s time limit after which `proposed` and the annealing are cut short.
_PROPOSED_SHARE, _ANNEALING_SHARE = 0.25, 0.6


def refined(problem: Problem) -> Design:
    """`proposed`, then annealing over the visible sets with exact powers."""
    return _annealed(problem, proposed(problem), _visible_table(problem))


def exhaustive(problem: Problem) -> Design:
    """`refined`, then branch and bound over every configuration, until the time limit."""
    started_s, portable = time.monotonic(), _visible_table(problem)
    limit_s = problem.own(ExhaustiveOptions).time_limit_s

    def until(share: float) -> Problem:
        return replace(problem, deadline_s=started_s + share * limit_s)

    start = _annealed(until(_ANNEALING_SHARE), proposed(until(_PROPOSED_SHARE)), portable)
    proof, search_s = timed(lambda: prove(until(1), portable, start.plan.rf_chains))
    design = _with_better(problem, start, proof.rf_chains, proof.trace, search_s)
    return replace(design, upper_bound=proof.upper_bound)


def _visible_table(problem: Problem) -> PortableTable:
    return PortableTable(table_source(problem.channel, problem.channel.visible))


def _annealed(problem: Problem, start: Design, portable: PortableTable) -> Design:
    found, search_s = timed(lambda: anneal(problem, portable.table, start.plan.rf_chains))
    return _with_better(problem, start, *found, search_s)


def _with_better(
    problem: Problem,
    design: Design,
    rf_chains: Ints,
    trace: tuple[TraceEntry, ...],
    search_s: float,
) -> Design:
    """The design after a further search, whose chains win if the plain evaluator prefers them."""
    allocation, power_s = timed(
        lambda: exact_power(problem, Selection(rf_chains, common_power_w(problem, rf_chains)))
    )
    plans = (design.plan, Plan(rf_chains, allocation.power_w))
    return replace(
        design,
        plan=max(plans, key=lambda plan: evaluate_unchecked(problem.channel, plan).ee),
        trace=design.trace + trace,
        stage1_s=design.stage1_s + search_s,
        stage2_s=design.stage2_s + power_s,
    )
