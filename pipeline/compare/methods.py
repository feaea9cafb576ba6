"""Name the methods that are compared: a scheme, with whatever tells its variants apart."""

from collections import defaultdict
from collections.abc import Iterable

from leoopt.scheme.registry import SCHEMES

from ..record.columns import VARIANT_COLUMNS, Row
from ..record.schema import unit_of

METHOD_COLUMNS = ("scheme", *VARIANT_COLUMNS)


class Methods:
    """The methods of some rows. Variants, such as two time limits, are never pooled."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._values: dict[tuple[str, str], set[object]] = defaultdict(set)
        for row in rows:
            for column in VARIANT_COLUMNS:
                self._values[row["scheme"], column].add(row.get(column))

    def name(self, row: Row) -> str:
        """The scheme's name, followed by each value in which its variants differ."""
        differing = (c for c in VARIANT_COLUMNS if len(self._values[row["scheme"], c]) > 1)
        return " ".join([row["scheme"], *(_text(column, row[column]) for column in differing)])


def label_of(method: str) -> str:
    """A method in words, as in "Exhaustive search, 9 s". An unknown one keeps its name."""
    scheme, _, variant = method.partition(" ")
    label = SCHEMES[scheme].label if scheme in SCHEMES else ""
    return ", ".join(filter(None, [label, variant])) if label else method


def _text(column: str, value: object) -> str:
    if column == "scheme_version":
        return f"v{value}"
    shown = f"{value:.15g}" if isinstance(value, float) else str(value)
    return f"{shown} {unit_of(column)}".rstrip()
