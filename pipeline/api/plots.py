"""`Results.plot`: one of the report's charts, chosen by the caller."""

import json
import textwrap

import pandas as pd
from matplotlib.figure import Figure

from leoopt.core.errors import InputError

from ..analysis.exhibits import charts
from ..analysis.exhibits.figure_runs import FigureRuns
from ..analysis.exhibits.style import house_style
from ..compare.labels import check_metric, key_of, settings_words
from ..compare.runs import ExperimentRuns, method_names
from ..config.keys import OPTION_PREFIX
from ..record.columns import options_of


def plot_runs(
    experiments: list[ExperimentRuns], kept: list[str] | None, x: str | None, y: str | None
) -> Figure:
    """Only the runs that are `kept` are drawn."""
    results = _chosen(experiments, kept)
    objective, *others = results.objectives.unique()
    metric = check_metric(y or ("ee" if others else objective))
    solved = results.runs.dropna(subset=[metric])
    if solved.empty:
        raise InputError(
            f"None of these runs has a value of {metric}, so there is nothing to draw."
        )
    axis = _axis(results, x)
    slices = results.slices(axis)
    ranks = slices[slices.index.isin(solved.point)]
    if ranks.empty:
        raise InputError(f"No two points with a value of {metric} differ only in {x}. Leave x out.")
    sample = FigureRuns(results, slices.index[slices == ranks.min()], axis, metric)
    with house_style():
        figure = _chart(sample, x)
        others = results.settings(sample.points[0], (c for c in results.varying if c != axis))
        if others:
            title = textwrap.fill("; ".join(settings_words(others)), 70)
            for panel in figure.axes:
                panel.set_title(f"{panel.get_title()}\n{title}".strip())
    return figure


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


def _axis(results: ExperimentRuns, x: str | None) -> str | None:
    """The column of `points` that x stands for. Schemes, their options and panels have none."""
    settings = {name: column for column in results.varying for name in (key_of(column), column)}
    options = _options(results.runs)
    swept = [OPTION_PREFIX + name for name in options if options[name].nunique() > 1]
    if x in settings:
        return settings[x]
    if x in (None, "scheme", "architecture", "system.architecture", *swept):
        return None
    known = ", ".join([*results.varying, *swept])
    remedy = f"Choose one of {known}, or leave x out." if known else "Leave x out."
    raise InputError(f"x is {x!r}, but these runs do not differ in such a setting. {remedy}")


def _options(runs: pd.DataFrame) -> pd.DataFrame:
    """The value of each option, by method."""
    texts = runs.groupby("method").options.first().dropna()
    return pd.DataFrame([options_of({"options": text}) for text in texts], texts.index)


def _chart(sample: FigureRuns, x: str | None) -> Figure:
    if x and x.startswith(OPTION_PREFIX):
        return _against_option(sample, x.removeprefix(OPTION_PREFIX))
    if sample.axis is None:
        return charts.dots(sample)
    cells = sample.markers
    if sample.axis in sample.results.axes():
        return charts.curves(cells, sample.axis, sample.metric)
    places, values = pd.factorize(cells.x, sort=True)
    names = [settings_words({sample.axis: value}) for value in values]
    return charts.categories(cells.assign(x=places), names, sample.metric)


def _against_option(sample: FigureRuns, name: str) -> Figure:
    """A scheme that does not take the option is a level line."""
    values = _options(sample.runs).get(name, pd.Series()).dropna()
    if values.nunique() < 2 or not all(type(value) in (int, float) for value in values.tolist()):
        return charts.dots(sample)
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
    cells = cells.astype({"x": float}).sort_values("x")
    return charts.curves(cells, f"option {name}", sample.metric)
