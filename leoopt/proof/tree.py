"""The depth-first search over satellites' configurations. It can stop and go on at any node."""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.lanes import WIDTH, load, repeated, set_bits, store
from leoopt.compiled.table import Table
from leoopt.core.arrays import Floats, Ints
from leoopt.power.exact import Solver, best_power
from leoopt.proof.bounds import Bounds, ue_cost
from leoopt.proof.leaf import cannot_reach, overloads
from leoopt.search.exact_scores import choose_sample

# A plan as good as the best cannot be ruled out, so plans are ruled out at this much more.
CERTIFIED_GAP = 2e-4
# Entries of `Tree.figures`: the best efficiency, and the highest at which a plan was ruled out.
BEST, CERTIFIED = range(2)

_QUICK_SWEEPS, _PATIENT_SWEEPS = 25, 50_000


class Tree(NamedTuple):
    """The path being explored, by depth, and what has been found.

    Attributes
    ----------
    next_row, missing, fixed_w : the next child, the tracked UEs without a link, the rows' power
    n_links, strength : (L + 1, K), each UE's links so far
    costs_w : (L * (K + 1), WIDTH), each UE's cost if this satellite passes it over, and their sum
    stride : at depth 0, only every stride-th row belongs to this tree
    """

    depth: Ints
    next_row: Ints
    missing: Ints
    fixed_w: Floats
    n_links: Ints
    strength: Floats
    costs_w: Floats
    sample: Ints
    best: Ints
    prices: Floats
    tariffs: Floats
    figures: Floats
    stride: int


def plant(
    table: Table, bounds: Bounds, tariffs: Floats, offset: int, stride: int, best: float
) -> Tree:
    """A tree over the first satellite's configurations offset, offset + stride and so on."""
    n_satellites, n_ues = len(bounds.order), len(bounds.bit)
    tree = Tree(
        depth=np.zeros(1, dtype=np.int64),
        next_row=np.zeros(n_satellites, dtype=np.int64),
        missing=np.full(n_satellites, bounds.n_subsets - 1),
        fixed_w=np.full(n_satellites, table.source.budget.idle_power_w),
        n_links=np.zeros((n_satellites, n_ues), dtype=np.int64),
        strength=np.zeros((n_satellites, n_ues)),
        costs_w=np.zeros((n_satellites * (n_ues + 1), WIDTH)),
        sample=np.zeros(n_satellites, dtype=np.int64),
        best=np.full(n_satellites, -1),
        prices=np.zeros(n_ues),
        tariffs=tariffs,
        figures=np.array([best, 0.0]),
        stride=stride,
    )
    tree.next_row[0] = table.rows.first[bounds.order[0]] + offset
    return tree


@inlined
def _price_ues(bounds: Bounds, tree: Tree, depth: int) -> None:
    n_ues, total = len(bounds.bit), repeated(tree.fixed_w[depth])
    for ue in range(n_ues):
        cost = ue_cost(bounds, depth + 1, ue, tree.n_links[depth, ue], tree.strength[depth, ue])
        store(tree.costs_w, depth * (n_ues + 1) + ue, 0, cost)
        total += cost
    store(tree.costs_w, depth * (n_ues + 1) + n_ues, 0, total)


@kernel
def explore(
    table: Table, bounds: Bounds, tree: Tree, solver: Solver, floor: float, work: int
) -> bool:
    """Look for plans above `floor` and the best so far, for about `work` steps. True when done."""
    rows, links, n_ues, depth = table.rows, table.links, len(bounds.bit), tree.depth[0]
    _price_ues(bounds, tree, 0)
    while depth >= 0 and work > 0:
        satellite, missing = bounds.order[depth], tree.missing[depth]
        costs, later = depth * (n_ues + 1), (depth + 1) * bounds.n_subsets
        # The slack covers rounding in the sums.
        allowed_w = load(bounds.levels, 0, 0) * ((1 + 1e-9) / max(floor, tree.figures[BEST]))
        row, end, cells = tree.next_row[depth], rows.first[satellite + 1], 0
        step = tree.stride if depth == 0 else 1
        while row < end:
            rest = later + (missing & ~bounds.row_bits[np.uint64(row)])
            if bounds.rest_w[np.uint64(rest), 0] != math.inf and rows.n_links[np.uint64(row)] >= 0:
                total_w = load(tree.costs_w, costs + n_ues, 0) + load(bounds.rest_w, rest, 0)
                for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
                    ue = links.ue[np.uint64(link)]
                    strength = tree.strength[depth, ue] + bounds.strength[np.uint64(link)]
                    total_w += ue_cost(bounds, depth + 1, ue, tree.n_links[depth, ue] + 1, strength)
                    total_w -= load(tree.costs_w, costs + ue, 0)
                # Only a true comparison may prune, and one with a NaN is false.
                cells = set_bits(~(total_w + bounds.row_w[row] > allowed_w))
                if cells != 0:
                    break
            row += step
        work -= 10 + (row - tree.next_row[depth]) // step
        if cells == 0:
            depth -= 1
            continue
        tree.next_row[depth], tree.sample[satellite] = row + step, row - rows.first[satellite]
        if depth == len(bounds.order) - 1:
            work -= n_ues * _visit_leaf(table, bounds, tree, solver, floor, cells)
            continue
        for ue in range(n_ues):
            tree.n_links[depth + 1, ue] = tree.n_links[depth, ue]
            tree.strength[depth + 1, ue] = tree.strength[depth, ue]
        for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
            tree.n_links[depth + 1, links.ue[link]] += 1
            tree.strength[depth + 1, links.ue[link]] += bounds.strength[link]
        tree.missing[depth + 1] = missing & ~bounds.row_bits[row]
        tree.fixed_w[depth + 1] = tree.fixed_w[depth] + bounds.row_w[row]
        depth += 1
        tree.next_row[depth] = rows.first[bounds.order[depth]]
        _price_ues(bounds, tree, depth)
    tree.depth[0] = depth
    return bool(depth < 0)


@inner
def _visit_leaf(
    table: Table, bounds: Bounds, tree: Tree, solver: Solver, floor: float, cells: int
) -> int:
    """Rule the plan out, or solve it and then rule out anything better. Returns the effort."""
    state, budget = solver.state, table.source.budget
    circuit_w = choose_sample(table, tree.sample, solver.streams)
    for count in solver.streams.count:
        if count == 0:
            return 1
    # Only the cells that touch a level which passed the bound are left.
    first, last = 0, WIDTH - 1
    while (cells >> first) & 3 == 0:
        first += 1
    while (cells >> (last - 1)) & 3 == 0:
        last -= 1
    levels, threshold = (bounds.levels[first], bounds.levels[last]), max(floor, tree.figures[BEST])
    if _ruled_out(table, tree, solver, tree.tariffs, circuit_w, threshold, levels, _QUICK_SWEEPS):
        return 10
    least_level = max(levels[0], threshold * circuit_w)
    if overloads(table.links, budget, solver.streams, state.loads_w, least_level):
        return 10

    efficiency = best_power(table.links, budget, circuit_w, solver, threshold)
    if efficiency > threshold:
        tree.figures[BEST] = efficiency
        for satellite in range(len(tree.sample)):
            tree.best[satellite] = tree.sample[satellite]
    # The solver finds a peak; this shows that there is no higher one.
    gap, threshold = CERTIFIED_GAP, max(threshold, tree.figures[BEST])
    while gap < math.inf and not _ruled_out(
        table,
        tree,
        solver,
        state.tariffs,
        circuit_w,
        threshold * (1 + gap),
        levels,
        _PATIENT_SWEEPS,
    ):
        gap = 2 * gap if gap < 100 else math.inf
    tree.figures[CERTIFIED] = max(tree.figures[CERTIFIED], threshold * (1 + gap))
    return 1000


@inlined
def _ruled_out(
    table: Table,
    tree: Tree,
    solver: Solver,
    tariffs: Floats,
    circuit_w: float,
    efficiency: float,
    levels: tuple[float, float],
    max_sweeps: int,
) -> bool:
    budget, plain_w, priced_w = table.source.budget, 0.0, 0.0
    for satellite in range(len(tariffs)):
        if tree.sample[satellite] != 0:
            plain_w += budget.max_power_w
            priced_w += budget.max_power_w * tariffs[satellite]
    return cannot_reach(
        table.links,
        budget,
        solver.streams,
        tree.prices,
        tariffs,
        circuit_w,
        (plain_w, priced_w),
        efficiency,
        levels,
        max_sweeps,
    )
