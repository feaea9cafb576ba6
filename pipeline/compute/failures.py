"""Show each new kind of failure at once, and stop a sweep in which nothing works."""

import itertools
import logging
import re
from collections import Counter

from ..core.errors import SweepError
from ..record.columns import Row
from .plan import Backlog, Run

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
