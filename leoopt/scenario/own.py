"""Scenarios from a user's function."""

import pickle
from dataclasses import dataclass, fields, replace
from typing import ClassVar

from leoopt.core.errors import InputError
from leoopt.core.randomness import Stream, generator
from leoopt.core.settings import Rule, setting
from leoopt.scenario.base import Scenario, ScenarioSource
from leoopt.usercode.code import FrozenCode, UnknownInputError, UserCodeError
from leoopt.usercode.function import OwnFunction
from leoopt.usercode.options import Role

SCENARIO = Role("scenario", "rng", "scenario", "scenario")


@dataclass(frozen=True, kw_only=True)
class OwnSource(ScenarioSource):
    """A function from a random generator to a `Scenario`. Only `function` is a config key."""

    kind: ClassVar[str] = "function"
    own: ClassVar[OwnFunction[FrozenCode]]

    function: str | None = setting(
        None, Rule(str, "your own scenario, as FILE.py:FUNCTION", optional=True, label="scenario")
    )
    digest: str = setting(
        "", Rule(str, "your own scenario: hash of its source", label="scenario's code")
    )
    options: str = setting(
        "{}", Rule(str, "your own scenario: its arguments, as JSON", label="scenario's arguments")
    )

    @classmethod
    def calling(cls, own: OwnFunction[FrozenCode]) -> "OwnSource":
        """The source of a function that has its options, keyed by the files that it reads."""
        source = cls(function=own.name, digest=own.code.digest, options=own.options_json)
        object.__setattr__(source, "own", own)
        try:
            try:
                first = source.build(0, 0)
            except UnknownInputError as error:
                if (inputs := own.code.inputs.adding(error.names, ())) == own.code.inputs:
                    raise
                return cls.calling(replace(own, code=replace(own.code, inputs=inputs)))
            is_repeatable = _content(first) == _content(source.build(0, 0))
        except UserCodeError as error:
            raise InputError(str(error)) from error.__cause__
        if not is_repeatable:
            raise InputError(
                f"Scenario {own.name} gave two different scenarios for one deployment, so its runs "
                "could not be compared or resumed. Draw all random numbers from its first argument."
            )
        return source

    def build(self, seed: int, deployment: int, bandwidth_hz: float | None = None) -> Scenario:
        """What the function returns for this deployment's generator."""
        rng = generator(Stream.OWN_SCENARIO, seed, deployment)
        returned = self.own.code.call(rng, **self.own.options)
        if not isinstance(returned, Scenario):
            raise UserCodeError(
                f"Scenario {self.function} returned {type(returned).__name__}, but must return a "
                "leoopt.Scenario."
            )
        return _plain(returned)


def _plain(scenario: Scenario) -> Scenario:
    """Without any subclass of the user's, which a worker could not load."""
    return Scenario(**{field.name: getattr(scenario, field.name) for field in fields(Scenario)})


def _content(scenario: Scenario) -> list[object]:
    values = (getattr(scenario, field.name) for field in fields(Scenario))
    return [_content(v) if isinstance(v, Scenario) else pickle.dumps(v) for v in values]
