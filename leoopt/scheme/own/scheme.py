"""A user's scheme with its arguments, and the running of it."""

import inspect
import sys
from dataclasses import dataclass, replace
from types import FrameType
from typing import TYPE_CHECKING, Any

from leoopt.core.design import Design
from leoopt.core.errors import InputError
from leoopt.core.plan import Plan
from leoopt.core.schedule import AnyPlan, Schedule, checked_slots
from leoopt.instance import Instance
from leoopt.model.constraints import check_served
from leoopt.model.evaluate import evaluate
from leoopt.scheme.own.problem import Problem
from leoopt.scheme.registry import SCHEMES
from leoopt.usercode.code import FrozenCode, Function, LiveCode, Place, UserCodeError
from leoopt.usercode.function import AnyCode, OwnFunction, frozen, name_of
from leoopt.usercode.options import Role, Signature

if TYPE_CHECKING:
    from leoopt.scheme.stages import Solution

SCHEME = Role("scheme", "problem", "options", "scheme", tuple(SCHEMES))


@dataclass(frozen=True, eq=False)
class OwnScheme(OwnFunction[AnyCode]):
    """A function from a `Problem` to a `Plan`."""

    @property
    def makes_schedules(self) -> bool:
        """Whether its code or its annotation says so. It then takes any number of UEs."""
        return not self.signature.mentions.isdisjoint(("Schedule", "best_shares"))

    def design(self, problem: Instance) -> tuple["Solution", float]:
        """The checked design, and the seconds that the function took.

        It is called only if every UE can be served. So it cannot pass over a hard deployment.
        """
        from leoopt.scheme.timing import timed
        from leoopt.search.cover import fewest_groups, find_cover

        (fewest_groups if self.makes_schedules else find_cover)(problem.network)
        seeds = {"seed": problem.seed, "deployment": problem.deployment}
        given = Problem(problem.scenario, problem.system, **seeds, goal=problem.goal)
        with self.code.opened() as function:
            call = _Call(function)
            returned, runtime_s = timed(lambda: call(given, **self.options))
        try:
            design = _accepted(returned, problem)
        except InputError as error:
            message = f"Scheme {self.name} returned no valid plan. {error}"
            raise UserCodeError(self.code.explain(message, call.last_place())) from None
        power_s = min(given._power_s, runtime_s)
        return replace(design, stage1_s=runtime_s - power_s, stage2_s=power_s), runtime_s


def _built_anew(returned: object) -> AnyPlan:
    """And so checked again, as the scheme may have altered it."""
    if isinstance(returned, Plan):
        return Plan(returned.rf_chains, returned.power_w)
    if isinstance(returned, Design):
        return Design(returned.aims, returned.weights)
    if isinstance(returned, Schedule):
        return Schedule(returned.shares, checked_slots(list(map(_built_anew, returned.plans))))
    raise InputError(
        f"It is of type {type(returned).__name__}, but must be a leoopt.Plan, a leoopt.Design or a "
        "leoopt.Schedule. problem.best_power(chains) makes a plan."
    )


def _accepted(returned: object, problem: Instance) -> "Solution":
    """What a user's function returned, as a design. `InputError` says what is wrong with it."""
    from leoopt.scheme.stages import Solution

    plan = _built_anew(returned)
    evaluate(problem.scenario, problem.system, plan)
    check_served(problem.scenario, plan)
    return Solution(plan, (), 0.0, 0.0)


class _Call:
    """Calls a function and keeps its frame, which afterwards knows the line that it returned on."""

    def __init__(self, function: Function) -> None:
        inner = inspect.unwrap(getattr(function, "func", function))
        self._function, self._frame = function, list[FrameType]()
        self._code = getattr(inner, "__code__", getattr(type(inner).__call__, "__code__", None))

    def __call__(self, /, *arguments: Any, **options: Any) -> object:
        if sys.getprofile() is not None or self._code is None:
            return self._function(*arguments, **options)
        sys.setprofile(self._notice)
        try:
            return self._function(*arguments, **options)
        finally:
            if not self._frame:
                sys.setprofile(None)

    def _notice(self, frame: FrameType, *_: object) -> None:
        if frame.f_code is self._code:
            self._frame.append(frame)
            sys.setprofile(None)

    def last_place(self) -> list[Place]:
        if self._code is None:
            return []
        line = self._frame[0].f_lineno if self._frame else self._code.co_firstlineno
        return [(self._code.co_filename, line, self._code.co_name)]


def live_scheme(function: Function) -> OwnScheme[LiveCode]:
    """A function to be called in this process."""
    signature = Signature.of(SCHEME, name_of(SCHEME, function), function)
    return OwnScheme(LiveCode(function), signature, {})


def frozen_scheme(scheme: str | Function) -> OwnScheme[FrozenCode]:
    """A function, FILE.py:FUNCTION or MODULE:FUNCTION, ready to be keyed and sent."""
    return OwnScheme(**vars(frozen(SCHEME, scheme)))
