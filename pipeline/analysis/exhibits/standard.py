"""Choose the figures that any sweep gets. Their number is bounded, whatever its size."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ...compare.bounds import GAPS
from ...compare.comparison import Comparison
from ...compare.labels import name_of, quantity, settings_words
from ...compare.runs import ExperimentRuns
from ...compare.service import SERVED
from . import charts
from .figure_runs import FigureRuns, status_note
from .passes import serving_exhibit, trade_off
from .plan_picture import plan_picture
from .tables import Exhibit, limited_table, means_of, single_runs, stem_of, tables_of

MOST_CURVE_FIGURES = 10
_MOST_CATEGORIES = 20
_MOST_TIMELINES, _MOST_RULES = 4, 6


class Standard:
    """The standard figures of an experiment, and `notes` on what was left out of them."""

    def __init__(self, results: ExperimentRuns, metric: str | None = None) -> None:
        self._results, self._metric = results, metric
        self.notes: list[str] = []

    def exhibits(self) -> Iterator[Exhibit]:
        """The metric over time and against each axis, and one plan.

        Unless a metric is chosen, that is each objective, with the share of UEs served and the gaps
        to proved bounds, where runs have them.
        """
        runs = self._results.runs
        metrics = [self._metric] if self._metric else list(self._results.objectives.unique())
        for metric in metrics:
            yield from trade_off(self._results, metric)
        yield from self._who_serves_whom()
        for metric in metrics:
            yield from self._timelines(metric)
        if self._metric in (None, *self._results.objectives):
            metrics += [SERVED, *(name for name, gap in GAPS.items() if gap.scheme is None)]
        for metric in metrics:
            if runs[metric].notna().any():
                yield from self._means(metric)
        if (runs.status == "ok").any():
            yield self._plan()

    def _slices(self, axis: str | None, runs: pd.DataFrame) -> pd.Series:
        """The slices that hold any of these runs."""
        slices = self._results.slices(axis)
        return slices[slices.isin(slices[slices.index.isin(runs.point)])]

    def _means(self, metric: str) -> Iterator[Exhibit]:
        results = self._results
        solved = results.runs.dropna(subset=[metric])
        by_axis = {axis: self._slices(axis, solved) for axis in results.axes()}
        # Every axis gets its first figure before any gets a second.
        wanted = sorted((rank, axis) for axis, got in by_axis.items() for rank in got.unique())
        kept = wanted[: max(MOST_CURVE_FIGURES, len(by_axis))]
        for rank, axis in sorted(kept, key=lambda pair: pair[::-1]):
            points = by_axis[axis].index[by_axis[axis] == rank]
            yield curve_exhibit(FigureRuns(results, points, axis, metric), rank)
        if len(kept) < len(wanted):
            self.notes.append(
                f"{name_of(metric)}: of {len(wanted):,} possible figures, the {len(kept)} nearest "
                "to the default settings are drawn. `leoopt query` reaches every run."
            )
        rest = self._slices(None, solved)
        for slices in by_axis.values():
            rest = rest.drop(slices.index, errors="ignore")
        if len(rest):
            yield self._levels(rest, metric)

    def _levels(self, slices: pd.Series, metric: str) -> Exhibit:
        """The points that lie on no curve."""
        results, ranks = self._results, sorted(slices.unique())
        shown = ranks[:_MOST_CATEGORIES]
        samples = [
            FigureRuns(results, slices.index[slices == rank], None, metric) for rank in shown
        ]
        if len(samples) == 1:
            return dots_exhibit(samples[0])
        if len(shown) < len(ranks):
            self.notes.append(
                f"{name_of(metric)}: {len(shown)} of the {len(ranks):,} settings that lie on no "
                "curve are drawn. `leoopt query` reaches every run."
            )
        cells = pd.concat(sample.markers.assign(x=i) for i, sample in enumerate(samples))
        words = [settings_words(results.settings(s.points[0], results.varying)) for s in samples]
        points = slices.index[slices.isin(shown)]
        together = FigureRuns(results, points, None, metric)
        return Exhibit(
            f"{stem_of(metric)}_by_setting",
            f"{name_of(metric)} by setting",
            together.note() + together.served_note(),
            partial(charts.categories, cells.reset_index(), words, metric),
            lambda: {"": means_of(samples)},
            tables_of(samples),
        )

    def _timelines(self, metric: str) -> Iterator[Exhibit]:
        results = self._results
        timed = results.runs.dropna(subset=["instant"])
        slices = self._slices(None, timed[timed.deployment > 0])
        ranks = sorted(slices.unique())
        for index, rank in enumerate(ranks[:_MOST_TIMELINES]):
            yield _timeline_exhibit(
                FigureRuns(results, slices.index[slices == rank], None, metric), index
            )
        if len(ranks) > _MOST_TIMELINES:
            self.notes.append(
                f"{name_of(metric)} over time is drawn for {_MOST_TIMELINES} of {len(ranks):,} "
                "settings."
            )

    def _who_serves_whom(self) -> Iterator[Exhibit]:
        """For each rule, its most usual setting, with the scheme that ranks first there."""
        results = self._results
        timed = results.runs.dropna(subset="instant")
        points = results.points.assign(slice=results.slices(None))
        points = points.loc[timed.point[timed.deployment > 0].unique()]
        points = points.sort_values(["slice", "architecture"])
        for point, rule in points.handover_rule.drop_duplicates()[:_MOST_RULES].items():
            method = Comparison(results, self._metric, pd.Index([point])).cells.index[0][1]
            runs = timed[(timed.point == point) & (timed.method == method)]
            if runs.time_s.diff().median() > 0:
                yield serving_exhibit(results, runs, rule, _setup(results, point))

    def _plan(self) -> Exhibit:
        """The winner's first deployment at the most usual point, so not a flattering one."""
        results = self._results
        solved = results.runs[results.runs.status == "ok"]
        points = results.points.assign(slice=results.slices(None)).loc[solved.point.unique()]
        point = points.sort_values(["slice", "architecture"]).index[:1]
        methods = Comparison(results, self._metric, point).cells.index.get_level_values("method")
        solved = solved[solved.point.isin(point)]
        run = solved.assign(place=methods.get_indexer(solved.method)).nsmallest(1, "place")
        (row,) = results.whole_rows(run)
        names = [satellite["name"] for satellite in row["satellites"]]
        lines = [
            [
                ue["name"],
                ", ".join(names[link["satellite"]] for link in row["links"] if link["ue"] == index),
                *(f"{ue['demand']:.3f}", f"{ue['rate']:.3f}"),
                f"{row['rates_mbps'][index]:#.4g}" if row["rates_mbps"] else "",
            ]
            for index, ue in enumerate(row["ues"])
        ]
        headers = ["UE", "Served by", "Demand (bit/s/Hz)", "Rate (bit/s/Hz)", "Rate (Mbit/s)"]
        caption = f"Run {row['run_key']}.{_setup(results, run.point.iloc[0])}"
        table = limited_table("UEs", headers, iter(lines))
        numbers = {f"-{name}": pd.DataFrame(row[name]) for name in ("ues", "satellites", "links")}
        draw = partial(plan_picture, row)
        return Exhibit("plan", "One plan", caption, draw, lambda: numbers, [table])


def curve_exhibit(sample: FigureRuns, rank: int = 0) -> Exhibit:
    """A sample's metric against its axis."""
    metric, axis = sample.metric, str(sample.axis)
    return Exhibit(
        _numbered(f"{stem_of(metric)}_by_{axis}", rank),
        f"{name_of(metric)} against {quantity(axis).words}",
        _caption(sample),
        partial(charts.curves, sample.markers, axis, metric),
        lambda: {"": means_of([sample])},
        tables_of([sample]),
    )


def dots_exhibit(sample: FigureRuns) -> Exhibit:
    """Each scheme's metric at one setting."""
    dots = "" if sample.markers.n.max() <= charts.MOST_DOTS else f", up to {charts.MOST_DOTS}"
    return Exhibit(
        f"{stem_of(sample.metric)}_by_scheme",
        f"{name_of(sample.metric)} by scheme",
        f"{_caption(sample)} Each small dot is one deployment{dots}.",
        partial(charts.dots, sample),
        lambda: {"": means_of([sample]), "-runs": single_runs(sample, sample.used)},
        tables_of([sample]),
    )


def _timeline_exhibit(sample: FigureRuns, rank: int) -> Exhibit:
    results, timed = sample.results, sample.runs.dropna(subset=["instant"])
    runs = timed.join(results.points.architecture, on="point")
    return Exhibit(
        _numbered(f"{stem_of(sample.metric)}_over_time", rank),
        f"{name_of(sample.metric)} over time",
        f"Each marker is one run. {status_note(runs)}{sample.served_note()}"
        + _setup(results, sample.points[0]),
        partial(charts.timeline, runs, sample.metric),
        lambda: {"": single_runs(sample, runs)},
    )


def _numbered(name: str, rank: int) -> str:
    return f"{name}-{rank + 1}" if rank else name


def _caption(sample: FigureRuns) -> str:
    meaning = ""
    if gap := GAPS.get(sample.metric):
        meaning = f"The gap is how far a run is behind {gap.words} on the same problem. "
        if gap.scheme is None and (sample.used.value < -0.05).any():
            meaning += "That bound covers the paper's plans only, so a negative gap is a gain. "
    setup = _setup(sample.results, sample.points[0], sample.axis)
    return meaning + sample.note() + sample.served_note() + setup


def _setup(results: ExperimentRuns, point: int, axis: str | None = None) -> str:
    """The settings that differ between this figure and others, or from the usual ones."""
    parts = results.label(point, axis), results.unusual(point, [axis, *results.varying])
    return f" With {', '.join(filter(None, parts))}." if any(parts) else ""
