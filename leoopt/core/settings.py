"""Settings declared once: default, unit, meaning and rule.

Config keys, result columns and MLflow parameters are all derived from these declarations.
"""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar, cast

from leoopt.core.errors import InputError

Value = bool | int | float | str | None
# What a caller may give in place of a group of settings.
Given = Mapping[str, object] | None


@dataclasses.dataclass(frozen=True)
class Rule:
    """What one setting means and which values it takes.

    Attributes
    ----------
    label : its name on a figure's axis, where `meaning` would not do as one
    """

    kind: type[int] | type[float] | type[str] | type[bool]
    meaning: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    optional: bool = False
    label: str = ""

    def describe(self) -> str:
        """The rule in words, to follow "must be"."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.kind in (str, bool):
            return "text" if self.kind is str else "true or false"
        noun = "a whole number" if self.kind is int else "a number"
        style = ",.0f" if self.kind is int else "g"
        return f"{noun} from {self.low:{style}} to {self.high:{style}} {self.unit}".rstrip()

    def check(self, key: str, value: object) -> Value:
        """Return `value` in its one canonical form (1e6 as an int, "FC" as "fc"), or raise."""
        if value is None and self.optional:
            return None
        hint = ""
        if self.kind is bool:
            if str(value).lower() in ("true", "false"):
                return str(value).lower() == "true"
        elif self.kind is str:
            if isinstance(value, str) and not self.choices:
                return value
            if isinstance(value, str) and value.lower() in self.choices:
                return value.lower()
            hint = suggestion(str(value), self.choices)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            number = cast(float, value)
            if self.low <= number <= self.high and math.isfinite(number):
                if self.kind is float:
                    return float(number) + 0.0  # -0.0 would hash differently from 0.0
                if number == int(number):
                    return int(number)
        raise InputError(
            f"{key} is {value!r}, but must be {self.describe()} ({self.meaning}).{hint}"
        )

    def check_int(self, key: str, value: object) -> int:
        """`check`, for a rule that takes whole numbers."""
        return cast(int, self.check(key, value))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing when none is near."""
    nearest = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def setting(default: Value, rule: Rule) -> Any:
    """Declare a field of a `Settings` dataclass."""
    return dataclasses.field(default=default, metadata={"rule": rule})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of settings that checks and normalises itself when made."""

    group: ClassVar[str]

    def __post_init__(self) -> None:
        for name, rule in self.rules().items():
            object.__setattr__(self, name, rule.check(f"{self.group}.{name}", getattr(self, name)))

    @classmethod
    def rules(cls) -> dict[str, Rule]:
        """Each setting's rule, by name, in the order declared."""
        return {field.name: field.metadata["rule"] for field in dataclasses.fields(cls)}

    @classmethod
    def defaults(cls) -> dict[str, Value]:
        """Each setting's default, by name."""
        return {field.name: cast(Value, field.default) for field in dataclasses.fields(cls)}

    def values(self) -> dict[str, Value]:
        """Each setting's value, by name."""
        return {name: getattr(self, name) for name in self.rules()}

    @classmethod
    def from_mapping(cls, values: Mapping[str, object]) -> Self:
        """Make the group from names and values; an unknown name gets the nearest known one."""
        known = cls.rules()
        for name in values.keys() - known.keys():
            hint = suggestion(name, known) or f" The settings are {', '.join(known)}."
            raise InputError(f"{cls.group}.{name} is not a setting.{hint}")
        return cls(**values)

    @classmethod
    def of(cls, given: object) -> Self:
        """The group from what a caller gave: the group itself, a mapping, or None for defaults."""
        if isinstance(given, cls):
            return given
        if given is None or isinstance(given, Mapping):
            return cls.from_mapping(given or {})
        raise InputError(
            f"{cls.group} is {given!r}, but must be a {cls.__name__} or a dict of its settings "
            f"({', '.join(cls.rules())})."
        )


Group = TypeVar("Group", bound=Settings)
