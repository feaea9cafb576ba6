"""Write names beside the points of a chart, so that they do not cover each other."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from leoopt.core.arrays import Floats

from ...core.text import shortened

NAME_LENGTH = 22
_MOST_NAMES = 60
_NAME_SIZE_PT = 6.5


def name_places(figure: Figure, panel: Axes, places: Floats, names: list[str]) -> None:
    """Put each name where it covers the least of the markers and of the names before it.

    This fixes the figure's layout, so it comes last.
    """
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    points_pt = panel.transData.transform(places) * 72 / figure.dpi
    inside = Bbox(panel.bbox.get_points() * 72 / figure.dpi)
    taken = [(x - 4, y - 4, x + 4, y + 4) for x, y in points_pt]
    turns = np.radians([0, 180, 90, 270, 45, 135, 315, 225])
    directions = np.tile(np.column_stack([np.cos(turns), np.sin(turns)]), (3, 1))
    distances_pt = np.repeat([6.0, 15.0, 26.0], len(turns))
    for place, point_pt, name in list(zip(places, points_pt, names, strict=True))[:_MOST_NAMES]:
        text = shortened(name, NAME_LENGTH)
        half_pt = _NAME_SIZE_PT * np.array([0.31 * len(text), 0.6])
        offsets_pt = directions * distances_pt[:, np.newaxis] + directions.round() * half_pt
        lows, highs = point_pt + offsets_pt - half_pt, point_pt + offsets_pt + half_pt
        boxes = np.array(taken)[:, np.newaxis]
        overlap = np.minimum(highs, boxes[..., 2:]) - np.maximum(lows, boxes[..., :2])
        outside = ((lows < inside.min) | (highs > inside.max)).any(axis=1)
        cost = overlap.clip(0).prod(axis=2).sum(axis=0) + distances_pt / 4 + 1000 * outside
        best = int(cost.argmin())
        taken.append((*lows[best], *highs[best]))
        leader = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 3}
        panel.annotate(
            text,
            tuple(place),
            tuple(offsets_pt[best]),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=_NAME_SIZE_PT,
            zorder=6,
            path_effects=[withStroke(linewidth=1.8, foreground="white")],
            arrowprops=leader if best >= len(turns) else None,
        )
