"""What a page is made of: figures, and the numbers behind them as tables and as CSV files."""

import io
import itertools
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...compare.intervals import TIE, Estimate, block_means, mean_of
from ...compare.labels import axis_label, quantity, settings_text, value_text
from ...compare.methods import label_of
from ...compare.ranking import lead_of
from ...compare.runs import ExperimentRuns
from ...compare.service import SERVED
from ...record.schema import STATUSES
from ..data.formats import write_csv
from .figure_runs import FigureRuns


@dataclass(frozen=True)
class ReportTable:
    """Rows of text. The first `n_text_columns` hold words, and the others numbers."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    n_text_columns: int
    note: str = ""


@dataclass(frozen=True)
class Exhibit:
    """A figure with the numbers behind it.

    Attributes
    ----------
    name : the stem of its files
    numbers : gives the contents of its CSV files, by what each adds to the stem
    """

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    numbers: Callable[[], Mapping[str, pd.DataFrame]]
    tables: list[ReportTable] = field(default_factory=list)


_MOST_ROWS = 200
_MOST_MESSAGES = 10


def tables_of(samples: Sequence[FigureRuns]) -> list[ReportTable]:
    """The tables under one figure, leaving out those that would be empty."""
    metric = samples[0].metric
    headers = ["Setting", "Scheme", f"{axis_label(metric)}, mean (95% interval)", "UEs served"]
    headers += ["Mean service", "Demand met", "Averaged", "OK", "Unmet", "Infeasible", "Failed"]
    tables = [limited_table("Values", [*headers, "Proven optimal"], _value_rows(samples))]
    if not quantity(metric).is_gap:
        headers = ["Change in the mean (95% interval)", "Deployments", "Higher", "Tied", "Lower"]
        note = "Each pair is compared on all the deployments that both of them solved."
        for title, first, rows in (
            ("Schemes compared in pairs", "Setting", _scheme_pairs(samples)),
            ("Neighbouring points compared in pairs", "Scheme", _point_pairs(samples)),
        ):
            tables.append(limited_table(title, [first, "Pair", *headers], rows, note=note))
    return [table for table in tables if table.rows]


def limited_table(
    title: str,
    headers: list[str],
    rows: Iterator[list[str]],
    n_text_columns: int = 2,
    note: str = "",
) -> ReportTable:
    """The first rows, without the columns that are empty in all of them."""
    shown = list(itertools.islice(rows, _MOST_ROWS))
    if next(rows, None):
        note += f" Only the first {_MOST_ROWS} rows are shown; `leoopt query` reaches every run."
    kept = [index for index in range(len(headers)) if any(row[index] for row in shown)]
    headers, *shown = ([line[index] for index in kept] for line in (headers, *shown))
    n_text_columns = sum(index < n_text_columns for index in kept)
    return ReportTable(title, headers, shown, n_text_columns, note.strip())


def setting_of(results: ExperimentRuns, point: int, label: str) -> str:
    """A point's architecture, followed by its label."""
    return ", ".join(filter(None, [results.points.at[point, "architecture"].upper(), label]))


def _labelled_points(samples: Sequence[FigureRuns]) -> Iterator[tuple[FigureRuns, int, str]]:
    for sample in samples:
        results, axes = sample.results, [sample.axis] if sample.axis else []
        for point in results.points.loc[sample.points].sort_values(["architecture", *axes]).index:
            label = settings_text(results.settings(point, axes)) or results.label(point)
            yield sample, point, setting_of(results, point, label)


def _value_rows(samples: Sequence[FigureRuns]) -> Iterator[list[str]]:
    metric, drops = quantity(samples[0].metric), any(sample.drops for sample in samples)
    cells = {sample: list(sample.markers.itertuples()) for sample in samples}
    for sample, point, label in _labelled_points(samples):
        for cell in (cell for cell in cells[sample] if cell.point == point):
            means = [
                Estimate(cell.mean, cell.low, cell.high).text(metric.style),
                f"{cell.served:.1%}" if drops else "",
                f"{cell.service:.3f}",
            ]
            proven = sample.of(point, cell.method).proven.dropna() if metric.is_gap else []
            yield [
                *(label, label_of(cell.method), *(means if cell.n else ["-", "", "-"])),
                f"{cell.demand_met:,} of {cell.runs:,}",
                *(f"{getattr(cell, count):,}" for count in ("n", *STATUSES)),
                f"{sum(proven):,} of {len(proven):,}" if len(proven) else "",
            ]


def _compared(sample: FigureRuns, top: tuple[int, str], bottom: tuple[int, str]) -> list[str]:
    """Two cells on the deployments that both solved. Empty if there are none."""
    if top not in sample.solved or bottom not in sample.solved:
        return []
    sides = sample.solved[top].align(sample.solved[bottom], join="inner")
    first, second = (side.to_numpy() for side in sides)
    if not len(first):
        return []
    times_s = sample.times_s([top[0], bottom[0]], sides[0].index)
    blocks = block_means(first, times_s), block_means(second, times_s)
    lead, tie = lead_of(*blocks, quantity(sample.metric)), TIE * np.abs(second)
    higher, lower = np.sum(first > second + tie), np.sum(first < second - tie)
    counts = len(first), higher, len(first) - higher - lower, lower
    return [lead.text(lead.change), *(f"{n:,}" for n in counts)]


def _scheme_pairs(samples: Sequence[FigureRuns]) -> Iterator[list[str]]:
    for sample, point, label in _labelled_points(samples):
        for first, second in itertools.combinations(sample.methods, 2):
            if figures := _compared(sample, (point, first), (point, second)):
                yield [label, f"{label_of(first)} against {label_of(second)}", *figures]


def _point_pairs(samples: Sequence[FigureRuns]) -> Iterator[list[str]]:
    """Each point of a curve against the one before it."""
    for sample in (sample for sample in samples if sample.axis):
        axis, points = str(sample.axis), sample.results.points.loc[sample.points]
        for method, (name, line) in itertools.product(
            sample.methods, points.groupby("architecture")
        ):
            for (before, x_before), (point, x) in itertools.pairwise(
                line[axis].sort_values().items()
            ):
                if figures := _compared(sample, (point, method), (before, method)):
                    pair = f"{settings_text({axis: x})} against {value_text(x_before)}"
                    yield [f"{label_of(method)}, {name.upper()}", pair, *figures]


def gain_table(results: ExperimentRuns) -> ReportTable:
    """What `refined` gains over `proposed` at each point, on every deployment that both solved."""
    headers = ["Setting", "Candidate sets", "Deployments", "Median gain"]
    headers += ["Mean gain (95% interval)", "Largest gain"]
    note = "A deployment's gain is refined's EE over proposed's, less one."
    return limited_table("Gain of refined over proposed", headers, _gain_rows(results), note=note)


def _gain_rows(results: ExperimentRuns) -> Iterator[list[str]]:
    is_ee = results.runs.point.map(results.objectives) == "ee"
    solved = results.runs[is_ee & (results.runs.ee > 0)].set_index(["point", "deployment"])
    proposed, refined = (solved[solved.method == name] for name in ("proposed", "refined"))
    both = proposed.join(refined.ee.rename("refined_ee"), how="inner").reset_index()
    gains = 100 * (both.refined_ee / both.ee - 1).to_numpy()
    repaired = both.candidates_repaired.eq(True).to_numpy()
    positions = both.groupby("point").indices
    points = results.points.loc[list(positions)].sort_values(["architecture", *results.varying])
    for point in points.index:
        label, own = setting_of(results, point, results.label(point)), positions[point]
        parts = {"all": own, "not repaired": own[~repaired[own]], "repaired": own[repaired[own]]}
        for name, part in parts.items():
            if len(gain := gains[part]):
                mean = mean_of(block_means(gain, both.time_s.to_numpy()[part]))
                figures = f"{np.median(gain):+.1f}%", mean.text("+.1f", "%")
                yield [label, name, f"{len(gain):,}", *figures, f"{gain.max():+.1f}%"]


def unsolved_table(results: ExperimentRuns) -> ReportTable:
    """The commonest reasons why runs have no result."""
    unsolved = results.runs[results.runs.status != "ok"].fillna({"message": ""})
    counts = unsolved.groupby(["status", "message"]).size().rename("n").reset_index()
    counts = counts.sort_values(["status", "n"], ascending=[True, False])  # failures first
    rows = [[row.status, row.message, f"{row.n:,}"] for row in counts[:_MOST_MESSAGES].itertuples()]
    rest = counts.n[_MOST_MESSAGES:].sum()
    note = f"{rest:,} more have other messages." if rest else ""
    return ReportTable("Runs without a result", ["Status", "Message", "Runs"], rows, 2, note)


def stem_of(metric: str) -> str:
    """A metric's name in a report's files."""
    stem = re.sub(r"\W+", "_", metric, flags=re.ASCII).strip("_")[:60]
    if stem != metric:  # two expressions may differ only in their signs
        return f"{stem}_{zlib.crc32(metric.encode(errors='replace')):08x}"
    return "gap" if metric == "gap_to_upper_bound" else metric


def means_of(samples: Sequence[FigureRuns]) -> pd.DataFrame:
    """One line for each marker: its scheme, settings, mean and interval."""
    sample, cells = samples[0], pd.concat(sample.markers for sample in samples)
    return _described(sample, cells).assign(
        metric=stem_of(sample.metric),
        unit=quantity(sample.metric).unit,
        mean=cells["mean"].to_numpy(),
        low=cells.low.to_numpy(),
        high=cells.high.to_numpy(),
        n_averaged=cells.n.to_numpy(),
        hollow=cells.hollow.to_numpy(),
        mean_service=cells.service.to_numpy(),
        **{f"mean_{SERVED}": cells.served.to_numpy()} if any(s.drops for s in samples) else {},
        n_short=cells.short.to_numpy(),
        **{f"n_{status}": cells[status].to_numpy() for status in STATUSES},
        n_demand_met=cells.demand_met.to_numpy(),
        rank=cells["rank"].astype("Int64").array,
    )


def single_runs(sample: FigureRuns, runs: pd.DataFrame) -> pd.DataFrame:
    """One line for each of some of a sample's runs."""
    when = ["deployment", "instant"] if runs.instant.notna().any() else ["deployment"]
    figures = runs[[*when, "status"]].assign(**{stem_of(sample.metric): runs.value})
    if sample.drops:
        figures[SERVED] = runs[SERVED]
    figures = figures.reset_index(drop=True)
    return _described(sample, runs).join(figures).assign(unit=quantity(sample.metric).unit)


def _described(sample: FigureRuns, lines: pd.DataFrame) -> pd.DataFrame:
    results = sample.results
    settings = results.points.loc[lines.point, ["architecture", *results.varying]]
    names = lines.method.reset_index(drop=True)
    labels = names.map({name: label_of(name) for name in names.unique()})
    return pd.DataFrame({"scheme": names, "label": labels}).join(settings.reset_index(drop=True))


def as_csv(numbers: pd.DataFrame) -> bytes:
    """In the form that `leoopt export` writes."""
    text, plain = io.StringIO(), numbers.astype(object).where(numbers.notna(), None)
    write_csv(list(plain.columns), plain.itertuples(index=False), text)
    return text.getvalue().encode(errors="replace")
