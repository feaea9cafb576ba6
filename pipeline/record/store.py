"""Write an experiment's rows so that none is lost, repeated or seen half written.

Rows are added by writing a longer copy of the last file and renaming it over the old one. No row
ever moves between files and no file is removed, so a plain reader that lists the folder at any
moment finds every row exactly once.
"""

import logging
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from leoopt.core.errors import InputError
from pipeline.core.errors import SweepError
from pipeline.core.files import locked, replace_file
from pipeline.record.columns import Row
from pipeline.record.layout import GRACE_S, encode
from pipeline.record.reader import (
    RUNS_FOLDER,
    DamagedFileError,
    conform,
    part_files,
    read_part,
    read_stored,
)
from pipeline.record.schema import SCHEMA

ROWS_PER_FILE = 1000
DAMAGED_FOLDER = "damaged"
_BYTES_PER_FILE = 16 * 2**20
_WRITE_EVERY_S = GRACE_S + 0.05

_log = logging.getLogger("leoopt")


class Store:
    """The writer of one experiment's folder. Get one from `open_store`.

    Attributes
    ----------
    done : the keys of the `ok` and `infeasible` rows
    failed : the file of each `failed` row, by key. A new row with that key takes its place.
    """

    def __init__(self, experiment_dir: Path) -> None:
        self.experiment_dir = experiment_dir
        self.done: set[str] = set()
        self.failed: dict[str, Path] = {}
        self._waiting: list[Row] = []
        self._next_write_s = 0.0
        self._n_files = 0
        self._padded: dict[Path, float] = {}
        self._last: tuple[Path, pa.Table] | None = None
        for path in part_files(experiment_dir):
            self._adopt(path)

    def add(self, row: Row) -> None:
        """Queue a row for the next write."""
        self._waiting.append(row)

    def flush_if_due(self) -> None:
        """Write the queued rows, unless the last write was only a moment ago."""
        now_s = time.monotonic()
        if now_s >= self._next_write_s or len(self._waiting) >= ROWS_PER_FILE:
            self.flush()
        # Two more writes, with time between them, rid a full file of its earlier versions.
        for path, written_s in list(self._padded.items()):
            if now_s > written_s + _WRITE_EVERY_S and not (self._last and path == self._last[0]):
                self._write(path, read_part(path))

    def flush(self) -> None:
        """Write the queued rows."""
        rows = {row["run_key"]: row for row in self._waiting if row["run_key"] not in self.done}
        self._waiting = []
        if not rows:
            return
        by_file: dict[Path | None, list[Row]] = defaultdict(list)
        for key, row in rows.items():
            by_file[self.failed.get(key)].append(row)
        for path, its_rows in by_file.items():
            if path is None:
                self._append(its_rows)
            else:
                self._replace_failed(path, its_rows)
        self._next_write_s = time.monotonic() + _WRITE_EVERY_S

    def _append(self, rows: list[Row]) -> None:
        while rows:
            if self._last is None:
                # The random part lets users merge two folders by copying files.
                name = f"part-{self._n_files:05d}-{uuid.uuid4().hex[:8]}.parquet"
                self._last = self.experiment_dir / RUNS_FOLDER / name, SCHEMA.empty_table()
                self._n_files += 1
            path, table = self._last
            room = ROWS_PER_FILE - table.num_rows
            self._extend(path, table, rows[:room])
            rows = rows[room:]

    def _replace_failed(self, path: Path, rows: list[Row]) -> None:
        self._extend(path, _without(read_part(path), {row["run_key"] for row in rows}), rows)

    def _extend(self, path: Path, table: pa.Table, rows: list[Row]) -> None:
        table = pa.concat_tables([table, pa.Table.from_pylist(rows, SCHEMA)]).combine_chunks()
        self._write(path, table)
        if self._last is not None and self._last[0] == path:
            self._last = (path, table) if _has_room(table) else None
        for row in rows:
            self._note(row["run_key"], row["status"], path)

    def _write(self, path: Path, table: pa.Table) -> None:
        content, compact = encode(table.combine_chunks(), path)
        try:
            replace_file(path, content, scratch_dir=self.experiment_dir)
        except OSError as error:
            raise SweepError(
                f"Cannot write {path}: {error.strerror}. The rows written so far are intact. "
                "Make room, then run the same command to go on."
            ) from None
        self._padded[path] = time.monotonic()
        if compact:
            del self._padded[path]

    def _note(self, key: str, status: str, path: Path) -> None:
        if status == "failed":
            self.failed[key] = path
        else:
            self.done.add(key)
            self.failed.pop(key, None)

    def _adopt(self, path: Path) -> None:
        """Check a file in full, index it, and mend what a plain reader would trip over."""
        try:
            stored = read_stored(path)
        except DamagedFileError:
            self._set_aside(path)
            return
        if unknown := sorted(set(stored.column_names) - set(SCHEMA.names)):
            raise InputError(
                f"{path} has columns that this leoopt does not know ({', '.join(unknown)}), so it "
                "cannot add to that experiment. Upgrade leoopt, or set another output."
            )
        table = conform(stored)
        first_seen = []
        keys, statuses = table["run_key"].to_pylist(), table["status"].to_pylist()
        for key, status in zip(keys, statuses, strict=True):
            if status != "failed" and self.failed.get(key, path) != path:
                earlier = self.failed.pop(key)
                self._write(earlier, _without(read_part(earlier), {key}))
            first_seen.append(key not in self.done and key not in self.failed)
            if first_seen[-1]:
                self._note(key, status, path)
        if repeats := first_seen.count(False):
            _log.warning(f"{path} repeated {repeats:,} stored runs; each is now kept once.")
            table = table.filter(first_seen)
        if repeats or stored.column_names != SCHEMA.names:
            self._write(path, table)
        self._n_files += 1
        self._last = (path, table) if _has_room(table) else None

    def _set_aside(self, path: Path) -> None:
        target = self.experiment_dir / DAMAGED_FOLDER / f"{path.name}.{uuid.uuid4().hex[:8]}"
        target.parent.mkdir(exist_ok=True)
        path.rename(target)
        _log.warning(
            f"{path} is damaged, and was moved to {target}. Its runs count as missing, so the "
            "sweeps that made them will compute them again."
        )


def _without(table: pa.Table, keys: set[str]) -> pa.Table:
    return table.filter([key not in keys for key in table["run_key"].to_pylist()])


def _has_room(table: pa.Table) -> bool:
    return bool(table.num_rows < ROWS_PER_FILE and table.nbytes < _BYTES_PER_FILE)


@contextmanager
def open_store(experiment_dir: Path) -> Iterator[Store]:
    """Lock an experiment's folder against other sweeps, and write what is queued on leaving."""
    try:
        (experiment_dir / RUNS_FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {experiment_dir}: {error.strerror}. Set another output."
        ) from None
    with locked(experiment_dir / ".sweep.lock", wait=False) as held:
        if not held:
            raise InputError(
                f"Another sweep is writing to {experiment_dir}. Wait for it to end, or set "
                "another output."
            )
        store = Store(experiment_dir)
        try:
            yield store
        finally:
            store.flush()
