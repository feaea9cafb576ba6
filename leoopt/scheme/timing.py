"""Time a scheme's steps, and do a step only once for the runs that have it in common."""

import math
import threading
import time
from collections.abc import Callable
from functools import wraps
from typing import TypeVar, cast

from numba.core import event

from leoopt.instance import Instance

Outcome = TypeVar("Outcome")


class _Clock(threading.local):
    """A step that is recalled moves it on by the time that the step first took."""

    skipped_s = 0.0

    def now_s(self) -> float:
        return time.perf_counter() + self.skipped_s


_clock = _Clock()


def timed(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    """The outcome, and the seconds that it takes alone, apart from compiling or loading kernels."""
    compiling_s: list[float] = []
    started_s = _clock.now_s()
    with event.install_timer("numba:compiler_lock", compiling_s.append):
        outcome = work()
    return outcome, _clock.now_s() - started_s - sum(compiling_s)


def shared(step: Callable[[Instance], Outcome]) -> Callable[[Instance], Outcome]:
    """Keep a step's outcome in `Instance.steps`, unless a deadline could have cut it short.

    The step does not see the scheme's own settings.
    """

    @wraps(step)
    def recalling(problem: Instance) -> Outcome:
        problem = problem.but(settings=None) if problem.settings else problem
        if problem.deadline_s < math.inf:
            return step(problem)
        if (key := (step, problem.inputs)) in problem.steps:
            _clock.skipped_s += problem.steps[key][1]
        else:
            problem.steps[key] = timed(lambda: step(problem))
        return cast(Outcome, problem.steps[key][0])

    return recalling
