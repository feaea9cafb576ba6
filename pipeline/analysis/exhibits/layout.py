"""Which line and which panel each mean of a figure belongs to, where the user chooses that."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from ...compare.labels import quantity, settings_words
from ...compare.methods import label_of, scheme_order, style_of
from .charts import Looks, architecture_look
from .style import ARCHITECTURES

METHOD, ARCHITECTURE = "method", "architecture"
# Okabe and Ito's colours.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_DASHES: list[Any] = ["-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 1.5))]
_MARKERS = "os^Dv<>PX"


class Layout(NamedTuple):
    """`cells` have the label of their `line` and the title of their `panel`, in `titles`."""

    cells: pd.DataFrame
    looks: Looks
    titles: list[str]


def lay_out(cells: pd.DataFrame, hue: str | None, col: str | None, on_axis: str | None) -> Layout:
    """Colour follows the column `hue`, and dashes whatever else tells a panel's lines apart."""
    rest = [name for name in (METHOD, ARCHITECTURE) if name not in (hue, col, on_axis)]
    others = [name for name in rest if cells[name].nunique() > 1]
    keys = [hue, *others] if hue else others or [METHOD] * (METHOD in rest)
    panels, titles = _levels(cells, [col] if col else [])
    if col == ARCHITECTURE:
        titles = [ARCHITECTURES[title.lower()] for title in titles]
    lines, labels = _levels(cells, keys)
    colours, dashes = _levels(cells, keys[:1])[0], _levels(cells, keys[1:])[0]
    looks = {}
    for index, line in lines.drop_duplicates().sort_values().items():
        method, architecture = cells.method[index], cells.architecture[index]
        if keys[:1] == [METHOD] and keys[1:] in ([], [ARCHITECTURE]):
            look = architecture_look(method, architecture) if keys[1:] else style_of(method)
        else:
            colour, dash = colours[index], dashes[index]
            look = {"color": _nth(_COLOURS, colour), "marker": _nth(_MARKERS, colour)}
            look |= {"linestyle": _nth(_DASHES, dash), "markersize": 4.5}
            look |= {"fillstyle": _nth(("full", "left", "bottom", "right", "top"), dash)}
        looks[labels[line]] = look
    named = {"line": lines.map(labels.__getitem__), "panel": panels.map(titles.__getitem__)}
    return Layout(cells.assign(**named), looks, titles)


def categories_of(cells: pd.DataFrame, column: str) -> tuple[pd.Series, list[str]]:
    """Each cell's place on an axis of names, and those names."""
    places, names = _levels(cells, [column])
    return places, [name.removeprefix(f"{quantity(column).words} = ") for name in names]


def _levels(cells: pd.DataFrame, columns: list[str]) -> tuple[pd.Series, list[str]]:
    """Numbers the combinations of some columns in order, and gives each its words."""
    places, words = pd.Series(0, cells.index), [list[str]()]
    for column in columns:
        codes, values = pd.factorize(cells[column], use_na_sentinel=False, sort=True)
        order = sorted(values, key=scheme_order) if column == METHOD else list(values)
        places = places * len(order) + pd.Index(order).get_indexer(values)[codes]
        words = [[*old, _words(column, value)] for old, value in itertools.product(words, order)]
    return places, [", ".join(own) for own in words]


def _words(column: str, value: Any) -> str:
    if column == METHOD:
        return label_of(value)
    if column == ARCHITECTURE:
        return str(value.upper() if len(value) == 2 else value.capitalize())
    return settings_words({column: "none" if pd.isna(value) else value})[0]


def _nth(options: Sequence[Any], index: int) -> Any:
    return options[index % len(options)]
