"""The runs that are left: their order, their cores, and whether going on is pointless."""

import heapq
import itertools
import logging
import math
import random
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from leoopt.scheme.registry import declared

from ..core.errors import SweepError
from ..record.case import Case
from ..record.columns import Row

_SAMPLES_PER_BATCH = 62_500
# A scheme that draws no batches costs about as much as this many samples.
_UNSAMPLED_COST = 2_000_000
# Plain processes know nothing of a container's limits, so there must be few of them.
_FEW_RUNS = 4


class Run(NamedTuple):
    """One run, on `width` cores."""

    case: Case
    deployment: int
    width: int = 1

    def shares_with(self, other: "Run") -> bool:
        """Whether the two start from the same Stage 1."""
        return self.deployment == other.deployment and self.case.family == other.case.family


class Backlog:
    """The runs of a grid that have no result yet."""

    def __init__(
        self, runs: Iterable[tuple[Case, int]], done: Container[str], failed: Container[str]
    ) -> None:
        self.fresh: dict[Case, list[int]] = {}
        self.retries: dict[Case, list[int]] = {}
        self.n_done = self.n_left = self.n_retries = 0
        for case, deployment in runs:
            key = case.run_key(deployment)
            if key in done:
                self.n_done += 1
                continue
            self.n_left += 1
            self.n_retries += key in failed
            (self.retries if key in failed else self.fresh).setdefault(case, []).append(deployment)

    def _groups(self) -> list[tuple[Case, list[int]]]:
        return [*self.fresh.items(), *self.retries.items()]

    def most_cores(self, fan_out: str) -> int:
        """The most cores that these runs could keep busy."""
        if fan_out == "runs":
            return self.n_left
        return sum(_most_width(case) * len(indices) for case, indices in self._groups())

    def repays_ray(self, fan_out: str) -> bool:
        """Whether there are more than a few runs, or some that need what only Ray can do."""
        has_own = any(case.users for case, _ in self._groups())  # their inputs are copied
        return has_own or self.most_cores(fan_out) > min(self.n_left, _FEW_RUNS)

    def ordered(self, fan_out: str, n_cores: int) -> Iterator[Run]:
        """Spread runs first, then deployment by deployment, and retries last.

        A sweep that is cut short thus has every point on the same deployments. Within a
        deployment the families are shuffled, so that the first runs are a fair sample of the grid.
        """
        spread = self._spread_runs(n_cores) if fan_out == "auto" else []
        yield from spread
        taken = {(run.case, run.deployment) for run in spread}
        for by_case in (self.fresh, self.retries):
            families: dict[str, list[Case]] = {}
            for case in by_case:
                families.setdefault(case.family, []).append(case)
            shuffled = random.Random(0).sample(list(families.values()), len(families))
            cases = list(itertools.chain(*shuffled))
            turns = (zip(by_case[case], itertools.repeat(rank)) for rank, case in enumerate(cases))
            for deployment, rank in heapq.merge(*turns):
                if ((case := cases[rank]), deployment) not in taken:
                    width = min(n_cores, _most_width(case)) if fan_out == "batches" else 1
                    yield Run(case, deployment, width)

    def _spread_runs(self, n_cores: int) -> list[Run]:
        """The runs that are more than one core's share of the work, with their shares."""
        groups = sorted(self._groups(), key=lambda group: -_cost(group[0]))
        cost_left = sum(_cost(case) * len(indices) for case, indices in groups)
        spread: list[Run] = []
        for case, indices in groups:
            for deployment in indices:
                share = math.ceil(n_cores * _cost(case) / cost_left)
                if share < 2:
                    return spread
                width = min(share, _most_width(case))
                if width > 1:
                    spread.append(Run(case, deployment, width))
                n_cores, cost_left = n_cores - width, cost_left - _cost(case)
        return spread


def _cost(case: Case) -> int:
    if declared(case.scheme).uses_executor:
        return case.ce.n_samples * case.ce.max_iterations
    return _UNSAMPLED_COST


def _most_width(case: Case) -> int:
    if not declared(case.scheme).uses_executor:
        return 1
    n_batches = math.ceil(case.ce.n_samples / _SAMPLES_PER_BATCH)
    # A proof spreads its subtrees, however few the samples.
    return max(n_batches, 64) if declared(case.scheme).gives_bound else n_batches


_FEWEST_WITNESSES, _MOST_WITNESSES = 10, 100
_KINDS_SHOWN = 5

_log = logging.getLogger("leoopt")


class FailureWatch:
    """Judges by the runs that are sent first, not those that end first: failures end quickly."""

    def __init__(self, backlog: Backlog) -> None:
        self._kinds: Counter[str] = Counter()
        self._n_left = backlog.n_left
        n_cases = len(backlog.fresh or backlog.retries)
        count = min(max(n_cases, _FEWEST_WITNESSES), _MOST_WITNESSES)
        self._witnesses = {run[:2] for run in itertools.islice(backlog.ordered("runs", 1), count)}
        # Retries come last. Where other runs have worked, each of them gets its turn.
        self._hopeful = backlog.n_done > 0 and backlog.n_left - backlog.n_retries < count

    def see(self, finished: list[tuple[Run, Row]]) -> None:
        """Take note of some outcomes. Raises `SweepError` if going on is pointless."""
        for run, outcome in finished:
            self._n_left -= 1
            self._witnesses.discard(run[:2])
            self._hopeful |= outcome["status"] in ("ok", "unmet")
            if outcome["status"] == "failed":
                self._failed(run, outcome["message"])

    def _failed(self, run: Run, message: str) -> None:
        kind = re.sub(r"\d[\d.,e+-]*", "", message)
        self._kinds[kind] += 1
        if self._kinds[kind] == 1 and len(self._kinds) <= _KINDS_SHOWN:
            _log.warning(f"{run.case.scheme} failed on deployment {run.deployment}: {message}")
        shared = len(self._kinds) == 1 and self._kinds[kind] >= _FEWEST_WITNESSES
        if shared and self._n_left and not (self._hopeful or self._witnesses):
            raise SweepError(
                f"Stopped early: {self._kinds[kind]} runs failed in the same way and none "
                f"succeeded. {message}"
            )
