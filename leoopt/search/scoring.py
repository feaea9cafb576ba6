"""Scorers: from samples to efficiencies, at a common power or at the exact best powers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from leoopt.compiled.configurations import chains_of
from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.table import (
    GainTable,
    PortableTable,
    TableSource,
    mark_missed,
    offered_configurations,
    row_of,
)
from leoopt.core.arrays import Floats, Ints
from leoopt.power.exact import PowerSolver, best_power, empty_solver
from leoopt.power.mmse_links import Streams, add_links
from leoopt.search.common_power import NOT_OFFERED
from leoopt.search.score_cache import cache_for

# The scores of samples that serve every UE, given a floor as in `Scorer.scores`. Picklable.
ScoreFunction = Callable[[GainTable, Ints, float], Floats]

_NUMBERS_PER_PIECE = 64_000


class Scorer(PortableTable, ABC):
    """Scores samples of V categorical variables with `sizes` values each.

    A sample that is a plan gets its efficiency. Any other gets a negative score, the lower the
    further it is from being one.
    """

    def __init__(self, source: TableSource, objective: ScoreFunction, sizes: Ints) -> None:
        super().__init__(source)
        self.objective, self.sizes = objective, sizes

    @property
    def piece_size(self) -> int:
        """How many samples to draw and score at once, so that they stay in the cache."""
        return max(1, _NUMBERS_PER_PIECE // len(self.sizes))

    def initial_probabilities(self) -> Floats:
        """Uniform distributions, end to end."""
        return np.repeat(1 / self.sizes, self.sizes)

    def rf_chains(self, sample: Ints) -> Ints:
        """(L, K): the links that one sample stands for."""
        numbers = self.configurations(sample[np.newaxis])[0]
        return chains_of(self.source.numbering, numbers, len(self.source.weights))

    def scores(self, samples: Ints, floor: float = 0.0) -> Floats:
        """(n,): the scores of (n, V) samples. One below `floor` may be only an upper bound."""
        cache = self.kept("cache", lambda: cache_for(self.sizes))
        return cache.scores(
            samples,
            floor,
            self.shortfalls,
            lambda plans: self.objective(self.table, self.configurations(plans), floor),
        )

    @abstractmethod
    def configurations(self, samples: Ints) -> Ints:
        """(n, L): the number of each satellite's configuration in (n, V) samples."""

    @abstractmethod
    def shortfalls(self, columns: Ints) -> Floats:
        """(n,): of (V, n) samples, 0 for a plan, and the negative score of any other."""


class ConfigurationScorer(Scorer):
    """The paper's samples: one configuration for each satellite (Eq. 34)."""

    def __init__(self, source: TableSource, objective: ScoreFunction) -> None:
        super().__init__(source, objective, source.numbering.sizes)

    def initial_probabilities(self) -> Floats:
        """Uniform over what is offered; over everything where that is too much to check."""
        if not self.table.rows.complete:
            return super().initial_probabilities()
        offered = [offered_configurations(self.table, index) for index in range(len(self.sizes))]
        return np.concatenate([flags / flags.sum() for flags in offered])

    def configurations(self, samples: Ints) -> Ints:
        """The samples themselves."""
        return samples

    def shortfalls(self, columns: Ints) -> Floats:
        """Minus the number of UEs missed."""
        table, scores = self.table, np.empty(columns.shape[1])
        served = np.empty((table.rows.served.shape[1], len(scores)), dtype=np.int64)
        mark_missed(table, columns, served, scores)
        return scores


def solver_for(table: GainTable) -> PowerSolver:
    """Memory for any sample of this table."""
    n_satellites, n_ues = table.source.beams.path_gain.shape
    return empty_solver(n_satellites, n_ues, n_satellites * table.rows.width)


def exact_scores(table: GainTable, samples: Ints, floor: float) -> Floats:
    """The objective of `joint`: `exact_score` of each sample."""
    scores = np.empty(len(samples))
    # The margin covers the solvers' tolerance, so the floor never changes who is above it.
    _score_all(table, samples, solver_for(table), floor * (1 - 1e-6), scores)
    return scores


@inlined
def choose_sample(table: GainTable, sample: Ints, streams: Streams) -> float:
    """Put a sample's links in `streams`. Returns its circuit power; -1 if it is not offered."""
    rows, budget = table.rows, table.source.budget
    streams.count[:] = 0
    n_chains = 0
    for satellite in range(len(sample)):
        row = row_of(table, satellite, sample[satellite])
        if rows.n_links[row] < 0:
            return -1.0
        add_links(streams, table.links, row * rows.width, rows.n_links[row])
        n_chains += rows.n_chains[row]
    return budget.idle_power_w + n_chains * budget.chain_power_w


@kernel
def exact_score(table: GainTable, sample: Ints, solver: PowerSolver, floor: float) -> float:
    """The optimum of P4 for a sample that serves every UE; up to `floor`, perhaps a bound."""
    circuit_w = choose_sample(table, sample, solver.streams)
    if circuit_w < 0:
        return NOT_OFFERED
    return best_power(table.links, table.source.budget, circuit_w, solver, floor)


@kernel
def _score_all(
    table: GainTable, samples: Ints, solver: PowerSolver, floor: float, scores: Floats
) -> None:
    for index in range(len(samples)):
        scores[index] = exact_score(table, samples[index], solver, floor)
