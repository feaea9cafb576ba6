"""The score of a sample at its best common power level (problem P2).

At level P the SINR of UE k is a[k] P / (b[k] P + 1) (eq:52). This module adds table rows up to
a and b, for eight samples at a time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leoopt.arrays import Floats, Ints
from leoopt.kernels import inlined, kernel
from leoopt.lanes import WIDTH, load, store, where
from leoopt.power.uplink import shared_leak
from leoopt.search.level import CEILING, CIRCUIT, DRAW, Block, best_level, empty_block
from leoopt.search.table import Table, row_of

# Below every sample that merely misses UEs.
NOT_OFFERED = -1e9


@dataclass(frozen=True)
class CommonPower:
    """The objective of the paper's Stage 1: the efficiency at the best common power level."""

    tolerance: float
    sum_rate: bool = False

    def __call__(self, table: Table, samples: Ints, floor: float) -> Floats:
        return common_power_scores(table, samples, self.tolerance, self.sum_rate)[0]


class _Work(NamedTuple):
    """One sample's rows; by stream, a count and its links; pairs of links with the same stream."""

    rows: Ints
    streams: Ints
    pairs: Ints
    sums: Floats


def common_power_scores(
    table: Table, samples: Ints, tolerance: float, sum_rate: bool = False
) -> tuple[Floats, Floats]:
    """The efficiency and the best level in W of samples that serve every UE.

    The efficiency is demand-aware, or with `sum_rate` the sum rate over the total power.
    """
    n_ues, n_satellites = len(table.source.weights), samples.shape[1]
    work = _Work(
        rows=np.empty(n_satellites, dtype=np.int64),
        streams=np.empty((n_ues, n_satellites + 1), dtype=np.int64),
        pairs=np.empty((n_satellites**2 * table.rows.width // 2, 2), dtype=np.int64),
        sums=np.empty((2 * WIDTH, n_ues)),
    )
    found = np.empty((2, len(samples)))
    _score(table, samples, tolerance, sum_rate, work, empty_block(n_ues), found)
    return found[0], found[1]


def shared_power_w(rf_chains: Ints, weights: Floats, level_w: float) -> Floats:
    """(L, K): each active satellite's `level_w`, split among its UEs in proportion to weight."""
    served = (rf_chains > 0) * weights
    totals = served.sum(axis=1, keepdims=True)
    power_w: Floats = level_w * served / np.where(totals > 0, totals, 1)
    return power_w


@kernel
def _score(
    table: Table,
    samples: Ints,
    tolerance: float,
    sum_rate: bool,
    work: _Work,
    block: Block,
    found: Floats,
) -> None:
    demands = table.source.budget.demands
    for start in range(0, len(samples), WIDTH):
        for lane in range(WIDTH):
            # Spare lanes repeat the last sample.
            _add_up(table, samples[min(start + lane, len(samples) - 1)], lane, work, block)
        for ue in range(len(demands)):
            for lane in range(WIDTH):
                block.signal[ue, lane] = work.sums[lane, ue]
                block.clutter[ue, lane] = work.sums[WIDTH + lane, ue]
        efficiency, level_w = best_level(block, demands, tolerance, sum_rate)
        store(found, 0, start, where(load(block.power, CEILING, 0) > 0, efficiency, NOT_OFFERED))
        store(found, 1, start, level_w)


@inlined
def _add_up(table: Table, sample: Ints, lane: int, work: _Work, block: Block) -> None:
    """Set one lane's powers in `block`, and its a and b in `work.sums`."""
    rows, links, budget, streams = table.rows, table.links, table.source.budget, work.streams
    for ue in range(len(streams)):
        streams[ue, 0] = 0
    n_chains = n_pairs = 0
    zeta_sum, zeta_max, offered = 0.0, 0.0, True
    for satellite in range(len(sample)):
        work.rows[satellite] = row = row_of(table, satellite, sample[satellite])
        offered &= rows.n_links[row] >= 0
        n_chains += rows.n_chains[row]
        zeta_sum += rows.zeta[row]
        zeta_max = max(zeta_max, rows.zeta[row])
        for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
            stream = np.uint64(links.ue[np.uint64(link)])
            for position in range(streams[stream, 0]):
                work.pairs[np.uint64(n_pairs), 0] = link
                work.pairs[np.uint64(n_pairs), 1] = streams[stream, position + 1]
                n_pairs += 1
            streams[stream, 0] += 1
            streams[stream, np.uint64(streams[stream, 0])] = link
    block.power[CIRCUIT, lane] = budget.idle_power_w + n_chains * budget.chain_power_w
    block.power[DRAW, lane] = zeta_sum / budget.pa_efficiency
    block.power[CEILING, lane] = budget.max_power_w / zeta_max if offered else 0.0

    for ue in range(0, len(streams), WIDTH):
        signal, clutter = load(rows.signal, work.rows[0], ue), load(rows.clutter, work.rows[0], ue)
        for satellite in range(1, len(sample)):
            signal += load(rows.signal, work.rows[satellite], ue)
            clutter += load(rows.clutter, work.rows[satellite], ue)
        for pair in range(n_pairs):
            link, other = work.pairs[pair, 0], work.pairs[pair, 1]
            weight = 2 * rows.amplitude[np.uint64(link)] * rows.amplitude[np.uint64(other)]
            clutter += weight * shared_leak(links, link, other, ue)
        store(work.sums, lane, ue, signal * signal)
        store(work.sums, WIDTH + lane, ue, clutter)
