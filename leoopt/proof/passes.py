"""Proves ever lower bounds, until the best plan is reached or the time is up.

Ruling out everything far above the best plan is much quicker than the full proof, so the passes
leave a true bound whenever they are stopped.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leoopt.compiled.configurations import chains_of, numbers_of
from leoopt.compiled.table import PortableTable
from leoopt.core.arrays import Ints
from leoopt.core.portable import Portable
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.proof.bounds import InterferenceFree, bounds_above, relax
from leoopt.proof.tree import BEST, CERTIFIED, CERTIFIED_GAP, explore, new_tree
from leoopt.search.scoring import exact_score, solver_for

# How far above the best plan each pass rules plans out.
_MARGINS = (1.0, 0.5, 0.3, 0.2, 0.14, 0.09, 0.045, 0.0)
_MAX_SUBTREES = 64
_WORK_BETWEEN_CLOCK_CHECKS = 2_000_000


@dataclass(frozen=True, eq=False)
class Proof:
    """The best (L, K) chains found, and an efficiency that no plan exceeds."""

    rf_chains: Ints
    upper_bound: float
    trace: tuple[TraceEntry, ...]


class Subtree(NamedTuple):
    """One unit of work. It ends at `deadline_s` on the wall clock, or after `allowed_s`."""

    floor: float
    best: float
    offset: int
    stride: int
    deadline_s: float
    allowed_s: float


class SubtreeResult(NamedTuple):
    """A subtree's best plan, if it beat the one given, and its bound; infinite if unfinished."""

    best: float
    sample: Ints
    upper_bound: float


class SubtreeSearcher(Portable):
    """What the executor maps over subtrees: the same object in every pass."""

    def __init__(self, portable: PortableTable, relaxation: InterferenceFree) -> None:
        self.portable, self.relaxation = portable, relaxation

    def __call__(self, subtree: Subtree) -> SubtreeResult:
        allowed_s = min(subtree.allowed_s, subtree.deadline_s - time.time())
        ends_s, table = time.monotonic() + allowed_s, self.portable.table
        bounds, _ = self.kept(
            subtree.floor, lambda: bounds_above(table, self.relaxation, subtree.floor)
        )
        multipliers, solver, done = self.relaxation.multipliers, solver_for(table), False
        tree = new_tree(table, bounds, multipliers, subtree.offset, subtree.stride, subtree.best)
        while not done and time.monotonic() < ends_s:
            done = explore(table, bounds, tree, solver, subtree.floor, _WORK_BETWEEN_CLOCK_CHECKS)
        best, certified = float(tree.figures[BEST]), float(tree.figures[CERTIFIED])
        return SubtreeResult(best, tree.best, max(subtree.floor, certified) if done else np.inf)


def prove(problem: Instance, portable: PortableTable, rf_chains: Ints) -> Proof:
    """Search every configuration of a table over the visible sets, starting from a plan."""
    table, numbering = portable.table, portable.source.numbering
    sample, solver = numbers_of(numbering, rf_chains), solver_for(table)
    best = exact_score(table, sample, solver, 0.0)
    # Where power limits bind, the best plan's own multipliers need not suit other plans.
    own = solver.state.multipliers
    choices = {
        tuple(1 + share * (own - 1) + (1 - share) * (own.mean() - 1)) for share in (0, 0.5, 1)
    }
    relaxations = [
        relax(problem.network, table, np.array(multipliers)) for multipliers in sorted(choices)
    ]
    root_bounds = [bounds_above(table, relaxation, best)[1] for relaxation in relaxations]
    upper_bound = min(root_bounds)
    trace: list[TraceEntry] = []
    searcher = SubtreeSearcher(portable, relaxations[root_bounds.index(upper_bound)])
    stride = min(_MAX_SUBTREES, int(numbering.sizes.min()))

    for margin in _MARGINS if table.rows.complete else ():
        floor, allowed_s = best * (1 + margin), problem.deadline_s - time.monotonic()
        if floor >= upper_bound or allowed_s <= 0:
            continue
        deadline_s = time.time() + allowed_s
        subtrees = [Subtree(floor, best, i, stride, deadline_s, allowed_s) for i in range(stride)]
        findings: list[SubtreeResult] = list(problem.executor(searcher, subtrees))
        winner = max(findings, key=lambda finding: finding.best)
        if winner.best > best:
            best, sample = winner.best, winner.sample
        upper_bound = min(upper_bound, max(finding.upper_bound for finding in findings))
        trace.append(TraceEntry(4, len(trace) + 1, best))
    upper_bound = max(upper_bound, best * (1 + CERTIFIED_GAP))
    return Proof(chains_of(numbering, sample, rf_chains.shape[1]), upper_bound, tuple(trace))
