"""One writer at a time in an experiment's folder, and a way to tell who that is."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from leoopt.core.errors import InputError

from ..core.files import holder_of, is_held, locked

_LOCK_NAME = ".sweep.lock"
# Holds the key of the sweep that has the lock. It means nothing while the lock is free.
_SWEEP_NAME = ".running.lock"
_SCRATCH_PREFIX = ".writer-"
# `is_locked` takes the lock for an instant, which must not turn a writer away.
_PATIENCE_S = 1.0


@contextmanager
def writing(experiment_dir: Path) -> Iterator[Path]:
    """Hold the folder's lock, or raise `InputError` if another command does.

    Yields the scratch folder through which every row must go. A writer that only stood still may
    lose the lock and wake. Its successor has removed that folder by then, so it can store nothing.
    """
    with locked(experiment_dir / _LOCK_NAME, wait=False, patience_s=_PATIENCE_S) as held:
        if not held:
            holder = holder_of(experiment_dir / _LOCK_NAME)
            raise InputError(
                f"Another sweep is writing to {experiment_dir}, or a merge or a removal is: "
                f"{holder}. Wait for it or end it, or use another output and merge the two later. "
                "Each task of a job array needs an output of its own."
            )
        (scratch := experiment_dir / f"{_SCRATCH_PREFIX}{uuid.uuid4().hex[:8]}").mkdir()
        try:
            for other in {*experiment_dir.glob(f"{_SCRATCH_PREFIX}*")} - {scratch}:
                with suppress(FileNotFoundError):
                    other.rename(scratch / other.name)  # in one step, unlike deleting it
            (experiment_dir / _SWEEP_NAME).unlink(missing_ok=True)
            yield scratch
        finally:
            if scratch.exists():
                (experiment_dir / _SWEEP_NAME).unlink(missing_ok=True)
                shutil.rmtree(scratch, ignore_errors=True)


def announce(experiment_dir: Path, sweep_key: str) -> None:
    """Say which sweep holds the lock."""
    with suppress(OSError):
        (experiment_dir / _SWEEP_NAME).write_text(sweep_key)


def is_locked(experiment_dir: Path) -> bool:
    """Whether a command is writing to the folder. This writes nothing."""
    return is_held(experiment_dir / _LOCK_NAME)


def announced(experiment_dir: Path) -> str | None:
    """The key of the sweep that holds the lock of a locked folder, if a sweep does."""
    with suppress(OSError):
        return (experiment_dir / _SWEEP_NAME).read_text()
    return None
