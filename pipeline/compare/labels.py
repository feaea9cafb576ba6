"""The words for columns and their values, taken from the declarations."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from leoopt.core.errors import InputError
from leoopt.core.settings import suggestion
from leoopt.scheme.registry import SCHEMES

from ..core.text import shortened
from ..record.columns import SETTING_COLUMNS
from ..record.schema import METRIC_COLUMNS, METRICS
from .bounds import BOUNDING_SCHEMES, GAPS

# Reports hold the gaps in percent, and call the one to the upper bound plain "gap".
GAP_COLUMNS = {name: name for name in GAPS.values()} | {GAPS["upper_bound"]: "gap"}


class Quantity(NamedTuple):
    """A metric or setting. `words` is written as in the middle of a sentence."""

    words: str
    unit: str = ""
    less_is_better: bool = False
    is_gap: bool = False

    def amount(self, number: str) -> str:
        """A number with this unit."""
        return f"{number}{self.unit}" if self.unit in ("", "%") else f"{number} {self.unit}"


def _gap(to: str) -> Quantity:
    return Quantity(f"gap to {to}", "%", less_is_better=True, is_gap=True)


_METRICS = {
    **{
        name: Quantity(metric.label or metric.meaning, metric.unit, metric.less_is_better)
        for name, metric in METRICS.items()
        if name in METRIC_COLUMNS and metric.kind is not bool
    },
    **{GAPS[f"{name}_ee"]: _gap(SCHEMES[name].label.lower() or name) for name in BOUNDING_SCHEMES},
    "gap": _gap("the upper bound"),
}
STORED_METRICS = [name for name in _METRICS if name in METRIC_COLUMNS]


def check_metric(name: str) -> str:
    """The column of `Results.runs` that holds a metric of the view `runs`, or `InputError`."""
    known = [*STORED_METRICS, *GAP_COLUMNS]
    if name not in known:
        raise InputError(
            f"{name!r} is not a numeric metric.{suggestion(name, known)} The metrics are "
            f"{', '.join(known)}."
        )
    return GAP_COLUMNS.get(name, name)


def quantity(column: str) -> Quantity:
    """What a column holds."""
    if column in SETTING_COLUMNS:
        rule = SETTING_COLUMNS[column].rule
        return Quantity(rule.label or rule.meaning, rule.unit.replace("^2", "²"))
    return _METRICS.get(column) or Quantity(column.replace("_", " "))


def name_of(column: str) -> str:
    """A metric or setting in words, to begin a sentence."""
    words = quantity(column).words
    return words[0].upper() + words[1:]


def axis_label(column: str) -> str:
    """A metric or setting in words, with its unit."""
    unit = quantity(column).unit
    return f"{name_of(column)} ({unit})" if unit else name_of(column)


def key_of(column: str) -> str:
    """The config key that a column stores."""
    return SETTING_COLUMNS[column].key if column in SETTING_COLUMNS else column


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
