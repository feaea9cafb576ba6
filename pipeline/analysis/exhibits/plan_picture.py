"""The picture of one run: a map of its plan, and each UE's rate against its demand."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from leoopt.core.arrays import Floats
from leoopt.core.geometry import east_and_north, unit
from leoopt.core.system import System
from leoopt.model.evaluate import drawn_by_ue_w
from leoopt.model.goal import OBJECTIVES, Goal
from leoopt.model.network import Network
from leoopt.scenario.base import EARTH_RADIUS_M
from leoopt.scheme.result import Result

from ...compare.methods import label_of, style_of
from ...core.text import shortened
from ...record.columns import Row, from_columns, to_columns
from ...record.rows import plan_of, scenario_of, solved_outcome
from ..target import replacing
from .slot_picture import draw_slots
from .style import (
    FOR_PHONE,
    NAME_LENGTH,
    HouseFigure,
    house_style,
    name_places,
    page_width_in,
    rendered,
)

_WIDEST_LINK_PT = 4.0
_LARGEST_UE_PT2 = 60.0
# Beyond this many satellites and UEs, a map has smaller marks and only a few names.
_MOST_PLACES, _MOST_NOTABLE = 36, 10
_SATELLITE: dict[str, Any] = {"marker": "^", "color": "black", "linestyle": "", "markersize": 7}
_UE: dict[str, Any] = {"marker": "o", "color": "black", "markerfacecolor": "white", "linestyle": ""}
_BLOCKED: dict[str, Any] = {"color": "#444444", "linewidth": 0.7, "linestyle": (0, (1, 2))}
_UNAIMED: dict[str, Any] = {"linestyle": (0, (3, 1.5)), "alpha": 0.55}
_DROPPED: dict[str, Any] = {"marker": "x", "color": "#C00000", "linestyle": "", "markersize": 9}


def save_plan_picture(row: Row, path: Path) -> None:
    """Draw a row into a file, in the format of its suffix."""
    with house_style(), replacing(path) as scratch:
        scratch.write_bytes(rendered(plan_picture(row), path.suffix[1:].lower()))


def result_picture(result: Result) -> Figure:
    """`Result.plot`."""
    row = solved_outcome(result, "") | to_columns(result.system) | {"scheme": result.scheme}
    with house_style():
        return plan_picture(row)


def plan_picture(row: Row) -> Figure:
    """Any row that has a geometry. One that is not `ok` has no links and no rates."""
    is_stacked = FOR_PHONE.get()
    heights_in = [7.5 if is_stacked else 4.9]
    if row.get("slots"):
        heights_in.append(min(1.4 + 0.08 * len(row["ues"]), 4.0))
    figure = HouseFigure(figsize=(page_width_in(), sum(heights_in)))
    rows = figure.add_gridspec(len(heights_in), height_ratios=heights_in)
    if is_stacked:
        above = rows[0].subgridspec(2, 1, height_ratios=(1.6, 1))
    else:
        above = rows[0].subgridspec(1, 2, width_ratios=(2.5, 1))
    ground, bars = figure.add_subplot(above[0]), figure.add_subplot(above[1])
    if row.get("slots"):
        draw_slots(frame := figure.add_subplot(rows[1]), row, NAME_LENGTH)
        _name_ues(frame, row["ues"])
    colour = style_of(row["scheme"])["color"]
    colour = "#888888" if colour == "#000000" else colour
    places, keys = _draw_map(ground, row, colour)
    _draw_rates(bars, row["ues"], colour)
    when = f"{row['instant']:%Y-%m-%d %H:%M:%S} UTC" if row.get("instant") else None
    outcome, objective = row["status"], OBJECTIVES[row.get("goal_objective", Goal.objective)]
    if outcome == "ok":
        outcome = (
            f"{objective.label} {row[objective.metric]:#.4g} {objective.declared.unit}".strip()
        )
        # A `Result` does not say which objective its bound is for.
        if "goal_objective" in row and (bound := row.get("schedule_bound")):
            side = "below" if objective.declared.less_is_better else "above"
            outcome += f", and no schedule {side} {bound:#.4g}"
    if row.get("served_share") is not None:
        outcome += f", {row['served_share']:.0%} of the UEs served"
    when = when or (f"deployment {row['deployment']}" if "deployment" in row else None)
    titles = shortened(label_of(row["scheme"]), 40), row["architecture"].upper(), when
    title = f"{', '.join(filter(None, titles))}: {outcome}"
    figure.suptitle(textwrap.fill(title, 55 if is_stacked else 110))
    figure.legend(
        keys.values(),
        keys,
        loc="outside lower center",
        ncols=2 if is_stacked else 4,
        fontsize=7,
        handlelength=2,
    )
    names = [entry["name"] for entry in (*row["satellites"], *row["ues"])]
    named = list(range(len(names)))
    if _is_crowded(row):
        named = [len(row["satellites"]) + ue for ue in _notable_ues(row)]
        if row["status"] == "ok":
            ground.set_title("Named: any dropped UEs, and those that take the most power", size=7)
    name_places(figure, ground, places, {index: names[index] for index in named})
    return figure


def _is_crowded(row: Row) -> bool:
    return len(row["satellites"]) + len(row["ues"]) > _MOST_PLACES


def _notable_ues(row: Row) -> list[int]:
    """Without a plan, those that a handover rule left out, or else the first."""
    if row["status"] == "ok":
        network = Network(scenario_of(row), from_columns(System, row))
        drawn_w = drawn_by_ue_w(network, plan_of(row))
        order = np.argsort(np.where(drawn_w > 0, -drawn_w, -np.inf), kind="stable")
    else:
        order = np.argsort(np.array(row.get("serving") or [0] * len(row["ues"])) >= 0, stable=True)
    return list(order[:_MOST_NOTABLE])


def _draw_map(panel: Axes, row: Row, colour: str) -> tuple[Floats, dict[str, Line2D]]:
    """Returns where the satellites and then the UEs are, and the legend's entries."""
    satellites_m, ues_m = (
        np.array([entry["position_m"] for entry in row[group]]) for group in ("satellites", "ues")
    )
    chart = GroundMap(ues_m)
    satellites, ues = chart.project(satellites_m), chart.project(ues_m)
    links = row.get("links") or []
    active = np.isin(np.arange(len(satellites)), [link["satellite"] for link in links])
    radius_m = float(np.linalg.norm(ues_m, axis=1).mean())
    rim_look: dict[str, Any] = {"color": "#999999", "linewidth": 0.6, "linestyle": (0, (4, 2))}
    rims = [chart.project(footprint(p, row["max_off_nadir_deg"], radius_m)) for p in satellites_m]
    scale = 0.5 if _is_crowded(row) else 1.0
    rim_look["alpha"] = scale**2
    satellite: dict[str, Any] = _SATELLITE | {"markersize": 7 * scale}
    panel.add_collection(LineCollection(rims, **rim_look), autolim=False)
    keys = {"satellite": Line2D([], [], **satellite)}
    panel.plot(*satellites[active].T, **satellite, zorder=4)
    if not active.all():
        keys["idle satellite"] = Line2D([], [], **satellite, fillstyle="none")
        panel.plot(*satellites[~active].T, **satellite, fillstyle="none", zorder=4)
    keys[f"footprint, {row['max_off_nadir_deg']:g}° off nadir"] = Line2D([], [], **rim_look)

    demands = np.array([ue["demand"] for ue in row["ues"]])
    area_pt2 = _LARGEST_UE_PT2 * scale * min(1.0, 30 / len(ues)) / demands.max()
    marks: dict[str, Any] = {"edgecolors": "black", "linewidths": 1.2 * scale, "zorder": 5}
    panel.scatter(ues[:, 0], ues[:, 1], area_pt2 * demands, "white", **marks)
    for demand in sorted({demands.min(), demands.max()}):
        size_pt = np.sqrt(area_pt2 * demand)
        keys[f"UE, demand {demand:.3g} bit/s/Hz"] = Line2D([], [], **_UE, markersize=size_pt)
    if links:
        keys |= _draw_links(panel, links, satellites, ues, colour)
    keys |= _mark_losses(panel, row, satellites, ues)
    places = np.concatenate([satellites, ues])
    _frame(panel, chart, places, np.concatenate(rims))
    return places, keys


def _draw_links(
    panel: Axes, links: list[Row], satellites: Floats, ues: Floats, colour: str
) -> dict[str, Line2D]:
    """A design may also send a UE's stream through chains that point at other UEs."""
    powers_w = np.array([link["power_w"] for link in links])
    widths_pt = 0.4 + (_WIDEST_LINK_PT - 0.4) * powers_w / (powers_w.max() or 1)
    ends = np.array([[satellites[link["satellite"]], ues[link["ue"]]] for link in links])
    aimed = np.array([link["rf_chains"] > 0 for link in links])
    for chosen, look in ((aimed, {}), (~aimed, _UNAIMED)):
        if chosen.any():
            lines = LineCollection(list(ends[chosen]), linewidths=widths_pt[chosen], **look)
            panel.add_collection(lines).set(color=colour, zorder=3)
    keys = {
        f"link, {powers_w[index]:.3g} W": Line2D([], [], color=colour, linewidth=widths_pt[index])
        for index in np.flatnonzero(aimed)[[powers_w[aimed].argmin(), powers_w[aimed].argmax()]]
    }
    if not aimed.all():
        keys["stream with no chain of its own"] = Line2D([], [], color=colour, **_UNAIMED)
    return keys


def _mark_losses(panel: Axes, row: Row, satellites: Floats, ues: Floats) -> dict[str, Line2D]:
    """The paths that could have served but are blocked, and the UEs that were dropped."""
    keys = {}
    in_view = scenario_of(row).geometry.visible(row["max_off_nadir_deg"])
    ends = [(path["satellite"], path["ue"]) for path in row.get("paths") or () if path["blocked"]]
    if lines := [np.array([satellites[s], ues[u]]) for s, u in ends if in_view[s, u]]:
        panel.add_collection(LineCollection(lines, **_BLOCKED, zorder=2))
        keys["blocked path"] = Line2D([], [], **_BLOCKED)
    if dropped := row.get("dropped_ues"):
        panel.plot(*ues[dropped].T, **_DROPPED, zorder=5.5)
        keys["dropped UE"] = Line2D([], [], **_DROPPED)
    return keys


def _frame(panel: Axes, chart: "GroundMap", places: Floats, rims: Floats) -> None:
    """Shows whole footprints, unless that would crowd the places into a corner."""
    span_km = float(np.ptp(places, axis=0).max())
    shown = np.concatenate([places, rims])
    reach_km = 0.52 * float(np.ptp(shown, axis=0).max())
    if reach_km > 1.3 * span_km:
        shown, reach_km = places, max(0.8 * span_km, 50.0)
    middle = (shown.min(axis=0) + shown.max(axis=0)) / 2
    latitude, longitude = chart.latitude_deg, chart.longitude_deg
    origin = f"{abs(latitude):.0f}°{'NS'[latitude < 0]} {abs(longitude):.0f}°{'EW'[longitude < 0]}"
    panel.set(
        xlim=(middle[0] - reach_km, middle[0] + reach_km),
        ylim=(middle[1] - reach_km, middle[1] + reach_km),
        aspect="equal",
        xlabel=f"East of the UEs' middle, near {origin} (km)",
        ylabel="North (km)",
    )
    panel.grid(visible=False)


def _name_ues(panel: Axes, ues: list[Row], most: int = 40) -> None:
    if len(ues) <= most:
        names = [shortened(ue["name"], NAME_LENGTH) for ue in ues]
        panel.set_yticks(range(len(ues)), names, fontsize=min(7, 290 / len(ues)))
    else:
        panel.set_ylabel("UE")
    panel.set_ylim(max(len(ues), 6) - 0.4, -0.6)


def _draw_rates(panel: Axes, ues: list[Row], colour: str) -> None:
    y = np.arange(len(ues))
    rates = panel.barh(y, [ue["rate"] or 0 for ue in ues], 0.6, color=colour, alpha=0.75)
    demands = panel.vlines([ue["demand"] for ue in ues], y - 0.42, y + 0.42, color="black")
    _name_ues(panel, ues, 40 if FOR_PHONE.get() else 64)
    panel.set_xlabel("Rate (bit/s/Hz)")
    panel.set_xlim(left=0)
    panel.grid(axis="y", visible=False)
    key = Line2D([], [], color="black", marker="|", markersize=9, linestyle="", markeredgewidth=1.2)
    demands.set_linewidth(1.2)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "handlelength": 1}
    panel.legend([rates, key], ["rate", "demand"], ncols=2, fontsize=7, **above)


class GroundMap:
    """The azimuthal equidistant projection about the middle of some places, in km."""

    def __init__(self, positions_m: Floats) -> None:
        directions = unit(positions_m)
        middle = directions.mean(axis=0)
        # Places all round the globe have no middle.
        self._up = unit(middle) if np.linalg.norm(middle) > 1e-6 else directions[0]
        self._east, self._north = east_and_north(self._up)
        self.latitude_deg = float(np.degrees(np.arcsin(np.clip(self._up[2], -1, 1))))
        self.longitude_deg = float(np.degrees(np.arctan2(self._up[1], self._up[0])))

    def project(self, positions_m: Floats) -> Floats:
        """(n, 2): east and north of the points on the ground below these."""
        directions = unit(positions_m)
        east, north = directions @ self._east, directions @ self._north
        distance_km = (
            np.arctan2(np.hypot(east, north), directions @ self._up) * EARTH_RADIUS_M / 1e3
        )
        bearing = np.arctan2(east, north)
        return np.column_stack([distance_km * np.sin(bearing), distance_km * np.cos(bearing)])


def footprint(satellite_m: Floats, max_off_nadir_deg: float, ground_radius_m: float) -> Floats:
    """(n, 3): directions of the rim of what a satellite may serve, cut off at its horizon."""
    ratio = max(1.0, float(np.linalg.norm(satellite_m)) / ground_radius_m)
    off_nadir = min(np.radians(max_off_nadir_deg), np.arcsin(1 / ratio))
    central_angle = np.arcsin(min(1.0, ratio * np.sin(off_nadir))) - off_nadir
    up = unit(satellite_m)
    east, north = east_and_north(up)
    turn = np.linspace(0, 2 * np.pi, 121)[:, np.newaxis]
    sideways = np.cos(turn) * east + np.sin(turn) * north
    rim: Floats = np.cos(central_angle) * up + np.sin(central_angle) * sideways
    return rim
