"""Make an MLflow experiment match its folder: a parent run for each sweep, a child for each row,
and summaries.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pyarrow as pa
from mlflow.exceptions import MlflowException

from leoopt.version import __version__

from ..compare.bounds import BOUND_COLUMNS, Bounds
from ..compare.runs import ExperimentRuns
from ..record.case import digest
from ..record.columns import Row
from ..record.manifest import load_manifest, manifest_files, manifest_path, noted_latest
from ..record.reader import Part, experiment_parts, listed_parts
from ..record.schema import SCALAR_COLUMNS
from .connection import Connection
from .entries import (
    NOTE_TAG,
    RETIRED,
    RUN_KEY_TAG,
    STAMP_COLUMNS,
    STAMP_TAG,
    Entry,
    Logged,
    as_code,
    described,
    entry_of,
    stamp_of,
)
from .location import page_of, reason_of
from .parents import Parents, command_of
from .request import SyncRequest
from .summaries import (
    CURVES_TAG,
    SUMMARY_OF_TAG,
    SUMMARY_TAG,
    Summaries,
    axes_of,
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

    def id_of(self, key: str) -> str | None:
        """The id of a key's run, unless it has none or that is deleted."""
        run = self._logged.get(key)
        return run.run_id if run and not run.deleted else None

    def put(self, entries: Iterable[Entry]) -> None:
        """Write the entries that are lacking, over their old runs."""
        lacking = [entry for entry in entries if self.lacks(entry.key, entry.stamp)]
        olds = [self._logged.get(entry.key) for entry in lacking]
        if deleted := [run.run_id for run in olds if run and run.deleted]:
            self._writer.revive(deleted)
        old_ids = (run.run_id if run else None for run in olds)
        run_ids = self._writer.write(list(zip(lacking, old_ids, strict=True)))
        for entry, run_id in zip(lacking, run_ids, strict=True):
            self._logged[entry.key] = Logged(entry.key, run_id, entry.stamp)

    def retire(self, is_gone: Callable[[Logged], bool]) -> None:
        """Delete the runs that are gone. They come back when they are put again."""
        gone = [run for run in self._logged.values() if not run.deleted and is_gone(run)]
        self._writer.retire([run.run_id for run in gone])
        self._logged |= {run.key: run._replace(stamp=RETIRED, deleted=True) for run in gone}


_LIGHT_COLUMNS = (*STAMP_COLUMNS, *BOUND_COLUMNS)
# Release 0.1 kept its description in the first, and its saved views would now list nothing.
_OLD_TAGS = (
    "leoopt.description",
    *(f"mlflow.sharedViewState.{view}" for view in ("summary", "chart", "runs")),
)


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
        axes = {key: list(axes_of(manifest)) for key, manifest in self._manifests.items()}
        for batch in part.read([*SCALAR_COLUMNS, "trace"]).filter(lacking).to_batches(250):
            for row, beside, parent_id in self._in_context(pa.table(batch)):
                yield entry_of(row, beside, parent_id, axes.get(row["sweep_key"], []))

    def _put(self, index: Index, entries: Iterable[Entry]) -> None:
        remaining = iter(entries)
        while batch := list(itertools.islice(remaining, self._connection.writer.batch_size)):
            index.put(batch)
            self._n_written += len(batch) if index is self._children else 0
            self._beat()

    def _latest_first(self) -> list[str]:
        """The sweeps: the one that is running or was run last, then the newest."""
        latest = self._request.sweep_key or next(iter(noted_latest(self._folder)), None)
        return sorted(self._manifests, key=lambda k: (k != latest, -self._manifests[k].started_ms))

    def _summarise(self) -> tuple[ExperimentRuns, Summaries]:
        # With `precision`, the running sweep asks for more runs as it goes.
        if self._live and (grown := load_manifest(manifest_path(self._folder, self._live))):
            self._manifests[self._live] = grown
        stored = ExperimentRuns(self._folder)
        self._beat()
        return stored, Summaries(stored, {k: self._manifests[k] for k in self._latest_first()})

    def _page_of(self, run_id: str | None) -> str | None:
        return run_id and f"#/experiments/{self.experiment_id}/runs/{run_id}"

    def _link_to(self, run_key: str) -> str | None:
        return self._page_of(self._children.id_of(run_key))

    def _log(self, summaries: Summaries, *, is_final: bool) -> set[str]:
        """Returns their keys."""
        entries = list(summaries.entries(self._link_to, is_final=is_final))
        self._put(self._summaries, entries)
        return {entry.key for entry in entries}

    def _describe(self, summaries: Summaries, sweep_key: str | None) -> None:
        """Only the first line shows until the description is unfolded."""
        links = [f"[Summaries]({page_of(self.experiment_id)})"]
        if parent := self._page_of(self._parents.id_of(sweep_key)):
            links.append(f"[Report and figures]({parent}/artifacts)")
        lines = [" · ".join([*links, summaries.verdict()])]
        if sweep_key:
            lines.append(f"Latest sweep: {as_code(command_of(self._manifests[sweep_key]))}.")
        lines.append(f"The report is {as_code(self._folder / 'report.html', 1000)}.")
        known, client = self._connection.tags(), self._connection.client
        note = known.get(NOTE_TAG, "")
        if (old := known.get(_OLD_TAGS[0])) and old in note:
            note = note.replace(old, described("", ""))
        try:
            if (note := described(note, "\n\n".join(lines))) != known.get(NOTE_TAG):
                client.set_experiment_tag(self.experiment_id, NOTE_TAG, note)
            for tag in known.keys() & _OLD_TAGS:
                client.delete_experiment_tag(self.experiment_id, tag)
        except MlflowException as error:  # the runs matter more
            logging.getLogger("leoopt").warning(f"MLflow took no description ({reason_of(error)}).")

    def preview(self) -> None:
        """Summarise what there is so far."""
        _, summaries = self._summarise()
        self._describe(summaries, self._live)
        self._log(summaries, is_final=False)

    def finish(self, reports: Sequence[Path]) -> None:
        """Log the summaries, then all that is left, and give each parent its final status."""
        keys = self._latest_first()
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
        stored, summaries = self._summarise()
        sweeps = {key: stored.only(self._manifests[key].run_keys, renamed=True) for key in keys}
        leading = [key for key in keys if len(sweeps[key].runs)][:1]
        self._describe(summaries, next(iter(leading or keys), None))
        self._retire_summaries(self._log(summaries, is_final=True))
        curves = list(summaries.curves())
        self._curves.put(curves)
        self._curves.retire(lambda run: run.key not in {curve.key for curve in curves})
        self._attach(leading, reports)
        n_written = self._n_written
        self.follow(everything=True)
        if self._n_written > n_written:
            self._log(summaries, is_final=True)  # with links to the new runs
        self._retire_rows()
        for index in (self._children, self._summaries, self._curves):
            index.drop_twins()
        for key, results in sweeps.items():
            self._parents.conclude(key, len(self._manifests[key].run_keys), results)
            self._beat()
        self._live = None
        self._connection.client.set_experiment_tag(self.experiment_id, STAMP_TAG, state)

    def _attach(self, sweep_keys: list[str], reports: Sequence[Path]) -> None:
        for key, page in itertools.product(sweep_keys, reports):
            self._parents.attach(key, page)

    def _retire_summaries(self, keys: set[str]) -> None:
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
