"""The scenario sources of one grid. A user's function has its keyword arguments as keys."""

import dataclasses
import logging
from collections.abc import Collection, Mapping
from typing import Any

from leoopt.core.errors import InputError
from leoopt.scenario.base import ScenarioSource
from leoopt.scenario.own import SCENARIO, OwnSource
from leoopt.usercode.options import Signature, unknown_option

from .functions import OPTION, Functions
from .keys import FUNCTION_KEY, SCENARIO_KEYS, Key
from .request import Request

_PREFIX = f"{SCENARIO.group}."


def with_one_function_each(request: Request) -> Request:
    """The request with a base for each function, since each has other keys."""
    choices, bases = dict(request.choices), list[dict[str, object]]()
    if not any(base.get("scenario.kind") == OwnSource.kind for base in request.bases):
        return request
    named = [{FUNCTION_KEY: text} for text in choices.pop(FUNCTION_KEY, [])] or [{}]
    for base in request.bases:
        is_own = base.get("scenario.kind") == OwnSource.kind
        bases += [base | each for each in named] if is_own else [base]
    return dataclasses.replace(request, bases=bases, choices=choices)


class Scenarios:
    """`written` has the keys that the user has set."""

    def __init__(self, functions: Functions, written: Collection[str], kinds: list[str]) -> None:
        self._functions, self._made = functions, dict[str, OwnSource]()
        names = (key.removeprefix(_PREFIX) for key in written if key.startswith(_PREFIX))
        self._written = [name for name in names if name not in ("kind", "function")]
        self._of_others = {key for kind in kinds for key in SCENARIO_KEYS[kind]}
        self._signatures: list[Signature] = []

    def keys(self, kind: str, base: Mapping[str, object]) -> dict[str, Key]:
        """The `scenario` keys of one base."""
        if kind != OwnSource.kind:
            return SCENARIO_KEYS[kind]
        if not (text := base.get(FUNCTION_KEY)):
            raise InputError("scenario=function needs one: write scenario=FILE.py:FUNCTION.")
        self._signatures.append(own := self._functions.load(SCENARIO, str(text)).signature)
        taken = {
            name: None
            for name in self._written
            if name in own.options or (own.takes_any and _PREFIX + name not in self._of_others)
        }
        options = {
            _PREFIX + name: Key(OPTION.rule, v) for name, v in (taken | own.defaults).items()
        }
        return options | SCENARIO_KEYS[kind]

    def unknown(self, key: str) -> str | None:
        """What to say of a key that nothing takes, if it was meant for a function."""
        is_meant = self._signatures and key.startswith(_PREFIX)
        name = key.removeprefix(_PREFIX)
        return unknown_option(SCENARIO, name, self._signatures) if is_meant else None

    def own_at(self, point: Mapping[str, Any]) -> OwnSource:
        """The function of a point."""
        given = {key.removeprefix(_PREFIX): point[key] for key in point if key.startswith(_PREFIX)}
        if (identity := repr(given)) not in self._made:
            function = self._functions.load(SCENARIO, given.pop("function"))
            self._made[identity] = OwnSource.calling(function.with_options(given))
        return self._made[identity]


def deployments_for(sources: Collection[ScenarioSource], asked: int, is_written: bool) -> int:
    """The value of `deployments`. Unless it is written, a folder's files are all taken."""
    counts = [source.max_deployments or 0 for source in sources]
    if max(counts) > asked and (is_written or not all(counts)):
        logging.getLogger("leoopt").warning(
            f"scenario.path has {max(counts):,} files, of which deployments={asked} takes the "
            "first ones by name."
        )
        return asked
    return max(asked, *counts)
