"""Keep Ray's cores busy with a bounded number of tasks, and redo the ones that are lost."""

import logging
import math
import socket
import time
from collections import Counter, deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import ray
from ray.exceptions import LocalRayletDiedError, RayError, RuntimeEnvSetupError

from leoopt.scenario.base import Scenario, ScenarioSource
from pipeline.compute.batches import run_spread, task
from pipeline.compute.gate import Refusal, fingerprint, pack
from pipeline.compute.plan import Backlog, Run
from pipeline.compute.worker import Job, outcome_of_error, run_jobs
from pipeline.config.keys import RayOptions
from pipeline.core.errors import SweepError
from pipeline.record.case import Case
from pipeline.record.columns import Row
from pipeline.record.rows import unsolved_outcome

Finished = tuple[Run, Row]

_ATTEMPTS = 4
_POLL_S = 0.2
_CENSUS_EVERY_S = 2.0
_WAIT_FOR_CORES_S = 60.0
_WARN_EVERY_S = 10.0
# Quick runs share a task, until it holds about this much work.
_BUNDLE_S = 0.25
_MAX_BUNDLE = 100

_log = logging.getLogger("leoopt")


class _Item(NamedTuple):
    run: Run
    job: Job


@lru_cache(maxsize=256)
def _scenario(source: ScenarioSource, seed: int, deployment: int) -> Scenario | Exception:
    try:
        return source.build(seed, deployment)
    except Exception as error:
        return error.with_traceback(None)


def _size_class(case: Case) -> tuple[object, ...]:
    """Runs that agree in this take about as long as each other."""
    sizes = (getattr(case.source, name, None) for name in ("n_satellites", "n_ues"))
    return (case.scheme, case.ce.n_samples, case.ce.max_iterations, case.system.n_rf, *sizes)


class Scheduler:
    """Computes a backlog on the current Ray session."""

    def __init__(self, backlog: Backlog, options: RayOptions) -> None:
        self._backlog, self._options = backlog, options
        self._queue: deque[_Item] = deque()
        self._in_flight: dict[Any, list[_Item]] = {}
        self._cores_taken = self._n_spread = 0
        self._n_unsent = backlog.n_left
        self._finished: list[Finished] = []
        self._losses: Counter[Run] = Counter()
        self._busy_s: dict[tuple[object, ...], float] = {}
        self._refused: dict[str, Refusal] = {}
        self._placement: dict[str, Any] = {}
        self._task = task.options(name="runs")
        self._n_cores = 0
        self._warned_at_s = -math.inf
        self._counted_at_s = self._had_cores_at_s = time.monotonic()

    def results(self) -> Iterator[list[Finished]]:
        """The runs that have ended since the last yield. Yields several times a second."""
        self._count_cores()
        while not self._n_cores:
            time.sleep(_POLL_S)
            self._count_cores()
        self._runs = self._backlog.ordered(self._options.fan_out, self._n_cores)
        while self._n_unsent or self._in_flight:
            self._send()
            self._collect()
            finished, self._finished = self._finished, []
            yield finished
            if time.monotonic() > self._counted_at_s + _CENSUS_EVERY_S:
                self._count_cores()

    def _count_cores(self) -> None:
        try:
            nodes = [node for node in ray.nodes() if node["Alive"]]
        except (RayError, ConnectionError):
            nodes = []
        usable = [node for node in nodes if node["NodeID"] not in self._refused]
        n_cores = int(sum(node["Resources"].get("CPU", 0) for node in usable))
        self._n_cores = min(n_cores, self._options.num_cpus or n_cores)
        self._counted_at_s = time.monotonic()
        if self._n_cores:
            self._had_cores_at_s = self._counted_at_s
        elif self._refused and len(usable) < len(nodes):
            raise SweepError(
                "No machine is left that has the driver's code. If the code changed during the "
                "sweep, run the same command again; otherwise install the driver's versions."
            )
        elif self._counted_at_s > self._had_cores_at_s + _WAIT_FOR_CORES_S:
            raise SweepError(
                f"Ray has had no live core for {_WAIT_FOR_CORES_S:g} s. Bring the cluster up, then "
                "run the same command to go on."
            )

    def _peek(self) -> _Item | None:
        """The next run to send. One whose scenario cannot be built ends here, on the driver."""
        while not self._queue and self._n_unsent and len(self._finished) < _MAX_BUNDLE:
            run = next(self._runs)
            scenario = _scenario(run.case.source, run.case.seed, run.deployment)
            if isinstance(scenario, Scenario):
                self._queue.append(_Item(run, Job.of(run.case, run.deployment, scenario)))
                continue
            outcome = outcome_of_error(scenario, None, socket.gethostname())
            outcome["instant"] = run.case.source.instant(run.deployment)
            self._finished.append((run, outcome))
            self._n_unsent -= 1
        return self._queue[0] if self._queue else None

    def _send(self) -> None:
        while (first := self._peek()) and self._has_room(first.run.width):
            bundle, width = self._bundle(), first.run.width
            if width > 1:
                call = pack(run_spread, first.job, width, self._placement)
            else:
                call = pack(run_jobs, [item.job for item in bundle])
            self._in_flight[self._task.remote(fingerprint(), call)] = bundle
            self._cores_taken += width
            self._n_spread += width > 1

    def _has_room(self, width: int) -> bool:
        # A second task for each core hides the round trip. But a spread run's helpers must find
        # their cores free, and a limit on a cluster must hold.
        limited = self._options.address and self._options.num_cpus
        depth = 1 if width > 1 or self._n_spread or limited else 2
        return not self._in_flight or self._cores_taken + width <= depth * self._n_cores

    def _bundle(self) -> list[_Item]:
        """One run, or several that are known to be quick."""
        most = min(_MAX_BUNDLE, self._n_unsent // (4 * max(self._n_cores, 1)))
        bundle: list[_Item] = []
        total_s = 0.0
        while item := self._peek():
            # A run that was lost goes alone, in case it is what kills its worker.
            alone = item.run.width > 1 or item.run in self._losses
            total_s += (
                _BUNDLE_S if alone else self._busy_s.get(_size_class(item.run.case), _BUNDLE_S)
            )
            if bundle and (total_s > _BUNDLE_S or len(bundle) >= most):
                break
            bundle.append(self._queue.popleft())
            self._n_unsent -= 1
        return bundle

    def _collect(self) -> None:
        if not (pending := list(self._in_flight)):
            return
        ray.wait(pending, timeout=0 if self._finished else _POLL_S)
        for reference in ray.wait(pending, num_returns=len(pending), timeout=0)[0]:
            bundle = self._in_flight.pop(reference)
            self._cores_taken -= bundle[0].run.width
            self._n_spread -= bundle[0].run.width > 1
            try:
                answer = ray.get(reference)
            except RuntimeEnvSetupError as error:
                raise SweepError(f"Ray could not send the code to a worker: {error}") from None
            except LocalRayletDiedError:
                raise SweepError(
                    "Ray has died on this machine. Run the same command to go on."
                ) from None
            except RayError as error:
                self._lost(bundle, error)
                continue
            if isinstance(answer, Refusal):
                self._requeue(bundle)
                self._leave_out(answer)
                continue
            for item, outcome, busy_s in zip(bundle, *answer, strict=True):
                self._finished.append((item.run, outcome))
                # Slow to forget a long run, since an infeasible one ends at once.
                size = _size_class(item.run.case)
                if outcome["status"] == "ok":
                    self._busy_s[size] = max(busy_s, 0.8 * self._busy_s.get(size, 0) + 0.2 * busy_s)

    def _requeue(self, items: list[_Item]) -> None:
        self._queue.extendleft(reversed(items))
        self._n_unsent += len(items)

    def _lost(self, bundle: list[_Item], error: RayError) -> None:
        self._losses.update(item.run for item in bundle)
        run, job = bundle[0]
        if self._losses[run] < _ATTEMPTS:
            # One machine takes many workers with it.
            if time.monotonic() > self._warned_at_s + _WARN_EVERY_S:
                self._warned_at_s = time.monotonic()
                _log.warning(f"A worker was lost ({type(error).__name__}); its work is redone.")
            self._requeue(bundle)
            return
        message = (
            f"{type(error).__name__}: its worker was lost {_ATTEMPTS} times. If memory ran out, "
            "lower ray.num_cpus."
        )
        self._finished.append((run, unsolved_outcome("failed", message, job.scenario, "")))

    def _leave_out(self, refusal: Refusal) -> None:
        if refusal.node_id in self._refused:
            return
        _log.warning(f"{refusal.node} gets no more work: {refusal.reason}.")
        self._refused[refusal.node_id] = refusal
        self._placement = {"label_selector": {"ray.io/node-id": f"!in({','.join(self._refused)})"}}
        self._task = task.options(name="runs", **self._placement)
        self._count_cores()
