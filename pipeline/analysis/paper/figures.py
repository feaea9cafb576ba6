"""The paper's figures that are not EE against an axis."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...compare.intervals import mean_of
from ...compare.labels import axis_label, quantity
from ...compare.methods import label_of, style_of
from ...record.columns import Row
from ..exhibits.charts import BARS, add_legend, architecture_look, panels, reach
from ..exhibits.figure_runs import FigureRuns
from ..exhibits.standard import curve_exhibit
from ..exhibits.style import FOR_PHONE, name_places, page_width_in
from ..exhibits.tables import Exhibit, means_of, tables_of
from .evidence import ARCHITECTURES, Evidence, normalized_rates, stage
from .rules import DEFAULT_POWER_DBM


def rate_margin(data: Evidence) -> Iterator[Exhibit]:
    """EE against the rate margin, along the axis."""
    if _proposed(data.sample).empty:
        return
    margins = FigureRuns(data.results, data.sample.points, data.axis, "rate_margin")
    caption = (
        f"The proposed method as the {quantity(str(data.axis)).words} rises along the arrows. "
        "In the shaded region the rates add up to more than the demands. "
        f"{data.sample.note()}{data.setup()}"
    )
    yield Exhibit(
        "ee_by_rate_margin",
        "Demand-aware EE against rate margin",
        caption,
        partial(_draw_rate_margin, data.sample, margins),
        lambda: {"": pd.concat([means_of([data.sample]), means_of([margins])])},
        tables_of([margins])[:1],
    )


def _proposed(runs: FigureRuns) -> pd.DataFrame:
    markers = runs.markers
    return markers[(markers.method == "proposed") & (markers.n > 0) & ~markers.hollow]


def _draw_rate_margin(efficiencies: FigureRuns, margins: FigureRuns) -> Figure:
    figure, by_name = panels([""], 3.3)
    panel, looks, places = by_name[""], {}, []
    names: list[str] = []
    for name, ee in _proposed(efficiencies).groupby("architecture"):
        look = architecture_look("proposed", name)
        looks[f"{label_of('proposed')}, {name.upper()}"] = look
        margin = margins.markers.loc[ee.index]
        panel.errorbar(
            margin["mean"], ee["mean"], yerr=reach(ee), xerr=reach(margin), **BARS, color="#bbbbbb"
        )
        panel.plot(margin["mean"], ee["mean"], **look, zorder=3)
        path = np.column_stack([margin["mean"], ee["mean"]])
        arrow = {"arrowstyle": "-|>", "color": look["color"], "lw": 0, "mutation_scale": 14}
        for start, end in itertools.pairwise(path):
            panel.annotate("", tuple(0.4 * start + 0.6 * end), tuple(start), arrowprops=arrow)
        places.append(path)
        names += [f"{bits:g}" for bits in ee.x]
    left, right = panel.get_xlim()
    left, right = min(left, -1), max(right, 1)
    panel.axvspan(0, right, color="#eeeeee", zorder=0)
    panel.set(xlim=(left, right), xlabel=axis_label("rate_margin"), ylabel=axis_label("ee"))
    panel.set_title(f"Numbers: {axis_label(str(margins.axis))}")
    panel.set_ylim(bottom=0)
    add_legend(figure, looks)
    name_places(figure, panel, np.concatenate(places), dict(enumerate(names)))
    return figure


def sum_rate(data: Evidence) -> Iterator[Exhibit]:
    """Each UE's share of its demand in one deployment, and the sum rate along the axis."""
    rows = {
        (name, scheme): found[0]
        for name in ARCHITECTURES
        for scheme in ("proposed", "sum_rate_ee")
        if (found := data.rows(data.shared_runs(scheme, name, DEFAULT_POWER_DBM)[:1]))
    }
    if rows:
        caption = (
            f"Deployment {data.deployments[0]}, the first that all runs solved, at "
            f"{DEFAULT_POWER_DBM} dBm. The dashed line is the proposed method's least value."
        )
        shares = pd.DataFrame(
            {"scheme": scheme, "architecture": name, "ue": ue, "rate_over_demand": share}
            for (name, scheme), row in rows.items()
            for ue, share in enumerate(normalized_rates(row))
        )
        title, draw = "Each UE's rate over its demand", partial(_draw_ues, rows)
        yield Exhibit("ue_rates", title, caption, draw, lambda: {"": shares})
    yield curve_exhibit(FigureRuns(data.results, data.sample.points, data.axis, "sum_rate"))


def _draw_ues(rows: dict[tuple[str, str], Row]) -> Figure:
    figure, by_name = panels((name for name, _ in rows), 2.7)
    bars: dict[str, Any] = {}
    for (name, scheme), row in rows.items():
        panel, rates, is_proposed = by_name[name], normalized_rates(row), scheme == "proposed"
        x = np.arange(len(rates)) + (-0.2 if is_proposed else 0.2)
        fill = {"color": style_of(scheme)["color"], "hatch": "" if is_proposed else "////"}
        bars[label_of(scheme)] = panel.bar(x, rates, 0.4, **fill, edgecolor="white", linewidth=0)
        if is_proposed:
            panel.axhline(min(rates), color="black", linestyle="--", linewidth=0.8)
        panel.xaxis.set(major_locator=ticker.MaxNLocator(12, integer=True), label_text="UE")
        panel.set_xlim(-0.6, len(rates) - 0.4)
        panel.grid(axis="x", visible=False)
    figure.axes[0].set_ylabel("Rate over demand")
    figure.legend(bars.values(), bars, loc="outside upper center", ncols=2)
    return figure


def convergence(data: Evidence) -> Iterator[Exhibit]:
    """Stage 1 in one deployment, and Stage 2 over all."""
    runs = {name: data.shared_runs("proposed", name) for name in ARCHITECTURES}
    rows = {name: data.rows(own) for name, own in runs.items() if len(own)}
    if rows:
        caption = (
            f"Left: deployment {data.deployments[0]}, the first that all runs solved; each "
            "box spans the quartiles of those of a round's elite that serve every UE. Right: each "
            "run's EE as a share of its final one, which a run that stops early keeps. "
            f"{data.sample.note()}{data.setup()}"
        )
        rounds = {name: pd.DataFrame(stage(found[0], 1)) for name, found in rows.items()}
        shares = {name: _shares_of_final(found) for name, found in rows.items()}
        numbers = {
            suffix: pd.concat(frames, names=["architecture"]).reset_index(level=0)
            for suffix, frames in (("-stage1", rounds), ("-stage2", shares))
        }
        draw = partial(_draw_convergence, rounds, shares)
        yield Exhibit("convergence", "Convergence of both stages", caption, draw, lambda: numbers)


def _shares_of_final(rows: list[Row]) -> pd.DataFrame:
    """The mean EE after each Dinkelbach iteration, in percent of each run's last."""
    histories = [[entry["best"] for entry in stage(row, 2)] for row in rows]
    length = max(map(len, histories))
    values = np.array([np.pad(got, (0, length - len(got)), "edge") for got in histories])
    means = pd.DataFrame(map(mean_of, 100 * values.T / values[:, -1]))
    means = means.replace([-np.inf, np.inf], np.nan).rename(columns={"value": "mean_percent"})
    return means.reset_index(names="iteration")


def _draw_convergence(rounds: dict[str, pd.DataFrame], shares: dict[str, pd.DataFrame]) -> Figure:
    widths = (1,) if FOR_PHONE.get() else (2, 1)
    n_rows = 2 * len(rounds) // len(widths)
    figure = Figure(figsize=(page_width_in(), 0.4 + 2.1 * n_rows))
    grid = figure.subplots(n_rows, len(widths), squeeze=False, width_ratios=widths).reshape(-1, 2)
    for name, (left, right) in zip(rounds, grid, strict=True):
        _draw_rounds(left, rounds[name])
        _draw_iterations(right, shares[name])
        left.set(title=f"Stage 1, {name.upper()}", xlabel="Round", ylabel=axis_label("ee"))
        right.set(title=f"Stage 2, {name.upper()}", xlabel="Dinkelbach iteration")
        right.set_ylabel("Share of the final EE (%)")
        for panel in (left, right):
            panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    return figure


def _draw_rounds(panel: Axes, entries: pd.DataFrame) -> None:
    colour = style_of("proposed")["color"]
    x, best, low, median, high = (
        entries[name].to_numpy(float)
        for name in ("iteration", "best", "elite_q1", "elite_median", "elite_q3")
    )
    panel.bar(x, high - low, 0.6, low, color=colour, alpha=0.4, label="elite's quartiles")
    panel.hlines(median, x - 0.3, x + 0.3, color=colour, label="elite's median")
    panel.plot(x, best, color="black", linestyle="--", linewidth=0.8, label="best so far")
    panel.use_sticky_edges = False  # or a box of no height would end the axis at the best value
    panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    panel.legend(loc="lower right", fontsize=7)


def _draw_iterations(panel: Axes, shares: pd.DataFrame) -> None:
    look = style_of("proposed")
    panel.plot(shares.iteration, shares.mean_percent, **look)
    half = shares.high - shares.mean_percent
    panel.errorbar(shares.iteration, shares.mean_percent, half, **BARS, color=look["color"])
