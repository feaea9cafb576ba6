"""The users' functions of one grid. Each is read once, and a scheme gets only its own options."""

from collections.abc import Mapping
from typing import cast

from leoopt.core.errors import InputError
from leoopt.core.files import read_bytes
from leoopt.core.settings import Rule, Value
from leoopt.scenario.io.text import digest
from leoopt.scheme.own.scheme import SCHEME, OwnScheme
from leoopt.scheme.registry import check_scheme
from leoopt.usercode.code import FrozenCode
from leoopt.usercode.function import OwnFunction, frozen, is_own
from leoopt.usercode.modules import MOST_BYTES
from leoopt.usercode.options import Role, unknown_option

from .keys import OPTION_PREFIX, Key

Frozen = OwnScheme[FrozenCode]
# The functions that a Python caller gave, by their config key and the text that stands for each.
Given = Mapping[tuple[str, str], OwnFunction[FrozenCode]]
# The rule is that of the function which takes it.
OPTION = Key(Rule(float, "a keyword argument of your own function"), None)


def check_option(key: str, value: object) -> Value:
    """What holds for every option."""
    if not key.partition(".")[2].isidentifier():
        raise InputError(f"{key} cannot be an option: only a Python name may follow the dot.")
    if not isinstance(value, int | float | str | None):
        raise InputError(f"{key} is {value!r}, but must be a number, text, true, false or null.")
    return value


class Functions:
    """`files` has the digest of each file that a function was named by."""

    def __init__(self, given: Given) -> None:
        self._given, self._loaded = given, dict[tuple[str, str], OwnFunction[FrozenCode]]()
        self.files: dict[str, str] = {}

    def load(self, role: Role, text: str) -> OwnFunction[FrozenCode]:
        """The function that a value of the role's key names."""
        if (key := (role.key, text)) not in self._loaded:
            self._loaded[key] = function = self._given.get(key) or frozen(role, text)
            file, entry = text.rpartition(":")[0], function.code.entry
            if file.endswith(".py"):
                path = function.code.modules[cast(str, entry).partition(":")[0]].file
                self.files[file] = digest(read_bytes(str(path), MOST_BYTES))
        return self._loaded[key]


class Schemes:
    """The schemes of one grid."""

    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        self._own: dict[str, Frozen] = {}
        self._bound: dict[str, Frozen] = {}

    def check(self, text: str) -> str:
        """A value of the key `scheme`, in its one form."""
        if not is_own(text):
            return check_scheme(text)
        if text not in self._own:
            self._own[text] = OwnScheme(**vars(self._functions.load(SCHEME, text)))
        return text

    def bound(self, text: str, options: Mapping[str, object]) -> Frozen | None:
        """A user's scheme with its share of a point's options. None for a built-in one."""
        if (scheme := self._own.get(text)) is None:
            return None
        given = {key.removeprefix(OPTION_PREFIX): value for key, value in options.items()}
        taken = {name: value for name, value in given.items() if scheme.signature.takes(name)}
        if (identity := repr((text, taken))) not in self._bound:
            self._bound[identity] = scheme.with_options(taken)
        return self._bound[identity]

    def unknown(self, key: str) -> str | None:
        """What to say if none of the schemes so far takes this option."""
        name, signatures = (
            key.removeprefix(OPTION_PREFIX),
            [s.signature for s in self._own.values()],
        )
        is_taken = any(signature.takes(name) for signature in signatures)
        return None if is_taken else unknown_option(SCHEME, name, signatures)
