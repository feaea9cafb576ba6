"""The score of a sample at its best common power P (problem P2, Algorithm 1), eight at a time.

    maximise min_k log(1 + a_k P / (b_k P + 1)) / demand_k / (P_cir + draw P)   (Eq. 64),

where a and b are sums of table rows. In place of bisection, Newton steps in log P go to the worst
UE's peak, or to the kink where another UE becomes the worst. A bracket guards them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import count_bits, inlined, kernel
from leoopt.compiled.links import rate_curve, shared_leak
from leoopt.compiled.simd import (
    WIDTH,
    Vector,
    broadcast,
    load_padded,
    maximum,
    minimum,
    padded_length,
    set_bits,
    store_padded,
    where,
)
from leoopt.compiled.table import GainTable, Rows, row_of
from leoopt.core.arrays import Floats, Ints
from leoopt.model.links import sinr_for
from leoopt.model.network import NATS_PER_BIT

# Below every sample that merely misses UEs.
NOT_OFFERED = -1e9
# No link carries this much, and its square still fits a float.
_MAX_NATS = 100.0

# Rows of `Block.power`: P_cir, the amplifiers' draw per watt of P, and P_eff.
CIRCUIT, DRAW, CEILING = range(3)

_MAX_STEPS = 200
_STEPS_BEFORE_BISECTING = 20
# What the amplifiers draw at the first P tried, as a share of the circuit power.
_FIRST_GUESS = 0.3


@dataclass(frozen=True)
class CommonPower:
    """The objective of the paper's Stage 1: the efficiency at the best common power."""

    tolerance: float
    sum_rate: bool = False

    def __call__(self, table: GainTable, samples: Ints, floor: float) -> Floats:
        return common_power_scores(table, samples, self.tolerance, self.sum_rate, floor)[0]


class Block(NamedTuple):
    """Eight samples, one per column. `signal` and `interference` are a and b of Eq. 64, by UE."""

    signal: Floats
    interference: Floats
    power: Floats
    rate: Floats
    slope: Floats


class _SumWork(NamedTuple):
    """What `_add_up` needs for one sample, and the block that it is filling.

    Attributes
    ----------
    shared : two rows, a word, and the bits of the UEs that both serve
    pairs : two links with the same stream
    sums, sample, found : by lane, a and b of each UE, whose they are, and the score and P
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
    table: GainTable, samples: Ints, tolerance: float, sum_rate: bool = False, floor: float = 0.0
) -> tuple[Floats, Floats]:
    """The efficiency and the best P in W of samples that serve every UE.

    The efficiency is demand-aware, or with `sum_rate` the sum rate over the total power. A sample
    below `floor` may get only an upper bound, and no P.
    """
    n_ues, n_satellites = len(table.source.weights), samples.shape[1]
    most_pairs = min(len(table.rows.overlaps), n_satellites**2 // 2) * table.rows.width
    work = _SumWork(
        rows=np.empty(n_satellites, dtype=np.int64),
        shared=np.empty((most_pairs + 1, 4), dtype=np.int64),
        pairs=np.empty((most_pairs, 2), dtype=np.int64),
        sums=np.zeros((2 * WIDTH, padded_length(n_ues))),
        sample=np.empty(WIDTH, dtype=np.int64),
        found=np.empty((2, WIDTH)),
    )
    # The margin covers the tolerance, so the floor never changes who is above it.
    floor, budget = 0.0 if sum_rate else floor * (1 - tolerance - 1e-9), table.source.budget
    most_chains = n_satellites * table.source.numbering.n_rf
    screen = _screen(floor, budget.idle_power_w, budget.chain_power_w, most_chains, *budget.demands)
    found = np.empty((2, len(samples)))
    block = Block._make(np.empty((size, WIDTH)) for size in (n_ues, n_ues, 3, n_ues, n_ues))
    _score(table, samples, tolerance, sum_rate, screen, work, block, found)
    return found[0], found[1]


def shared_power_w(rf_chains: Ints, weights: Floats, common_w: float) -> Floats:
    """(L, K): each active satellite's `common_w`, split among its UEs in proportion to weight."""
    served = (rf_chains > 0) * weights
    totals = served.sum(axis=1, keepdims=True)
    power_w: Floats = common_w * served / np.where(totals > 0, totals, 1)
    return power_w


@lru_cache(1)  # all pieces of a round have one floor
def _screen(
    floor: float, idle_w: float, chain_w: float, most_chains: int, *wants: float
) -> _Screen:
    """The SINR needed is convex in the power spent, so any tangent lies below it."""
    circuit_w = idle_w + np.arange(most_chains + 1 if floor > 0 else 0)[:, np.newaxis] * chain_w
    demands = np.zeros(padded_length(len(wants)))
    demands[: len(wants)] = wants
    nats = np.minimum(floor * demands * circuit_w, _MAX_NATS)
    # The tangent touches about where good plans lie, and keeps `sinr` positive.
    further = np.minimum(0.2 * nats, 0.5)
    touched = sinr_for(nats + further)
    return _Screen(floor, touched - further * (touched + 1), (touched + 1) * floor * demands)


@kernel
def _score(
    table: GainTable,
    samples: Ints,
    tolerance: float,
    sum_rate: bool,
    screen: _Screen,
    work: _SumWork,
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
                block.interference[ue, lane] = work.sums[WIDTH + lane, ue]
        efficiency, common_w = _best_common_power(block, demands, tolerance, sum_rate)
        store_padded(work.found, 0, 0, efficiency)
        store_padded(work.found, 1, 0, common_w)
        for lane in range(n_lanes):
            found[0, work.sample[lane]] = work.found[0, lane]
            found[1, work.sample[lane]] = work.found[1, lane]


@inlined
def _add_up(
    table: GainTable, sample: Ints, lane: int, screen: _Screen, work: _SumWork, block: Block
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
        signal = load_padded(rows.signal, work.rows[0], ue)
        interference = load_padded(rows.interference, work.rows[0], ue)
        for satellite in range(1, len(sample)):
            signal += load_padded(rows.signal, work.rows[satellite], ue)
            interference += load_padded(rows.interference, work.rows[satellite], ue)
        for pair in range(n_pairs):
            link, other = work.pairs[pair, 0], work.pairs[pair, 1]
            weight = 2 * rows.amplitude[np.uint64(link)] * rows.amplitude[np.uint64(other)]
            interference += weight * shared_leak(links, link, other, ue)
        signal *= signal
        store_padded(work.sums, lane, ue, signal)
        store_padded(work.sums, WIDTH + lane, ue, interference)
        if screen.floor > 0:
            # a P / (b P + 1) >= sinr + growth * draw * P is a quadratic, and needs a positive root.
            fixed = load_padded(screen.sinr, n_chains, ue) * interference
            rising = load_padded(screen.growth, n_chains, ue) * draw
            spare = signal - fixed - rising
            hopeless |= set_bits((spare < 0) | (spare * spare < 4 * fixed * rising))
    return offered, hopeless == 0


@inlined
def _pair_links(table: GainTable, work: _SumWork) -> int:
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


@inlined
def _best_common_power(
    block: Block, demands: Floats, tolerance: float, sum_rate: bool
) -> tuple[Vector, Vector]:
    """Each sample's best efficiency, and the P in W that gives it."""
    circuit_w, draw = load_padded(block.power, CIRCUIT, 0), load_padded(block.power, DRAW, 0)
    ceiling_w = load_padded(block.power, CEILING, 0)
    common_w = minimum(_FIRST_GUESS * circuit_w / draw, ceiling_w)
    low_w, high_w, efficiency = broadcast(0.0), broadcast(math.inf), broadcast(0.0)
    searching = ceiling_w > 0
    for n_steps in range(_MAX_STEPS):
        rate, slope, curvature = _throughput(block, demands, common_w, sum_rate)
        searching = searching & (rate > 0)
        # Newton's step on log(slope * P_tot / (rate * P_amplifiers)), which is 0 at the peak.
        spent = 1 + circuit_w / (draw * common_w)
        step = _near_log(slope * spent / rate) / maximum(
            curvature / slope + slope / rate - 1 / spent, 1e-12
        )
        step = maximum(minimum(step, 1.5), -1.5)
        rising = step > 0
        low_w, high_w = where(rising, common_w, low_w), where(rising, high_w, common_w)
        if not sum_rate:
            step = _stop_at_kink(block, rate, slope, spent, step)
        target_w = minimum(common_w * (2 + step) / (2 - step), ceiling_w)

        # Newton's error is about the square of its last step, so that one needs no new logs.
        arrived = step * step <= 0.1 * tolerance
        stuck = minimum(high_w, ceiling_w) - low_w <= tolerance * common_w
        moved = where(arrived, _near_log(target_w / common_w), 0.0)
        reached = rate + slope * moved if sum_rate else _least_rate(block, moved)
        final_w = where(arrived, target_w, common_w)
        efficiency = where(searching, reached / (circuit_w + draw * final_w), efficiency)

        if n_steps < _STEPS_BEFORE_BISECTING or n_steps % 2 == 0:
            inside = (low_w < target_w) & (target_w < high_w)
            target_w = where(inside, target_w, (low_w + minimum(high_w, ceiling_w)) / 2)
        else:
            target_w = (low_w + minimum(high_w, ceiling_w)) / 2
        common_w = where(searching, where(arrived | stuck, final_w, target_w), common_w)
        searching = searching & ~(arrived | stuck)
        if set_bits(searching) == 0:
            break
    return efficiency, common_w


@inlined
def _near_log(ratio: Vector) -> Vector:
    """log to third order around 1, and the exact inverse of (2 + step) / (2 - step)."""
    return 2 * (ratio - 1) / (ratio + 1)


@inlined
def _throughput(
    block: Block, demands: Floats, common_w: Vector, sum_rate: bool
) -> tuple[Vector, Vector, Vector]:
    """The numerator R of the efficiency, with P R' and -P^2 R''."""
    total = broadcast(0.0 if sum_rate else math.inf)
    total_slope = total_curvature = broadcast(0.0)
    for ue in range(len(demands)):
        weight = 1 / (NATS_PER_BIT if sum_rate else demands[ue])
        wanted = load_padded(block.signal, ue, 0) * common_w
        unwanted = load_padded(block.interference, ue, 0) * common_w
        rate, slope, curvature = rate_curve(wanted, unwanted, weight)
        if sum_rate:
            total, total_slope, total_curvature = (
                total + rate,
                total_slope + slope,
                total_curvature + curvature,
            )
        else:
            store_padded(block.rate, ue, 0, rate)
            store_padded(block.slope, ue, 0, slope)
            worse = rate < total
            total, total_slope = where(worse, rate, total), where(worse, slope, total_slope)
            total_curvature = where(worse, curvature, total_curvature)
    return total, total_slope, total_curvature


@inlined
def _stop_at_kink(
    block: Block, least: Vector, slope: Vector, spent: Vector, step: Vector
) -> Vector:
    """Shorten the step to where it meets a UE whose own efficiency falls in that direction."""
    for ue in range(len(block.rate)):
        own_rate, own_slope = load_padded(block.rate, ue, 0), load_padded(block.slope, ue, 0)
        lead, closing = own_rate - least, slope - own_slope
        meets = ((own_slope * spent - own_rate) * step < 0) & (closing * step > lead)
        step = where(meets, lead / closing, step)
    return step


@inlined
def _least_rate(block: Block, step: Vector) -> Vector:
    least = broadcast(math.inf)
    for ue in range(len(block.rate)):
        least = minimum(
            least, load_padded(block.rate, ue, 0) + load_padded(block.slope, ue, 0) * step
        )
    return least
