"""The runs behind one figure: every scheme and point on the same deployments."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from leoopt.core.arrays import Floats

from ...compare.intervals import t_quantile
from ...compare.plot_styles import scheme_order
from ...compare.runs import ExperimentRuns
from ...compare.service import DROPPING_NOTE, SERVED, SERVICE
from ...core.text import counted
from ...record.schema import STATUSES

_CELL = ["point", "method"]


class FigureRuns:
    """Some points' runs, cut down to the deployments that all their cells have a value for.

    A cell is one method at one point. One with under half as many values as the median cell
    would take most deployments from the others, so it is set apart and keeps its own. If the
    rest still share none, all are apart. Where `precision` gave each point its own number of
    deployments, cells share them within each point only.

    Attributes
    ----------
    runs : all runs at these points
    used : those behind the means
    drops : whether any of the points lets a run drop UEs
    """

    def __init__(
        self, results: ExperimentRuns, points: pd.Index, axis: str | None = None, metric: str = "ee"
    ) -> None:
        self.results, self.points, self.axis, self.metric = results, points, axis, metric
        self.runs = results.runs[results.runs.point.isin(points)]
        solved = self.runs.dropna(subset=[metric])
        groups = [group for _, group in solved.groupby("point")] if results.has_precision else []
        self.used = pd.concat(map(_on_shared_deployments, groups or [solved]))
        self.deployments = _shared(self.used[~self.used.apart])
        self.drops = bool((results.points.goal_unserved[points] == "drop").any())
        self.methods = sorted(self.runs.method.unique(), key=scheme_order)

    def cells(self, metric: str | None = None) -> pd.DataFrame:
        """Each cell's counts by status, and `n`, `mean` and `half` the width of its interval."""
        by_cell = self.used.groupby(_CELL)
        means = by_cell[metric or self.metric].agg(n="size", mean="mean", error="sem")
        means = means.assign(half=means.error * t_quantile(means.n), apart=by_cell.apart.any())
        means = means.assign(service=by_cell[SERVICE].mean(), served=by_cell[SERVED].mean())
        counts = self.runs.groupby([*_CELL, "status"]).size().unstack(fill_value=0)
        counts = counts.reindex(columns=list(STATUSES), fill_value=0)
        cells = counts.join([self.runs.groupby(_CELL).short.sum(), means]).reset_index()
        settings = self.results.points.loc[cells.point]
        return cells.assign(
            n=cells.n.fillna(0).astype(int),
            apart=cells.apart.eq(True),
            architecture=settings.architecture.to_numpy(),
            x=settings[self.axis].to_numpy() if self.axis else 0,
            rank=cells.method.map(self.methods.index),
        ).sort_values(["architecture", "x", "rank"], ignore_index=True)

    @cached_property
    def _positions(self) -> dict[tuple[int, str], Any]:
        return dict(self.used.groupby(_CELL).indices)

    def of(self, point: int, method: str) -> pd.DataFrame:
        """One cell's used runs, in the order of their deployments."""
        return self.used.iloc[self._positions.get((point, method), [])]

    def paired(self, point: int, first: str, second: str, *columns: str) -> list[Floats]:
        """Two methods' values of each column, on the deployments that both have."""
        sides = [
            self._positions.get((point, method), np.empty(0, int)) for method in (first, second)
        ]
        deployments = self.used.deployment.to_numpy()
        _, *shared = np.intersect1d(*(deployments[side] for side in sides), return_indices=True)
        return [
            self.used[column].to_numpy()[side[kept]]
            for column in columns or [self.metric]
            for side, kept in zip(sides, shared, strict=True)
        ]

    def note(self) -> str:
        """Says which deployments the means cover, and what was left out."""
        n_all, n_shared = self.runs.deployment.nunique(), len(self.deployments)
        n_apart = self.used[self.used.apart].groupby(_CELL).ngroups
        notes = []
        counts = self.used[~self.used.apart].groupby("point").deployment.nunique()
        if counts.nunique() > 1:
            notes.append(
                "Means with 95% intervals. Each point has as many deployments as it needed, from "
                f"{counts.min():,} to {counts.max():,}, and its schemes share them."
            )
        elif n_shared:
            scope = (
                "" if n_shared == n_all else f" of {n_all:,}: those that have a result everywhere"
            )
            notes.append(
                f"Means with 95% intervals over the same {counted(n_shared, 'deployment')}{scope}."
                if n_shared > 1
                else f"One deployment{scope}, so there are no intervals."
            )
        if n_empty := self.runs.groupby(_CELL).ngroups - self.used.groupby(_CELL).ngroups:
            notes.append(f"Left out for want of any result: {counted(n_empty, 'mean')}.")
        if n_apart:
            notes.append(
                f"{counted(n_apart, 'hollow marker')}: too few deployments in common with the "
                "others, so each is a mean over its own and cannot be compared with them."
            )
        return " ".join([*notes, status_note(self.runs)])

    def served_note(self) -> str:
        """Says what share of the UEs the means are about, if some may be dropped."""
        shares = self.used.groupby(_CELL)[SERVED].mean()
        if not self.drops or shares.empty:
            return ""
        ends = dict.fromkeys(f"{share:.1%}" for share in (shares.min(), shares.max()))
        return f" The mean share of UEs served is {' to '.join(ends)}. {DROPPING_NOTE}"


def _shared(runs: pd.DataFrame) -> pd.Index:
    """The deployments that every cell has."""
    counts = runs.deployment.value_counts()
    return counts.index[counts == runs.groupby(_CELL).ngroups].sort_values()


def _on_shared_deployments(solved: pd.DataFrame) -> pd.DataFrame:
    cells = solved.groupby(_CELL)
    usual = cells.size().median()
    apart = cells.deployment.transform("size") < usual / 2
    shared = _shared(solved[~apart])
    apart |= shared.empty
    return solved.assign(apart=apart)[apart | solved.deployment.isin(shared)]


def status_note(runs: pd.DataFrame) -> str:
    """Says how many runs have no result, and why."""
    counts = runs.status.value_counts()
    unmet = f"{counts.get('unmet', 0):,} below the floor on service, " * ("unmet" in counts)
    return (
        f"Of {counted(len(runs), 'run')}, {unmet}{counts.get('infeasible', 0):,} infeasible and "
        f"{counts.get('failed', 0):,} failed."
    )
