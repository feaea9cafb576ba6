"""A method is a scheme with what tells its variants apart: its name, place, colour and marker."""

import colorsys
import json
import zlib
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from leoopt.scheme.registry import SCHEMES

from ..record.case import Case
from ..record.columns import VARIANT_COLUMNS, Row, options_of
from ..record.rows import variant_of
from ..record.schema import unit_of

METHOD_COLUMNS = ("scheme", *VARIANT_COLUMNS)
_JSON_WORDS = ("true", "false", "null")


class Methods:
    """The methods of some rows. Variants, such as two time limits, are never pooled."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._names: dict[tuple[object, ...], str] = {}
        variants = defaultdict(list)
        for scheme, *values in {tuple(map(row.get, METHOD_COLUMNS)) for row in rows}:
            variants[scheme].append(set(_words(dict(zip(VARIANT_COLUMNS, values, strict=True)))))
        self._shared = {scheme: set.intersection(*own) for scheme, own in variants.items()}

    def name(self, row: Row) -> str:
        """The scheme's name, followed by each value in which its variants differ."""
        variant = tuple(map(row.get, METHOD_COLUMNS))
        if variant not in self._names:
            differing = (word[1] for word in _words(row) if word not in self._shared[row["scheme"]])
            self._names[variant] = " ".join([row["scheme"], *differing])
        return self._names[variant]


def methods_of(cases: Iterable[Case]) -> list[str]:
    """The names of a grid's methods, in its order."""
    variants = list(map(variant_of, cases))
    return list(dict.fromkeys(map(Methods(variants).name, variants)))


def label_of(method: str) -> str:
    """A method in words, as in "Exhaustive search, 9 s". An unknown one keeps its name."""
    scheme, _, variant = method.partition(" ")
    label = SCHEMES[scheme].label if scheme in SCHEMES else ""
    return ", ".join(filter(None, [label, variant])) if label else method


def _words(row: Row) -> list[tuple[str, str]]:
    """Each column that tells variants apart, with its text. `options` has one for each."""
    columns = (c for c in VARIANT_COLUMNS if c != "options" and row.get(c) is not None)
    words = [(column, _text(column, row[column])) for column in columns]
    for name, value in options_of(row).items():
        is_word = str(value).isidentifier() and value not in (True, False, None, *_JSON_WORDS)
        shown = value if is_word else json.dumps(value, ensure_ascii=False)
        words.append(("options", f"{name}={shown}"))
    return words


def _text(column: str, value: object) -> str:
    if column == "scheme_version":
        return f"v{value}"
    if column == "scheme_digest":
        return f"@{str(value)[:7]}"
    shown = f"{value:.15g}" if isinstance(value, float) else str(value)
    return f"{shown} {unit_of(column)}".rstrip()


_DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5))]
# Okabe and Ito's colours, and six of Tol's. In grey, the markers tell the schemes apart.
_SCHEMES = {
    "hopping": ("#999933", "8", 0),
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
    "wmmse": ("#661100", "H", 2),
    "sum_rate_ee": ("#777777", ">", 3),
}
_SPARE_MARKERS = "H."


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
