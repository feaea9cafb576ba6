"""How far, and how surely, the first of several schemes or settings is ahead of the others."""

from collections.abc import Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from leoopt.core.arrays import Floats

from .comparison import FEW_RESULTS, Comparison, ranked, shared_by
from .intervals import RISK, Estimate, block_means, mean_of, ratio_of_means
from .labels import Quantity, quantity
from .service import SERVED

Candidate = TypeVar("Candidate", bound=Hashable)
# Beyond this ratio the smaller value is as good as zero, and a percentage says nothing.
_LARGEST_RATIO = 100


class Lead(NamedTuple):
    """The first one's mean against a rival's, on the same deployments.

    Attributes
    ----------
    change, behind : of the first over the rival, and of the rival over the first. They are in
        percent or, where a ratio says nothing, differences. `unit` and `style` write them
    """

    change: Estimate
    behind: Estimate
    unit: str
    style: str
    is_tie: bool
    is_sure: bool

    def text(self, estimate: Estimate) -> str:
        """`change` or `behind`, with its interval."""
        if self.unit == "%":
            return estimate.text(self.style, "%")
        return estimate.text(self.style) + self.unit

    @property
    def size(self) -> str:
        """As in "4.1%"."""
        size = abs(self.change.value)
        style = ".2f" if size < 0.1 and self.unit == "%" else self.style.lstrip("+")
        return f"{size:{style}}{self.unit}"


def lead_of(first: Floats, rival: Floats, metric: Quantity, risk: float = RISK) -> Lead:
    """Compare paired values by the ratio of their means, or else by their difference."""
    change, behind = mean_of(first - rival, risk), mean_of(rival - first, risk)
    unit, style = " points" if metric.is_gap else f" {metric.unit}".rstrip(), "+.3g"
    is_tie = metric.ties(first.mean(), rival.mean())
    is_sure = not is_tie and (change.low > 0 or change.high < 0)
    is_relative = not metric.is_gap and min(first.min(), rival.min()) >= 0
    if is_relative and 0 < first.sum() < _LARGEST_RATIO * rival.sum():
        change = ratio_of_means(first, rival, risk).as_change()
        behind, unit, style = ratio_of_means(rival, first, risk).as_change(), "%", "+z.1f"
    return Lead(change, behind, unit, style, is_tie, is_sure)


class Ranking(Generic[Candidate]):
    """Candidates in the order of `ranked`, each with its values on the same deployments.

    Attributes
    ----------
    values : those given, as `block_means`
    n_units : the deployments behind them
    caveats : why some cannot be first. They may have no values
    level : the first, and those that tie with it
    rival : the best of the others that could have been first
    passed_over : whether one that cannot be first has a better mean
    """

    def __init__(
        self,
        values: dict[Candidate, Floats],
        caveats: Mapping[Candidate, str],
        metric: Quantity,
        times_s: ArrayLike = (),
    ) -> None:
        self.n_units = len(next(iter(values.values())))
        values = {name: block_means(own, times_s) for name, own in values.items()}
        self.values, self.caveats = values, {name: why for name, why in caveats.items() if why}
        self.first, *others = values
        own = values[self.first]
        # Any of the others might have come first and been held against a rival (Bonferroni).
        risk = RISK / max(len(others), 1)
        self.leads = {name: lead_of(own, values[name], metric, risk) for name in others}
        others = [name for name in others if name not in self.caveats]
        self.level = [self.first, *(name for name in others if self.leads[name].is_tie)]
        rivals = [name for name in others if name not in self.level]
        self.rival = rivals[0] if rivals else None
        self.is_sure = bool(rivals) and all(self.leads[name].is_sure for name in rivals)
        self.passed_over = any(metric.sign * each.change.value < 0 for each in self.leads.values())


def rank_schemes(comparison: Comparison, settings: pd.Series) -> dict[int, Ranking[str]]:
    """The methods at each setting. `settings` numbers the points, and may join those of seeds."""
    metric, used = comparison.metrics.iloc[0], comparison.used
    used = used.assign(setting=used.point.map(settings))
    n_methods = used.groupby("setting").method.transform("nunique")
    used = used[used.groupby("point").method.transform("nunique") == n_methods]
    runs = comparison.runs.assign(setting=comparison.runs.point.map(settings))
    table = _candidates(runs, used, ["setting", "method"], metric).reset_index()
    table = table.sort_values("method", key=lambda names: names.map(comparison.methods.index))
    table = ranked(table, table.setting)
    positions, values = used.groupby(["setting", "method"]).indices, used.value.to_numpy()
    found: dict[int, tuple[dict[str, Floats], dict[str, str]]] = {}
    for setting, method, caveat in zip(table.setting, table.method, table.caveat, strict=True):
        own, caveats = found.setdefault(setting, ({}, {}))
        caveats[method] = caveat
        if (setting, method) in positions:
            own[method] = values[positions[setting, method]]
    times_s = {setting: used.time_s.to_numpy()[own] for (setting, _), own in positions.items()}
    return {
        setting: Ranking(own, caveats, quantity(metric), times_s[setting])
        for setting, (own, caveats) in found.items()
        if own
    }


def rank_settings(comparison: Comparison, settings: pd.Series, method: str) -> Ranking[int] | None:
    """One method's settings, paired on the deployments that all with enough results share."""
    metric, runs = comparison.metrics.iloc[0], comparison.runs
    runs = runs[runs.method == method]
    seeds = runs.point.map(comparison.results.points.seed)
    runs = runs.assign(setting=runs.point.map(settings), seed=seeds)
    solved = runs.dropna(subset="value").sort_values(["seed", "deployment"])

    def order(used: pd.DataFrame) -> pd.DataFrame:
        table = _candidates(runs, used, ["setting"], metric)
        return ranked(table, pd.Series(0, table.index))

    enough = solved[solved.setting.map(order(solved).caveat) != FEW_RESULTS]
    used = shared_by(enough, ["setting"], ["seed", "deployment"])
    if used.empty:
        return None
    table, positions = order(used), used.groupby("setting").indices
    values = {key: used.value.to_numpy()[positions[key]] for key in table.index if key in positions}
    # Where the settings have different steps, the shortest span sets the blocks.
    spans = used.groupby("setting").time_s.agg(np.ptp)
    times_s = used.time_s.to_numpy()[positions[spans.fillna(np.inf).idxmin()]]
    return Ranking(values, table.caveat.to_dict(), quantity(metric), times_s)


def _candidates(
    runs: pd.DataFrame, used: pd.DataFrame, keys: list[str], metric: str
) -> pd.DataFrame:
    solved = runs[keys].assign(solved=runs.value.notna()).groupby(keys).mean()
    means = used.groupby(keys)[["value", SERVED]].mean()
    return solved.assign(mean=means.value, metric=metric, served=means[SERVED])
