"""The score of a sample at its best common power level (problem P2).

At level P the SINR of UE k is a[k] P / (b[k] P + 1) (Eq. 64). This module adds table rows up to
a and b, for eight samples at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import count_bits, inlined, kernel
from leoopt.compiled.lanes import WIDTH, load_whole, set_bits, store_whole, whole_lanes
from leoopt.compiled.rate import shared_leak
from leoopt.compiled.table import Rows, Table, row_of
from leoopt.core.arrays import Floats, Ints
from leoopt.model.rate import sinr_for
from leoopt.search.level import CEILING, CIRCUIT, DRAW, Block, best_level, empty_block

# Below every sample that merely misses UEs.
NOT_OFFERED = -1e9
# No link carries this much, and its square still fits a float.
_MAX_NATS = 100.0


@dataclass(frozen=True)
class CommonPower:
    """The objective of the paper's Stage 1: the efficiency at the best common power level."""

    tolerance: float
    sum_rate: bool = False

    def __call__(self, table: Table, samples: Ints, floor: float) -> Floats:
        return common_power_scores(table, samples, self.tolerance, self.sum_rate, floor)[0]


class _Work(NamedTuple):
    """What `_add_up` needs for one sample, and the block that it is filling.

    Attributes
    ----------
    shared : two rows, a word, and the bits of the UEs that both serve
    pairs : two links with the same stream
    sums, sample, found : by lane, a and b of each UE, whose they are, and the score and level
    """

    rows: Ints
    shared: Ints
    pairs: Ints
    sums: Floats
    sample: Ints
    found: Floats


class _Screen(NamedTuple):
    """To reach `floor` with n chains, UE k needs a SINR of sinr[n, k] + growth[n, k] * draw * P."""

    floor: float
    sinr: Floats
    growth: Floats


def common_power_scores(
    table: Table, samples: Ints, tolerance: float, sum_rate: bool = False, floor: float = 0.0
) -> tuple[Floats, Floats]:
    """The efficiency and the best level in W of samples that serve every UE.

    The efficiency is demand-aware, or with `sum_rate` the sum rate over the total power. A sample
    below `floor` may get only an upper bound, and no level.
    """
    n_ues, n_satellites = len(table.source.weights), samples.shape[1]
    most_pairs = min(len(table.rows.overlaps), n_satellites**2 // 2) * table.rows.width
    work = _Work(
        rows=np.empty(n_satellites, dtype=np.int64),
        shared=np.empty((most_pairs + 1, 4), dtype=np.int64),
        pairs=np.empty((most_pairs, 2), dtype=np.int64),
        sums=np.zeros((2 * WIDTH, whole_lanes(n_ues))),
        sample=np.empty(WIDTH, dtype=np.int64),
        found=np.empty((2, WIDTH)),
    )
    # The margin covers the tolerance, so the floor never changes who is above it.
    screen = _screen(table, 0.0 if sum_rate else floor * (1 - tolerance - 1e-9))
    found = np.empty((2, len(samples)))
    _score(table, samples, tolerance, sum_rate, screen, work, empty_block(n_ues), found)
    return found[0], found[1]


def shared_power_w(rf_chains: Ints, weights: Floats, level_w: float) -> Floats:
    """(L, K): each active satellite's `level_w`, split among its UEs in proportion to weight."""
    served = (rf_chains > 0) * weights
    totals = served.sum(axis=1, keepdims=True)
    power_w: Floats = level_w * served / np.where(totals > 0, totals, 1)
    return power_w


def _screen(table: Table, floor: float) -> _Screen:
    """The SINR needed is convex in the power spent, so any tangent lies below it."""
    budget, numbering = table.source.budget, table.source.numbering
    n_chains = np.arange(len(numbering.sizes) * numbering.n_rf + 1 if floor > 0 else 0)
    circuit_w = budget.idle_power_w + n_chains[:, np.newaxis] * budget.chain_power_w
    demands = np.zeros(whole_lanes(len(budget.demands)))
    demands[: len(budget.demands)] = budget.demands
    nats = np.minimum(floor * demands * circuit_w, _MAX_NATS)
    # The tangent touches about where good plans lie, and keeps `sinr` positive.
    further = np.minimum(0.2 * nats, 0.5)
    touched = sinr_for(nats + further)
    return _Screen(floor, touched - further * (touched + 1), (touched + 1) * floor * demands)


@kernel
def _score(
    table: Table,
    samples: Ints,
    tolerance: float,
    sum_rate: bool,
    screen: _Screen,
    work: _Work,
    block: Block,
    found: Floats,
) -> None:
    demands, index = table.source.budget.demands, 0
    while index < len(samples):
        n_lanes = 0
        while n_lanes < WIDTH and index < len(samples):
            work.sample[n_lanes] = index
            offered, promising = _add_up(table, samples[index], n_lanes, screen, work, block)
            found[0, index], found[1, index] = screen.floor if offered else NOT_OFFERED, 0.0
            n_lanes += offered & promising
            index += 1
        for lane in range(n_lanes, WIDTH):
            block.power[CEILING, lane] = 0.0  # so that a spare lane is not searched
        for ue in range(len(demands)):
            for lane in range(WIDTH):
                block.signal[ue, lane] = work.sums[lane, ue]
                block.clutter[ue, lane] = work.sums[WIDTH + lane, ue]
        efficiency, level_w = best_level(block, demands, tolerance, sum_rate)
        store_whole(work.found, 0, 0, efficiency)
        store_whole(work.found, 1, 0, level_w)
        for lane in range(n_lanes):
            found[0, work.sample[lane]] = work.found[0, lane]
            found[1, work.sample[lane]] = work.found[1, lane]


@inlined
def _add_up(
    table: Table, sample: Ints, lane: int, screen: _Screen, work: _Work, block: Block
) -> tuple[bool, bool]:
    """Fill a lane. Returns whether the sample is offered, and whether it may reach the floor."""
    rows, links, budget = table.rows, table.links, table.source.budget
    n_chains, zeta_sum, zeta_max, offered = 0, 0.0, 0.0, True
    for satellite in range(len(sample)):
        work.rows[satellite] = row = row_of(table, satellite, sample[satellite])
        offered &= rows.n_links[row] >= 0
        n_chains += rows.n_chains[row]
        zeta_sum += rows.zeta[row]
        zeta_max = max(zeta_max, rows.zeta[row])
    draw = zeta_sum / budget.pa_efficiency
    block.power[CIRCUIT, lane] = budget.idle_power_w + n_chains * budget.chain_power_w
    block.power[DRAW, lane] = draw
    block.power[CEILING, lane] = budget.max_power_w / zeta_max

    n_pairs, hopeless = _pair_links(table, work), 0
    for ue in range(0, len(budget.demands), WIDTH):
        signal = load_whole(rows.signal, work.rows[0], ue)
        clutter = load_whole(rows.clutter, work.rows[0], ue)
        for satellite in range(1, len(sample)):
            signal += load_whole(rows.signal, work.rows[satellite], ue)
            clutter += load_whole(rows.clutter, work.rows[satellite], ue)
        for pair in range(n_pairs):
            link, other = work.pairs[pair, 0], work.pairs[pair, 1]
            weight = 2 * rows.amplitude[np.uint64(link)] * rows.amplitude[np.uint64(other)]
            clutter += weight * shared_leak(links, link, other, ue)
        signal *= signal
        store_whole(work.sums, lane, ue, signal)
        store_whole(work.sums, WIDTH + lane, ue, clutter)
        if screen.floor > 0:
            # a P / (b P + 1) >= sinr + growth * draw * P is a quadratic, and needs a positive root.
            fixed = load_whole(screen.sinr, n_chains, ue) * clutter
            rising = load_whole(screen.growth, n_chains, ue) * draw
            spare = signal - fixed - rising
            hopeless |= set_bits((spare < 0) | (spare * spare < 4 * fixed * rising))
    return offered, hopeless == 0


@inlined
def _pair_links(table: Table, work: _Work) -> int:
    """List the pairs of links with the same stream, without a branch that would be mispredicted."""
    rows, shared = table.rows, work.shared
    n_pairs = pair = 0
    for overlap in range(len(rows.overlaps)):
        one = work.rows[np.uint64(rows.overlaps[overlap, 0])]
        other = work.rows[np.uint64(rows.overlaps[overlap, 1])]
        word = rows.overlaps[overlap, 2]
        ues = rows.served[np.uint64(one), np.uint64(word)]
        ues &= rows.served[np.uint64(other), np.uint64(word)]
        _put(shared, n_pairs, one, other, word, ues)
        n_pairs += ues != 0
    # An entry gives the pair of its first UE, and queues up again if it has more.
    while pair < n_pairs:
        entry = np.uint64(pair)
        one, other, word, ues = (
            shared[entry, 0],
            shared[entry, 1],
            shared[entry, 2],
            shared[entry, 3],
        )
        earlier = (ues - 1) & ~ues
        work.pairs[entry, 0] = _link_after(rows, one, word, earlier)
        work.pairs[entry, 1] = _link_after(rows, other, word, earlier)
        ues &= ues - 1
        _put(shared, n_pairs, one, other, word, ues)
        n_pairs += ues != 0
        pair += 1
    return n_pairs


@inlined
def _put(shared: Ints, index: int, one: int, other: int, word: int, ues: int) -> None:
    entry = np.uint64(index)
    shared[entry, 0], shared[entry, 1], shared[entry, 2], shared[entry, 3] = one, other, word, ues


@inlined
def _link_after(rows: Rows, row: int, word: int, earlier: int) -> int:
    """The row's first link past the UEs of lower words and the `earlier` ones of this word."""
    link = row * rows.width + count_bits(rows.served[np.uint64(row), np.uint64(word)] & earlier)
    for lower in range(word):
        link += count_bits(rows.served[row, lower])
    return link
