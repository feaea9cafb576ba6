"""The exhibits of a pass: who serves whom over time, and what fewer handovers cost."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...compare.comparison import Comparison
from ...compare.handovers import FIGURES, pass_note
from ...compare.labels import axis_label, name_of, settings_text
from ...compare.methods import label_of
from ...compare.runs import ExperimentRuns
from ...core.text import shortened
from ...record.columns import Row
from . import charts
from .figure_runs import FigureRuns, span
from .style import NAME_LENGTH, HouseFigure, page_width_in
from .tables import Exhibit, limited_table, means_of, setting_of, stem_of

_RATE = "handovers_per_ue_minute"
_MOST_INSTANTS, _MOST_UES, _MOST_SERIES = 240, 60, 12
_MARKERS = "osD^vPX<>hp*"
# The keys that tune a rule, along which its points are joined.
_TUNING = ("handover_margin_db", "handover_cost_j")


def on_handover(comparison: Comparison, method: str) -> Iterator[str]:
    """The sentences of a report's verdict on one method's passes."""
    own = comparison.along_passes.xs(method, level="method").dropna(subset=_RATE)
    if own.empty:
        return
    rate, stay, _, availability, mean_w, peak_w = (
        span(own[name].dropna(), figure.style) for name, figure in FIGURES.items()
    )
    yield f"With {label_of(method)}, each UE has {rate} handovers a minute."
    if own.mean_stay_s.notna().any():
        yield f"It stays with a satellite for {stay} s."
    yield f"Every UE gets its demand at {availability} of the instants."
    if own.mean_satellite_power_w.notna().any():
        yield f"A satellite that serves draws {mean_w} W on average, and {peak_w} W at most."


def trade_off(results: ExperimentRuns, metric: str) -> Iterator[Exhibit]:
    """The metric against the handover rate, with the table of every pass."""
    timed = results.runs.dropna(subset="instant")
    points = pd.Index(timed.point[timed.deployment > 0].unique())
    if points.empty:
        return
    sample = FigureRuns(results, points, None, metric)
    cells = sample.markers.join(sample.along_passes, on=["point", "method"])
    if (drawn := cells.dropna(subset=["mean", _RATE])).empty:
        return
    others = [name for name in results.varying if name not in _TUNING]
    series = {point: _series(results, point, others) for point in points}
    tuning = {point: settings_text(results.settings(point, _TUNING)) for point in points}
    drawn = drawn.assign(
        series=drawn.point.map(series), tuning=drawn.point.map(tuning).str.partition(".")[2]
    )
    if len(sample.methods) > 1:
        drawn["series"] = (drawn.method.map(label_of) + ", " + drawn.series).str.strip(", ")
    shown = sorted(drawn.series.unique())[:_MOST_SERIES]
    more = f" {len(shown)} of {drawn.series.nunique():,} series are drawn."
    labels = {point: setting_of(results, point, results.label(point)) for point in points}
    rows = (
        [labels[cell["point"]], label_of(cell["method"])]
        + ["-" if pd.isna(cell[n]) else format(cell[n], own.style) for n, own in FIGURES.items()]
        for cell in sorted(cells.to_dict("records"), key=lambda cell: labels[cell["point"]])
    )
    headers = ["Setting", "Scheme", *(own.title for own in FIGURES.values())]
    yield Exhibit(
        f"{stem_of(metric)}_by_handovers",
        f"{name_of(metric)} against the handover rate",
        sample.note() + sample.served_note() + more * (len(shown) < drawn.series.nunique()),
        partial(_draw_trade_off, drawn[drawn.series.isin(shown)], metric),
        lambda: {"": means_of([sample]).join(cells[list(FIGURES)])},
        [limited_table("Along the pass", headers, rows, note=pass_note(cells))],
    )


def _series(results: ExperimentRuns, point: int, columns: list[str]) -> str:
    settings = results.settings(point, [name for name in columns if name != "handover_rule"])
    rule = results.settings(point, ["handover_rule"]).get("handover_rule", "no rule")
    return ", ".join(filter(None, [rule, settings_text(settings)]))


def _draw_trade_off(cells: pd.DataFrame, metric: str) -> Figure:
    figure, by_name = charts.panels(cells.architecture, 3.2, sharex=True, sharey=False)
    figure.set_figwidth(page_width_in())
    looks: dict[str, dict[str, Any]] = {}
    for number, (series, own) in enumerate(cells.groupby("series")):
        colour = colormaps["tab10"](number % 10)
        look = looks[series] = {"color": colour, "marker": _MARKERS[number], "linewidth": 0.8}
        for architecture, line in own.sort_values(_RATE).groupby("architecture"):
            panel = by_name[architecture]
            panel.plot(line[_RATE], line["mean"], **look)
            panel.errorbar(line[_RATE], line["mean"], charts.reach(line), **charts.BARS, c=colour)
            for x, y, text in line[[_RATE, "mean", "tuning"]].to_numpy() if len(line) > 1 else ():
                beside: dict[str, Any] = {"xytext": (4, -8), "textcoords": "offset points"}
                panel.annotate(text, (x, y), **beside, color=colour, size=6)
    for panel in by_name.values():
        panel.set(xlabel="Handovers for each UE and minute", ylabel=axis_label(metric))
        panel.set_xlim(0, 1.15 * cells[_RATE].max() or 1)
    charts.add_legend(figure, looks)
    return figure


def serving_exhibit(
    results: ExperimentRuns, runs: pd.DataFrame, rule: object, setup: str
) -> Exhibit:
    """Who serves whom, in the first of some runs of one method at one point."""
    columns = ["instant", "deployment", "satellites", "ues", "links", "serving"]
    rows = results.whole_rows(runs[:_MOST_INSTANTS], columns)
    step_s = (runs.time_s.diff() / runs.deployment.diff()).median()
    stays, method = _stays(rows, step_s / 60), runs.method.iloc[0]
    names = [ue["name"] for ue in next((row["ues"] for row in rows if row["ues"]), [])]
    shown = f" The first {len(rows):,} instants are shown." * (len(rows) < len(runs))
    shown += f" The first {_MOST_UES} UEs are drawn." * (len(names) > _MOST_UES)
    minutes = (rows[0]["deployment"] * step_s / 60, (rows[-1]["deployment"] + 1) * step_s / 60)
    return Exhibit(
        f"serving-{rule}" if isinstance(rule, str) and rule.isidentifier() else "serving",
        f"Who serves whom, {f'by the rule {rule}' if isinstance(rule, str) else 'with no rule'}",
        f"Each bar is one satellite's stay with one UE, under {label_of(method)}. A satellite "
        f"keeps its colour, one of 20, and a gap is a time with no satellite.{shown}{setup}",
        partial(_draw_stays, stays, names[:_MOST_UES], minutes),
        lambda: {"": stays.drop(columns="ue")},
    )


def _stays(rows: list[Row], step_min: float) -> pd.DataFrame:
    """Each unbroken time for which a satellite serves a UE, in minutes from deployment 0."""
    stays, open_stays = [], dict[tuple[int, str, int], list[Any]]()
    for row in rows:
        at = row["deployment"]
        links = [(link["ue"], link["satellite"]) for link in row["links"] or ()]
        for ue, index in links if row["serving"] is None else enumerate(row["serving"]):
            if index >= 0:
                name = row["satellites"][index]["name"]
                if (stay := open_stays.pop((ue, name, at), None)) is None:
                    stays.append(stay := [ue, row["ues"][ue]["name"], name, at * step_min, 0])
                stay[-1], open_stays[ue, name, at + 1] = (at + 1) * step_min, stay
    return pd.DataFrame(stays, columns=["ue", "ue_name", "satellite_name", "from_min", "to_min"])


def _draw_stays(stays: pd.DataFrame, names: list[str], minutes: tuple[float, float]) -> Figure:
    figure = HouseFigure(figsize=(page_width_in(), 0.7 + max(1.2, 0.1 * len(names) + 0.9)))
    panel, boxes, colours = figure.subplots(), [], []
    numbers = {name: number for number, name in enumerate(stays.satellite_name.unique())}
    for ue, own in stays[stays.ue < len(names)].groupby("ue"):
        # Satellites that serve a UE together each get a lane.
        ends: list[float] = []
        lanes = []
        for start, end in own[["from_min", "to_min"]].to_numpy():
            lanes.append(next((i for i, last in enumerate(ends) if last <= start), len(ends)))
            ends[lanes[-1] : lanes[-1] + 1] = [end]
        edges = ue - 0.42 + 0.84 * np.arange(len(ends) + 1) / len(ends)
        for lane, stay in zip(lanes, own.itertuples(), strict=True):
            xs = np.array([stay.from_min, stay.to_min])[[0, 1, 1, 0]]
            boxes.append(np.column_stack([xs, edges[lane : lane + 2].repeat(2)]))
            number = numbers[stay.satellite_name]
            colours.append(colormaps["tab20"](2 * number % 20 + number // 10 % 2))
    panel.add_collection(PolyCollection(boxes, facecolors=colours, edgecolors="white", lw=0.5))
    panel.set_yticks(range(len(names)), [shortened(name, NAME_LENGTH) for name in names], size=6.5)
    panel.set(xlim=minutes, ylim=(max(len(names), 1) - 0.4, -0.6), xlabel="Time (minutes)")
    panel.grid(visible=False)
    return figure
