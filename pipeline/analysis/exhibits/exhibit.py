"""What a page is made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportTable:
    """Rows of text. The first `n_text_columns` hold words, and the others numbers."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    n_text_columns: int
    note: str = ""


@dataclass(frozen=True)
class Exhibit:
    """A figure with the numbers behind it.

    Attributes
    ----------
    name : the stem of its files
    numbers : gives the contents of its CSV files, by what each adds to the stem
    """

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    numbers: Callable[[], Mapping[str, pd.DataFrame]]
    tables: list[ReportTable] = field(default_factory=list)
