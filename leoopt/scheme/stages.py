"""The two kinds of part that schemes are made of, and how they are joined."""

from collections.abc import Callable
from dataclasses import dataclass

from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import Design
from leoopt.core.plan import Plan
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.scheme.timing import timed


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


@dataclass(frozen=True, eq=False)
class Solution:
    """What a scheme returns. `solve` adds the figures, from the plan alone."""

    plan: Plan | Design
    trace: tuple[TraceEntry, ...]
    stage1_s: float
    stage2_s: float
    candidates_repaired: bool | None = None
    upper_bound: float | None = None


Stage2 = Callable[[Instance, Selection], Allocation]


def two_stage(
    problem: Instance,
    stage1: Callable[[Instance], Selection],
    stage2: Stage2,
) -> Solution:
    """Choose the links, then their powers."""
    selection, stage1_s = timed(lambda: stage1(problem))
    allocation, stage2_s = timed(lambda: stage2(problem, selection))
    plan = Plan(selection.rf_chains, allocation.power_w)
    trace = selection.trace + allocation.trace
    return Solution(plan, trace, stage1_s, stage2_s, selection.candidates_repaired)
