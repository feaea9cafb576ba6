"""The words for columns and their values, taken from the declarations."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from leoopt.core.settings import suggestion

from ..core.text import shortened
from ..record.columns import ARGUMENT_GROUPS, SETTING_COLUMNS
from ..record.schema import METRIC_COLUMNS, METRICS
from .bounds import GAPS
from .handovers import FIGURES
from .intervals import TIE, Estimate
from .service import SERVED


class Quantity(NamedTuple):
    """A metric or setting. `words` is written as in the middle of a sentence."""

    words: str
    unit: str = ""
    less_is_better: bool = False
    is_gap: bool = False
    is_share: bool = False

    @property
    def sign(self) -> int:
        """Times this, more is better."""
        return -1 if self.less_is_better else 1

    @property
    def best(self) -> str:
        """As in "the highest mean"."""
        return "lowest" if self.less_is_better else "highest"

    @property
    def better(self) -> str:
        """As in "3% higher"."""
        return "lower" if self.less_is_better else "higher"

    @property
    def style(self) -> str:
        """The format of a value in a table."""
        return "z.2f" if self.is_gap else "#.4g"

    def ties(self, value: float, other: float) -> bool:
        """Whether two means count as equal."""
        return abs(value - other) <= TIE * (100 if self.is_gap else max(abs(value), abs(other)))

    def within(self, estimate: Estimate) -> Estimate:
        """An interval, cut to the values that a share can take."""
        if not (self.is_share and estimate.is_bounded):
            return estimate
        return Estimate(estimate.value, max(estimate.low, 0), min(estimate.high, 1))

    def amount(self, number: str) -> str:
        """A number with this unit."""
        return f"{number}{self.unit}" if self.unit in ("", "%") else f"{number} {self.unit}"


_METRICS = {
    **{
        name: Quantity(
            own.label or own.meaning, own.unit, own.less_is_better, False, name == SERVED
        )
        for name, own in METRICS.items()
        if name in METRIC_COLUMNS and own.kind is not bool
    },
    # Columns hold gaps as fractions, and comparisons of them are in percent.
    **{name: Quantity(f"gap to {gap.words}", "%", True, True) for name, gap in GAPS.items()},
}
# What is drawn, but is no figure of a single run.
_OTHERS = {name: Quantity(f"UE's {name}", "bit/s/Hz") for name in ("rate", "demand")} | {
    name: Quantity(own.words, own.unit) for name, own in FIGURES.items()
}
STORED_METRICS = [name for name in _METRICS if name in METRIC_COLUMNS]


def is_metric(name: str) -> bool:
    """Whether it is one of leoopt's own numeric metrics."""
    return name in _METRICS


def unknown_metric(name: str) -> str:
    """The message for a name that is no numeric column of the view `runs`."""
    if name in FIGURES:
        return (
            f"{name} is a figure of a whole pass, and not of a run. The summary, the report and "
            "the LaTeX table show it unasked, and `plot` draws it without a CDF."
        )
    return (
        f"{name!r} is not a numeric metric.{suggestion(name, _METRICS)} The metrics are "
        f"{', '.join(_METRICS)}. Your own is an SQL expression, or FILE.py:FUNCTION."
    )


def quantity(column: str) -> Quantity:
    """What a column holds."""
    if column in SETTING_COLUMNS:
        rule = SETTING_COLUMNS[column].rule
        return Quantity(rule.label or rule.meaning, rule.unit.replace("^2", "²"))
    if column in _METRICS or column in _OTHERS:
        return _METRICS.get(column) or _OTHERS[column]
    name = key_of(column).rpartition(".")[2] if column.isidentifier() else ""
    return Quantity(name.replace("_", " ").strip() or column)


def name_of(column: str) -> str:
    """A metric or setting in words, to begin a sentence."""
    words = quantity(column).words
    return (
        words[0].upper() + words[1:]
        if column.isidentifier() or column.startswith("option ")
        else words
    )


def axis_label(column: str) -> str:
    """A metric or setting in words, with its unit."""
    unit = quantity(column).unit
    return f"{name_of(column)} ({unit})" if unit else name_of(column)


def key_of(column: str) -> str:
    """The config key that a column stores."""
    if column in SETTING_COLUMNS:
        return SETTING_COLUMNS[column].key
    group, _, argument = column.partition("_")
    return f"{group}.{argument}" if argument and group in ARGUMENT_GROUPS else column


def value_text(value: object) -> str:
    """A setting's value as one would type it."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return shortened(value, 60) if isinstance(value, str) else f"{value:.12g}"


def settings_text(settings: Mapping[str, object]) -> str:
    """As in "system.n_rf=2, seed=1"."""
    return ", ".join(f"{key_of(name)}={_short(name, value)}" for name, value in settings.items())


def settings_words(settings: Mapping[str, object]) -> list[str]:
    """Each setting as in "DAC resolution = 5 bit"."""
    return [
        f"{quantity(name).words} = {quantity(name).amount(_short(name, value))}"
        for name, value in settings.items()
    ]


def _short(column: str, value: object) -> str:
    return value_text(value)[: 8 if column.endswith("_digest") else None]
