"""A scheme keeps its place, colour, marker and dashes in every figure, and in MLflow."""

import colorsys
import zlib
from typing import Any

_DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5))]
# Okabe and Ito's colours, and six of Tol's. In grey, the markers tell the schemes apart.
_SCHEMES = {
    "codesign": ("#117733", "p", 0),
    "exhaustive": ("#000000", "*", 2),
    "refined": ("#0072B2", "D", 0),
    "fast": ("#44AA99", "h", 1),
    "refined_nc": ("#AA4499", "d", 2),
    "joint": ("#882255", "P", 3),
    "proposed": ("#D55E00", "o", 0),
    "nonrobust": ("#332288", "<", 1),
    "ga_sdr": ("#009E73", "s", 1),
    "ce_nc": ("#CC79A7", "^", 3),
    "dd_g": ("#E69F00", "v", 2),
    "da_pa": ("#56B4E9", "X", 1),
    "sum_rate_ee": ("#777777", ">", 3),
}
_SPARE_MARKERS = "H8"


def scheme_order(method: str) -> tuple[int, str]:
    """Sorts the shipped schemes as legends list them, and any other after them."""
    scheme = method.partition(" ")[0]
    return (list(_SCHEMES).index(scheme) if scheme in _SCHEMES else len(_SCHEMES), method)


def style_of(method: str) -> dict[str, Any]:
    """A method's line properties. Those of a scheme not listed here follow from its name."""
    code = zlib.crc32(method.encode())
    scheme = method.partition(" ")[0]
    shares = colorsys.hsv_to_rgb(code % 360 / 360, 0.8, 0.6)
    own_colour = "#" + bytes(round(255 * share) for share in shares).hex()
    spare = own_colour, _SPARE_MARKERS[code // 360 % len(_SPARE_MARKERS)], code // 1440 % 4
    colour, marker, dashes = _SCHEMES.get(method) or (_SCHEMES.get(scheme, spare)[0], *spare[1:])
    size = 7 if marker == "*" else 4 if marker in "Ds" else 5
    return {"color": colour, "marker": marker, "linestyle": _DASHES[dashes], "markersize": size}
