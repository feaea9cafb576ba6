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
from leoopt.search.memo import Memo

# The scores of samples that serve every UE, given a floor as in `Scorer.scores`. Picklable.
Objective = Callable[[Table, Ints, float], Floats]


class Scorer(PortableTable, ABC):
    """Scores samples of V categorical variables with `sizes` values each.

    A sample that is a plan gets its efficiency. Any other gets a negative score, the lower the
    further it is from being one.
    """

    def __init__(self, source: TableSource, objective: Objective, sizes: Ints) -> None:
        super().__init__(source)
        self.objective, self.sizes = objective, sizes

    @property
    def memo(self) -> Memo:
        """The scores that this thread has computed."""
        return self.kept("memo", lambda: Memo(self.sizes))

    def initial_probabilities(self) -> Floats:
        """Uniform distributions, end to end."""
        return np.repeat(1 / self.sizes, self.sizes)

    def rf_chains(self, sample: Ints) -> Ints:
        """(L, K): the links that one sample stands for."""
        numbers = self.configurations(sample)
        return chains_of(self.source.numbering, numbers, len(self.source.weights))

    @abstractmethod
    def configurations(self, sample: Ints) -> Ints:
        """(L,): the number of each satellite's configuration in one sample."""

    @abstractmethod
    def scores(self, samples: Ints, floor: float = 0.0) -> Floats:
        """(n,): the scores of (n, V) samples. One below `floor` may be only an upper bound."""


class ConfigurationScorer(Scorer):
    """The paper's samples: one configuration for each satellite (eq:29)."""

    def __init__(self, source: TableSource, objective: Objective) -> None:
        super().__init__(source, objective, source.numbering.sizes)

    def initial_probabilities(self) -> Floats:
        """Uniform over what is offered; over everything where that is too much to check."""
        if not self.table.rows.complete:
            return super().initial_probabilities()
        offered = [offered_configurations(self.table, index) for index in range(len(self.sizes))]
        return np.concatenate([flags / flags.sum() for flags in offered])

    def configurations(self, sample: Ints) -> Ints:
        """The sample itself."""
        return sample

    def scores(self, samples: Ints, floor: float = 0.0) -> Floats:
        """The objective, or minus the number of UEs missed."""
        table, scores = self.table, np.empty(len(samples))
        mark_missed(table, samples, np.empty(table.rows.served.shape[1], dtype=np.int64), scores)
        self.memo.fill(samples, scores, floor, lambda new: self.objective(table, new, floor))
        return scores
