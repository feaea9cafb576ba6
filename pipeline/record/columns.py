"""The columns that hold settings, derived from the settings' own declarations."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from leoopt.core.options import CrossEntropyOptions, ExhaustiveOptions, PowerOptions
from leoopt.core.settings import Rule, Settings, Value
from leoopt.core.system import System
from leoopt.scenario.kinds import SCENARIO_KINDS

Row = dict[str, Any]
Group = TypeVar("Group", bound=Settings)

SETTING_GROUPS: tuple[type[Settings], ...] = (
    *SCENARIO_KINDS.values(),
    System,
    CrossEntropyOptions,
    PowerOptions,
    ExhaustiveOptions,
)
SIZE_COLUMNS = ("n_satellites", "n_ues")


class SettingColumn(NamedTuple):
    """The config key that a column stores, and that key's rule."""

    key: str
    rule: Rule


def column_name(group: str, name: str) -> str:
    """The column of the config key `group.name`."""
    bare = group == "system" or (group == "scenario" and name in SIZE_COLUMNS)
    return name if bare else f"{group}_{name}"


def defaults(group: type[Settings]) -> dict[str, Value]:
    """Each setting's declared default, by name."""
    return {field.name: field.default for field in dataclasses.fields(group)}  # type: ignore[misc]


def _setting_columns() -> dict[str, SettingColumn]:
    columns: dict[str, SettingColumn] = {}
    for group in SETTING_GROUPS:
        for name, rule in group.rules().items():
            new = SettingColumn(f"{group.group}.{name}", rule)
            first = columns.setdefault(column_name(group.group, name), new)
            if (first.key, first.rule.kind) != (new.key, rule.kind):
                raise TypeError(f"{group.__name__}.{name} clashes with the column of {first.key}.")
    return columns


SETTING_COLUMNS = _setting_columns()


def to_columns(settings: Settings) -> Row:
    """A group of settings, by column name."""
    return {column_name(settings.group, name): getattr(settings, name) for name in settings.rules()}


def from_columns(group: type[Group], row: Mapping[str, Any]) -> Group:
    """The settings that a row was computed with, as in `from_columns(System, row)`."""
    return group(**{name: row[column_name(group.group, name)] for name in group.rules()})
