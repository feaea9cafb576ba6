"""Scorers: from samples to numbers, in whichever process they land."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from leoopt.compiled.configurations import chains_of
from leoopt.compiled.table import (
    PortableTable,
    Table,
    TableSource,
    mark_missed,
    offered_configurations,
)
from leoopt.core.arrays import Floats, Ints
from leoopt.search.memo import memo_for

# The scores of samples that serve every UE, given a floor as in `Scorer.scores`. Picklable.
Objective = Callable[[Table, Ints, float], Floats]

_NUMBERS_PER_PIECE = 64_000


class Scorer(PortableTable, ABC):
    """Scores samples of V categorical variables with `sizes` values each.

    A sample that is a plan gets its efficiency. Any other gets a negative score, the lower the
    further it is from being one.
    """

    def __init__(self, source: TableSource, objective: Objective, sizes: Ints) -> None:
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
        memo = self.kept("memo", lambda: memo_for(self.sizes))
        return memo.scores(
            samples,
            floor,
            self.shortfalls,
            lambda plans: self.objective(self.table, self.configurations(plans), floor),
        )

    @abstractmethod
    def configurations(self, samples: Ints) -> Ints:
        """(n, L): the number of each satellite's configuration in (n, V) samples."""

    @abstractmethod
    def shortfalls(self, samples: Ints) -> Floats:
        """(n,): 0 for a sample that is a plan, and the negative score of any other."""


class ConfigurationScorer(Scorer):
    """The paper's samples: one configuration for each satellite (Eq. 34)."""

    def __init__(self, source: TableSource, objective: Objective) -> None:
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

    def shortfalls(self, samples: Ints) -> Floats:
        """Minus the number of UEs missed."""
        table, scores = self.table, np.empty(len(samples))
        served = np.empty((table.rows.served.shape[1], len(samples)), dtype=np.int64)
        mark_missed(table, samples, served, scores)
        return scores
