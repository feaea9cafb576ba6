"""How figures look, and how names are set beside points without covering each other."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from leoopt.core.arrays import Floats

from ...core.text import shortened

COLUMN_WIDTH_IN, PAGE_WIDTH_IN = 3.5, 7.16  # one and two columns of an IEEE journal
_PHONE_WIDTH_IN, _PHONE_DPI = 4.0, 230
# While it is set, figures stack their panels.
FOR_PHONE = ContextVar("for_phone", default=False)
ARCHITECTURES = {
    "fc": "Fully connected (FC)",
    "pc": "Partially connected (PC)",
    "digital": "Digital",
}

# For names in scripts that matplotlib's own font lacks, where the system has one of these.
_FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans", "Arial Unicode MS"),
    *("Microsoft YaHei", "Malgun Gothic"),
)
_SETTINGS = {
    "text.parse_math": False,  # a name such as $x^$ is not a formula
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures must be both made and saved in this context. It ignores a user's matplotlibrc."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    settings: dict[Any, Any] = _SETTINGS | {"font.family": fonts}
    chatty = logging.getLogger("fontTools")
    with (
        matplotlib.style.context(["default", settings]),
        warnings.catch_warnings(),
        ExitStack() as stack,
    ):
        stack.callback(chatty.setLevel, chatty.level)
        chatty.setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class HouseFigure(Figure):
    """A figure that keeps its style in a user's hands, and that Jupyter shows without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with house_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue(), {"width": round(110 * self.get_figwidth())}


def page_width_in() -> float:
    """The width of a figure with two panels."""
    return _PHONE_WIDTH_IN if FOR_PHONE.get() else PAGE_WIDTH_IN


def phone_png(draw: Callable[[], Figure]) -> bytes:
    """A wide figure drawn again, so that its text can be read on a narrow screen."""
    token, content = FOR_PHONE.set(True), io.BytesIO()
    try:
        draw().savefig(content, format="png", dpi=_PHONE_DPI)
    finally:
        FOR_PHONE.reset(token)
    return content.getvalue()


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a `png`, `pdf` or `svg` file, the same for the same figure."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=undated)
    figure.set_layout_engine("none")  # laying out again would double the time of the next format
    return content.getvalue()


NAME_LENGTH = 22
_NAME_SIZE_PT = 6.5


def name_places(figure: Figure, panel: Axes, places: Floats, names: dict[int, str]) -> None:
    """Put the name of some places where each covers the least of the markers and other names.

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
    for index, name in names.items():
        place, point_pt = places[index], points_pt[index]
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
