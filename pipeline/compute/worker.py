"""One run, from its case and scenario to its outcome."""

import resource
import sys
import time
from dataclasses import replace
from typing import NamedTuple

from leoopt.core.errors import InfeasibleError, InputError
from leoopt.instance import Executor, Instance
from leoopt.scenario.base import Scenario
from leoopt.scheme.own.scheme import OwnScheme
from leoopt.scheme.result import Result, UnmetError
from leoopt.scheme.solve import solve_problem
from leoopt.usercode.code import FrozenCode, UserCodeError

from ..record.case import Case
from ..record.columns import Row
from ..record.rows import solved_outcome, unsolved_outcome
from .kernels import load_kernels
from .version_check import OtherCodeError, node_name


class Job(NamedTuple):
    """One run, as a worker gets it. It needs no file."""

    problem: Instance
    scheme: str
    fading_draws: int
    users: OwnScheme[FrozenCode] | None

    @classmethod
    def of(cls, case: Case, deployment: int, scenario: Scenario) -> "Job":
        """The job of one run."""
        settings = case.system, case.seed, deployment, case.ce, case.power, case.own, case.goal
        return cls(
            Instance(scenario, *settings), case.scheme, case.channel.fading_draws, case.users
        )

    @property
    def scenario(self) -> Scenario:
        """The deployment to solve."""
        return self.problem.scenario

    def solve(self, executor: Executor = map) -> Result:
        """Do the run."""
        return solve_problem(
            replace(self.problem, executor=executor), self.users or self.scheme, self.fading_draws
        )


def outcome_of_error(error: Exception, scenario: Scenario | None, node: str) -> Row:
    """The `unmet`, `infeasible` or `failed` outcome of a run that raised."""
    if isinstance(error, UnmetError):
        best = {"best_service": error._service}
        return unsolved_outcome("unmet", str(error), scenario, node) | best
    if isinstance(error, InfeasibleError):
        return unsolved_outcome("infeasible", str(error), scenario, node)
    is_worded = isinstance(error, InputError | UserCodeError)
    message = str(error) if is_worded else f"{type(error).__name__}: {error}"
    return unsolved_outcome("failed", message[:2000], scenario, node)


def processor_s() -> float:
    """The processor time of this process so far, and of the programs that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _refuse_breakpoint(*_: object, **__: object) -> None:
    raise RuntimeError("breakpoint() cannot stop a sweep. It works in `leoopt solve`.")


def run_jobs(jobs: list[Job], executor: Executor = map) -> tuple[list[Row], list[float]]:
    """Each job's outcome, and the seconds that it would keep a worker busy if it shared no step."""
    sys.breakpointhook = _refuse_breakpoint  # Ray's would open a port, and wait for ever
    outcomes, busy_s, steps = [], [], jobs[0].problem.steps
    for given in jobs:
        job = given._replace(problem=replace(given.problem, steps=steps))
        started_s, cpu_s = time.perf_counter(), processor_s()
        try:
            load_kernels(job.scheme)
            started_s, cpu_s = time.perf_counter(), processor_s()
            outcomes.append(solved_outcome(job.solve(executor), node_name()))
        except OtherCodeError:
            raise
        except Exception as error:
            outcomes.append(outcome_of_error(error, job.scenario, node_name()))
        outcomes[-1]["cpu_s"] = processor_s() - cpu_s
        busy_s.append(max(time.perf_counter() - started_s, outcomes[-1].get("runtime_s") or 0))
    return outcomes, busy_s
