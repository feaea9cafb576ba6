"""Write a Python caller's settings as overrides, so that they mean what the command line's do."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from leoopt.core.errors import InputError
from leoopt.core.settings import Settings
from leoopt.handover.rules import RULE
from leoopt.scenario.base import plain_value
from leoopt.scenario.own import SCENARIO
from leoopt.scheme.own.scheme import SCHEME
from leoopt.usercode.code import FrozenCode, Function
from leoopt.usercode.function import OwnFunction, frozen
from leoopt.usercode.options import Role

from ..config.keys import ALIASES, TEXT_KEYS
from ..config.overrides import override_text

_WORD = re.compile(r"(?!null$)[\w./:#-]+")
_UNQUOTED_KEYS = TEXT_KEYS | {"experiment", "scenario"}
_ROLES = {role.key: role for role in (SCHEME, RULE, SCENARIO)}


class Overrides:
    """`words` are the overrides, and `functions` those that some values stand for."""

    def __init__(self) -> None:
        self.words: list[str] = []
        self.functions: dict[tuple[str, str], OwnFunction[FrozenCode]] = {}

    def add(self, config: Mapping[str, object] | Iterable[str | os.PathLike[str]]) -> None:
        """Take config keys, of which a list is an axis, or overrides as they are."""
        if isinstance(config, Mapping):
            self.words += (self._word(key, value) for key, value in _flat(config))
            return
        words = _listed(config)
        if not all(isinstance(word, str | os.PathLike) for word in words):
            raise InputError(
                f"sweep was given {config!r}, but takes a dict of config keys, as in "
                "{'scheme': [mine, 'proposed']}, or a list of overrides, as in ['seed=0,1']."
            )
        self.words += map(str, words)

    def _word(self, key: str, given: object) -> str:
        values = [self._plain(key, each) for each in _listed(given)]
        if not values:
            raise InputError(f"{key} has no values. Give one, or leave the key out.")
        if ALIASES.get(key, key) in _UNQUOTED_KEYS and all(
            isinstance(value, str) and _WORD.fullmatch(value) for value in values
        ):
            return f"{key}={','.join(map(str, values))}"
        return f"{key}={','.join(map(override_text, values))}"

    def _plain(self, key: str, value: object) -> object:
        if (role := _ROLES.get(ALIASES.get(key, key))) and callable(value):
            return self._stand_in(role, value)
        value = plain_value(key, value)
        if not isinstance(value, int | float | str | None):
            raise InputError(
                f"{key} has the value {value!r}, but takes numbers, text, True, False or None. A "
                "list of them is an axis."
            )
        return value

    def _stand_in(self, role: Role, function: Function) -> str:
        """For a function that is as its file has it, the command line takes this text too."""
        own = frozen(role, function)
        text = f"__main__:{own.name}#{own.code.digest[:12]}"
        if isinstance(entry := own.code.entry, str) and not own.code.state:
            module, _, name = entry.partition(":")
            file = Path(str(own.code.modules[module].file))
            near = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
            text = entry if "." in module else f"{near}:{name}"
        self.functions[role.key, text] = own
        return text


def _listed(given: object) -> list[object]:
    given = np.atleast_1d(given) if isinstance(given, np.ndarray) else given
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _flat(config: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in config.items():
        if isinstance(value, Settings):
            value = {k: v for k, v in value.values().items() if v != value.defaults()[k]}
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}".replace("scenario.kind", "scenario"), value
