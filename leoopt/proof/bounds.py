"""Lower bounds on the total power of every completion of a partial plan, at eight values of nu.

Satellites are fixed in order. The tracked UEs that still lack a link are priced by dynamic
programming over subsets, which respects every satellite's chains and zero forcing. Any further
link is a secondary one: its UE pays for one chain, and its satellite gets that back.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.lanes import WIDTH, Lanes, load, repeated, store, where
from leoopt.compiled.table import Table
from leoopt.core.arrays import Floats, Ints
from leoopt.proof.relaxation import UNREACHABLE, Relaxation, need_below

_MAX_TRACKED = 12
_NARROWINGS = 12


class Bounds(NamedTuple):
    """Bound tables for L satellites and K UEs. The last axis of a table is nu.

    Attributes
    ----------
    order : (L,), the satellite fixed at each depth
    bit : (K,), each tracked UE's bit in a subset; 0 for the others
    row_bits : by row, the tracked UEs that it serves
    n_more, more : (L + 1, K) and (L + 1, K, N), the links that a UE can still get from a depth
        on, and the greatest summed strength of m of them
    need : (K * N, WIDTH), `need_below` for 0 to N - 1 links
    rest_w : ((L + 1) * n_subsets, WIDTH), the least cost of the satellites from a depth on, with
        the UEs of a subset still to be served
    ceiling_w : costs are cut off here, far above any that could win, to keep sums accurate
    """

    order: Ints
    bit: Ints
    chain_w: float
    strength: Floats
    row_w: Floats
    row_bits: Ints
    n_more: Ints
    more: Floats
    levels: Floats
    need: Floats
    rest_w: Floats
    n_subsets: int
    ceiling_w: float


def bounds_above(table: Table, relaxation: Relaxation, efficiency: float) -> tuple[Bounds, float]:
    """Tables over the range of nu in which a plan might beat `efficiency`, and a bound on all."""
    budget, bounds = table.source.budget, _layout(table, relaxation, efficiency)
    n_ues = len(budget.demands)
    least_w = budget.idle_power_w + n_ues * budget.chain_power_w
    low, high, upper_bound = efficiency * least_w, relaxation.max_level, math.inf
    for _ in range(_NARROWINGS):
        if low >= high:
            return bounds, efficiency
        bounds.levels[:] = levels = np.geomspace(low, high, WIDTH)
        counts = np.arange(1, bounds.more.shape[2])
        need = bounds.need.reshape(n_ues, -1, WIDTH)
        need[:, 1:] = need_below(levels, budget.demands, relaxation.self_clutter, counts)
        total_w = np.empty(WIDTH)
        _tabulate(table, bounds, np.empty((bounds.n_subsets, WIDTH)), total_w)

        ratios = np.where(total_w > 0, levels / np.maximum(total_w, 1e-200), np.inf)
        by_cell = np.minimum(np.maximum(ratios[:-1], ratios[1:]), levels[1:] / least_w)
        by_cell[np.isnan(by_cell)] = math.inf
        upper_bound = min(upper_bound, max(efficiency, float(by_cell.max())))
        cells = np.flatnonzero(by_cell >= efficiency)
        if len(cells) in (0, WIDTH - 1) or cells[-1] - cells[0] == WIDTH - 2:
            break
        low, high = levels[cells[0]], levels[cells[-1] + 1]
    return bounds, upper_bound


def _layout(table: Table, relaxation: Relaxation, efficiency: float) -> Bounds:
    """Everything that does not depend on nu."""
    rows, strongest = table.rows, relaxation.strongest
    n_satellites, n_ues = strongest.shape
    n_seers = np.count_nonzero(strongest, axis=0)
    order = np.argsort(table.source.numbering.sizes, kind="stable")
    tracked = np.argsort(n_seers, kind="stable")[: _MAX_TRACKED if rows.complete else 0]
    bit = np.zeros(n_ues, dtype=np.int64)
    bit[tracked] = 1 << np.arange(len(tracked))
    row_bits = np.zeros(0, dtype=np.int64)
    if rows.complete:
        row_bits = (bit[table.links.ue] * (relaxation.strength != 0)).reshape(-1, rows.width).sum(1)

    n_more = np.zeros((n_satellites + 1, n_ues), dtype=np.int64)
    more = np.zeros((n_satellites + 1, n_ues, n_seers.max() + 1))
    for depth in range(n_satellites):
        best_first = np.sort(strongest[order[depth:]], axis=0)[::-1][: n_seers.max()]
        n_more[depth] = np.count_nonzero(best_first, axis=0)
        more[depth, :, 1 : len(best_first) + 1] = np.cumsum(best_first, axis=0).T
    return Bounds(
        order=order,
        bit=bit,
        chain_w=table.source.budget.chain_power_w,
        strength=relaxation.strength,
        row_w=relaxation.row_w,
        row_bits=row_bits,
        n_more=n_more,
        more=more,
        levels=np.zeros(WIDTH),
        need=np.full((n_ues * more.shape[2], WIDTH), UNREACHABLE),
        rest_w=np.zeros(((n_satellites + 1) << len(tracked), WIDTH)),
        n_subsets=1 << len(tracked),
        ceiling_w=1e3 * relaxation.max_level / efficiency,
    )


@inlined
def _cheaper(one: Lanes, other: Lanes) -> Lanes:
    """The lesser cost. A NaN could stand for any cost, so it gives minus infinity."""
    return where(one >= other, other, where(one < other, one, -math.inf))


@inlined
def ue_cost(bounds: Bounds, depth: int, ue: int, n_links: int, strength: float) -> Lanes:
    """The least cost of a UE with these links so far, with a chain for each further one."""
    if n_links == 0 and bounds.bit[ue] != 0:
        return repeated(0.0)  # it is in `rest_w`
    least, first = repeated(bounds.ceiling_w), ue * bounds.more.shape[2] + n_links
    for extra in range(bounds.n_more[depth, ue] + 1):
        cost = load(bounds.need, first + extra, 0) * (
            1 / (strength + bounds.more[depth, ue, extra])
        )
        least = _cheaper(cost + extra * bounds.chain_w, least)
    return least


@inlined
def _primary_cost(bounds: Bounds, ue: int, strength: float) -> Lanes:
    """The least cost of a UE whose strongest link is this one."""
    least = repeated(bounds.ceiling_w)
    for count in range(1, bounds.n_more[0, ue] + 1):
        total = np.minimum(count * strength, strength + bounds.more[0, ue, count - 1])
        cost = load(bounds.need, ue * bounds.more.shape[2] + count, 0) * (1 / total)
        least = _cheaper(cost + (count - 1) * bounds.chain_w, least)
    return least


@kernel
def _tabulate(table: Table, bounds: Bounds, own_w: Floats, total_w: Floats) -> None:
    """Fill `bounds.rest_w`, and write the bound at the root to `total_w`."""
    rest_w, n_subsets, n_satellites = bounds.rest_w, bounds.n_subsets, len(bounds.order)
    for subset in range(1, n_subsets):
        store(rest_w, n_satellites * n_subsets + subset, 0, repeated(math.inf))
    for depth in range(n_satellites - 1 if table.rows.complete else -1, -1, -1):
        _satellite_costs(table, bounds, bounds.order[depth], own_w)
        here, later = depth * n_subsets, (depth + 1) * n_subsets
        rest_w[here:later] = math.inf
        for own in range(n_subsets):
            if own_w[own, 0] == math.inf:
                continue
            others = outside = (n_subsets - 1) & ~own
            while True:
                cost = load(own_w, own, 0) + load(rest_w, later + others, 0)
                subset = here + (own | others)
                store(rest_w, subset, 0, _cheaper(cost, load(rest_w, subset, 0)))
                if others == 0:
                    break
                others = (others - 1) & outside
    total = load(rest_w, n_subsets - 1, 0) + table.source.budget.idle_power_w
    for ue in range(len(bounds.bit)):
        total += ue_cost(bounds, 0, ue, 0, 0.0)
    store(total_w, 0, 0, total)


@inlined
def _satellite_costs(table: Table, bounds: Bounds, satellite: int, own_w: Floats) -> None:
    """By subset: the satellite's least cost as the strongest server of just those UEs."""
    rows, links = table.rows, table.links
    own_w[:] = math.inf
    for row in range(rows.first[satellite], rows.first[satellite + 1]):
        own = bounds.row_bits[row]
        while True:
            cost = repeated(bounds.row_w[row])
            for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
                ue = links.ue[link]
                if own & bounds.bit[ue]:
                    cost += _primary_cost(bounds, ue, bounds.strength[link])
                else:
                    cost -= bounds.chain_w
            store(own_w, own, 0, _cheaper(cost, load(own_w, own, 0)))
            if own == 0:
                break
            own = (own - 1) & bounds.row_bits[row]
