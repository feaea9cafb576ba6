"""How figures look."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure

PAGE_WIDTH_IN = 7.16  # two columns of an IEEE journal
ARCHITECTURES = {"fc": "Fully connected (FC)", "pc": "Partially connected (PC)"}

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


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a `png`, `pdf` or `svg` file, the same for the same figure."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=undated)
    figure.set_layout_engine("none")  # laying out again would double the time of the next format
    return content.getvalue()
