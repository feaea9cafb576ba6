"""The keyword arguments of a user's function, which are config keys."""

import inspect
import math
import numbers
import re
import types
import typing
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from leoopt.core.errors import InputError
from leoopt.core.settings import Value, suggestion

_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    type(None): "null",
}
_NOT_PLAIN = object()


class _Option(NamedTuple):
    """The kinds of value that one argument takes, and any single values besides."""

    kinds: tuple[type, ...] = tuple(_NOUNS)
    choices: tuple[object, ...] = ()

    def canonical(self, value: object) -> object:
        """One form for each value, so that 2 and 2.0 are one run."""
        value = value.item() if isinstance(value, np.generic) else value
        kinds = self.kinds
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            if not isinstance(value, int) and not math.isfinite(value):
                return _NOT_PLAIN
            if int in kinds and value == math.floor(value):
                return math.floor(value)
            if float in kinds:
                return float(value) + 0.0
        elif type(value) in kinds:
            return value
        return next((choice for choice in self.choices if choice == value), _NOT_PLAIN)

    def describe(self) -> str:
        nouns = [_NOUNS[kind] for kind in self.kinds if kind is not int or float not in self.kinds]
        return " or ".join([*map(repr, self.choices), *nouns])


class Role(NamedTuple):
    """What a function is for, as in ("scheme", "problem", "options", "scheme").

    Attributes
    ----------
    noun : what messages call it
    argument : what it is given first
    group : the config group of its keyword arguments
    key : the config key that names it
    built_in : the names that are taken
    """

    noun: str
    argument: str
    group: str
    key: str
    built_in: tuple[str, ...] = ()


@dataclass(frozen=True)
class Signature:
    """The options of the function `name`. With `takes_any`, it has a `**` parameter.

    `mentions` has the names in its body and in its return type.
    """

    role: Role
    name: str
    options: dict[str, _Option]
    defaults: dict[str, Value]
    required: tuple[str, ...]
    takes_any: bool
    mentions: frozenset[str]

    @classmethod
    def of(cls, role: Role, name: str, function: Callable[..., object]) -> "Signature":
        """Raises `InputError` unless the function takes one argument, and all else by name."""
        title = f"{role.noun.capitalize()} {name}"
        try:
            signature = inspect.signature(function)
            first = next(iter(signature.bind_partial(None).arguments))
        except (TypeError, ValueError):
            raise InputError(
                f"{title} must take the {role.argument} as its first argument, as in "
                f"`def {name}({role.argument}, *, spare=0)`."
            ) from None
        options, defaults, required, takes_any = {}, {}, [], False
        for key, parameter in signature.parameters.items():
            takes_any |= parameter.kind is parameter.VAR_KEYWORD
            if key == first or parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
                continue
            if parameter.kind is parameter.POSITIONAL_ONLY:
                raise InputError(f"{title} takes {key} by position only. Move it past the /.")
            options[key] = _option_of(parameter, function)
            if parameter.default is parameter.empty:
                required.append(key)
            elif (default := options[key].canonical(parameter.default)) is not _NOT_PLAIN:
                defaults[key] = typing.cast(Value, default)
        code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
        words = re.findall(r"\w+", str(signature.return_annotation))
        mentions = frozenset([*words, *(code.co_names if code else ())])
        return cls(role, name, options, defaults, tuple(required), takes_any, mentions)

    def takes(self, key: str) -> bool:
        """Whether this option reaches the function."""
        return self.takes_any or key in self.options

    def bind(self, given: Mapping[str, object]) -> dict[str, Value]:
        """The checked arguments of a call, with those defaults that are plain values."""
        arguments: dict[str, Any] = dict(self.defaults)
        noun, group = self.role.noun, self.role.group
        for key, value in given.items():
            if not self.takes(key):
                raise InputError(unknown_option(self.role, key, [self]))
            option = self.options.get(key, _Option())
            arguments[key] = option.canonical(value)
            if arguments[key] is _NOT_PLAIN:
                raise InputError(
                    f"{group}.{key} is {value!r}, but {noun} {self.name} takes "
                    f"{option.describe()} there. Its annotation, or else its default, says so."
                )
        for key in self.required:
            if key not in arguments:
                raise InputError(
                    f"{noun.capitalize()} {self.name} has no default for {key}. "
                    f"Add {group}.{key}=VALUE."
                )
        return dict(sorted(arguments.items()))


def unknown_option(
    role: Role, key: str, signatures: list[Signature], declared: Collection[str] = ()
) -> str:
    """The message for an option that is not `declared`, and that none of these functions takes."""
    noun, group = role.noun, role.group
    known = list(dict.fromkeys([*(key for each in signatures for key in each.options), *declared]))
    if not signatures:
        return (
            f"{group}.{key} is set, but no {noun} takes it.{suggestion(key, known)} Options are "
            f"the keyword arguments of your own {noun}, which is given as "
            f"{role.key}=FILE.py:FUNCTION."
        )
    listed = f" The options are {', '.join(known)}." if known else " There are no options."
    names = " or ".join(dict.fromkeys(signature.name for signature in signatures))
    return f"{group}.{key} is not an argument of {names}.{suggestion(key, known) or listed}"


def _option_of(parameter: inspect.Parameter, function: Callable[..., object]) -> _Option:
    annotation, default = parameter.annotation, parameter.default
    if isinstance(annotation, str):
        # One at a time: the first argument's annotation may be imported only for type checkers.
        holder = types.SimpleNamespace(__annotations__={"": annotation})
        names = getattr(inspect.unwrap(getattr(function, "func", function)), "__globals__", {})
        with suppress(Exception):
            annotation = typing.get_type_hints(holder, names)[""]
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    parts = typing.get_args(annotation) if is_union else (annotation,)
    kinds = [part for part in parts if isinstance(part, type) and part in _NOUNS]
    literals = (part for part in parts if typing.get_origin(part) is typing.Literal)
    choices = tuple(choice for part in literals for choice in typing.get_args(part))
    if kinds or choices:
        if default is None and type(None) not in kinds:
            kinds.append(type(None))
        return _Option(tuple(kinds), choices)
    if type(default) is int:  # `scale=1` does not say that 0.5 is wrong
        return _Option((int, float))
    return _Option((type(default),)) if type(default) in (bool, float, str) else _Option()
