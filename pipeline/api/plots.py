"""`Results.plot`: one of the report's charts, laid out by the caller."""

import json
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leoopt.core.errors import InputError

from ..analysis.data.metrics import Given, name_of_metric, sql_values, with_metric
from ..analysis.exhibits import charts
from ..analysis.exhibits.figure_runs import FigureRuns, PassRuns
from ..analysis.exhibits.layout import ARCHITECTURE, METHOD, categories_of, lay_out
from ..analysis.exhibits.style import house_style
from ..compare.comparison import CELL
from ..compare.handovers import FIGURES
from ..compare.labels import axis_label, key_of, settings_words
from ..compare.runs import KIND_COLUMNS, ExperimentRuns, method_names
from ..config.keys import OPTION_PREFIX
from ..record.columns import options_of

_ALWAYS = {"scheme": METHOD, "architecture": ARCHITECTURE, "system.architecture": ARCHITECTURE}
_MOST_PANELS, _TITLE_LETTERS = 6, 36


class Chart(NamedTuple):
    """The arguments of `Results.plot`."""

    x: str | None
    y: Given | None
    hue: str | None
    col: str | None
    ax: Axes | None
    kind: str


def plot_runs(experiments: list[ExperimentRuns], kept: list[str] | None, chart: Chart) -> Figure:
    """Only the runs that are `kept` are drawn."""
    results = _chosen(experiments, kept)
    x, hue, col = (_column(results, name, getattr(chart, name)) for name in ("x", "hue", "col"))
    _check(chart, [x, hue, col])
    objective, *others = results.objectives.unique()
    usual = "ee" if others else objective
    given, by_ue = usual if chart.y is None else chart.y, None
    of_pass = isinstance(given, str) and given in FIGURES and chart.kind == "mean"
    try:
        if of_pass:
            metric = str(given)
        else:
            results, metric = with_metric(results, given), name_of_metric(given)
    except InputError as error:
        if chart.kind != "cdf" or not isinstance(given, str):
            raise
        try:
            by_ue, metric = sql_values(results.folder, "ues", given), usual
        except InputError:
            raise InputError(f"{error} A CDF also takes the columns of `ues`.") from None
    axis, *free = (name if name in results.varying else None for name in (x, hue, col))
    points = _points(results, axis, free, metric)
    sample = (PassRuns if of_pass else FigureRuns)(results, points, axis, metric)
    others = [name for name in results.varying if name not in (x, *free)]
    fixed = dict.fromkeys(
        words for point in points for words in settings_words(results.settings(point, others))
    )
    with house_style():
        if chart.kind == "mean" and not (hue or col or chart.ax or of_pass):
            figure = _as_in_the_report(sample, x)
            panels = figure.axes
        else:
            figure, panels = _laid_out(sample, chart, x, hue, col, by_ue)
        title = "; ".join(fixed)
        title = title if len(title) <= _TITLE_LETTERS else "\n".join(fixed)
        for panel in panels if fixed else ():
            panel.set_title(f"{panel.get_title()}\n{title}".strip())
    return figure


def _check(chart: Chart, columns: list[str | None]) -> None:
    if chart.kind not in ("mean", "cdf"):
        raise InputError(f"kind is {chart.kind!r}, but must be 'mean' or 'cdf'.")
    if chart.kind == "cdf" and chart.x:
        raise InputError(f"A CDF has y on its x axis. For a curve each, write hue={chart.x!r}.")
    if chart.ax is not None and not isinstance(chart.ax, Axes):
        raise InputError(f"ax is {chart.ax!r:.80}, but must be one Matplotlib Axes.")
    if chart.ax and chart.col:
        raise InputError("col makes several panels, but ax is one. Choose its runs with `where`.")
    if len(named := list(filter(None, columns))) > len(set(named)):
        raise InputError("x, hue and col must name different settings.")


def _chosen(experiments: list[ExperimentRuns], kept: list[str] | None) -> ExperimentRuns:
    chosen = (results if kept is None else results.only(kept) for results in experiments)
    found = [results for results in chosen if len(results.runs)]
    if not found:
        raise InputError("No run matches `where`, so there is nothing to draw.")
    if len(found) > 1:
        raise InputError(
            f"A figure shows one experiment, but these runs are of {len(found)}. Load one, as in "
            f"leoopt.load_results({str(found[0].folder)!r})."
        )
    return found[0]


def _column(results: ExperimentRuns, argument: str, name: str | None) -> str | None:
    """What x, hue or col stands for. A scheme's option tells methods apart."""
    settings = {text: column for column in results.varying for text in (key_of(column), column)}
    options = _options(results.runs)
    swept = [OPTION_PREFIX + option for option in options if options[option].nunique() > 1]
    known = _ALWAYS | settings | {key: key if argument == "x" else METHOD for key in swept}
    if name is None or name in known:
        return name and known[name]
    names = ", ".join([*results.varying, *swept])
    remedy = f"Choose one of {names}, or leave" if names else "Leave"
    raise InputError(
        f"{argument} is {name!r}, but these runs do not differ in such a setting. {remedy} "
        f"{argument} out."
    )


def _options(runs: pd.DataFrame) -> pd.DataFrame:
    """The value of each option, by method."""
    texts = runs.groupby("method").options.first().dropna()
    return pd.DataFrame([options_of({"options": text}) for text in texts], texts.index)


def _points(
    results: ExperimentRuns, axis: str | None, free: list[str | None], metric: str
) -> pd.Index:
    """The most usual points that differ only in these settings, and have the metric."""
    runs = results.runs
    if metric in FIGURES:
        runs = results.pass_figures(runs, CELL).reset_index()
    solved = runs.dropna(subset=[metric])
    if solved.empty:
        raise InputError(
            f"None of these runs has a value of {metric}, so there is nothing to draw."
        )
    # Where rules or channels are compared, each has the most usual of the settings of its own.
    kinds = [results.points[name] for name in (axis, *free) if name in KIND_COLUMNS]
    others = [name for name in results.varying if name not in (axis, *free)]
    is_null = results.points[others].isna()
    own = [
        name for name in others if kinds and is_null[name].groupby(kinds, dropna=False).all().any()
    ]
    slices = results.slices(axis, [*free, *own])
    ranks = slices[slices.index.isin(solved.point)]
    if ranks.empty:
        raise InputError(
            f"No two points with a value of {metric} differ only in {axis}. Leave x out."
        )
    points = slices.index[slices == ranks.min()]
    if not own:
        return points
    ranks = results.slices(None, [name for name in results.varying if name not in own])[points]
    return points[ranks == ranks.groupby(kinds, dropna=False).transform("min")]


def _as_in_the_report(sample: FigureRuns, x: str | None) -> Figure:
    if x and (cells := _against_option(sample, x)) is not None:
        return charts.curves(cells, x.replace(OPTION_PREFIX, "option "), sample.metric)
    if sample.axis is None:
        return charts.dots(sample)
    cells = sample.markers
    if sample.axis in sample.results.axes():
        return charts.curves(cells, sample.axis, sample.metric)
    places, values = pd.factorize(cells.x, sort=True)
    names = [settings_words({sample.axis: value}) for value in values]
    return charts.categories(cells.assign(x=places), names, sample.metric)


def _laid_out(
    sample: FigureRuns,
    chart: Chart,
    x: str | None,
    hue: str | None,
    col: str | None,
    by_ue: pd.Series | None,
) -> tuple[Figure, list[Axes]]:
    results, is_cdf = sample.results, chart.kind == "cdf"
    on_options = _against_option(sample, x) if x else None
    cells = sample.markers if on_options is None else on_options
    settings = [name for name in (x, hue, col) if name in results.varying]
    cells = cells.join(results.points[settings], on="point")
    if not (col or chart.ax or ARCHITECTURE in (x, hue)) and cells.architecture.nunique() > 1:
        col = ARCHITECTURE
    names: list[str] = []
    if not is_cdf and on_options is None and x not in results.axes():
        x = x if x in cells else METHOD
        cells["x"], names = categories_of(cells, cast(str, x))
    cells, looks, titles = lay_out(cells, hue, col, x)
    if len(titles) > _MOST_PANELS:
        raise InputError(f"col would make {len(titles)} panels, but {_MOST_PANELS} fit. Use hue.")
    if chart.ax:
        canvas = charts.Canvas(cast(Figure, chart.ax.figure), {"": chart.ax}, is_ours=False)
    else:
        canvas = charts.Canvas(*charts.titled_panels(titles, sharex=is_cdf))
    if is_cdf:
        values = [
            _values(sample, by_ue, *cell) for cell in zip(cells.point, cells.method, strict=True)
        ]
        shown = sample.metric if by_ue is None else name_of_metric(cast(str, chart.y)).strip("()")
        charts.draw_cdfs(canvas, cells.assign(values=values), looks, shown, by_ue is not None)
    else:
        label = (
            "" if x in _ALWAYS.values() else axis_label(str(x).replace(OPTION_PREFIX, "option "))
        )
        charts.draw_curves(canvas, cells, looks, label, sample.metric, names)
    return canvas.figure, list(canvas.panels.values())


def _values(sample: FigureRuns, by_ue: pd.Series | None, point: int, method: str) -> np.ndarray:
    runs = sample.of(point, method)
    values = runs.value if by_ue is None else by_ue[by_ue.index.isin(runs.run_key)]
    return np.asarray(values[np.isfinite(values)])


def _against_option(sample: FigureRuns, key: str) -> pd.DataFrame | None:
    """The cells, if the key is a numeric option. A scheme that does not take it is a level line."""
    name = key.removeprefix(OPTION_PREFIX)
    values = _options(sample.runs).get(name, pd.Series()).dropna()
    is_numeric = all(type(value) in (int, float) for value in values.tolist())
    if name == key or values.nunique() < 2 or not is_numeric:
        return None
    variants = sample.runs.drop_duplicates("method").set_index("method")
    rest = {
        method: json.dumps({k: v for k, v in json.loads(text).items() if k != name})
        for method, text in variants.options.dropna().items()
    }
    lines = method_names(variants.assign(options=pd.Series(rest)))
    cells = sample.markers
    levels = sorted(values.unique())
    places = [[values[method]] if method in values else levels for method in cells.method]
    cells = cells.assign(x=places, method=cells.method.map(lines)).explode("x", ignore_index=True)
    return cells.astype({"x": float}).sort_values("x")
