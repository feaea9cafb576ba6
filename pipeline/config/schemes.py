"""The schemes of one grid. A user's is read once, and gets only the options that it takes."""

from collections.abc import Mapping
from typing import cast

from leoopt.core.errors import InputError
from leoopt.core.settings import Rule, Value
from leoopt.scenario.io.text import digest, read_bytes
from leoopt.scheme.own.scheme import SCHEME, OwnScheme, frozen_scheme, is_own
from leoopt.scheme.registry import check_scheme
from leoopt.usercode.code import FrozenCode
from leoopt.usercode.modules import MOST_BYTES
from leoopt.usercode.options import unknown_option

from .keys import OPTION_PREFIX, Key

Frozen = OwnScheme[FrozenCode]
# The rule is that of the scheme which takes it.
OPTION = Key(Rule(float, "a keyword argument of your own scheme"), None)


def check_option(key: str, value: object) -> Value:
    """What holds for every option."""
    if not key.removeprefix(OPTION_PREFIX).isidentifier():
        raise InputError(f"{key} cannot be an option: only a Python name may follow the dot.")
    if not isinstance(value, int | float | str | None):
        raise InputError(f"{key} is {value!r}, but must be a number, text, true, false or null.")
    return value


class Schemes:
    """`files` has the digest of each file that a scheme was named by."""

    def __init__(self, functions: Mapping[str, Frozen]) -> None:
        self._functions = functions
        self._own: dict[str, Frozen] = {}
        self._bound: dict[str, Frozen] = {}
        self.files: dict[str, str] = {}

    def check(self, text: str) -> str:
        """A value of the key `scheme`, in its one form."""
        if not is_own(text):
            return check_scheme(text)
        if text not in self._own:
            self._own[text] = scheme = self._functions.get(text) or frozen_scheme(text)
            file, entry = text.rpartition(":")[0], scheme.code.entry
            if file.endswith(".py"):
                path = scheme.code.modules[cast(str, entry).partition(":")[0]].file
                self.files[file] = digest(read_bytes(str(path), MOST_BYTES))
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
