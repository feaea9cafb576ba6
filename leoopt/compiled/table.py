"""The gains of every configuration of every satellite, one row each.

A satellite's precoders depend only on its own configuration, so scoring a sample is a matter of
adding rows. Where the rows would not fit in memory, a satellite's share of the table becomes a
cache: configuration n lives in row n modulo the share, and is computed when asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.beams import Beams, BeamWork, beam_responses, beam_work, design_links
from leoopt.compiled.configurations import Numbering, number_configurations, unrank
from leoopt.compiled.jit import count_bits, inlined, inner, kernel
from leoopt.compiled.links import Links
from leoopt.compiled.simd import WIDTH, broadcast, load, padded_length, store
from leoopt.core import limits
from leoopt.core.arrays import Bools, Floats, Ints
from leoopt.core.portable import Portable
from leoopt.model.network import Budget, Network

UES_PER_WORD = 62


class TableSource(NamedTuple):
    """The small part from which any process can build the table.

    `weights`, (K,), say how a satellite shares the common power among the UEs that it serves.
    """

    numbering: Numbering
    beams: Beams
    budget: Budget
    weights: Floats


class Rows(NamedTuple):
    """One entry per row; row r has links r * width to r * width + n_links[r] - 1, in UE order.

    Attributes
    ----------
    first : (L + 1,), where each satellite's rows begin
    number : the configuration that the row holds now; -1 for none
    n_links : -1 where that configuration is not offered
    n_chains : those that are paid for
    served : (rows, words), a bit for each UE served
    overlaps : (n, 3), two satellites and a word in which both can serve some UE
    amplitude : by link, the square root of its share of the common power
    signal, interference : by row and UE, an amplitude and a power at a common power of 1 W
    zeta : radiated power at a common power of 1 W
    """

    first: Ints
    number: Ints
    n_links: Ints
    n_chains: Ints
    served: Ints
    overlaps: Ints
    amplitude: Floats
    signal: Floats
    interference: Floats
    zeta: Floats
    width: int
    complete: bool


class GainTable(NamedTuple):
    """A table in one process. It changes as rows are computed, so threads may not share it."""

    source: TableSource
    rows: Rows
    links: Links
    work: BeamWork


class PortableTable(Portable):
    """A table that is sent as its source, and built wherever it is first needed."""

    def __init__(self, source: TableSource) -> None:
        self.source = source

    @property
    def table(self) -> GainTable:
        """This thread's table."""
        return self.kept("table", lambda: build_table(self.source))


def table_source(
    network: Network,
    sets: Bools | None = None,
    weights: Floats | None = None,
    budget: Budget | None = None,
) -> TableSource:
    """By default over all allowed links, with power shared by demand, and for the paper's goal."""
    numbering = number_configurations(network.allowed if sets is None else sets, network)
    beams, shares = beam_responses(network, numbering), network.scenario.demands
    shares = np.array(shares if weights is None else weights)
    return TableSource(numbering, beams, budget or network.budget, shares)


def build_table(source: TableSource, limit_bytes: int | None = None) -> GainTable:
    """Allocate the table, and fill it if every configuration has a row of its own."""
    numbering, n_ues = source.numbering, len(source.weights)
    width = min(numbering.n_rf, numbering.members.shape[1])
    row_bytes = 8 * (width * (3 * n_ues + 5) + 2 * n_ues + 5)
    shares = _fair_shares(numbering.sizes, (limit_bytes or limits.TABLE_BYTES) // row_bytes)
    n_rows = int(shares.sum())
    n_links = n_rows * width
    rows = Rows(
        first=np.concatenate([[0], np.cumsum(shares)]),
        number=np.full(n_rows, -1),
        n_links=np.zeros(n_rows, dtype=np.int64),
        n_chains=np.zeros(n_rows, dtype=np.int64),
        served=np.zeros((n_rows, -(-n_ues // UES_PER_WORD)), dtype=np.int64),
        overlaps=_overlaps(numbering, n_ues),
        amplitude=np.zeros(n_links),
        signal=np.zeros((n_rows, padded_length(n_ues))),
        interference=np.zeros((n_rows, padded_length(n_ues))),
        zeta=np.zeros(n_rows),
        width=width,
        complete=bool(np.array_equal(shares, numbering.sizes)),
    )
    table = GainTable(source, rows, Links.empty(n_links, n_ues), beam_work(numbering))
    if rows.complete:
        for satellite in range(len(shares)):
            offered_configurations(table, satellite)
    return table


def _overlaps(numbering: Numbering, n_ues: int) -> Ints:
    words = np.zeros((len(numbering.sizes), -(-n_ues // UES_PER_WORD)), dtype=np.int64)
    for satellite, count in enumerate(numbering.n_members):
        word, bit = np.divmod(numbering.members[satellite, :count], UES_PER_WORD)
        np.bitwise_or.at(words[satellite], word, 1 << bit)
    found = np.argwhere(words[:, np.newaxis] & words)
    return np.ascontiguousarray(found[found[:, 0] < found[:, 1]])


def _fair_shares(sizes: Ints, n_rows: int) -> Ints:
    """Rows for each satellite: all it needs if that is little, else an equal part of the rest."""
    shares = np.zeros_like(sizes)
    for done, satellite in enumerate(np.argsort(sizes, kind="stable")):
        shares[satellite] = max(1, min(sizes[satellite], n_rows // (len(sizes) - done)))
        n_rows -= int(shares[satellite])
    return shares


def offered_configurations(table: GainTable, satellite: int) -> Bools:
    """By number: whether the baseband rule can separate the configuration's UEs."""
    offered = np.zeros(table.source.numbering.sizes[satellite], dtype=np.bool_)
    _mark_offered(table, satellite, offered)
    return offered


@kernel
def _mark_offered(table: GainTable, satellite: int, offered: Bools) -> None:
    for number in range(len(offered)):
        offered[number] = table.rows.n_links[row_of(table, satellite, number)] >= 0


@inlined
def row_of(table: GainTable, satellite: int, number: int) -> int:
    """The row with this configuration. It stays valid until the satellite's next look-up."""
    first = table.rows.first[satellite]
    share = table.rows.first[satellite + 1] - first
    row: int = first + (number if number < share else number % share)
    if table.rows.number[row] != number:
        _fill_row(table, satellite, number, row)
    return row


@inner
def _fill_row(table: GainTable, satellite: int, number: int, row: int) -> None:
    source, rows, links = table.source, table.rows, table.links
    first = row * rows.width
    unrank(source.numbering, satellite, number, table.work.counts)
    rows.number[row] = number
    rows.n_chains[row] = 0
    rows.served[row] = 0
    total_weight = 0.0
    for member in range(source.numbering.n_members[satellite]):
        if table.work.counts[member] > 0:
            ue = source.numbering.members[satellite, member]
            rows.n_chains[row] += table.work.counts[member]
            rows.served[row, ue // UES_PER_WORD] |= 1 << (ue % UES_PER_WORD)
            total_weight += source.weights[ue]
    rows.n_chains[row] = min(rows.n_chains[row], source.numbering.max_paid)
    n_links = design_links(source.beams, source.numbering, satellite, table.work, links, first)
    rows.n_links[row] = n_links
    for ue in range(0, len(source.weights), WIDTH):
        store(rows.signal, row, ue, broadcast(0.0))
    rows.zeta[row] = 0.0
    for link in range(first, first + n_links):
        share = source.weights[links.ue[link]] / total_weight
        rows.amplitude[link] = math.sqrt(share)
        rows.zeta[row] += share * links.beta[link]
        rows.signal[row, links.ue[link]] = rows.amplitude[link] * links.gain[link]
    for ue in range(0, len(source.weights), WIDTH):
        interference = broadcast(0.0)
        for link in range(first, first + n_links):
            interference += rows.amplitude[link] ** 2 * load(links.interference, link, ue)
        store(rows.interference, row, ue, interference)


@kernel
def mark_missed(table: GainTable, columns: Ints, served: Ints, scores: Floats) -> None:
    """Score each sample, a column of L configuration numbers, as minus the UEs it misses.

    `served`, (words, samples), is scratch space.
    """
    rows, numbering, counts = table.rows, table.source.numbering, table.work.counts
    served[:] = 0
    for satellite in range(len(columns)):
        if rows.complete:
            for word in range(len(served)):
                bits, own = served[word], rows.served[rows.first[satellite] :, word]
                for sample in range(len(scores)):
                    bits[sample] |= own[np.uint64(columns[satellite, sample])]
        else:
            for sample in range(len(scores)):
                unrank(numbering, satellite, columns[satellite, sample], counts)
                for member in range(numbering.n_members[satellite]):
                    word, bit = divmod(numbering.members[satellite, member], UES_PER_WORD)
                    served[word, sample] |= min(counts[member], 1) << bit
    scores[:] = -len(table.source.weights)
    for word in range(len(served)):
        for sample in range(len(scores)):
            scores[sample] += count_bits(served[word, sample])
