"""Atomic writes, and locks that the system releases when their process dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


def replace_file(path: Path, content: bytes, *, scratch_dir: Path) -> None:
    """Give `path` its new content in one step, durably. The caller holds the folder's lock."""
    # A fixed name, so that the next write cleans up after a killed one.
    scratch = scratch_dir / ".writing.tmp"
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def locked(path: Path, *, wait: bool = True, patience_s: float = 0.0) -> Iterator[bool]:
    """Hold a lock file. Without `wait`, yields False if another process keeps it that long."""
    lock = FileLock(path)
    try:
        lock.acquire(timeout=-1 if wait else patience_s)
    except Timeout:
        yield False
        return
    try:
        yield True
    finally:
        lock.release()
