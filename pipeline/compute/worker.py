"""One run, from its case and scenario to its outcome."""

import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import leoopt
from leoopt.core.errors import InfeasibleError, InputError
from leoopt.scenario.base import Scenario
from pipeline.compute.gate import OtherCodeError, node_name
from pipeline.compute.kernels import load_kernels
from pipeline.record.case import Case
from pipeline.record.columns import Row
from pipeline.record.rows import solved_outcome, unsolved_outcome

Executor = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Job(NamedTuple):
    """The arguments of `leoopt.solve` for one run. It holds no path and no file."""

    scenario: Scenario
    scheme: str
    options: dict[str, Any]

    @classmethod
    def of(cls, case: Case, deployment: int, scenario: Scenario) -> "Job":
        """The job of one run."""
        options = {"system": case.system, "seed": case.seed, "deployment": deployment}
        options |= {"ce": case.ce, "power": case.power, "exhaustive": case.exhaustive}
        return cls(scenario, case.scheme, options)

    def solve(self, executor: Executor = map) -> leoopt.Result:
        """Do the run."""
        return leoopt.solve(self.scenario, scheme=self.scheme, executor=executor, **self.options)


def outcome_of_error(error: Exception, scenario: Scenario | None, node: str) -> Row:
    """The `infeasible` or `failed` outcome of a run that raised."""
    if isinstance(error, InfeasibleError):
        return unsolved_outcome("infeasible", str(error), scenario, node)
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return unsolved_outcome("failed", message[:2000], scenario, node)


def run_jobs(jobs: list[Job], executor: Executor = map) -> tuple[list[Row], list[float]]:
    """Each job's outcome, and the seconds that it kept this worker busy."""
    outcomes, busy_s = [], []
    for job in jobs:
        started_s = time.perf_counter()
        try:
            load_kernels(job.scheme)
            started_s = time.perf_counter()
            outcomes.append(solved_outcome(job.solve(executor), node_name()))
        except OtherCodeError:
            raise
        except Exception as error:
            outcomes.append(outcome_of_error(error, job.scenario, node_name()))
        busy_s.append(time.perf_counter() - started_s)
    return outcomes, busy_s
