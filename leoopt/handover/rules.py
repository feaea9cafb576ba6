"""The `handover` config keys, and the rules that they choose."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from leoopt.core.arrays import Bools, Floats, Ints
from leoopt.core.errors import InputError
from leoopt.core.settings import Rule, Settings, setting
from leoopt.handover.sky import Outlook, Sky
from leoopt.scenario.base import MAX_UES
from leoopt.usercode.code import FrozenCode, Function, UserCodeError
from leoopt.usercode.function import OwnFunction, frozen, is_own
from leoopt.usercode.options import Role, unknown_option

# From an instant, and a way to see it as users do, to each UE's satellite at it and at any number
# of the instants that follow, (T, K).
Chooser = Callable[[Outlook, Callable[[], Sky]], Ints]

_MEANING = "who serves whom over time; your own is FILE.py:FUNCTION"
_MOST_STEPS_AHEAD = 1000
# A handover at the end of the time ahead is cheaper by this share. At a vast price, each is thus
# put off for as long as can be, which gives the fewest up to every instant, wherever a sweep ends.
_DISCOUNT = 1e-3


@dataclass(frozen=True, kw_only=True)
class Handover(Settings):
    """No rule, or `nearest`. A subclass declares its own keys, and the penalty of each link."""

    group: ClassVar[str] = "handover"

    rule: str | None = setting(None, Rule(str, _MEANING, optional=True, label="handover rule"))
    capacity: int | None = setting(
        None,
        Rule(
            int,
            "most UEs for one satellite, by default system.n_rf",
            low=1,
            high=MAX_UES,
            optional=True,
            label="UEs for one satellite",
        ),
    )

    def check_step(self, step_s: float) -> None:
        """Raise `InputError` if the rule cannot work with instants so far apart."""

    def penalties(self, sky: Sky) -> Floats:
        """(C, K): the association with the least sum of these is taken."""
        return sky.cost_w

    def chooser(self) -> Chooser:
        """For one pass."""
        return _by_penalties(self.penalties)


def _by_penalties(penalties: Callable[[Sky], Floats]) -> Chooser:
    def choose(outlook: Outlook, seen: Callable[[], Sky]) -> Ints:
        from leoopt.handover.assignment import Offer, best_assignment  # SciPy is slow to import

        links, sky = outlook.ahead(0), seen()
        values = sky._of_links(penalties(sky)) if len(links.ue) else links.cost_w
        offer = Offer._make(part[values < np.inf] for part in (links.satellite, links.ue, values))
        return best_assignment(offer, outlook.capacity, outlook.spots)[np.newaxis]

    return choose


def _tie_breaker(sky: Sky) -> Floats:
    """The costs, so small that those of all UEs add up to less than 1."""
    dearest_w = sky.cost_w.max(axis=0, where=sky.cost_w < np.inf, initial=0)
    return sky.cost_w / float(2 * dearest_w.sum())


@dataclass(frozen=True, kw_only=True)
class Hysteresis(Handover):
    """3GPP's event A3 (TS 38.331): a UE stays, unless another satellite is stronger by a margin."""

    margin_db: float = setting(
        3.0, Rule(float, "hysteresis: lead that causes a handover", "dB", 0, 100, label="margin")
    )

    def penalties(self, sky: Sky) -> Floats:
        """As many UEs as possible stay or gain the margin, and then the cost decides."""
        own_db = sky.gain_db.min(axis=0, where=sky.is_last, initial=np.inf)
        is_welcome: Bools = sky.is_last | (sky.gain_db > own_db + self.margin_db)
        return _tie_breaker(sky) - is_welcome


@dataclass(frozen=True, kw_only=True)
class Longest(Handover):
    """A UE stays until its satellite is lost, and then takes the one that will stay longest."""

    def penalties(self, sky: Sky) -> Floats:
        """As many UEs as possible stay. Then the time left decides, and then the cost."""
        n_steps = np.round(sky.remaining_s / sky._outlook.step_s)
        staying = 1 + n_steps.max(axis=0).sum()
        return _tie_breaker(sky) - np.where(sky.is_last, staying + n_steps.max(axis=0), n_steps)


@dataclass(frozen=True, kw_only=True)
class Planned(Handover):
    """The least energy over the time ahead, with a price on each handover (a receding horizon)."""

    cost_j: float = setting(
        3.0, Rule(float, "planned: price of a handover", "J", 0, 1e12, label="price of a handover")
    )
    look_ahead_s: float = setting(
        300.0, Rule(float, "planned: time that it plans for", "s", 0, 1e7, label="look-ahead")
    )

    def check_step(self, step_s: float) -> None:
        """The program grows with the instants ahead."""
        if self.look_ahead_s > _MOST_STEPS_AHEAD * step_s:
            raise InputError(
                f"handover.look_ahead_s is {self.look_ahead_s:g}, but must be at most "
                f"{_MOST_STEPS_AHEAD:,} times scenario.step_s, which is {step_s:g}. Lower the one, "
                "or raise the other."
            )

    def chooser(self) -> Chooser:
        """One program settles several instants, and looks ahead in full from the last of them."""

        def choose(outlook: Outlook, _: Callable[[], Sky]) -> Ints:
            from leoopt.handover.assignment import Offer, best_sequence

            n_ahead = math.floor(self.look_ahead_s / outlook.step_s + 1e-9)
            n_settled = max(1, n_ahead // 2)
            ahead = map(outlook.ahead, range(n_settled + n_ahead))
            offers = [Offer(own.satellite, own.ue, own.cost_w * outlook.step_s) for own in ahead]
            prices = self.cost_j * (1 - _DISCOUNT * np.arange(len(offers)) / len(offers))
            limits = outlook.capacity, outlook.spots
            return best_sequence(offers, outlook.last, prices, *limits)[:n_settled]

        return choose


RULES: dict[str, type[Handover]] = {
    "nearest": Handover,
    "hysteresis": Hysteresis,
    "longest": Longest,
    "planned": Planned,
}
# The keys of all built-in rules together.
RULE_KEYS = {name: rule for own in RULES.values() for name, rule in own.rules().items()}
RULE_DEFAULTS = {name: value for own in RULES.values() for name, value in own.defaults().items()}
RULE = Role("rule", "sky", "handover", "handover.rule", tuple(RULES))


@dataclass(frozen=True, kw_only=True)
class OwnRule(Handover):
    """A user's function from a `Sky` to penalties. Its settings are columns, but no config keys."""

    function: ClassVar[OwnFunction[FrozenCode]]

    digest: str = setting("", Rule(str, "your own rule: hash of its source", label="rule's code"))
    options: str = setting(
        "{}", Rule(str, "your own rule: its arguments, as JSON", label="rule's arguments")
    )

    @classmethod
    def calling(cls, function: OwnFunction[FrozenCode], capacity: object) -> "OwnRule":
        """The rule of a function that has its options."""
        settings = {"digest": function.code.digest, "options": function.options_json}
        rule = cls.from_mapping(settings | {"rule": function.name, "capacity": capacity})
        object.__setattr__(rule, "function", function)
        return rule

    def chooser(self) -> Chooser:
        """The function's module is imported anew for each pass, and keeps its state along it."""
        call, options = self.function.code.with_memory(), self.function.options

        def penalties(sky: Sky) -> Floats:
            returned, usable = call(sky, **options), sky.cost_w < np.inf
            try:
                matrix = np.array(returned, dtype=np.float64)
            except (TypeError, ValueError):
                matrix = np.empty(())
            if matrix.shape != usable.shape:
                kind = f"shape {matrix.shape}" if matrix.ndim else type(returned).__name__
                raise UserCodeError(
                    f"Rule {self.rule} returned {kind}, but must return a penalty for each "
                    f"satellite and UE, shaped like sky.cost_w, {usable.shape}."
                )
            for at in np.argwhere(usable & ~(matrix > -np.inf)).tolist():
                raise UserCodeError(
                    f"Rule {self.rule} gave the penalty {matrix[tuple(at)]} at {at}, but a link "
                    "that can serve needs a number, or inf if it must not be used."
                )
            return matrix

        return _by_penalties(penalties)


def check_rule(name: object) -> str | None:
    """A built-in rule's name in its one form, or `InputError` with the nearest one."""
    checked = Rule(str, _MEANING, choices=tuple(RULES), optional=True).check(RULE.key, name)
    return None if checked is None else str(checked)


def chosen_rule(
    rule: OwnFunction[FrozenCode] | str | None, given: Mapping[str, object]
) -> Handover:
    """A rule with those of the `given` keys that it takes. No other is part of its run keys."""
    if rule is None:
        return Handover()
    if isinstance(rule, str):
        own = {name: value for name, value in given.items() if name in RULES[rule].rules()}
        return RULES[rule].from_mapping(own | {"rule": rule})
    others = given.keys() - Handover.rules().keys()
    declared = rule.signature.options.keys() | (others - RULE_KEYS.keys())
    options = {name: given[name] for name in others & declared if rule.signature.takes(name)}
    return OwnRule.calling(rule.with_options(options), given.get("capacity"))


def handover_of(given: object) -> Handover:
    """From a Python caller's rule, its mapping of `rule` and the other keys, or None."""
    if isinstance(given, Handover):
        return given
    settings: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"rule": given}
    named: str | Function | None = settings.pop("rule", None)
    rule = frozen(RULE, named) if named and is_own(named) else check_rule(named)
    signatures = [rule.signature] if isinstance(rule, OwnFunction) else []
    for name, value in settings.items():
        if name in RULE_KEYS:
            RULE_KEYS[name].check(f"handover.{name}", value)
        elif not any(signature.takes(name) for signature in signatures):
            raise InputError(unknown_option(RULE, name, signatures, RULE_KEYS))
    if settings and rule is None:
        raise InputError(f"handover.{next(iter(settings))} has no effect without a rule. Add one.")
    return chosen_rule(rule, settings)
