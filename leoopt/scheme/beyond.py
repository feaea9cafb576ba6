"""The schemes that go past the paper: a better search, and a proof of how good its plan is."""

from dataclasses import replace

from leoopt.arrays import Ints
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.plan import Plan
from leoopt.problem import Problem
from leoopt.scheme.paper import proposed
from leoopt.scheme.stage1 import common_power_w
from leoopt.scheme.stage2 import exact_power
from leoopt.scheme.stages import Design, Selection, timed
from leoopt.search.annealing import anneal
from leoopt.search.table import build_table, table_source


def refined(problem: Problem) -> Design:
    """`proposed`, then annealing over the visible sets with exact powers."""
    start, channel = proposed(problem), problem.channel
    (rf_chains, trace), search_s = timed(
        lambda: anneal(
            problem, build_table(table_source(channel, channel.visible)), start.plan.rf_chains
        )
    )
    searched = replace(start, trace=start.trace + trace, stage1_s=start.stage1_s + search_s)
    return _with_better(problem, searched, rf_chains)


def _with_better(problem: Problem, design: Design, rf_chains: Ints) -> Design:
    """The design, with these chains at their exact powers if the plain evaluator prefers them."""
    allocation, power_s = timed(
        lambda: exact_power(problem, Selection(rf_chains, common_power_w(problem, rf_chains)))
    )
    plans = (design.plan, Plan(rf_chains, allocation.power_w))
    best = max(plans, key=lambda plan: evaluate_unchecked(problem.channel, plan).ee)
    return replace(design, plan=best, stage2_s=design.stage2_s + power_s)
