"""The part of the comparison that one figure shows, and what its caption must say of it."""

from functools import cached_property

import numpy as np
import pandas as pd

from leoopt.core.arrays import Floats

from ...compare.comparison import CELL, Comparison
from ...compare.intervals import BLOCKS_NOTE
from ...compare.runs import ExperimentRuns
from ...compare.service import DROPPING_NOTE
from ...core.text import counted


class FigureRuns(Comparison):
    """One metric at some points, which differ only in `axis` and in their architecture.

    Attributes
    ----------
    drops : whether any of the points lets a run drop UEs
    """

    def __init__(
        self, results: ExperimentRuns, points: pd.Index, axis: str | None, metric: str
    ) -> None:
        super().__init__(results, metric, points)
        self.axis, self.metric = axis, metric
        self.drops = bool((results.points.goal_unserved[points] != "fail").any())

    @cached_property
    def markers(self) -> pd.DataFrame:
        """The cells in the order in which they are drawn, each with its `architecture` and `x`."""
        cells = self.cells.reset_index()
        settings = self.results.points.loc[cells.point]
        return cells.assign(
            hollow=cells.hollow & (cells.n > 0),
            architecture=settings.architecture.to_numpy(),
            x=settings[self.axis].to_numpy() if self.axis else 0,
            place=cells.method.map(self.methods.index),
        ).sort_values(["architecture", "x", "place"], ignore_index=True)

    def note(self) -> str:
        """Says which deployments the means cover, and what was left out."""
        markers, n_all = self.markers, self.runs.deployment.nunique()
        counts, notes = markers.n[markers.n > 0], []
        if len(counts) and self.used.deployment.nunique() > counts.min():
            notes.append(
                "Means with 95% intervals. Each covers as many deployments as every scheme solved "
                f"at its point: {span(counts, ',')} of {n_all:,}. So compare points in pairs."
            )
        elif len(counts):
            scope = "" if counts.min() == n_all else f" of {n_all:,}, which every scheme solved"
            notes.append(
                f"Means with 95% intervals over the same {counts.min():,} deployments{scope}."
                if counts.min() > 1
                else f"One deployment{scope}, so there are no intervals."
            )
        if counts.max() > 1 and self.used.time_s.notna().any():
            if markers.low.isna().all():
                notes[0] = notes[0].replace(" with 95% intervals", "")
            notes.append(BLOCKS_NOTE)
        if n_empty := len(markers) - len(counts):
            notes.append(f"Left out for want of shared results: {counted(n_empty, 'mean')}.")
        if n_hollow := markers.hollow.sum():
            notes.append(
                f"{counted(n_hollow, 'hollow marker')}: at most half of the runs are behind it, "
                "and those may be the easy ones."
            )
        return " ".join([*notes, status_note(self.runs)])

    def served_note(self) -> str:
        """Says what share of the UEs the means are about, if some may be dropped."""
        shares = self.markers.served.dropna()
        if not self.drops or shares.empty:
            return ""
        return f" The mean share of UEs served is {span(shares, '.1%')}. {DROPPING_NOTE}"

    def times_s(self, points: list[int], deployments: pd.Index) -> Floats:
        """When some deployments are, at that of the points where they lie closest together."""
        if not self._times_s:
            return np.zeros(0)
        timed = (self._times_s[point][deployments] for point in points if point in self._times_s)
        return min((own.to_numpy() for own in timed), key=np.ptp, default=np.zeros(0))

    @cached_property
    def _times_s(self) -> dict[int, pd.Series]:
        timed = self.runs.dropna(subset="time_s").drop_duplicates(["point", "deployment"])
        return dict(list(timed.set_index("deployment").groupby("point").time_s))

    @cached_property
    def solved(self) -> dict[tuple[int, str], pd.Series]:
        """Each cell's values by deployment, whether or not the other methods solved it."""
        values = self.runs.dropna(subset="value").set_index("deployment").groupby(CELL).value
        return dict(list(values))


class PassRuns(FigureRuns):
    """One of `handovers.FIGURES`, which covers all runs of a cell and has no interval."""

    def __init__(
        self, results: ExperimentRuns, points: pd.Index, axis: str | None, metric: str
    ) -> None:
        super().__init__(results, points, axis, "ee")
        self.metric = metric

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Those of any figure, with this one in the place of the mean."""
        cells, figures = super().cells, self.results.pass_figures(self.runs, CELL)
        none = dict.fromkeys(("low", "high", "served"), np.nan)
        return cells.assign(mean=figures[self.metric], n=cells.runs, hollow=False, **none)


def span(values: pd.Series, style: str) -> str:
    """As in "4 to 5", or "4" if all read the same."""
    return " to ".join(dict.fromkeys(format(end, style) for end in (values.min(), values.max())))


def status_note(runs: pd.DataFrame) -> str:
    """Says how many runs have no result, and why."""
    counts = runs.status.value_counts()
    unmet = f"{counts['unmet']:,} below the floor on service, " if "unmet" in counts else ""
    return (
        f"Of {counted(len(runs), 'run')}, {unmet}{counts.get('infeasible', 0):,} infeasible and "
        f"{counts.get('failed', 0):,} failed."
    )
