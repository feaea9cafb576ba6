"""The comparison as a table with a line for each point and scheme, in numbers and in text.

`Results.summary`, the workbook, MLflow's summaries and the table that ends a sweep all show it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from leoopt.core.display import Table
from leoopt.core.errors import InputError
from leoopt.model.goal import OBJECTIVES

from ..record.schema import STATUSES, unit_of
from .bounds import GAPS, gap_text, gaps_in
from .comparison import DROPS_UES, FEW_RESULTS, Comparison
from .handovers import FIGURES, pass_note, texts_of
from .intervals import change_of_means
from .labels import key_of, quantity, value_text
from .methods import scheme_order
from .runs import ExperimentRuns, differing
from .service import DROPPING_NOTE, SERVED, SERVICE, demand_note

_MOST_LINES = 60
_ENDS = ("", "_low", "_high")
# The figure that each mean is of.
MEANS = {
    "mean_service" if name == SERVICE else f"mean_{name}": name
    for name in (
        *(objective.metric for objective in OBJECTIVES.values()),
        *(SERVED, "sum_rate_mbps", "mbit_per_joule", *GAPS, "runtime_s"),
    )
}
# Each column's unit and meaning.
MEANINGS = {
    "ok": ("", "runs that found a plan"),
    "unmet": ("", "runs whose best plan is below the goal's floor on service"),
    "infeasible": ("", "runs on a deployment that cannot be served"),
    "failed": ("", "runs that raised an error"),
    "compared": ("", "deployments that every scheme solved at this point; the means cover these"),
    "rank": ("", "place among the schemes at this point, from 1; means within 0.1% share it"),
    "caveat": ("", "why a scheme ranks behind others, whatever its mean"),
    "metric": ("", "what is ranked, which by default is the goal's objective"),
    "unit": ("", "its unit"),
    "mean": ("", "its mean"),
    "low": ("", "lower end of that mean's 95% Student's t interval"),
    "high": ("", "upper end of that interval"),
    "against": ("", "the scheme that changes and gains are measured against"),
    "change": ("", "mean less that scheme's, over the size of that scheme's"),
    "change_low": ("", "lower end of its paired 95% interval"),
    "change_high": ("", "upper end of that interval"),
    **{
        column: ("", f"mean of {name}, if all compared runs have it")
        if name in GAPS
        else (unit_of(name), f"mean {quantity(name).words}")
        for column, name in MEANS.items()
    },
    "mean_ee_low": (unit_of("ee"), "lower end of the 95% interval of mean_ee"),
    "mean_ee_high": (unit_of("ee"), "upper end of that interval"),
    "ee_gain": ("", "mean_ee over that of the scheme in `against`, less one"),
    "ee_gain_low": ("", "lower end of its paired 95% interval"),
    "ee_gain_high": ("", "upper end of that interval"),
    "short_of_demand": ("", "ok runs in which some UE that is not dropped gets under its demand"),
    "demand_met": ("", "runs in which every UE gets its demand"),
    **{name: (figure.unit, f"along a pass: {figure.meaning}") for name, figure in FIGURES.items()},
}
# These columns say nothing unless some run has the figure.
OPTIONAL = [c for c, name in MEANS.items() if name in GAPS or name == SERVED or "mb" in name]
OPTIONAL += FIGURES


def summary_of(
    experiments: Sequence[ExperimentRuns],
    order: Sequence[str] = (),
    against: str | None = None,
    metric: str | None = None,
) -> pd.DataFrame:
    """The settings that differ between points, then `MEANINGS`. `order` lists methods to lead."""
    comparisons = [Comparison(results, metric) for results in experiments if len(results.runs)]
    present = sorted({name for each in comparisons for name in each.methods}, key=scheme_order)
    methods = list(dict.fromkeys([*(name for name in order if name in present), *present]))
    if against is None:
        against = "proposed" if "proposed" in methods and not order else next(iter(methods), "")
    elif against not in methods:
        raise InputError(f"against is {against!r}, but must be one of {', '.join(methods)}.")
    if not comparisons:
        return pd.DataFrame(columns=["experiment", "scheme", *MEANINGS, "point_key"])
    lines = pd.concat([_lines(each, against) for each in comparisons], ignore_index=True)
    columns = (name for each in comparisons for name in each.results.setting_columns)
    varied = differing(lines, list(dict.fromkeys(columns)))
    lines = lines.assign(place=lines.scheme.map(methods.index)).sort_values(
        ["experiment", *varied, "point_key", "place"], na_position="first", ignore_index=True
    )
    return lines[["experiment", "scheme", *varied, *MEANINGS, "point_key"]]


def _lines(comparison: Comparison, against: str) -> pd.DataFrame:
    cells = comparison.cells
    ee = comparison.estimates("ee").reindex(cells.index)
    means = comparison.means(list(MEANS.values())).reindex(cells.index)
    columns = {
        "experiment": comparison.results.name,
        "scheme": cells.index.get_level_values("method"),
        "compared": cells.n,
        "unit": [quantity(name).unit for name in cells.metric],
        "against": against,
        **{column: means[name] for column, name in MEANS.items()},
        "mean_ee_low": ee.low,
        "mean_ee_high": ee.high,
        "short_of_demand": cells.short,
    }
    for name, column in (("change", "value"), ("ee_gain", "ee")):
        values = comparison.samples(column)
        changes = {
            (point, method): change_of_means(own, values[point, against])
            for (point, method), own in values.items()
            if method != against and (point, against) in values
        }
        for index, end in enumerate(_ENDS):
            columns[name + end] = [
                changes[c][index] if c in changes else np.nan for c in cells.index
            ]
    lines = cells.join([pd.DataFrame(columns, cells.index), comparison.along_passes]).reset_index()
    return lines.join(comparison.results.points, on="point")


def labels_of(lines: pd.DataFrame, experiments: Sequence[ExperimentRuns]) -> list[str]:
    """The columns of a summary that a reader needs to tell its points apart."""
    settings = {name for each in experiments if len(each.runs) for name in each.varying}
    return [name for name in lines if name in settings or name == "architecture"]


def is_along_a_pass(lines: pd.DataFrame) -> pd.Series:
    """Which lines of a summary are of several instants."""
    return lines.availability.notna() & (lines[list(STATUSES)].sum(axis=1) > 1)


def summary_text(experiments: Sequence[ExperimentRuns], order: Sequence[str]) -> list[str | Table]:
    """The summary for a reader, with only the columns that say anything, and notes on them."""
    lines = summary_of(experiments, order)
    if lines.empty:
        return []
    labels = labels_of(lines, experiments)
    if lines.experiment.nunique() > 1:
        labels.insert(0, "experiment")
    n_points = lines.groupby(["experiment", "point_key"]).ngroups
    over_time: list[str | Table] = []
    if len(lines) <= _MOST_LINES:
        columns = {
            key_of(name).rpartition(".")[2]: lines[name].map(value_text, na_action="ignore")
            for name in labels
        }
        if is_along_a_pass(lines).any():
            figures = {own.header: texts for own, texts in texts_of(lines).items()}
            over_time = [_table(columns | {"scheme": lines.scheme} | figures), pass_note(lines)]
        columns |= _by_point(lines)
        notes = ["Means are over the deployments that every scheme solved at that point."]
    else:
        columns = _by_scheme(lines)
        notes = [f"Schemes are compared at each of {n_points:,} points. The report has the means."]
    return [_table(columns), *notes, *_notes(lines), *over_time]


def _table(columns: dict[str, pd.Series]) -> Table:
    shown = {header: cells.fillna("-") for header, cells in columns.items() if cells.notna().any()}
    return Table(list(shown), list(zip(*shown.values(), strict=True)))


def _text(values: pd.Series, style: str) -> pd.Series:
    return values.map(f"{{:{style}}}".format, na_action="ignore")


def _counts(lines: pd.DataFrame) -> dict[str, pd.Series]:
    unsolved = {status: _text(lines[status][lines[status] > 0], ",") for status in STATUSES[1:]}
    return {"ok": _text(lines.ok, ",")} | {k: v.reindex(lines.index) for k, v in unsolved.items()}


def _demand_met(lines: pd.DataFrame) -> pd.Series:
    return _text(lines.demand_met, ",") + " of " + _text(lines[list(STATUSES)].sum(axis=1), ",")


def _by_point(lines: pd.DataFrame) -> dict[str, pd.Series]:
    columns = {"scheme": lines.scheme} | _counts(lines)
    if (lines.compared != lines.ok).any():
        columns["compared"] = _text(lines.compared, ",")
    for column, metric in MEANS.items():
        if metric in set(lines.metric) - {SERVICE}:
            label = next(each.label for each in OBJECTIVES.values() if each.metric == metric)
            unit = f"({unit_of(metric)})" if unit_of(metric) else ""
            columns[f"mean {label}\n{unit}"] = _text(lines[column], "#.4g")
    columns[f"against\n{lines.against[0]}"] = _text(lines.change, "+z.1%")
    if lines.scheme.nunique() > 1:
        held_back = lines.caveat.map({FEW_RESULTS: "*", DROPS_UES: "*"}).fillna("")
        columns["rank"] = lines["rank"].astype("Int64").astype("string") + held_back
    columns["UEs\nserved"] = _text(lines[f"mean_{SERVED}"], ".1%")
    columns["mean\nMbit/J"] = _text(lines.mean_mbit_per_joule, "#.4g")
    columns["mean\nservice"] = _text(lines.mean_service, ".3f")
    columns["demand\nmet"] = _demand_met(lines)
    for name in GAPS:
        gaps = lines[f"mean_{name}"].where([name in gaps_in(metric) for metric in lines.metric])
        header = f"gap to\n{name.partition('gap_to_')[2].replace('upper_', '').replace('_', ' ')}"
        texts = gaps.map(gap_text, na_action="ignore")
        columns[header] = texts.where(texts.notna(), columns.get(header))
    return columns | {"time\n(s)": _text(lines.mean_runtime_s, ".2f")}


def _by_scheme(lines: pd.DataFrame) -> dict[str, pd.Series]:
    """A mean over unlike points would mean nothing, so this gives counts and ranges."""
    groups = lines.assign(first=lines["rank"] == 1).groupby("scheme", sort=False)
    totals = groups[[*STATUSES, "demand_met", "first"]].sum()

    def span(column: str, style: str) -> pd.Series:
        low, high = _text(groups[column].min(), style), _text(groups[column].max(), style)
        return low.astype("string") + " to " + high.astype("string")

    return {
        "scheme": totals.index.to_series(),
        **_counts(totals),
        "first at\npoints": _text(totals["first"], ","),
        f"against\n{lines.against[0]}": span("change", "+z.1%"),
        "UEs\nserved": span(f"mean_{SERVED}", ".1%"),
        "mean\nservice": span("mean_service", ".3f"),
        "demand\nmet": _demand_met(totals),
    }


def _notes(lines: pd.DataFrame) -> list[str]:
    notes = []
    if lines.scheme.nunique() > 1:
        best = (f"{quantity(name).best} mean {quantity(name).words}" for name in lines.metric)
        notes.append(f"Rank 1 has the {' or the '.join(dict.fromkeys(best))}, to within 0.1%.")
    if len(lines) <= _MOST_LINES and (held := set(lines.caveat[lines["rank"].notna()]) - {""}):
        notes.append(f"* Ranked behind the others whatever its mean: {', or '.join(sorted(held))}.")
    if n_ok := lines.ok.sum():
        notes.append("Service is the least rate over demand among the UEs; 1 meets every demand.")
        if drops := bool((lines[f"mean_{SERVED}"] < 1).any()):
            notes.append(DROPPING_NOTE)
        notes.append(demand_note(lines.short_of_demand.sum(), n_ok, "ok run", drops=drops))
    return notes
