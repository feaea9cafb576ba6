"""The runs that a sweep asks for, and how they get into its store: by copying or computing."""

import logging
import shlex
from collections import defaultdict
from collections.abc import Callable, Container
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event

from .compare.comparison import Comparison
from .compare.intervals import PRECISION_NOTE, first_count, is_precise, next_count
from .compare.runs import ExperimentRuns
from .compute.backlog import Backlog, FailureWatch
from .compute.discovery import Discovery, recall_inputs
from .compute.scheduler import Scheduler
from .compute.session import RayEndedError, Session
from .compute.version_check import fingerprint
from .config.grid import Grid
from .core.interrupts import stop_in_order
from .core.passwords import without_password
from .record.case import Case
from .record.manifest import Manifest, load_manifest, manifest_files, manifest_path
from .record.progress import stored_keys
from .record.rows import whole_row
from .record.sources import save_source
from .record.store import Store
from .record.transfer import copy_runs


class Rounds:
    """Each point's deployments so far.

    Attributes
    ----------
    n_imprecise : the points that have all their deployments, and still miss the precision
    """

    def __init__(self, grid: Grid) -> None:
        self._precision: float | None = grid.config["precision"]
        self._cases = grid.cases
        self._most = {case.point_key: grid.n_deployments(case) for case in grid.cases}
        self._counts, self._open = dict(self._most), set[str]()
        if self._precision:
            first = first_count(self._precision)
            self._counts = {point: min(most, first) for point, most in self._most.items()}
            self._open = set(self._most)
        self.n_imprecise = 0

    def runs(self) -> list[tuple[Case, int]]:
        """Every (case, deployment) asked for so far."""
        return [(case, i) for case in self._cases for i in range(self._counts[case.point_key])]

    def run_keys(self) -> list[str]:
        """Their keys."""
        return [case.run_key(deployment) for case, deployment in self.runs()]

    def grow(self, folder: Path, done: Container[str]) -> None:
        """Judge each point whose runs are all stored, and give it more if it needs them."""
        judged = self._open
        while judged := self._complete(judged, done):
            keys = [case.run_key(i) for case, i in self.runs() if case.point_key in judged]
            results, values = ExperimentRuns(folder).only(keys), defaultdict(list)
            comparison, times_s = Comparison(results), {}
            for (number, _), own in comparison.values().items():
                values[results.points.point_key[number]].append(own)
            for (number, _), own in comparison.values("time_s").items():
                times_s[results.points.point_key[number]] = own
            for point in judged:
                assert self._precision
                if is_precise(values[point], self._precision, times_s.get(point, ())):
                    self._open.remove(point)
                elif self._counts[point] == self._most[point]:
                    self._open.remove(point)
                    self.n_imprecise += 1
                else:
                    self._counts[point] = min(next_count(self._counts[point]), self._most[point])
            judged &= self._open

    def _complete(self, points: set[str], done: Container[str]) -> set[str]:
        """A point with a failed run waits for that, since its verdict might depend on it."""
        runs = self.runs() if points else []
        return points - {case.point_key for case, i in runs if case.run_key(i) not in done}


# Given a label and a total, it yields a function that takes the count so far.
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[int], None]]]

_SIGNAL_LAG_S = 3.0

_log = logging.getLogger("leoopt")


def manifest_of(grid: Grid) -> Manifest:
    """What a sweep asks for at first, as it may be stored and shown."""
    uri, inputs = grid.mlflow.tracking_uri, grid.inputs
    config = {"experiment": grid.experiment} | grid.config
    del config["mlflow.deleted"]  # a request for this once, which a saved config must not repeat
    return Manifest(
        command=shlex.join(["leoopt", "sweep", *map(without_password, grid.overrides)]),
        config=config | {"mlflow.tracking_uri": uri and without_password(uri)},
        run_keys=Rounds(grid).run_keys(),
        source_digest=fingerprint()["leoopt source"],
        points=grid.points,
        inputs=inputs,
        directory=str(Path.cwd()) if inputs else None,
        schemes=list(grid.codes),
    )


class SweepRunner:
    """The computing part of one sweep."""

    def __init__(self, grid: Grid, store: Store, session: Session, earlier: set[Path]) -> None:
        self._grid, self._store, self._session, self._earlier = grid, store, session, earlier
        self._doubted = recall_inputs(grid)
        self._stored_before = self._doubted & store.done
        self._manifest, self.rounds = manifest_of(grid), Rounds(grid)
        self.key = self._manifest.key
        # A sweep that has learnt of more inputs keeps the key that it began with.
        for path in manifest_files(grid.folder) if grid.codes else ():
            if (stored := load_manifest(path)) and stored.key == self._manifest.key:
                self.key = path.stem
        self._discovery = Discovery(grid)
        self._tried: set[str] = set()

    def save_manifest(self) -> None:
        """With the runs that are asked for so far, and the source of the users' schemes."""
        manifest = self._manifest
        for digest, code in self._grid.codes.items():
            save_source(self._grid.folder, digest, code.files)
        if manifest.is_growing:
            manifest = replace(manifest, run_keys=self.rounds.run_keys())
        manifest.save(self._grid.folder, self.key)

    def _restart(self) -> None:
        """Some schemes have new keys. What this sweep has stored under their old ones goes."""
        outdated = [key for key in self._discovery.restart() if key not in self._stored_before]
        # No part is left empty, but in a bucket, which would bring a deleted one back.
        if self._grid.place.key is None:
            with TemporaryDirectory() as trash:
                self._store.hand_over(outdated, Path(trash))
        self._store.drop(outdated)
        self._tried.difference_update(outdated)
        self._manifest = replace(manifest_of(self._grid), started_ms=self._manifest.started_ms)
        self.rounds = Rounds(self._grid)
        manifest_path(self._grid.folder, self.key).unlink()

    def next_backlog(self) -> Backlog:
        """What is left after copying. A run that has failed in this sweep is not tried again."""
        store = self._store
        while True:
            self.rounds.grow(self._grid.folder, store.done)
            if not self._copy():
                done, self._doubted = store.done - self._doubted, set()
                return Backlog(self.rounds.runs(), done | self._tried, store.failed)

    def _copy(self) -> int:
        n_copied = 0
        for folder in sorted(self._earlier):
            if wanted := stored_keys(folder)[0].intersection(self.rounds.run_keys()):
                wanted -= self._store.done
                n_copied += copy_runs(folder, self._store, wanted, sweep_key=self.key)
        return n_copied

    def compute(self, backlog: Backlog, progress: Progress) -> None:
        """This backlog, and those of any further rounds."""
        while backlog.n_left:
            with progress(self._grid.experiment, backlog.n_left) as show:
                stop_in_order(partial(self._compute, backlog, show))
            if is_restart := bool(self._discovery.superseded):
                self._restart()
            elif not self._manifest.is_growing:
                return
            backlog = self.next_backlog()
            self.save_manifest()
            if backlog.n_left and not is_restart:
                _log.info(f"Some intervals are still too wide, so {backlog.n_left:,} runs follow.")
        if count := self.rounds.n_imprecise:
            _log.warning(
                f"{count:,} point{'s' * (count > 1)} did not reach precision="
                f"{self._grid.config['precision']:g} within deployments="
                f"{self._grid.config['deployments']:,}. Raise deployments to go on."
                + (f" {PRECISION_NOTE}" if "scenario.step_s" in self._grid.config else "")
            )

    def _compute(self, backlog: Backlog, show: Callable[[int], None], stop: Event) -> None:
        grid, store, session = self._grid, self._store, self._session
        failures, source_digest = FailureWatch(backlog), self._manifest.source_digest
        scheduler = Scheduler(backlog, grid, session, self._discovery)
        n_finished, is_whole = 0, False
        try:
            for ended in scheduler.results():
                judged = ((run, self._discovery.judged(run, outcome)) for run, outcome in ended)
                finished = [(run, outcome) for run, outcome in judged if outcome]
                for run, outcome in finished:
                    row = whole_row(grid.experiment, run.case, run.deployment, outcome)
                    store.add(row | {"sweep_key": self.key, "source_digest": source_digest})
                    if outcome["status"] == "failed":
                        self._tried.add(row["run_key"])
                store.flush_if_due()
                n_finished += len(finished)
                show(n_finished)
                if stop.is_set():
                    scheduler.name_slow_runs(is_last_chance=True)
                    break
                failures.see(finished)
            else:
                is_whole = True
        except RayEndedError:
            # A batch system signals Ray's processes and ours together, in no fixed order.
            if not stop.wait(_SIGNAL_LAG_S):
                raise
        finally:
            try:
                store.flush()
            finally:
                if not is_whole:
                    session.close()  # its tasks must not answer the next sweep
        if stop.is_set():
            _log.info(f"{n_finished:,} new runs are kept. The same command goes on from here.")
