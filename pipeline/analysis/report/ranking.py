"""Rank schemes, or settings, on the deployments that they share."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd

from ...compare.intervals import RISK, TIE, Estimate, mean_of, ratio_of_means
from ...compare.labels import Quantity

# Beyond this ratio the smaller value is as good as zero, and a percentage says nothing.
_LARGEST_RATIO = 100


class Lead(NamedTuple):
    """The leader's mean against a rival's.

    Attributes
    ----------
    size : as in "4.1%"
    interval : as in "+2.0% to +6.1%", or empty on one deployment
    """

    size: str
    interval: str
    is_tie: bool
    is_sure: bool


class Ranking:
    """Candidates from the best mean to the worst.

    `values` has a column for each candidate, and a row for each problem, with its deployment in
    the index level `unit`. Rows of one deployment are not independent, so they count as one.

    Attributes
    ----------
    shared : the rows that all ranked candidates have
    order : the ranked candidates. It is empty if they share no row
    left_out : those with under half as many values as the median one, as in a figure
    """

    def __init__(self, values: pd.DataFrame, metric: Quantity) -> None:
        self._metric, counts = metric, values.count()
        is_ranked = counts >= counts[counts > 0].median() / 2
        self.left_out = list(values.columns[~is_ranked])
        self.shared = values.loc[:, is_ranked].dropna()
        by_unit = self.shared.groupby(level="unit")
        self._totals, self._sizes = by_unit.sum(), by_unit.size().to_numpy(float)
        self.n_units = len(self._sizes)
        means = self.shared.mean().dropna()
        self.order = list(means.sort_values(ascending=metric.less_is_better, kind="stable").index)
        # Any of the others might have come first and been held against a rival (Bonferroni).
        self._risk = RISK / max(len(self.order) - 1, 1)
        self._is_relative = not metric.is_gap and bool((self.shared >= 0).all(axis=None))
        self.leads = {rival: self._lead(rival) for rival in self.order[1:]}

    def mean(self, candidate: Hashable) -> Estimate:
        """A candidate's mean, with its plain 95% interval."""
        totals = self._totals[candidate].to_numpy()
        mean = totals.sum() / self._sizes.sum()
        # With as many rows from each deployment, these are just the deployments' own means.
        return mean_of(mean + (totals - mean * self._sizes) / self._sizes.mean())

    def tie(self, value: Any) -> Any:
        """How far from a value another may be, and still count as equal to it."""
        return TIE * (100 if self._metric.is_gap else abs(value))

    def _lead(self, rival: Hashable) -> Lead:
        top, bottom = (self._totals[name].to_numpy() for name in (self.order[0], rival))
        shown = difference = mean_of((top - bottom) / self._sizes.mean(), self._risk)
        tie = self.tie(self.mean(rival).value)
        amount = "{} points".format if self._metric.is_gap else self._metric.amount
        size = amount(f"{abs(difference.value):.3g}")
        interval = amount(f"{difference.low:+.3g} to {difference.high:+.3g}")
        if self._is_relative and 0 < top.sum() < _LARGEST_RATIO * bottom.sum():
            change = ratio_of_means(top, bottom, self._risk).as_change()
            size = f"{abs(change.value):{'.1f' if abs(change.value) >= 0.1 else '.2f'}}%"
            if change.is_bounded:
                shown, tie = change, 100 * TIE
                interval = f"{change.low:+.1f}% to {change.high:+.1f}%"
        ours, theirs = self.shared[self.order[0]], self.shared[rival]
        is_always_level = bool(((ours - theirs).abs() <= self.tie(theirs)).all())
        is_tie = is_always_level or max(-shown.low, shown.high) <= tie
        is_sure = not is_tie and (shown.low > 0 or shown.high < 0)
        return Lead(size, interval * shown.is_bounded, is_tie, is_sure)
