"""Make an MLflow experiment match its folder: a parent run for each sweep, a child for each row,
and summaries.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from leoopt.version import __version__

from ..compare.bounds import BOUND_COLUMNS, Bounds
from ..compare.runs import ExperimentRuns
from ..record.case import digest
from ..record.columns import Row
from ..record.manifest import load_manifest, manifest_files, manifest_path
from ..record.reader import Part, experiment_parts, listed_parts
from ..record.schema import SCALAR_COLUMNS
from . import saved_views
from .connection import Connection
from .entries import (
    RETIRED,
    RUN_KEY_TAG,
    STAMP_COLUMNS,
    STAMP_TAG,
    Entry,
    Logged,
    entry_of,
    stamp_of,
)
from .parents import Parents
from .request import SyncRequest
from .summaries import (
    CURVES_TAG,
    SUMMARY_OF_TAG,
    SUMMARY_TAG,
    SweepSummary,
)


class Index:
    """What a user deleted stays deleted, unless `restore` is set. `tag` holds the runs' keys."""

    def __init__(self, connection: Connection, tag: str, *, restore: bool) -> None:
        self._connection, self._writer = connection, connection.writer
        self._tag, self._restore = tag, restore

    @cached_property
    def _logged(self) -> dict[str, Logged]:
        logged: dict[str, Logged] = {}
        runs = self._writer.logged(self._tag)
        for run in sorted(runs, key=lambda run: (run.deleted, run.stamp == RETIRED, not run.stamp)):
            if logged.setdefault(run.key, run) is not run and not run.deleted:
                self._drop_twin(run)
        return logged

    def _drop_twin(self, run: Logged) -> None:
        self._connection.client.set_terminated(run.run_id, "KILLED")
        self._writer.retire([run.run_id])

    def drop_twins(self) -> None:
        """A request whose reply got lost is sent again, and may have made its run both times."""
        for run in list(self._writer.logged(self._tag, unfinished=True)):
            if not run.deleted and self._logged.get(run.key, run).run_id != run.run_id:
                self._drop_twin(run)

    def lacks(self, key: str, stamp: str) -> bool:
        """Whether the run of that key is to be written."""
        run = self._logged.get(key)
        if run and run.deleted:
            return self._restore or run.stamp == RETIRED
        return run is None or run.stamp != stamp

    def put(self, entries: Iterable[Entry], *, anew: bool = False) -> None:
        """Write the entries that are lacking: over their old runs, or `anew` in their stead."""
        lacking = [entry for entry in entries if self.lacks(entry.key, entry.stamp)]
        olds = [run for entry in lacking if (run := self._logged.get(entry.key))]
        if anew:
            self._writer.retire([run.run_id for run in olds if not run.deleted])
        elif deleted := [run.run_id for run in olds if run.deleted]:
            self._writer.revive(deleted)
        old_ids = {} if anew else {run.key: run.run_id for run in olds}
        run_ids = self._writer.write([(entry, old_ids.get(entry.key)) for entry in lacking])
        for entry, run_id in zip(lacking, run_ids, strict=True):
            self._logged[entry.key] = Logged(entry.key, run_id, entry.stamp)

    def retire(self, is_gone: Callable[[Logged], bool]) -> None:
        """Delete the runs that are gone. They come back when they are put again."""
        gone = [run for run in self._logged.values() if not run.deleted and is_gone(run)]
        self._writer.retire([run.run_id for run in gone])
        self._logged |= {run.key: run._replace(stamp=RETIRED, deleted=True) for run in gone}


_LIGHT_COLUMNS = (*STAMP_COLUMNS, *BOUND_COLUMNS)


class Mirror:
    """Every step compares before it writes, so it can be cut short anywhere and done again.

    `on_progress` is called between writes with the number of runs logged so far, and may raise.
    """

    def __init__(self, request: SyncRequest, on_progress: Callable[[int], None]) -> None:
        self._request, self._folder, self._on_progress = request, Path(request.folder), on_progress
        self._n_written = 0
        self._connection = Connection(
            request.uri, self._folder, self._beat, restore=request.restore
        )
        self.experiment_id = self._connection.id
        loaded = {path.stem: load_manifest(path) for path in manifest_files(self._folder)}
        self._manifests = {key: manifest for key, manifest in loaded.items() if manifest}
        self._parents = Parents(self._connection, self._folder)
        self._children, self._summaries, self._curves = (
            Index(self._connection, tag, restore=request.restore)
            for tag in (RUN_KEY_TAG, SUMMARY_TAG, CURVES_TAG)
        )
        self._removed = set(request.removed)
        self._bounds = Bounds(())
        self._seen: dict[Part, pa.Table] = {}
        self._live = request.sweep_key if request.running else None

    def _beat(self) -> None:
        self._on_progress(self._n_written)

    def open(self) -> None:
        """Find or create the parent runs."""
        self._parents.open(self._manifests, self._live, restore=self._request.restore)

    def follow(self, stop: Callable[[], bool] = lambda: False, *, everything: bool = False) -> None:
        """Log the rows of the files that changed, or of all, since bounds reach across files."""
        parts = experiment_parts(self._folder)
        changed = [part for part in parts if part not in self._seen]
        for part in changed:
            self._seen[part] = part.read(_LIGHT_COLUMNS)
            self._beat()
        self._seen = {part: self._seen[part] for part in parts}
        self._bounds = Bounds(self._seen.values())
        entries = (e for part in (parts if everything else changed) for e in self._lacking(part))
        self._put(self._children, itertools.takewhile(lambda _: not stop(), entries))

    def _in_context(self, rows: pa.Table) -> Iterator[tuple[Row, dict[str, float], str | None]]:
        """Each row, with its references and gaps, and its parent's id."""
        columns = {name: own.tolist() for name, own in self._bounds.beside(rows).items()}
        for index, row in enumerate(rows.to_pylist()):
            beside = {
                name: own[index] for name, own in columns.items() if not math.isnan(own[index])
            }
            yield row, beside, self._parents.id_of(row["sweep_key"])

    def _lacking(self, part: Part) -> Iterable[Entry]:
        lacking = [
            self._children.lacks(row["run_key"], stamp_of(row, beside, parent_id))
            for row, beside, parent_id in self._in_context(self._seen[part])
        ]
        self._beat()
        if not any(lacking):
            return
        axes = {
            key: [name for name, values in manifest.config.items() if isinstance(values, list)]
            for key, manifest in self._manifests.items()
        }
        for batch in part.read([*SCALAR_COLUMNS, "trace"]).filter(lacking).to_batches(250):
            for row, beside, parent_id in self._in_context(pa.table(batch)):
                yield entry_of(row, beside, parent_id, axes.get(row["sweep_key"], []))

    def _put(self, index: Index, entries: Iterable[Entry]) -> None:
        remaining = iter(entries)
        while batch := list(itertools.islice(remaining, self._connection.writer.batch_size)):
            index.put(batch)
            self._n_written += len(batch) * (index is self._children)
            self._beat()

    def _leading_first(self) -> list[str]:
        """The sweeps: the one that is running or was run last, then the newest."""
        leading = self._request.sweep_key or self._connection.tags().get(saved_views.LEADING_TAG)
        return sorted(self._manifests, key=lambda k: (k != leading, -self._manifests[k].started_ms))

    def _summarise(self, keys: list[str]) -> list[SweepSummary]:
        # With `precision`, the running sweep asks for more runs as it goes.
        if self._live and (grown := load_manifest(manifest_path(self._folder, self._live))):
            self._manifests[self._live] = grown
        stored = ExperimentRuns(self._folder)
        self._beat()
        return [SweepSummary(key, self._manifests[key], stored) for key in keys]

    def _show(self, sweep: SweepSummary) -> None:
        run_id, restore = self._parents.id_of(sweep.key), self._request.restore
        saved_views.show(self._connection, sweep, self._folder, run_id, restore=restore)

    def preview(self) -> None:
        """Summarise what the running sweep has so far."""
        for sweep in self._summarise(self._leading_first()[:1]):
            self._show(sweep)
            self._put(self._summaries, sweep.entries())

    def finish(self, reports: Sequence[Path]) -> None:
        """Log the summaries, then all that is left, and give each parent its final status."""
        keys = self._leading_first()
        files = [(part.path.name, part.stamp) for part in listed_parts([self._folder])]
        parent_ids = map(self._parents.id_of, keys)
        state = digest(__version__, self._folder, *files, *parent_ids, *self._request.removed)
        known = self._connection.tags().get(STAMP_TAG)
        if known == state and not (self._live or self._request.restore):
            self._attach(keys[:1], reports)
            return
        # Should this be cut short, the folder might go back to the state that the tag names.
        self._connection.client.set_experiment_tag(self.experiment_id, STAMP_TAG, "changing")
        if self._live:
            self.open()  # a user may have deleted the parent meanwhile
        sweeps = self._summarise(keys)
        leading = next((sweep for sweep in sweeps if sweep.lines), None)
        self._log_summaries(sweeps, leading)
        self._attach([leading.key] if leading else [], reports)
        self.follow(everything=True)
        self._retire_rows()
        for index in (self._children, self._summaries, self._curves):
            index.drop_twins()
        for sweep in sweeps:
            self._parents.conclude(sweep.key, len(sweep.manifest.run_keys), sweep.results)
            self._beat()
        self._live = None
        self._connection.client.set_experiment_tag(self.experiment_id, STAMP_TAG, state)

    def _attach(self, sweep_keys: list[str], reports: Sequence[Path]) -> None:
        for key, page in itertools.product(sweep_keys, reports):
            self._parents.attach(key, page)

    def _log_summaries(self, sweeps: list[SweepSummary], leading: SweepSummary | None) -> None:
        """Where sweeps share a scheme and point, the first one's numbers stand."""
        for sweep in [leading] if leading else sweeps[:1]:
            self._show(sweep)
        keys: set[str] = set()
        for sweep in sweeps:
            entries = [entry for entry in sweep.entries() if entry.key not in keys]
            keys |= {entry.key for entry in entries}
            self._put(self._summaries, entries)
        # MLflow would draw a step's old value beside its new one, so a curve is never updated.
        curves = list(leading.curves()) if leading else []
        self._curves.put(curves, anew=True)
        self._curves.retire(lambda run: run.key not in {curve.key for curve in curves})
        ours = {
            run.run_id
            for run in self._connection.writer.logged(SUMMARY_OF_TAG)
            if run.key in self._manifests or self._is_removed(run.key)
        }
        self._summaries.retire(lambda run: run.key not in keys and run.run_id in ours)

    def _is_removed(self, key: str) -> bool:
        """Of a run or sweep that the folder lacks. In a shared store, it may be someone else's."""
        return self._connection.own or key in self._removed

    def _retire_rows(self) -> None:
        stored = {key for rows in self._seen.values() for key in rows["run_key"].to_pylist()}
        self._children.retire(lambda run: run.key not in stored and self._is_removed(run.key))
        self._parents.retire(lambda key: key not in self._manifests and self._is_removed(key))

    def abandon(self) -> None:
        """Leave no run RUNNING when the sweep is cut short."""
        if self._live and self._parents.id_of(self._live):
            self._parents.set_status(self._live, "KILLED")
