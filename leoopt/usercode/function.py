"""A user's function with its keyword arguments: a scheme, a handover rule, and so on."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

from leoopt.core.errors import InputError
from leoopt.core.settings import Value
from leoopt.usercode.code import Code, FrozenCode, Function
from leoopt.usercode.options import Role, Signature

AnyCode = TypeVar("AnyCode", bound=Code, covariant=True)


@dataclass(frozen=True, eq=False)
class OwnFunction(Generic[AnyCode]):
    """Its code and what it takes. `with_options` makes it ready to be called."""

    code: AnyCode
    signature: Signature
    options: Mapping[str, Value]

    @property
    def name(self) -> str:
        """The function's own."""
        return self.signature.name

    @property
    def options_json(self) -> str:
        """The same text for the same arguments."""
        return json.dumps(self.options, ensure_ascii=False)

    def with_options(self, given: Mapping[str, object]) -> Self:
        """Raises `InputError` unless the function takes these, and needs no others."""
        return replace(self, options=self.signature.bind(given))


def is_own(given: object) -> bool:
    """Whether it is a function, or text that names one, and so no built-in name."""
    return callable(given) or (isinstance(given, str) and (":" in given or given.endswith(".py")))


def name_of(role: Role, function: Function) -> str:
    """What results call a function."""
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return _checked_name(role, str(name).replace("<lambda>", "anonymous"))


def frozen(role: Role, given: str | Function) -> OwnFunction[FrozenCode]:
    """A function, FILE.py:FUNCTION or MODULE:FUNCTION, ready to be keyed and sent."""
    from leoopt.usercode import freeze

    if callable(given):
        signature = Signature.of(role, name_of(role, given), given)
        return OwnFunction(freeze.from_function(role.noun, given), signature, {})
    place, _, name = given.rpartition(":")
    if place == "__main__":
        raise InputError(
            f"{role.key} is {given!r}, a function that was given in Python and has no file. Sweep "
            "it from its notebook or script again."
        )
    if not (place and name.isidentifier()):
        raise InputError(
            f"{role.key} is {given!r}, but your own must be FILE.py:FUNCTION or MODULE:FUNCTION, "
            f"as in {role.key}=mine.py:my_{role.noun}."
        )
    code = freeze.from_text(role.key, place, _checked_name(role, name))
    with code.opened() as function:
        pass
    return OwnFunction(code, Signature.of(role, name, function), {})


def _checked_name(role: Role, name: str) -> str:
    """Results know a function by its name."""
    if name in role.built_in or not name.isidentifier():
        why = f"a built-in {role.noun} has that name"
        why = why if name in role.built_in else "that is no Python name"
        raise InputError(f"Your {role.noun} is named {name!r}, but {why}. Rename the function.")
    return name
