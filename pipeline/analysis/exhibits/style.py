"""How figures look. A scheme keeps its colour, marker and dashes everywhere."""

import io
import logging
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib import colors, font_manager
from matplotlib.figure import Figure

PAGE_WIDTH_IN = 7.16  # two columns of an IEEE journal
ARCHITECTURES = {"fc": "Fully connected (FC)", "pc": "Partially connected (PC)"}

_DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5))]
# Okabe and Ito's colours, and three of Tol's. In grey, the markers tell the schemes apart.
_SCHEMES = {
    "exhaustive": ("#000000", "*", 2),
    "refined": ("#0072B2", "D", 0),
    "joint": ("#882255", "P", 3),
    "proposed": ("#D55E00", "o", 0),
    "nonrobust": ("#332288", "<", 1),
    "ga_sdr": ("#009E73", "s", 1),
    "ce_nc": ("#CC79A7", "^", 3),
    "dd_g": ("#E69F00", "v", 2),
    "da_pa": ("#56B4E9", "X", 1),
    "sum_rate_ee": ("#777777", ">", 3),
}
_SPARE_MARKERS = "phdH8"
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


def scheme_order(method: str) -> tuple[int, str]:
    """Sorts the shipped schemes as legends list them, and any other after them."""
    scheme = method.partition(" ")[0]
    return (list(_SCHEMES).index(scheme) if scheme in _SCHEMES else len(_SCHEMES), method)


def look_of(method: str) -> dict[str, Any]:
    """A method's line properties. Those of a scheme not listed here follow from its name."""
    code = zlib.crc32(method.encode())
    scheme = method.partition(" ")[0]
    own_colour = colors.to_hex(tuple(colors.hsv_to_rgb((code % 360 / 360, 0.8, 0.6))))
    spare = own_colour, _SPARE_MARKERS[code // 360 % 5], code // 1800 % 4
    colour, marker, dashes = _SCHEMES.get(method) or (_SCHEMES.get(scheme, spare)[0], *spare[1:])
    size = 7 if marker == "*" else 4 if marker in "Ds" else 5
    return {"color": colour, "marker": marker, "linestyle": _DASHES[dashes], "markersize": size}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures must be both made and saved in this context. It ignores a user's matplotlibrc."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    settings: dict[Any, Any] = _SETTINGS | {"font.family": fonts}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a `png`, `pdf` or `svg` file, the same for the same figure."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    content = io.BytesIO()
    figure.savefig(content, format=kind, metadata=undated)
    figure.set_layout_engine("none")  # laying out again would double the time of the next format
    return content.getvalue()
