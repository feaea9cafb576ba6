"""Write an experiment's rows so that none is lost, repeated or seen half written.

New rows go into new files, and a sweep removes no file, so a plain reader that lists the folder at
any moment finds each row once. A file is written again only to replace a failed row, to drop a
repeated or removed one, to add the columns of a newer release, or to follow a renamed folder.
"""

import logging
import shutil
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from leoopt.core.errors import InputError

from ..core.errors import SweepError, write_errors
from ..core.files import replace_file
from .columns import Row
from .lock import writing
from .parquet import DamagedFileError, conform, encoded, read_stored
from .reader import PENDING_FILE, RUNS_FOLDER, experiment_name, experiment_parts, part_files
from .schema import SCHEMA

ROWS_PER_FILE = 1000
DAMAGED_FOLDER = "damaged"
_BYTES_PER_FILE = 16 * 2**20
_SAVE_EVERY_S = 2.0
# A file every two seconds would leave a long sweep with thousands, which are slow to read. So rows
# wait in the pending file for this share of the sweep's age, up to a limit.
_WAIT_SHARE, _LONGEST_WAIT_S = 1 / 8, 600.0

_log = logging.getLogger("leoopt")


class Store:
    """The writer of one experiment's folder. Get one from `open_store`.

    Attributes
    ----------
    done : the keys of the rows that are not `failed`
    failed : the file of each `failed` row, by key. A new row with that key takes its place.
    """

    def __init__(self, experiment_dir: Path, scratch_dir: Path) -> None:
        self.experiment_dir, self._scratch_dir = experiment_dir, scratch_dir
        self.done: set[str] = set()
        self.failed: dict[str, Path] = {}
        self._waiting: list[Row] = []
        self._pending, self._pending_path = SCHEMA.empty_table(), experiment_dir / PENDING_FILE
        self._opened_s = self._next_save_s = self._next_file_s = time.monotonic()
        self._n_files = len(part_files(experiment_dir))
        self._adopt()

    def add(self, row: Row) -> None:
        """Queue a row for the next write."""
        self._waiting.append(row)

    def flush_if_due(self) -> None:
        """Save the queued rows, unless the last save was only a moment ago."""
        now_s = time.monotonic()
        if now_s < self._next_save_s and len(self._waiting) < ROWS_PER_FILE:
            return
        changed = self._take_waiting()
        if self._is_full() or now_s >= self._next_file_s:
            self._publish()
        elif changed:
            self._write(self._pending_path, self._pending)

    def flush(self) -> None:
        """Put every row so far in `runs`."""
        self._take_waiting()
        self._publish()

    def absorb(self, table: pa.Table) -> int:
        """Take those rows of another folder that are new, or better than a failed one here."""
        rows = table.select(["run_key", "status"]).to_pylist()
        wanted = [
            row["run_key"] not in self.done
            and not (row["status"] == "failed" and row["run_key"] in self.failed)
            for row in rows
        ]
        self._place(table.filter(pa.array(wanted, pa.bool_())))
        if self._is_full():
            self._publish()
        return sum(wanted)

    def hand_over(self, run_keys: Collection[str], experiment_dir: Path) -> None:
        """Move the files that hold no other runs to another experiment's folder."""
        for path, gone in self._files_with(run_keys):
            if pc.all(gone).as_py():
                self._check_lock()
                (runs := experiment_dir / RUNS_FOLDER).mkdir(parents=True, exist_ok=True)
                prefix = uuid.uuid4().hex[:8] if (runs / path.name).exists() else ""
                shutil.move(path, runs / f"{prefix}{path.name}")

    def drop(self, run_keys: Collection[str]) -> None:
        """Take runs out of the record, after `hand_over` has taken the files that would empty."""
        for path, gone in self._files_with(run_keys):
            self._write(path, conform(read_stored(path)).filter(pc.invert(gone)))
        for key in run_keys:
            self.done.discard(key)
            self.failed.pop(key, None)

    def _files_with(self, run_keys: Collection[str]) -> Iterator[tuple[Path, pa.ChunkedArray]]:
        """Each file that has some of these runs, and which rows they are."""
        keys = pa.array(run_keys, pa.string())
        for path in part_files(self.experiment_dir):
            found = pc.is_in(read_stored(path, ["run_key"])["run_key"], keys)
            if pc.any(found).as_py():
                yield path, found

    def _is_full(self) -> bool:
        return bool(
            self._pending.num_rows >= ROWS_PER_FILE or self._pending.nbytes >= _BYTES_PER_FILE
        )

    def _take_waiting(self) -> bool:
        rows = {row["run_key"]: row for row in self._waiting if row["run_key"] not in self.done}
        self._waiting = []
        return bool(rows) and self._place(pa.Table.from_pylist(list(rows.values()), SCHEMA))

    def _place(self, table: pa.Table) -> bool:
        """Put each row in its failed row's place, or else among the pending. Did any go there?"""
        by_file: dict[Path, list[int]] = defaultdict(list)
        for index, key in enumerate(table["run_key"].to_pylist()):
            by_file[self.failed.get(key, self._pending_path)].append(index)
        for path, indices in by_file.items():
            new = table if len(by_file) == 1 else table.take(indices)
            if path == self._pending_path:
                self._pending = _updated(self._pending, new)
            else:
                self._write(path, _updated(conform(read_stored(path)), new))
            self._note(new, path)
            self._next_save_s = time.monotonic() + _SAVE_EVERY_S
        return self._pending_path in by_file

    def _publish(self) -> None:
        while self._pending.num_rows:
            # The random part lets users merge two folders by copying files.
            name = f"part-{self._n_files:05d}-{uuid.uuid4().hex[:8]}.parquet"
            path, table = self.experiment_dir / RUNS_FOLDER / name, self._pending[:ROWS_PER_FILE]
            self._write(path, table)
            self._note(table, path)
            self._pending, self._n_files = self._pending[ROWS_PER_FILE:], self._n_files + 1
            now_s = time.monotonic()
            self._next_file_s = now_s + min((now_s - self._opened_s) * _WAIT_SHARE, _LONGEST_WAIT_S)
        self._check_lock()
        self._pending_path.unlink(missing_ok=True)

    def _write(self, path: Path, table: pa.Table) -> None:
        try:
            with write_errors(path):
                replace_file(path, encoded(table), scratch_dir=self._scratch_dir)
        except OSError:
            self._check_lock()
            raise

    def _check_lock(self) -> None:
        if not self._scratch_dir.exists():
            raise SweepError(
                f"{self.experiment_dir} was moved, or another command took it over while this one "
                "stood still. What was stored is intact. Run the same command to go on."
            ) from None

    def _note(self, table: pa.Table, path: Path) -> None:
        for row in table.select(["run_key", "status"]).to_pylist():
            if row["status"] == "failed":
                self.failed[row["run_key"]] = path
            else:
                self.done.add(row["run_key"])
                self.failed.pop(row["run_key"], None)

    def _adopt(self) -> None:
        """Check every file in full, index it, and mend what a plain reader would trip over."""
        paths = [*part_files(self.experiment_dir), *filter(Path.exists, [self._pending_path])]
        outdated = set(filter(self._check, paths))
        for part in experiment_parts(self.experiment_dir):
            self._note(part.read(["run_key", "status"]), part.path)
            if part.path == self._pending_path:
                self._pending = part.read()
            elif part.repeats or part.path in outdated:
                if count := len(part.repeats):
                    _log.warning(
                        f"{part.path} repeated {count:,} stored runs; each is now kept once."
                    )
                self._write(part.path, part.read())
        self._publish()

    def _check(self, path: Path) -> bool:
        """Set a damaged file aside. Returns whether a whole one has other columns or names."""
        try:
            table = read_stored(path)
        except DamagedFileError:
            self._set_aside(path)
            return False
        check_columns(path, table.column_names)
        own = {experiment_name(self.experiment_dir)}
        return table.column_names != SCHEMA.names or not own >= {*table["experiment"].to_pylist()}

    def _set_aside(self, path: Path) -> None:
        target = self.experiment_dir / DAMAGED_FOLDER / f"{path.name}.{uuid.uuid4().hex[:8]}"
        target.parent.mkdir(exist_ok=True)
        path.rename(target)
        _log.warning(
            f"{path} is damaged, and was moved to {target}. Its runs count as missing, so the "
            "sweeps that made them will compute them again."
        )


def check_columns(path: Path, columns: Collection[str]) -> None:
    """Refuse a file whose rows would lose columns if they were written again."""
    if unknown := sorted(set(columns) - set(SCHEMA.names)):
        raise InputError(
            f"{path} has columns that this leoopt does not know ({', '.join(unknown)}), so it "
            "cannot change or copy that experiment. Upgrade leoopt."
        )


def _updated(table: pa.Table, new: pa.Table) -> pa.Table:
    """The rows of both, with those of `new` in the place of any that have the same key."""
    kept = table.filter(pc.invert(pc.is_in(table["run_key"], new["run_key"])))
    return pa.concat_tables([kept, new])


@contextmanager
def open_store(experiment_dir: Path) -> Iterator[Store]:
    """Lock an experiment's folder against other writers, and write what is queued on leaving."""
    try:
        (experiment_dir / RUNS_FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {experiment_dir}: {error.strerror}. Make room, or name "
            "another output folder."
        ) from None
    with write_errors(experiment_dir), writing(experiment_dir) as scratch_dir:
        store = Store(experiment_dir, scratch_dir)
        try:
            yield store
        finally:
            store.flush()
