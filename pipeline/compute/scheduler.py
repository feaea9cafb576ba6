"""Keep Ray's cores busy with a bounded number of tasks, and redo the ones that are lost."""

import itertools
import logging
import math
import pickle
import socket
import time
from collections import Counter, deque
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from leoopt.scenario.base import Scenario

from ..config.grid import Grid
from ..core.errors import SweepError
from ..record.case import Case
from ..record.columns import Row
from ..record.rows import unsolved_outcome
from .address import LOCAL
from .backlog import Backlog, Run
from .batches import run_spread
from .discovery import Discovery, contents_of
from .kernels import MustCompile, after_notice, announce_compilation
from .sandbox import LacksInputs, run_apart
from .session import Session, Task
from .version_check import Refusal, pack
from .worker import Job, outcome_of_error, run_jobs

Finished = tuple[Run, Row]

_ATTEMPTS = 4
# A run is slow once it has taken this many times as long as its like, and this long.
_SLOW_FACTOR, _SLOW_S = 10, 15.0
# A user's scheme may hang before any run of it has ended.
_SLOW_ALONE_S = 60.0
_POLL_S = 0.2
_WARN_EVERY_S = 10.0
# Quick runs share a task, until it holds about this much work.
_BUNDLE_S = 0.25
_MAX_BUNDLE = 100
# A task's runs are stored only when it ends, so few slow ones may share it.
_MAX_SHARING = 8
# On a large cluster tasks hold more, so that the driver handles no more of them than this.
_TASKS_PER_S = 200
# The cores that an empty cluster is asked for. After that, waiting tasks ask it to double.
_FIRST_DEMAND = 16
_DEMAND_ONLY = -1

_log = logging.getLogger("leoopt")


class _Item(NamedTuple):
    run: Run
    job: Job


def _scenario(run: Run) -> Scenario | Exception:
    try:
        return run.case.scenario(run.deployment)
    except Exception as error:
        return error


def task_length_s(n_cores: int) -> float:
    """The work that one task may hold."""
    return max(_BUNDLE_S, n_cores / _TASKS_PER_S)


def _size_class(case: Case) -> tuple[object, ...]:
    """Runs that agree in this take about as long as each other."""
    sizes = (getattr(case.source, name, None) for name in ("n_satellites", "n_ues"))
    return (
        case.users or case.scheme,
        case.ce.n_samples,
        case.ce.max_iterations,
        case.system.n_rf,
        *sizes,
    )


class Scheduler:
    """Computes a backlog on an open session. It passes over the superseded schemes."""

    def __init__(
        self, backlog: Backlog, grid: Grid, session: Session, discovery: Discovery
    ) -> None:
        self._backlog, self._options, self._session = backlog, grid.ray, session
        self._time_limit_s, self._discovery = grid.config["time_limit_s"], discovery
        cases = (*backlog.fresh, *backlog.retries)
        self._schemes = tuple(dict.fromkeys(case.scheme for case in cases))
        self._compiling: set[tuple[str, str]] = set()
        self._lacking: set[Run] = set()
        self._started_s: dict[int, float] = {}
        self._named: set[int] = set()
        self._queue: deque[_Item] = deque()
        self._in_flight: dict[int, list[_Item]] = {}
        self._numbers = itertools.count()
        self._cores_taken = self._n_spread = 0
        self._n_unsent = backlog.n_left
        self._finished: list[Finished] = []
        self._losses: Counter[Run] = Counter()
        self._busy_s: dict[tuple[object, ...], float] = {}
        self._left_out: tuple[str, ...] = ()
        self._n_cores = self._most_in_flight = 0
        self._size: tuple[int, int] | None = None
        self._warned_at_s = -math.inf

    def results(self) -> Iterator[list[Finished]]:
        """The runs that have ended since the last yield. Yields several times a second."""
        while not self._count_cores():
            self._collect()
            yield []
        self._runs = self._backlog.ordered(self._options.fan_out, self._n_cores)
        while self._n_unsent or self._in_flight:
            self._count_cores()
            self._send()
            self._collect()
            self.name_slow_runs()
            finished, self._finished = self._finished, []
            yield finished

    def name_slow_runs(self, is_last_chance: bool = False) -> None:
        """Warn of each run that takes far longer than its like: once, and when the sweep stops."""
        now_s = time.monotonic()
        # Ray starts tasks in order, so the others still wait for a core.
        for number in itertools.islice(self._in_flight, self._n_cores):
            taken_s = now_s - self._started_s.setdefault(number, now_s)
            least_s = _SLOW_S / 5 if is_last_chance else _SLOW_S
            if taken_s < least_s or (number in self._named and not is_last_chance):
                continue
            (case, deployment, _), *others = runs = [item.run for item in self._in_flight[number]]
            usual_s = sum(self._busy_s.get(_size_class(run.case), math.inf) for run in runs)
            is_first = case.users and usual_s == math.inf
            if taken_s > _SLOW_FACTOR * usual_s or (
                is_first and (is_last_chance or taken_s > _SLOW_ALONE_S)
            ):
                self._named.add(number)
                options = f" {case.users.options_json}" if case.users and case.users.options else ""
                _log.warning(
                    f"{case.scheme}{options} has taken {taken_s:.0f} s so far on deployment "
                    f"{deployment} (run {case.run_key(deployment)[:8]}"
                    + (f", with {len(others)} more), " if others else "), ")
                    + ("and no run like it has ended." if is_first else f"against {usual_s:.2g} s.")
                    + (" time_limit_s=SECONDS ends such runs." if case.users else "")
                )

    def _count_cores(self) -> int:
        if not (self._session.target and self._session.node_cores):
            return 0
        cores = self._session.node_cores.cores
        usable = [count for node, count in cores.items() if count and node not in self._left_out]
        n_usable = sum(usable)
        if not n_usable and cores.keys() & self._left_out:
            raise SweepError(
                "No machine is left that has the driver's code. If the code changed during the "
                "sweep, run the same command again; otherwise install the driver's versions."
            )
        limit = self._options.num_cpus
        self._n_cores = min(n_usable, limit or n_usable)
        # A second task for each core hides the round trip, unless Ray could run it over the limit.
        self._most_in_flight = 2 * self._n_cores
        if limit and (self._session.target.address != LOCAL or n_usable > limit):
            self._most_in_flight = min(self._most_in_flight, limit)
        if self._session.target.needs_ray and self._size != (size := (len(usable), n_usable)):
            self._size = size
            self._announce(*size)
        return self._n_cores

    def _announce(self, n_machines: int, n_cores: int) -> None:
        if n_cores:
            taken = f", of which the sweep takes {self._n_cores:,}" * (self._n_cores < n_cores)
            _log.info(
                f"Ray has {n_machines:,} machine{'s' * (n_machines > 1)} and {n_cores:,} "
                f"core{'s' * (n_cores > 1)}{taken}."
            )
            return
        _log.info("Ray has no machine with a core. The sweep waits for one to join.")
        # An autoscaler sees only tasks that wait.
        needed = self._backlog.most_cores(self._options.fan_out)
        n_tasks = min(needed, self._options.num_cpus or _FIRST_DEMAND)
        self._session.send([Task(_DEMAND_ONLY, pack(int), self._left_out)] * n_tasks)

    def _peek(self) -> _Item | None:
        """The next run to send. One whose scenario cannot be built ends here."""
        while not self._queue and self._n_unsent and len(self._finished) < _MAX_BUNDLE:
            run = next(self._runs)
            if run.case.users in self._discovery.superseded:
                self._n_unsent -= 1
                continue
            scenario = _scenario(run)
            if isinstance(scenario, Scenario):
                self._queue.append(_Item(run, Job.of(run.case, run.deployment, scenario)))
                continue
            outcome = outcome_of_error(scenario, None, socket.gethostname())
            outcome["instant"] = run.case.source.instant(run.deployment)
            self._finished.append((run, outcome))
            self._n_unsent -= 1
        return self._queue[0] if self._queue else None

    def _send(self) -> None:
        tasks, packed = [], partial(pack, after_notice, self._schemes)
        while (first := self._peek()) and self._has_room(first.run):
            bundle, width = self._bundle(), first.run.width
            if width > 1:
                call = packed(run_spread, first.job, width, self._left_out)
            elif first.job.users:
                contents = contents_of(first.job.users) if first.run in self._lacking else None
                call = packed(run_apart, first.job, self._time_limit_s, contents)
            else:
                call = packed(run_jobs, [item.job for item in bundle])
            tasks.append(Task(next(self._numbers), call, self._left_out))
            self._in_flight[tasks[-1].number] = bundle
            self._cores_taken += width
            self._n_spread += width > 1
        if tasks:
            self._session.send(tasks)

    def _has_room(self, run: Run) -> bool:
        in_turn, width = self._discovery.goes_in_turn, run.width
        busy = (bundle[0].job.users for bundle in self._in_flight.values())
        if in_turn(run.case.users) and any(map(in_turn, busy)):
            return False
        # A spread run's helpers must find their cores free.
        room = self._n_cores if width > 1 or self._n_spread else self._most_in_flight
        return not self._in_flight or self._cores_taken + width <= room

    def _bundle(self) -> list[_Item]:
        """One run, or several that are known to be quick or that share their Stage 1."""
        share = math.ceil(self._n_unsent / max(self._n_cores, 1))
        most_quick, most_sharing = min(_MAX_BUNDLE, share // 4), min(_MAX_SHARING, share)
        bundle: list[_Item] = []
        total_s, most_s = 0.0, task_length_s(self._n_cores)
        while (item := self._peek()) and not (bundle and self._goes_alone(item.run)):
            total_s += self._busy_s.get(_size_class(item.run.case), most_s)
            if bundle and not (
                (total_s <= most_s and len(bundle) < most_quick)
                or (item.run.shares_with(bundle[-1].run) and len(bundle) < most_sharing)
            ):
                break
            bundle.append(self._queue.popleft())
            self._n_unsent -= 1
            if self._goes_alone(item.run):
                break
        return bundle

    def _goes_alone(self, run: Run) -> bool:
        """A user's may hang, and one that was lost may be what kills its worker."""
        return run.width > 1 or run.case.users is not None or run in self._losses

    def _collect(self) -> None:
        for number, result in self._session.receive(0 if self._finished else _POLL_S):
            if number == _DEMAND_ONLY:
                continue
            bundle = self._in_flight.pop(number)
            self._started_s.pop(number, None)
            self._cores_taken -= bundle[0].run.width
            self._n_spread -= bundle[0].run.width > 1
            if isinstance(result, str):
                self._lost(bundle, result)
                continue
            answer = pickle.loads(result)
            if isinstance(answer, Refusal):
                self._requeue(bundle)
                self._leave_out(answer)
                continue
            if isinstance(answer, MustCompile):
                self._requeue(bundle)
                new = [s for s in answer.schemes if (s, answer.processor) not in self._compiling]
                self._compiling.update((scheme, answer.processor) for scheme in new)
                announce_compilation(new, f"each machine like {answer.node}")
                continue
            if isinstance(answer, LacksInputs):
                self._requeue(bundle)
                self._lacking.add(bundle[0].run)
                continue
            for item, outcome, busy_s in zip(bundle, *answer, strict=True):
                self._finished.append((item.run, outcome))
                # Slow to forget a long run, since an infeasible one ends at once.
                size = _size_class(item.run.case)
                if outcome["status"] in ("ok", "unmet"):
                    self._busy_s[size] = max(busy_s, 0.8 * self._busy_s.get(size, 0) + 0.2 * busy_s)

    def _requeue(self, items: list[_Item]) -> None:
        self._queue.extendleft(reversed(items))
        self._n_unsent += len(items)

    def _lost(self, bundle: list[_Item], error: str) -> None:
        self._losses.update(item.run for item in bundle)
        run, job = bundle[0]
        if self._losses[run] < _ATTEMPTS:
            # One machine takes many workers with it.
            if time.monotonic() > self._warned_at_s + _WARN_EVERY_S:
                self._warned_at_s = time.monotonic()
                _log.warning(f"A worker was lost ({error}); its work is redone.")
            self._requeue(bundle)
            return
        message = (
            f"{error}: its worker was lost {_ATTEMPTS} times. If memory ran out, "
            "lower ray.num_cpus."
        )
        self._finished.append((run, unsolved_outcome("failed", message, job.scenario, "")))

    def _leave_out(self, refusal: Refusal) -> None:
        if refusal.node_id not in self._left_out:
            _log.warning(f"{refusal.node} gets no more work: {refusal.reason}.")
            self._left_out += (refusal.node_id,)
