"""Draw means with their intervals, and single runs."""

import textwrap
from collections.abc import Iterable, Sequence
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...compare.labels import axis_label, quantity
from ...compare.methods import label_of, scheme_order, style_of
from ...compare.service import SERVICE
from ...core.text import shortened
from .figure_runs import FigureRuns, span
from .style import ARCHITECTURES, COLUMN_WIDTH_IN, FOR_PHONE, HouseFigure, page_width_in

_MOST_MARKERS = 25
MOST_DOTS = 300
_LONGEST_LABEL = 40
_DEMAND_LINE: dict[str, Any] = {"color": "#555555", "linewidth": 0.7, "zorder": 1}
BARS: dict[str, Any] = {"fmt": "none", "elinewidth": 0.7, "capsize": 2, "capthick": 0.7}
# Each line's properties, by its label.
Looks = dict[str, dict[str, Any]]


class Canvas(NamedTuple):
    """A figure and its panels by title. One that is a user's keeps its size and its own legend."""

    figure: Figure
    panels: dict[str, Axes]
    is_ours: bool = True


def panels(
    architectures: Iterable[str], height_in: float = 2.8, **sharing: Any
) -> tuple[Figure, dict[str, Axes]]:
    """A figure with one titled panel for each architecture."""
    figure, by_name = titled_panels(sorted(set(architectures)), height_in, **sharing)
    for name, panel in by_name.items():
        panel.set_title(ARCHITECTURES.get(name, name))
    return figure, by_name


def titled_panels(
    titles: list[str], height_in: float = 2.8, **sharing: Any
) -> tuple[Figure, dict[str, Axes]]:
    """One panel is as wide as a column of an IEEE journal, and several as its page."""
    shape = (len(titles), 1) if FOR_PHONE.get() else (1, len(titles))
    width_in = page_width_in() if titles[1:] else COLUMN_WIDTH_IN
    figure = HouseFigure(figsize=(width_in, height_in * shape[0]))
    row = figure.subplots(*shape, squeeze=False, **{"sharey": True, **sharing}).ravel()
    for title, panel in zip(titles, row, strict=True):
        panel.set_title(title)
        panel.tick_params(labelbottom=True)
    return figure, dict(zip(titles, row, strict=True))


def add_legend(figure: Figure, looks: Looks) -> None:
    """One legend above all panels."""
    handles = [Line2D([], [], **look) for look in looks.values()]
    labels = [shortened(label, _LONGEST_LABEL + 8) for label in looks]
    n_rows = next(
        (n for n in range(1, len(labels)) if _legend_width_in(labels, n) <= figure.get_figwidth()),
        len(labels),
    )
    n_columns = -(-len(labels) // n_rows)
    figure.set_figheight(figure.get_figheight() + 0.17 * (n_rows - 1))
    figure.legend(handles, labels, loc="outside upper center", ncols=n_columns, columnspacing=1.2)


def _legend_width_in(labels: list[str], n_rows: int) -> float:
    columns = np.array_split(list(map(len, labels)), -(-len(labels) // n_rows))
    return sum(0.55 + 0.063 * int(lengths.max()) for lengths in columns)


def architecture_look(method: str, architecture: str) -> dict[str, Any]:
    """For one method's lines of several architectures in one panel."""
    dashes, fill = ("--", "left") if architecture == "pc" else (":", "bottom")
    lighter = {"linestyle": dashes, "fillstyle": fill, "markersize": 6}
    return style_of(method) | ({"linestyle": "-"} if architecture == "fc" else lighter)


def curves(cells: pd.DataFrame, axis: str, metric: str) -> Figure:
    """A metric against a setting. A single method has both architectures in one panel."""
    methods = sorted(cells.method.unique(), key=scheme_order)
    architectures = sorted(cells.architecture.unique())
    merged = len(methods) == 1 and len(architectures) > 1
    figure, by_name = panels([""] if merged else architectures)
    looks, lines = {}, pd.Series("", cells.index)
    for (method, architecture), line in _lines(cells):
        look = architecture_look(method, architecture) if merged else style_of(method)
        # Later markers are smaller, so that one on top of another leaves it in sight.
        look["markersize"] *= max(0.75, 1.3 - 0.15 * methods.index(method)) if methods[1:] else 1
        label = f"{label_of(method)}, {architecture.upper()}" if merged else label_of(method)
        looks[label], lines[line.index] = look, label
    cells = cells.assign(line=lines, panel="" if merged else cells.architecture)
    draw_curves(Canvas(figure, by_name), cells, looks, axis_label(axis), metric)
    return figure


def draw_curves(
    canvas: Canvas,
    cells: pd.DataFrame,
    looks: Looks,
    x_label: str,
    metric: str,
    names: Sequence[str] = (),
) -> None:
    """The means of each `line`, in its `panel`. With `names`, `cells.x` indexes those."""
    xs = np.sort(cells.x.unique()).astype(float)
    is_log = xs[0] > 0 and xs[-1] >= 100 * xs[0] and np.median(xs) < xs[-1] / 4 + xs[0]
    if names:
        looks = {label: look | {"linestyle": ""} for label, look in looks.items()}
    for place, (label, look) in enumerate(looks.items()):
        aside = 0.6 * ((place + 0.5) / len(looks) - 0.5) if names else 0
        for title, line in cells[cells.line == label].sort_values("x").groupby("panel"):
            _draw_means(canvas.panels[title], line.assign(x=line.x + aside), look, label)
    for panel in canvas.panels.values():
        if names:
            ticks = [shortened(name, _LONGEST_LABEL) for name in names]
            panel.set_xticks(range(len(names)), ticks, rotation=25, ha="right")
            panel.set_xlim(-0.5, len(names) - 0.5)
        else:
            _scale(panel, xs, is_log, whole=bool((xs % 1 == 0).all()))
        panel.set_xlabel(x_label)
    _finish(canvas, metric, cells["mean"], looks)
    _add_footnote(canvas, cells)


def draw_cdfs(canvas: Canvas, cells: pd.DataFrame, looks: Looks, metric: str, of_ues: bool) -> None:
    """The empirical distribution of each cell's `values`."""
    for title, label, values in zip(cells.panel, cells.line, cells["values"], strict=True):
        if len(values):
            marks = {"markevery": 0.2, "label": label}
            canvas.panels[title].ecdf(values, **looks[label], **marks)
    for panel in canvas.panels.values():
        panel.set(xlabel=axis_label(metric), ylim=(0, 1.02))
    next(iter(canvas.panels.values())).set_ylabel(f"CDF over {'UEs' if of_ues else 'deployments'}")
    _add_legend_to(canvas, looks)
    _add_footnote(canvas, cells, "Drawn")


def categories(cells: pd.DataFrame, names: Sequence[list[str]], metric: str) -> Figure:
    """A metric at settings that have no order. `cells.x` indexes `names`, a phrase a line."""
    methods = sorted(cells.method.unique(), key=scheme_order)
    width = 30 if FOR_PHONE.get() else 44 if cells.architecture.nunique() > 1 else 22
    labels = [
        [
            line
            for phrase in name
            for line in textwrap.wrap(shortened(phrase[0].upper() + phrase[1:], 44), width)
        ]
        for name in names
    ]
    height_in = 1.3 + len(names) * max(0.45, 0.1 * len(methods), 0.16 * max(map(len, labels)))
    figure, by_name = panels(cells.architecture, height_in, sharex=True)
    for (method, architecture), line in _lines(cells):
        y = line.x + 0.7 * ((methods.index(method) + 0.5) / len(methods) - 0.5)
        _draw_levels(by_name[architecture], y, line, style_of(method))
    _finish_levels(by_name.values(), ["\n".join(lines) for lines in labels], metric, cells["mean"])
    add_legend(figure, {label_of(name): style_of(name) | {"linestyle": ""} for name in methods})
    _add_footnote(Canvas(figure, by_name), cells)
    return figure


def dots(sample: FigureRuns) -> Figure:
    """Each method's mean at one setting, over a dot for each deployment."""
    cells, methods = sample.markers, sample.methods
    figure, by_name = panels(cells.architecture, 1.0 + 0.3 * len(methods), sharex=True)
    for (method, architecture), line in _lines(cells):
        panel, look, y = by_name[architecture], style_of(method), methods.index(method)
        values = sample.of(line.point.iloc[0], method).value[:MOST_DOTS]
        below = y + 0.18 + 0.2 * np.linspace(0, 1, len(values))
        panel.plot(values, below, ".", color=look["color"], markersize=2.5, alpha=0.6)
        _draw_levels(panel, pd.Series(y, line.index), line, look)
    labels = [shortened(label_of(name), _LONGEST_LABEL) for name in methods]
    _finish_levels(by_name.values(), labels, sample.metric, sample.used.value)
    _add_footnote(Canvas(figure, by_name), cells)
    return figure


def timeline(runs: pd.DataFrame, metric: str) -> Figure:
    """Each run's metric at its instant. A line breaks where a run has no result."""
    figure, by_name = panels(runs.architecture, sharex=True)
    figure.set_figwidth(page_width_in())
    looks = {}
    for (method, architecture), line in _lines(runs):
        key = looks[label_of(method)] = style_of(method)
        every = line.set_index("deployment").reindex(np.unique(runs.deployment))
        times = runs.groupby("deployment").instant.first().dt.tz_localize(None)
        size = key["markersize"] * (1 if len(line) <= _MOST_MARKERS else 0.6)
        look: dict[str, Any] = key | {"markersize": size, "linewidth": 0.9}
        by_name[architecture].plot(times, every.value, **look, rasterized=len(line) > 2000)
    missing: dict[str, Any] = {"color": "black", "marker": "|", "linestyle": "", "markersize": 8}
    for architecture, lost in runs[runs.status != "ok"].groupby("architecture"):
        panel, times = by_name[architecture], lost.instant.drop_duplicates().dt.tz_localize(None)
        panel.plot(times, [0.025] * len(times), **missing, transform=panel.get_xaxis_transform())
        looks["no result"] = missing
    for panel in by_name.values():
        locator = dates.AutoDateLocator(UTC, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        formatter = dates.ConciseDateFormatter(locator, UTC)  # type: ignore[no-untyped-call]
        panel.xaxis.set(major_locator=locator, major_formatter=formatter, label_text="Time (UTC)")
    _finish(Canvas(figure, by_name), metric, runs.value, looks)
    return figure


def reach(means: pd.DataFrame) -> list[pd.Series]:
    """How far each interval reaches below and above its mean."""
    return [means["mean"] - means.low, means.high - means["mean"]]


def _add_footnote(canvas: Canvas, cells: pd.DataFrame, what: str = "Means") -> None:
    """A figure is also seen without its caption, so it says itself what its means leave out."""
    drawn, notes = cells[cells.n > 0], []
    if (drawn.n < drawn.runs).any() or drawn.n.nunique() > 1:
        notes.append(
            f"{what} over {span(drawn.n, ',')} of {cells.runs.max():,} deployments, which all "
            "schemes solved there."
        )
    if (drawn.served < 1).any():
        notes.append(f"{span(drawn.served, '.1%')} of the UEs are served.")
    look: dict[str, Any] = {"fontsize": 7, "color": "#555555"}
    figure = canvas.figure
    width = round(18 * figure.get_figwidth()) if canvas.is_ours else 60
    lines = [line for note in notes for line in textwrap.wrap(note, width)]
    if lines and canvas.is_ours:
        figure.supxlabel("\n".join(lines), **look)
        figure.set_figheight(figure.get_figheight() + 0.14 * len(lines))
    elif lines:
        (panel,) = canvas.panels.values()
        panel.text(0.02, 0.02, "\n".join(lines), transform=panel.transAxes, **look)


def _lines(table: pd.DataFrame) -> list[tuple[tuple[str, str], pd.DataFrame]]:
    groups = table.groupby(["method", "architecture"])
    return sorted(groups, key=lambda group: (scheme_order(group[0][0]), group[0][1]))


def _draw_means(panel: Axes, line: pd.DataFrame, look: dict[str, Any], label: str) -> None:
    x, shared = line.x, line["mean"].where(~line.hollow)
    stride = -(-len(line) // _MOST_MARKERS)
    panel.plot(x, shared, **look, markevery=stride, zorder=3, label=label)
    if stride == 1:
        panel.errorbar(x, line["mean"], reach(line), **BARS, color=look["color"])
    else:
        band = {"color": look["color"], "alpha": 0.15, "linewidth": 0}
        panel.fill_between(
            x, line.low, line.high, where=~line.hollow, **band, rasterized=len(line) > 2000
        )
    hollow: dict[str, Any] = look | {"linestyle": "", "fillstyle": "none"}
    panel.plot(x[line.hollow], line["mean"][line.hollow], **hollow)


def _draw_levels(panel: Axes, y: pd.Series, line: pd.DataFrame, look: dict[str, Any]) -> None:
    panel.errorbar(line["mean"], y, xerr=reach(line), **BARS, color=look["color"])
    for chosen, fill in ((~line.hollow, "full"), (line.hollow, "none")):
        marks: dict[str, Any] = look | {"linestyle": "", "fillstyle": fill}
        panel.plot(line["mean"][chosen], y[chosen], **marks, clip_on=False, in_layout=False)


def _scale(panel: Axes, xs: Any, is_log: bool, whole: bool) -> None:
    """Spans every value of the axis, also those at which nothing was solved."""
    if is_log:
        panel.set_xscale("log")
        panel.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
        pad = (xs[-1] / xs[0]) ** 0.06
        panel.set_xlim(xs[0] / pad, xs[-1] * pad)
        return
    span = xs[-1] - xs[0]
    panel.set_xlim(xs[0] - 0.06 * span, xs[-1] + 0.06 * span)
    if len(xs) <= 8 and np.diff(xs).min() >= span / 15 and (whole or len(xs) <= 5):
        panel.set_xticks(xs)
    else:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=whole))


def _finish(canvas: Canvas, metric: str, values: pd.Series, looks: Looks) -> None:
    first, *_ = all_panels = list(canvas.panels.values())
    for panel in all_panels if FOR_PHONE.get() else [first]:
        panel.set_ylabel(axis_label(metric))
    if metric == SERVICE:
        looks["Demand met"] = _DEMAND_LINE
        for panel in all_panels:
            panel.axhline(1, **_DEMAND_LINE, label="Demand met")
    first.autoscale(axis="y")  # a user's panel may have been drawn on before
    first.set_ylim(_limits(metric, values, *first.get_ylim()))
    _add_legend_to(canvas, looks)


def _add_legend_to(canvas: Canvas, looks: Looks) -> None:
    if any(looks) and canvas.is_ours:
        add_legend(canvas.figure, looks)
    elif any(looks):
        canvas.panels[""].legend()


def _finish_levels(
    all_panels: Iterable[Axes], labels: list[str], metric: str, values: pd.Series
) -> None:
    for panel in all_panels:
        panel.set_yticks(range(len(labels)), labels)
        panel.set(ylim=(len(labels) - 0.4, -0.6), xlabel=axis_label(metric))
        panel.grid(axis="y", visible=False)
        panel.locator_params(axis="x", nbins=4)
        if metric == SERVICE:
            panel.axvline(1, **_DEMAND_LINE)
    panel.set_xlim(_limits(metric, values, *panel.get_xlim()))


def _limits(metric: str, values: pd.Series, low: float, high: float) -> tuple[float, float]:
    """An axis starts at zero unless a value lies below it. No gap is above 100%."""
    if quantity(metric).is_gap:
        high = min(max(high, 1.0), 103.0)
        floor = -0.03 * high
        return low if values.min() < floor else floor, high
    return (low, high) if values.min() < 0 else (0, 1.05 * high)
