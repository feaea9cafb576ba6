"""What a page is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `n_text_columns` hold words, and the others numbers."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    n_text_columns: int
    note: str = ""


@dataclass(frozen=True)
class Exhibit:
    """A figure with the numbers behind it. `name` is the stem of its files."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    tables: list[Table] = field(default_factory=list)
