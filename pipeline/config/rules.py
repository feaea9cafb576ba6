"""The handover rules of one grid. Each gets only the `handover` keys that it takes."""

import logging
from collections.abc import Mapping
from typing import Any

from leoopt.core.errors import InputError
from leoopt.handover.rules import (
    RULE,
    RULE_DEFAULTS,
    RULE_KEYS,
    Handover,
    OwnRule,
    check_rule,
    chosen_rule,
)
from leoopt.usercode.function import is_own
from leoopt.usercode.options import unknown_option

from .functions import Functions

PREFIX = f"{RULE.group}."


class Rules:
    """`written` has the keys that the user has set."""

    def __init__(self, functions: Functions, written: set[str]) -> None:
        self._functions, self._written = functions, written
        self._made: dict[str, Handover] = {}
        self._set: set[str] = set()

    def check(self, value: object) -> str | None:
        """A value of the key `handover.rule`, in its one form."""
        if not is_own(value):
            return check_rule(value)
        function = self._functions.load(RULE, str(value))
        for name, default in function.signature.defaults.items():
            if RULE_DEFAULTS.get(name, default) != default and PREFIX + name not in self._written:
                raise InputError(
                    f"Rule {function.name} has the default {name}={default}, but would be given "
                    f"{PREFIX}{name}, which is {RULE_DEFAULTS[name]}. Set that key, or rename the "
                    "argument."
                )
        return str(value)

    def at(self, point: Mapping[str, Any]) -> Handover:
        """The rule of a point."""
        given = {key.removeprefix(PREFIX): point[key] for key in point if key.startswith(PREFIX)}
        if (identity := repr(given)) not in self._made:
            self._set |= {name for name in RULE_KEYS if given[name] != RULE_DEFAULTS[name]}
            rule = given.pop("rule")
            own = self._functions.load(RULE, rule) if is_own(rule) else rule
            self._made[identity] = chosen_rule(own, given)
        return self._made[identity]

    def check_use(self) -> None:
        """Refuse a key that no rule knows, and warn of one that none of these rules reads."""
        own = [each.function for each in self._made.values() if isinstance(each, OwnRule)]
        used = {name for each in self._made.values() if each.rule for name in each.rules()}
        used |= {name for each in own for name in each.options}
        for key in sorted(self._written):
            name = key.removeprefix(PREFIX)
            if key.startswith(PREFIX) and name not in RULE_KEYS.keys() | used:
                signatures = [each.signature for each in own]
                raise InputError(unknown_option(RULE, name, signatures, RULE_KEYS))
        for name in sorted(self._set - used):
            logging.getLogger("leoopt").warning(
                f"{PREFIX}{name} has no effect, as no handover.rule of this grid reads it."
            )
