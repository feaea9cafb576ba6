"""The one comparison of runs: which of them count, their means, and who is ahead.

A *cell* is one method at one point. Its mean covers the deployments that every method solved at
that point, so it does not depend on which other points are shown. Every view reads it from here.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from leoopt.core.arrays import Floats

from ..record.schema import STATUSES
from .intervals import block_means, mean_of, t_quantile
from .labels import quantity
from .methods import scheme_order
from .runs import ExperimentRuns
from .service import SERVED, SERVICE

CELL = ["point", "method"]
FEW_RESULTS, DROPS_UES = "few results", "serves fewer UEs"


def is_few(count: pd.Series, usual: pd.Series | float) -> pd.Series:
    """Whether so few results are left that they may be just the easy deployments."""
    return count <= usual / 2


def ranked(candidates: pd.DataFrame, groups: pd.Series) -> pd.DataFrame:
    """The candidates in order, with their `rank` in their group and any `caveat` against them.

    `candidates` has a `mean` of a `metric`, and the shares `solved` of its runs and `served` of the
    UEs. Failing on hard deployments and dropping hard UEs both flatter a mean, so they rank before
    it. Means that tie share a rank, and a candidate with no mean has none.
    """
    metrics = {name: quantity(name) for name in candidates.metric.unique()}
    keys = pd.DataFrame({"group": groups, "lacking": candidates["mean"].isna()}).assign(
        few=is_few(candidates.solved, candidates.solved.groupby(groups).transform("max")),
        dropped=(1 - candidates.served.fillna(1)).round(9),
        loss=-candidates["mean"] * candidates.metric.map({k: v.sign for k, v in metrics.items()}),
    )
    keys = keys.sort_values(list(keys.columns), kind="stable").assign(metric=candidates.metric)
    ranks, caveats = [], []
    for _, group in itertools.groupby(keys.itertuples(index=False), lambda key: key.group):
        first, *_ = members = list(group)
        head, rank = first, 1
        for place, key in enumerate(members, 1):
            is_alike = (key.few, key.dropped) == (head.few, head.dropped)
            if not (is_alike and metrics[key.metric].ties(key.loss, head.loss)):
                head, rank = key, place
            ranks.append(np.nan if key.lacking else rank)
            drops = DROPS_UES if key.dropped > first.dropped else ""
            caveats.append(FEW_RESULTS if key.few else drops)
    return candidates.loc[keys.index].assign(rank=ranks, caveat=caveats)


class Comparison:
    """The runs at some points, or at all, compared in one metric or in each point's objective.

    Attributes
    ----------
    runs : those of `ExperimentRuns`, with the `value` that is compared
    used : those behind the means, by point, deployment and method
    metrics : what is compared, by point
    methods : in the order of a legend
    """

    def __init__(
        self, results: ExperimentRuns, metric: str | None = None, points: pd.Index | None = None
    ) -> None:
        self.results = results
        self.points = results.points.index if points is None else points
        runs = results.runs[results.runs.point.isin(self.points)]
        self.metrics = pd.Series(metric, self.points) if metric else results.objectives[self.points]
        value, own = pd.Series(np.nan, runs.index), runs.point.map(self.metrics)
        for name in self.metrics.unique():
            value = value.mask(own == name, runs[name] * (100 if quantity(name).is_gap else 1))
        self.runs = runs.assign(value=value)
        self.used = _on_shared_deployments(self.runs[value.notna()])
        self.methods = sorted(self.runs.method.unique(), key=scheme_order)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The table, by point and method, the best first, with the columns of `ranked` and these.

        mean, low, high : the mean over the `n` used runs, and its 95% interval
        service, served : the mean service and share of UEs served, over the same runs
        hollow : whether those are few of the cell's runs
        runs, ok, unmet, infeasible, failed, short, demand_met : counts among all the cell's runs
        """
        runs = self.runs
        flags = {status: runs.status == status for status in STATUSES}
        flags |= {"short": runs.short, "demand_met": runs.demand_met, "solved": runs.value.notna()}
        counts = runs[CELL].assign(runs=1, **flags).groupby(CELL).sum()
        means = self.used.groupby(CELL)[[SERVICE, SERVED]].mean()
        means.columns = ["service", "served"]
        cells = counts.join([self.estimates("value"), means])
        places = {method: place for place, method in enumerate(self.methods)}
        cells = cells.sort_index(
            key=lambda level: level.map(places) if level.name == "method" else level
        )
        points = cells.index.to_frame().point
        cells = cells.assign(
            n=cells.n.fillna(0).astype(int),
            hollow=is_few(cells.n, cells.runs),
            solved=cells.solved / cells.runs,
            metric=points.map(self.metrics),
        )
        return ranked(cells, points)

    @cached_property
    def along_passes(self) -> pd.DataFrame:
        """By cell, `handovers.FIGURES` over all its runs; NaN where they have no instants."""
        return self.results.pass_figures(self.runs, CELL).reindex(self.cells.index)

    def estimates(self, column: str) -> pd.DataFrame:
        """Each cell's `n`, `mean`, `low` and `high` for another figure of the used runs."""
        found = self.used.groupby(CELL)[column].agg(n="size", known="count", mean="mean", sem="sem")
        half = found["sem"] * t_quantile(found.n)
        for cell, own in self.samples(column).items() if self.used.time_s.notna().any() else ():
            half[cell] = (mean := mean_of(own)).high - mean.value if own[1:].size else np.nan
        found = found.assign(low=found["mean"] - half, high=found["mean"] + half)
        if all(quantity(name).is_share for name in self.metrics) and column == "value":
            found[["low", "high"]] = found[["low", "high"]].clip(0, 1)
        return found[["mean", "low", "high"]].where(found.known == found.n).assign(n=found.n)

    def means(self, columns: Sequence[str], *, pooled: bool = False) -> pd.DataFrame:
        """By cell, the mean of each figure that all its used runs have, and their number `n`.

        If `pooled`, by method, over the points at which every method has a mean.
        """
        used = self.used
        if pooled:
            used = used[used.groupby("point").method.transform("nunique") == used.method.nunique()]
        groups = used.groupby("method" if pooled else CELL)[list(columns)]
        return groups.mean().where(groups.count().eq(groups.size(), axis=0)).assign(n=groups.size())

    @cached_property
    def _positions(self) -> dict[tuple[int, str], np.ndarray]:
        return dict(self.used.groupby(CELL).indices)

    def of(self, point: int, method: str) -> pd.DataFrame:
        """One cell's used runs, in the order of their deployments."""
        return self.used.iloc[self._positions.get((point, method), [])]

    def values(self, column: str = "value") -> dict[tuple[int, str], Floats]:
        """Each cell's used values. Those of one point are of the same deployments, in order."""
        values = self.used[column].to_numpy(float)
        return {cell: values[positions] for cell, positions in self._positions.items()}

    def samples(self, column: str = "value") -> dict[tuple[int, str], Floats]:
        """`values`, in the form that intervals need: as `block_means`, where runs have instants."""
        times_s = self.values("time_s")
        return {cell: block_means(own, times_s[cell]) for cell, own in self.values(column).items()}


def shared_by(runs: pd.DataFrame, candidates: list[str], units: list[str]) -> pd.DataFrame:
    """The runs of those units, such as deployments, that every candidate has."""
    n_candidates = runs.groupby(candidates).ngroups
    return runs[runs.groupby(units)[units[0]].transform("size") == n_candidates]


def _on_shared_deployments(solved: pd.DataFrame) -> pd.DataFrame:
    """Where a point's methods share no deployment, those with the fewest are left out."""
    shared = []
    while True:
        n_methods = solved.groupby("point").method.transform("nunique")
        is_shared = solved.groupby(["point", "deployment"]).method.transform("size") == n_methods
        shared.append(solved[is_shared])
        solved = solved[~solved.point.isin(shared[-1].point)]
        if solved.empty:
            return pd.concat(shared).sort_index()
        counts = solved.groupby(CELL).deployment.transform("size")
        solved = solved[counts > counts.groupby(solved.point).transform("min")]
