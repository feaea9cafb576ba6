"""The words for columns, values and schemes."""

from collections.abc import Mapping

from pipeline.analysis.text import shortened
from pipeline.record.columns import SETTING_COLUMNS
from pipeline.record.schema import unit_of

_NAMES = {
    "ee": "Demand-aware EE",
    "gap": "Gap to the upper bound",
    "sum_rate": "Sum rate",
    "rate_margin": "Rate margin",
    "max_power_dbm": "Power limit of a satellite",
    "phase_variance": "Residual phase variance",
}


def name_of(column: str) -> str:
    """A metric or setting in words."""
    name = _NAMES.get(column) or SETTING_COLUMNS[column].rule.meaning
    return key_of(column) if len(name) > 42 else name[0].upper() + name[1:]


def axis_label(column: str) -> str:
    """A metric or setting in words, with its unit."""
    unit = "%" if column == "gap" else unit_of(column).replace("^2", "²")
    return f"{name_of(column)} ({unit})" if unit else name_of(column)


def key_of(column: str) -> str:
    """The config key that a column stores."""
    return SETTING_COLUMNS[column].key if column in SETTING_COLUMNS else column


def value_text(value: object) -> str:
    """A setting's value as one would type it."""
    return shortened(value, 60) if isinstance(value, str) else f"{value:.12g}"


def settings_text(settings: Mapping[str, object]) -> str:
    """As in "system.n_rf=2, seed=1"."""
    return ", ".join(
        f"{key_of(name)}={value_text(value)[: 8 if name == 'input_digest' else None]}"
        for name, value in settings.items()
    )
