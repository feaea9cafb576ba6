"""What an experiment opens on: its description, and the saved views of its table and charts."""

import json
import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

from ..compare.bounds import gaps_in
from ..compare.labels import quantity
from ..compare.service import SERVED, SERVICE
from ..compare.summary import MEANS
from .connection import Connection
from .entries import parameter_of
from .location import TABLE_VIEW, page_of
from .parents import command_of
from .summaries import (
    COUNTS,
    CURVES_OF_TAG,
    SUMMARY_OF_TAG,
    SweepSummary,
    mean_name,
)

# The key of the sweep that the views show.
LEADING_TAG = "leoopt.leading_sweep"
_CHART_VIEW, _RUNS_VIEW = "chart", "runs"
_NOTE_TAG = "mlflow.note.content"
# The description as we last wrote it, by which we tell it from a user's own words.
_WRITTEN_TAG = "leoopt.description"
_MOST_LISTED = 12

Json = dict[str, Any]


def show(
    connection: Connection, sweep: SweepSummary, folder: Path, run_id: str | None, *, restore: bool
) -> None:
    """Have the experiment open on a sweep, whose parent run has that id."""
    known = connection.tags()
    text = _description(sweep, folder, connection.id, run_id)
    note, written = known.get(_NOTE_TAG, ""), known.get(_WRITTEN_TAG)
    if written and written in note:
        note = note.replace(written, text)
    elif text not in note and (restore or not written):
        note = f"{text}\n\n{note}".strip()
    tags = {
        f"mlflow.sharedViewState.{key}": json.dumps(view) for key, view in _views(sweep).items()
    }
    tags |= {LEADING_TAG: sweep.key, _NOTE_TAG: note, _WRITTEN_TAG: text}
    for key, value in tags.items():
        if known.get(key, "") != value:
            connection.client.set_experiment_tag(connection.id, key, value)


def _views(sweep: SweepSummary) -> dict[str, Json]:
    lines = [line for point in sweep.lines.values() for line in point.values()]
    objectives = list(dict.fromkeys(line["metric"] for line in lines))
    wanted = dict.fromkeys(
        [*objectives, SERVED, *(g for each in objectives for g in gaps_in(each))]
    )
    figures = [f for f in wanted if not all(math.isnan(line[mean_name(f)]) for line in lines)]
    gaps = [mean_name(name) for name in figures if quantity(name).is_gap]
    charted = list(dict.fromkeys(map(mean_name, (*figures, SERVICE))))
    intervals = [f"{mean_name(name)}_{end}" for name in objectives for end in ("low", "high")]
    metrics = [*charted, *intervals, "n_compared"]
    columns = [f"tags.`{key}`" for key in ("scheme", *sweep.axes)]
    columns += [f"metrics.`{name}`" for name in metrics]
    bars: list[Json] = [
        {"type": "BAR", "metricKey": name, "deleted": name not in charted}
        for name in dict.fromkeys([*charted, *MEANS, *metrics, *COUNTS])
    ]
    table = _view(f"tags.{SUMMARY_OF_TAG} = '{sweep.key}'", columns, bars)
    # Wide enough for a whole number: cut short, 1.2345e-7 would read as 1.2.
    table["columnWidths"] = {f"metrics.`{gap}`": 195 for gap in gaps}
    lines = []
    for chart in sweep.charts:
        line: Json = {"type": "LINE", "useGlobalXaxisKey": False, "displayPoints": True}
        # MLflow would smooth the lines, and so draw values that no point has.
        line |= {"useGlobalLineSmoothing": False, "lineSmoothness": 0, "ignoreOutliers": False}
        axis = {"xAxisKey": "metric", "selectedXAxisMetricKey": chart.x_metric}
        lines.append({**line, **axis, "metricKey": chart.metric, "deleted": False})
        lines.append({**line, "metricKey": chart.x_metric, "deleted": True})
    curves = _view(f"tags.{CURVES_OF_TAG} = '{sweep.key}'", columns[:1], lines)
    every = [f"params.`{parameter_of(key)}`" for key in ("scheme", *sweep.axes)]
    every += [f"metrics.`{name}`" for name in figures]
    runs = {"searchFilter": "tags.run_key LIKE '%'", "selectedColumns": every}
    return {TABLE_VIEW: table, _CHART_VIEW: curves if lines else table, _RUNS_VIEW: runs}


def _view(search: str, columns: list[str], charts: list[Json]) -> Json:
    """MLflow adds a chart for each metric that has none, unless one is listed as deleted."""
    n_shown = sum(not chart["deleted"] for chart in charts)
    section = {"uuid": "summary", "name": "Summary", "display": True, "isReordered": True}
    return {
        "searchFilter": search,
        "orderByKey": "attributes.start_time",
        "orderByAsc": True,
        "selectedColumns": columns,
        "columnOrder": columns,
        "runsHiddenMode": "SHOW_ALL",
        "isAccordionReordered": True,
        "compareRunSections": [section | {"columns": min(n_shown, 2) or 1, "cardHeight": 480}],
        "compareRunCharts": [
            chart | {"uuid": f"chart{index}", "metricSectionId": "summary", "isGenerated": True}
            for index, chart in enumerate(charts)
        ],
    }


def _code(text: object, longest: int = 300) -> str:
    """Users' text stays text in Markdown."""
    line = " ".join(str(text).split())
    line = line if len(line) <= longest else f"{line[:longest]}..."
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}" if "`" in line else f"`{line}`"


def _description(sweep: SweepSummary, folder: Path, experiment_id: str, run_id: str | None) -> str:
    chart = f"{page_of(experiment_id, _CHART_VIEW)}&compareRunsMode=CHART"
    links = [f"[Chart]({chart})", f"[Table]({page_of(experiment_id)})"]
    links += [f"[Every run]({page_of(experiment_id, _RUNS_VIEW)})"]
    links += [f"[Report and figures](#/experiments/{experiment_id}/runs/{run_id}/artifacts)"]
    n_points = len(sweep.lines)
    lines = (line for point in sweep.lines.values() for line in point.values())
    wins = Counter((line["metric"], line["scheme"]) for line in lines if line["rank"] == 1)
    ranking = "; ".join(
        f"{_code(scheme, 60)} in {quantity(metric).words} at {count:,} of {n_points:,} points"
        for (metric, scheme), count in wins.most_common(_MOST_LISTED)
    )
    if (least := sweep.results.runs[SERVED].min()) < 1:
        ranking += f", with as few as {least:.1%} of UEs served"
    axes = {k: values for k, values in sweep.manifest.config.items() if isinstance(values, list)}
    swept = [_code(f"{key}={','.join(map(str, values))}", 120) for key, values in axes.items()]
    n_stored = len(sweep.results.runs)
    return "\n\n".join(
        [
            # Only this line shows until the description is unfolded.
            " · ".join([*links, f"First: {ranking or 'none yet'}."]),
            f"Swept: {', '.join(swept[:_MOST_LISTED]) or 'one point'}, in {n_stored:,} of "
            f"{len(sweep.manifest.run_keys):,} runs, by {_code(command_of(sweep.manifest))}.",
            f"The report is {_code(folder / 'report.html', 1000)}.",
        ]
    )
