"""Branch and bound (Land and Doig, 1960), depth first, over the satellites' configurations.

A node is pruned if its lower bound on P_tot(nu) exceeds nu / f at every nu, for the efficiency f to
beat. A leaf is tested with all its interference. The search can stop and go on at any node.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.links import Links, sinr_for
from leoopt.compiled.simd import WIDTH, broadcast, load, set_bits, store
from leoopt.compiled.table import GainTable
from leoopt.core.arrays import Floats, Ints
from leoopt.model.network import Budget
from leoopt.power.exact import PowerSolver, best_power
from leoopt.power.mmse_links import Streams, mmse_beamformer
from leoopt.proof.bounds import BoundTables, ue_cost
from leoopt.search.scoring import choose_sample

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
    n_links, snr_per_w : (L + 1, K), each UE's links so far
    costs_w : (L * (K + 1), WIDTH), each UE's cost if this satellite passes it over, and their sum
    stride : at depth 0, only every stride-th row belongs to this tree
    """

    depth: Ints
    next_row: Ints
    missing: Ints
    fixed_w: Floats
    n_links: Ints
    snr_per_w: Floats
    costs_w: Floats
    sample: Ints
    best: Ints
    uplink_w: Floats
    multipliers: Floats
    figures: Floats
    stride: int


class Leaf(NamedTuple):
    """A whole plan, and the range of nu in which it might still win."""

    links: Links
    budget: Budget
    streams: Streams
    uplink_w: Floats
    circuit_w: float
    services: tuple[float, float]


def new_tree(
    table: GainTable,
    bounds: BoundTables,
    multipliers: Floats,
    offset: int,
    stride: int,
    best: float,
) -> Tree:
    """A tree over the first satellite's configurations offset, offset + stride and so on."""
    n_satellites, n_ues = len(bounds.order), len(bounds.bit)
    tree = Tree(
        depth=np.zeros(1, dtype=np.int64),
        next_row=np.zeros(n_satellites, dtype=np.int64),
        missing=np.full(n_satellites, bounds.n_subsets - 1),
        fixed_w=np.full(n_satellites, table.source.budget.idle_power_w),
        n_links=np.zeros((n_satellites, n_ues), dtype=np.int64),
        snr_per_w=np.zeros((n_satellites, n_ues)),
        costs_w=np.zeros((n_satellites * (n_ues + 1), WIDTH)),
        sample=np.zeros(n_satellites, dtype=np.int64),
        best=np.full(n_satellites, -1),
        uplink_w=np.zeros(n_ues),
        multipliers=multipliers,
        figures=np.array([best, 0.0]),
        stride=stride,
    )
    tree.next_row[0] = table.rows.first[bounds.order[0]] + offset
    return tree


@inlined
def _set_ue_costs(bounds: BoundTables, tree: Tree, depth: int) -> None:
    n_ues, total = len(bounds.bit), broadcast(tree.fixed_w[depth])
    for ue in range(n_ues):
        cost = ue_cost(bounds, depth + 1, ue, tree.n_links[depth, ue], tree.snr_per_w[depth, ue])
        store(tree.costs_w, depth * (n_ues + 1) + ue, 0, cost)
        total += cost
    store(tree.costs_w, depth * (n_ues + 1) + n_ues, 0, total)


@kernel
def explore(
    table: GainTable, bounds: BoundTables, tree: Tree, solver: PowerSolver, floor: float, work: int
) -> bool:
    """Look for plans above `floor` and the best so far, for about `work` steps. True when done."""
    rows, links, n_ues, depth = table.rows, table.links, len(bounds.bit), tree.depth[0]
    _set_ue_costs(bounds, tree, 0)
    while depth >= 0 and work > 0:
        satellite, missing = bounds.order[depth], tree.missing[depth]
        costs, later = depth * (n_ues + 1), (depth + 1) * bounds.n_subsets
        # The slack covers rounding in the sums.
        allowed_w = load(bounds.services, 0, 0) * ((1 + 1e-9) / max(floor, tree.figures[BEST]))
        row, end, cells = tree.next_row[depth], rows.first[satellite + 1], 0
        step = tree.stride if depth == 0 else 1
        while row < end:
            rest = later + (missing & ~bounds.row_bits[np.uint64(row)])
            if bounds.rest_w[np.uint64(rest), 0] != math.inf and rows.n_links[np.uint64(row)] >= 0:
                total_w = load(tree.costs_w, costs + n_ues, 0) + load(bounds.rest_w, rest, 0)
                for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
                    ue = links.ue[np.uint64(link)]
                    snr_per_w = tree.snr_per_w[depth, ue] + bounds.snr_per_w[np.uint64(link)]
                    total_w += ue_cost(
                        bounds, depth + 1, ue, tree.n_links[depth, ue] + 1, snr_per_w
                    )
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
            tree.snr_per_w[depth + 1, ue] = tree.snr_per_w[depth, ue]
        for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
            tree.n_links[depth + 1, links.ue[link]] += 1
            tree.snr_per_w[depth + 1, links.ue[link]] += bounds.snr_per_w[link]
        tree.missing[depth + 1] = missing & ~bounds.row_bits[row]
        tree.fixed_w[depth + 1] = tree.fixed_w[depth] + bounds.row_w[row]
        depth += 1
        tree.next_row[depth] = rows.first[bounds.order[depth]]
        _set_ue_costs(bounds, tree, depth)
    tree.depth[0] = depth
    return bool(depth < 0)


@inner
def _visit_leaf(
    table: GainTable, bounds: BoundTables, tree: Tree, solver: PowerSolver, floor: float, cells: int
) -> int:
    """Rule the plan out, or solve it and then rule out anything better. Returns the effort."""
    state, budget = solver.state, table.source.budget
    circuit_w = choose_sample(table, tree.sample, solver.streams)
    for count in solver.streams.count:
        if count == 0:
            return 1
    # Only the cells that touch a service which passed the bound are left.
    first, last = 0, WIDTH - 1
    while (cells >> first) & 3 == 0:
        first += 1
    while (cells >> (last - 1)) & 3 == 0:
        last -= 1
    services = bounds.services[first], bounds.services[last]
    threshold = max(floor, tree.figures[BEST])
    leaf = Leaf(table.links, budget, solver.streams, tree.uplink_w, circuit_w, services)
    if cannot_reach(leaf, tree.sample, tree.multipliers, threshold, _QUICK_SWEEPS):
        return 10
    least_service = max(services[0], threshold * circuit_w)
    if overloads(table.links, budget, solver.streams, state.loads_w, least_service):
        return 10

    efficiency = best_power(table.links, budget, circuit_w, solver, threshold)
    if efficiency > threshold:
        tree.figures[BEST] = efficiency
        for satellite in range(len(tree.sample)):
            tree.best[satellite] = tree.sample[satellite]
    # The solver finds a peak; this shows that there is no higher one.
    gap, threshold = CERTIFIED_GAP, max(threshold, tree.figures[BEST])
    while gap < math.inf and not cannot_reach(
        leaf, tree.sample, state.multipliers, threshold * (1 + gap), _PATIENT_SWEEPS
    ):
        gap = 2 * gap if gap < 100 else math.inf
    tree.figures[CERTIFIED] = max(tree.figures[CERTIFIED], threshold * (1 + gap))
    return 1000


@inlined
def _margin(links: Links, streams: Streams, ue: int, rate: float) -> tuple[float, float]:
    """1 / gamma less the UE's least self-interference per unit of signal, and that least."""
    max_sinr = 0.0
    for link in streams.link[ue, : streams.count[ue]]:
        max_sinr += links.gain[link] ** 2 / links.interference[link, ue]
    return 1 / sinr_for(rate) - 1 / max_sinr, 1 / max_sinr


@inner
def overloads(
    links: Links, budget: Budget, streams: Streams, left_w: Floats, service: float
) -> bool:
    """True only if the power limits forbid this nu, even with no interference between streams."""
    left_w[:] = budget.max_power_w * (1 + 1e-9)
    # UEs with one link take what they must. Each other UE may then have all that is left.
    for shared in (False, True):
        for ue in range(len(streams.count)):
            if (streams.count[ue] > 1) != shared:
                continue
            margin, signal = _margin(links, streams, ue, service * budget.demands[ue])[0], 0.0
            for link in streams.link[ue, : streams.count[ue]]:
                satellite = links.satellite[link]
                spare_w = 0.0 if left_w[satellite] < 0 else left_w[satellite]  # a NaN stays
                signal += links.gain[link] * math.sqrt(spare_w / links.beta[link])
                if not shared:
                    left_w[satellite] -= links.beta[link] / (links.gain[link] ** 2 * margin)
            if signal * signal * margin < 1:
                return True
    return False


@inner
def cannot_reach(
    leaf: Leaf, sample: Ints, multipliers: Floats, efficiency: float, max_sweeps: int
) -> bool:
    """True only if no nu of the leaf gives more than `efficiency`; False proves nothing.

    The uplink powers, iterated up from zero, bound the least power from below (Yates, 1995). An
    efficiency f needs nu >= f P_tot(nu), so each bound pushes nu up, until it leaves the range.
    """
    links, budget, streams, uplink_w, circuit_w, services = leaf
    limit_w = weighted_limit_w = 0.0
    for satellite in range(len(sample)):
        if sample[satellite] != 0:
            limit_w += budget.max_power_w
            weighted_limit_w += budget.max_power_w * multipliers[satellite]
    service, last_w = max(services[0], efficiency * circuit_w), -1.0
    uplink_w[:] = 0.0
    for _ in range(max_sweeps):
        if service > services[1]:
            return True
        weighted_w = 0.0
        for ue in range(len(uplink_w)):
            # The part of the cost that rises with the UE's own lambda is solved for at once.
            margin, own = _margin(links, streams, ue, service * budget.demands[ue])
            if margin <= 0:
                return True
            cost = mmse_beamformer(links, streams, ue, uplink_w, multipliers)
            uplink_w[ue] = (cost - uplink_w[ue] * own) / margin
            weighted_w += uplink_w[ue]
        if weighted_w > weighted_limit_w:
            return True
        radiated_w = weighted_w - (weighted_limit_w - limit_w)
        needed = efficiency * (circuit_w + radiated_w / budget.pa_efficiency)
        if needed > service:
            service = needed
        elif not weighted_w > last_w * (1 + 1e-12):
            return False
        last_w = weighted_w
    return False
