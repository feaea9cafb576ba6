"""The columns that hold settings, derived from the settings' own declarations."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from leoopt.core.options import CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Group, Rule, Settings
from leoopt.core.system import System
from leoopt.handover.rules import RULES, OwnRule
from leoopt.model.goal import Goal
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.kinds import CHANNEL, CHANNEL_KINDS
from leoopt.scenario.kinds import SCENARIO_KINDS
from leoopt.scheme.registry import SCHEMES

Row = dict[str, Any]

SCHEME_GROUPS = {scheme.settings: name for name, scheme in SCHEMES.items() if scheme.settings}
# Each group of settings, and the value of the column that says which rows have it.
SETTING_GROUPS: dict[type[Settings], Row] = {
    **{source: {"scenario": kind} for kind, source in SCENARIO_KINDS.items()},
    System: {},
    **{model: {"channel": kind} for kind, model in CHANNEL_KINDS.items()},
    **{group: {} for group in (Goal, CrossEntropyOptions, PowerOptions)},
    **{group: {"handover_rule": name} for name, group in RULES.items()},
    OwnRule: {"handover_rule": ""},  # it has the function's name, and no older row has one
    **{group: {"scheme": name} for group, name in SCHEME_GROUPS.items()},
}
# What rows that are older than these columns had in them.
IMPLIED: Row = {"scheme_version": 1, "channel": ChannelModel.kind}
# The groups whose column GROUP_options has the arguments of a user's function.
ARGUMENT_GROUPS = ("scenario", "handover")
SIZE_COLUMNS = ("n_satellites", "n_ues")


class SettingColumn(NamedTuple):
    """The config key that a column stores, and that key's rule."""

    key: str
    rule: Rule


def column_name(group: str, name: str) -> str:
    """The column of the config key `group.name`."""
    bare = group == "system" or (group == "scenario" and name in SIZE_COLUMNS)
    return name if bare else f"{group}_{name}"


def default_columns(group: type[Settings]) -> Row:
    """A group's defaults, by column name."""
    return {column_name(group.group, name): value for name, value in group.defaults().items()}


def _setting_columns() -> dict[str, SettingColumn]:
    columns: dict[str, SettingColumn] = {}
    for group in SETTING_GROUPS:
        for name, rule in group.rules().items():
            new = SettingColumn(f"{group.group}.{name}", rule)
            first = columns.setdefault(column_name(group.group, name), new)
            if (first.key, first.rule.kind) != (new.key, rule.kind):
                raise TypeError(f"{group.__name__}.{name} clashes with the column of {first.key}.")
    return columns | {"channel": SettingColumn("channel", CHANNEL)}


SETTING_COLUMNS = _setting_columns()
# With the scheme's name, these tell apart the methods that are compared at one point.
VARIANT_COLUMNS = (
    "scheme_version",
    "scheme_digest",
    "options",
    *(column for group in SCHEME_GROUPS for column in default_columns(group)),
)


def to_columns(settings: Settings) -> Row:
    """A group of settings, by column name."""
    return {column_name(settings.group, name): value for name, value in settings.values().items()}


def options_of(row: Mapping[str, Any]) -> Row:
    """The arguments of a user's scheme, by name. A built-in one has none."""
    return dict(json.loads(row.get("options") or "{}"))


def from_columns(group: type[Group], row: Mapping[str, Any]) -> Group:
    """The settings that a row was computed with, as in `from_columns(System, row)`."""
    return group(**{name: row.get(column_name(group.group, name)) for name in group.rules()})
