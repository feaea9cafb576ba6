"""Name the methods that are compared: a scheme, with whatever tells its variants apart."""

import json
from collections import defaultdict
from collections.abc import Iterable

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
