"""Spread one run's sample batches over several cores.

The run's own task works through a share of the batches and hands the other shares to helper tasks.
Helpers start no tasks, and a task that waits gives up its core, so nothing can deadlock.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from ..record.columns import Row
from .kernels import load_kernels
from .version_check import Refusal, guarded, pack, remote
from .worker import Job, processor_s, run_jobs

# The search that this worker last helped with. It keeps its tables, and its memo, between rounds.
_current: dict[str, Callable[[Any], Any]] = {}


def run_spread(job: Job, width: int, left_out: tuple[str, ...]) -> tuple[list[Row], list[float]]:
    """`run_jobs` for one job on `width` cores."""
    import ray  # on a worker; the sweep's own process only names this function

    helper = remote(guarded, "batches", left_out)
    loading = [helper.remote(pack(load_kernels, job.scheme)) for _ in range(1, width)]
    with suppress(Exception):  # run_jobs reports it
        load_kernels(job.scheme)
    ray.wait(loading, num_returns=len(loading))
    outcomes, busy_s = run_jobs([job], executor := _Executor(helper, job.scheme, width))
    outcomes[0]["cpu_s"] += executor.helpers_cpu_s
    return outcomes, busy_s


class _Executor:
    """A `map` over `width` cores."""

    def __init__(self, helper: Any, scheme: str, width: int) -> None:
        self.helper, self.scheme, self.width = helper, scheme, width
        self.function: object = None
        self.stored: Any = None
        self.helpers_cpu_s = 0.0

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        import ray

        items = list(items)
        width = min(self.width, len(items))
        if width < 2:
            return list(map(function, items))
        if function is not self.function:
            self.function, self.stored = function, ray.put(function)
        shares = [items[first::width] for first in range(width)]
        # In a list, the reference stays a reference: a helper fetches the tables only once.
        pending = [
            self.helper.remote(pack(_help, self.scheme, share), [self.stored])
            for share in shares[1:]
        ]
        results: list[Any] = [None] * len(items)
        results[::width] = map(function, shares[0])
        for first, reference in enumerate(pending, start=1):
            try:
                answer = ray.get(reference)
            except ray.exceptions.RayError:
                answer = None
            # A share that was lost or refused is done here. An error in it then shows as itself.
            if answer is None or isinstance(answer, Refusal):
                answer = map(function, shares[first]), 0.0
            results[first::width], cpu_s = answer
            self.helpers_cpu_s += cpu_s
        return results


def _help(scheme: str, items: list[Any], stored: list[Any]) -> tuple[list[Any], float]:
    import ray

    load_kernels(scheme)
    identity, cpu_s = stored[0].hex(), processor_s()
    if identity not in _current:
        _current.clear()
        _current[identity] = ray.get(stored[0])
    return list(map(_current[identity], items)), processor_s() - cpu_s
