"""The numbers behind a figure, and the paired comparisons of its schemes."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...compare.intervals import TIE, Estimate, mean_of, ratio_of_means
from ...compare.labels import axis_label, quantity, settings_text
from ...compare.methods import label_of
from ...compare.runs import ExperimentRuns
from ...record.schema import STATUSES
from .exhibit import ReportTable
from .figure_runs import FigureRuns

_MOST_ROWS = 200
_MOST_MESSAGES = 10


def tables_of(samples: Sequence[FigureRuns]) -> list[ReportTable]:
    """The tables under one figure, leaving out those that would be empty."""
    metric, drops = samples[0].metric, any(sample.drops for sample in samples)
    tables = [
        _table(
            "Values",
            ["Setting", "Scheme", f"{axis_label(metric)}, mean (95% interval)"]
            + ["UEs served"] * drops
            + ["Mean service", "Short of demand", "Averaged"]
            + [status.capitalize() if status != "ok" else "OK" for status in STATUSES]
            + ["Proven optimal"] * (metric == "gap"),
            _value_rows(samples, drops),
        )
    ]
    if not quantity(metric).is_gap:
        headers = ["Setting", "Pair", "Change in the mean (95% interval)", "Deployments"]
        headers += ["Higher", "Tied", "Lower"]
        tables.append(_table("Schemes compared in pairs", headers, _pair_rows(samples)))
    return [table for table in tables if table.rows]


def _table(
    title: str, headers: list[str], rows: Iterator[list[str]], note: str = ""
) -> ReportTable:
    shown = list(itertools.islice(rows, _MOST_ROWS))
    if next(rows, None):
        note += f" Only the first {_MOST_ROWS} rows are shown; `leoopt query` reaches every run."
    return ReportTable(title, headers, shown, 2, note.strip())


def _setting(results: ExperimentRuns, point: int, label: str) -> str:
    return ", ".join(filter(None, [results.points.at[point, "architecture"].upper(), label]))


def _labelled_points(samples: Sequence[FigureRuns]) -> Iterator[tuple[FigureRuns, int, str]]:
    for sample in samples:
        results, axes = sample.results, [sample.axis] if sample.axis else []
        for point in results.points.loc[sample.points].sort_values(["architecture", *axes]).index:
            label = settings_text(results.settings(point, axes)) or results.label(point)
            yield sample, point, _setting(results, point, label)


def _value_rows(samples: Sequence[FigureRuns], drops: bool) -> Iterator[list[str]]:
    cells = {sample: sample.cells().groupby("point") for sample in samples}
    for sample, point, label in _labelled_points(samples):
        style = ".2f" if quantity(sample.metric).is_gap else "#.4g"
        for cell in cells[sample].get_group(point).itertuples():
            mean = Estimate(cell.mean, cell.mean - cell.half, cell.mean + cell.half)
            row = [label, label_of(cell.method), mean.text(style) if cell.n else "-"]
            row += [f"{cell.served:.1%}" if cell.n else "-"] * drops
            row += [f"{cell.service:.3f}" if cell.n else "-", f"{cell.short:,}"]
            row += [f"{cell.n:,}" + " (its own)" * cell.apart]
            row += [f"{getattr(cell, status):,}" for status in STATUSES]
            if sample.metric == "gap":
                proven = sample.of(point, cell.method).proven.dropna()
                row.append(f"{int(proven.sum()):,} of {len(proven):,}" if len(proven) else "")
            yield row


def _pair_rows(samples: Sequence[FigureRuns]) -> Iterator[list[str]]:
    metric = quantity(samples[0].metric)
    has_sign = any((sample.used[sample.metric] < 0).any() for sample in samples)
    for sample, point, label in _labelled_points(samples):
        for first, second in itertools.combinations(sample.methods, 2):
            top, bottom = sample.paired(point, first, second)
            if not len(top):
                continue
            if has_sign or not bottom.any():
                change = metric.amount(mean_of(top - bottom).text("+.3g"))
            else:
                change = ratio_of_means(top, bottom).as_change().text("+.1f", "%")
            tie = TIE * np.abs(bottom)
            higher, lower = np.sum(top > bottom + tie), np.sum(top < bottom - tie)
            counts = len(top), higher, len(top) - higher - lower, lower
            pair = f"{label_of(first)} against {label_of(second)}"
            yield [label, pair, change, *(f"{n:,}" for n in counts)]


def gain_table(results: ExperimentRuns) -> ReportTable:
    """What `refined` gains over `proposed` at each point, on every deployment that both solved."""
    headers = ["Setting", "Candidate sets", "Deployments", "Median gain"]
    headers += ["Mean gain (95% interval)", "Largest gain"]
    note = "A deployment's gain is refined's EE over proposed's, less one."
    return _table("Gain of refined over proposed", headers, _gain_rows(results), note)


def _gain_rows(results: ExperimentRuns) -> Iterator[list[str]]:
    solved = results.runs[results.runs.ee > 0].set_index(["point", "deployment"])
    proposed, refined = (solved[solved.method == name] for name in ("proposed", "refined"))
    both = proposed.join(refined.ee.rename("refined_ee"), how="inner").reset_index()
    gains = 100 * (both.refined_ee / both.ee - 1).to_numpy()
    repaired = both.candidates_repaired.eq(True).to_numpy()
    positions = both.groupby("point").indices
    points = results.points.loc[list(positions)].sort_values(["architecture", *results.varying])
    for point in points.index:
        label, own = _setting(results, point, results.label(point)), positions[point]
        parts = {"all": own, "not repaired": own[~repaired[own]], "repaired": own[repaired[own]]}
        for name, part in parts.items():
            if len(gain := gains[part]):
                figures = f"{np.median(gain):+.1f}%", mean_of(gain).text("+.1f", "%")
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
