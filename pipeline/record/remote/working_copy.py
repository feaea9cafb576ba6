"""Keep a local folder and a bucket's prefix in step, so that a stop at any moment loses no row.

A ledger holds each file's stamps, here and there, from when the two were last the same. That
tells which side has changed since. Hidden files, such as locks and the pending rows, and MLflow's
store belong to one machine, and stay on it.
"""

import hashlib
import os
import re
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...core.files import is_held, locked, replace_file
from ..manifest import SWEEPS_FOLDER
from ..reader import RUNS_FOLDER
from .bucket import Bucket, Stamp
from .place import is_plain

WRITER_LOCK = ".writer.lock"
_RECORD_FOLDERS = (RUNS_FOLDER, SWEEPS_FOLDER)
_DOWNLOADS_AT_ONCE = 8
# The database with its journals and older copies, and the attachments of its runs.
_MLFLOW_FILE = re.compile(r"/mlflow[^/]*\.db[^/]*$|/mlflow/[0-9a-f]{32}/")


class SyncedFile(NamedTuple):
    """A file's stamps when it was last the same on both sides."""

    here: Stamp
    there: Stamp


class WorkingCopy:
    """The files under one prefix. Hold `lock` to pull or push.

    `root` is laid out as the server is, so the copies of an output and of one experiment in it
    are the same files.
    """

    def __init__(self, bucket: Bucket, root: Path, prefix: str) -> None:
        self.bucket, self.prefix, self.folder = bucket, prefix, root / prefix
        self._root, self._ledger = root, root / ".ledger"
        self._scratch_dir = root / ".work" / prefix.partition("/")[0]
        self._seen: set[str] = set()

    def lock(self) -> AbstractContextManager[bool]:
        """Keeps other commands with this cache from pulling or pushing in this bucket."""
        self._scratch_dir.mkdir(parents=True, exist_ok=True)
        return locked(self._scratch_dir / "lock")

    def pull(self, there: dict[str, Stamp], stopped: Callable[[], bool] = lambda: False) -> None:
        """Take what changed among the objects `there`. A file that changed here too is kept."""
        here, entries = self._files(), self._entries()
        # A writer counts on the files that it has read, so they stay as they are until it ends.
        busy = self.being_written({*here, *entries})
        wanted = [
            key
            for key in self._results_among(there)
            if key not in busy
            and (key not in here or key not in entries or entries[key].there != there[key])
        ]
        wanted.sort(key=here.__contains__)  # a row that moved arrives before it leaves
        with ThreadPoolExecutor(_DOWNLOADS_AT_ONCE) as pool:
            for start in range(0, len(wanted), _DOWNLOADS_AT_ONCE):
                if stopped():
                    return
                keys = wanted[start : start + _DOWNLOADS_AT_ONCE]
                objects = pool.map(self.bucket.get, keys, map(there.get, keys))
                for key, found in zip(keys, objects, strict=True):
                    if found:
                        self._take(key, *found, here.get(key), entries.get(key))
        for key in entries.keys() - there.keys() - busy:
            if here.get(key) == entries[key].here:
                (self._root / key).unlink()
            (self._ledger / key).unlink()
        self._seen |= self._files().keys()

    def _take(
        self, key: str, content: bytes, there: Stamp, here: Stamp | None, entry: SyncedFile | None
    ) -> None:
        path = self._root / key
        if here is None or (entry and entry.here == here):
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, content, scratch_dir=self._scratch_dir)
            self._note(key, SyncedFile(_stamp(path.stat()), there))
        elif path.read_bytes() == content:  # a command was stopped before it could note that
            self._note(key, SyncedFile(here, there))

    def unsent(self) -> list[str]:
        """The files that changed here. New ones come first, as rows may have moved into them."""
        entries = self._entries()
        changed = [
            key
            for key, here in self._files().items()
            if key not in entries or entries[key].here != here
        ]
        return sorted(changed, key=lambda key: (key in entries, not holds_rows(key), key))

    def push(self, stopped: Callable[[], bool] = lambda: False) -> None:
        """Upload what changed here."""
        for key in self.unsent():
            if stopped():
                return
            try:
                with (self._root / key).open("rb") as file:
                    here, content = _stamp(os.fstat(file.fileno())), file.read()
            except FileNotFoundError:
                continue
            self._note(key, SyncedFile(here, self._send(key, content)))
            self._seen.add(key)

    def _send(self, key: str, content: bytes) -> Stamp:
        entry = self._entry(key)
        there = self.bucket.stamp(key) if holds_rows(key) else None
        if not (entry and entry.there == there) and (theirs := self.bucket.get(key, there)):
            if theirs[0] == content:
                return theirs[1]
            # Another machine mended this file too. Both are kept, and a sweep drops the repeats.
            digest = hashlib.sha256(content).hexdigest()[:8]
            self.bucket.put(f"{key.removesuffix('.parquet')}-{digest}.parquet", content)
            return 0, 0  # so the next pull takes theirs
        return self.bucket.put(key, content)

    def push_deletions(self) -> None:
        """Delete the objects whose files this command removed. Call it after `push`.

        A cache may be cleaned at any time, so a part of the record must have been moved, not lost.
        """
        here = self._files()
        moved = set(here.values())
        for key in sorted(self._seen - here.keys()):
            entry = self._entry(key)
            if entry and (
                entry.here in moved or PurePosixPath(key).parent.name not in _RECORD_FOLDERS
            ):
                if self.bucket.stamp(key) == entry.there:
                    self.bucket.delete(key)
                (self._ledger / key).unlink()

    def being_written(self, keys: Collection[str]) -> set[str]:
        """Those of the files that lie in a folder to which a command is writing."""
        folders = {folder for key in keys for folder in PurePosixPath(key).parents[:-1]}
        busy = {folder for folder in folders if is_held(self._root / folder / WRITER_LOCK)}
        return {key for key in keys if not busy.isdisjoint(PurePosixPath(key).parents)}

    def _results_among(self, there: dict[str, Stamp]) -> list[str]:
        """The objects of experiments. The rest of a bucket may be large, and is not ours."""
        keys = [PurePosixPath(key) for key in there if _is_shared(key)]
        prefix = PurePosixPath(self.prefix)
        experiments = {
            key.parents[1]
            for key in keys
            if holds_rows(str(key)) or (key.parent.name, key.suffix) == (SWEEPS_FOLDER, ".json")
            if prefix in (key.parent, key.parents[1], key.parents[1].parent)
        }
        return [
            str(key)
            for key in keys
            if key.is_relative_to(prefix) and not experiments.isdisjoint(key.parents)
        ]

    def _files(self) -> dict[str, Stamp]:
        files = {}
        for key in self._keys(self._root):
            with suppress(FileNotFoundError):
                files[key] = _stamp((self._root / key).stat())
        return files

    def _keys(self, root: Path) -> Iterator[str]:
        for folder, _, names in os.walk(root / self.prefix):
            keys = (f"{Path(folder).relative_to(root)}/{name}" for name in names)
            yield from (key for key in keys if _is_shared(key))

    def _entries(self) -> dict[str, SyncedFile]:
        return {key: entry for key in self._keys(self._ledger) if (entry := self._entry(key))}

    def _entry(self, key: str) -> SyncedFile | None:
        try:
            size, time_ns, its_size, its_time_s = map(int, (self._ledger / key).read_text().split())
        except (FileNotFoundError, ValueError):
            return None
        return SyncedFile((size, time_ns), (its_size, its_time_s))

    def _note(self, key: str, entry: SyncedFile) -> None:
        (self._ledger / key).parent.mkdir(parents=True, exist_ok=True)
        text = " ".join(map(str, (*entry.here, *entry.there)))
        replace_file(self._ledger / key, text.encode(), scratch_dir=self._scratch_dir)


def holds_rows(key: str) -> bool:
    """Whether it is one of an experiment's Parquet files."""
    path = PurePosixPath(key)
    return (path.parent.name, path.suffix) == (RUNS_FOLDER, ".parquet")


def _is_shared(key: str) -> bool:
    return is_plain(key) and not _MLFLOW_FILE.search(key)


def _stamp(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns
