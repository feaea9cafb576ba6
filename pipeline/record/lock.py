"""One writer at a time in an experiment's folder, and a way to tell who that is."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from leoopt.core.errors import InputError

from ..core.files import locked

_LOCK_NAME = ".sweep.lock"
# Holds the key of the sweep that has the lock. It means nothing while the lock is free.
_SWEEP_NAME = ".running.lock"
# `is_locked` takes the lock for an instant, which must not turn a writer away.
_PATIENCE_S = 1.0


@contextmanager
def writing(experiment_dir: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise `InputError` if another command does."""
    with locked(experiment_dir / _LOCK_NAME, wait=False, patience_s=_PATIENCE_S) as held:
        if not held:
            raise InputError(
                f"Another sweep is writing to {experiment_dir}, or a merge or a removal is. Wait "
                "for it to end, or use another folder."
            )
        (experiment_dir / _SWEEP_NAME).unlink(missing_ok=True)
        try:
            yield
        finally:
            (experiment_dir / _SWEEP_NAME).unlink(missing_ok=True)


def announce(experiment_dir: Path, sweep_key: str) -> None:
    """Say which sweep holds the lock."""
    with suppress(OSError):
        (experiment_dir / _SWEEP_NAME).write_text(sweep_key)


def is_locked(experiment_dir: Path) -> bool:
    """Whether a command is writing to the folder. This writes nothing."""
    with suppress(OSError), (experiment_dir / _LOCK_NAME).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def announced(experiment_dir: Path) -> str | None:
    """The key of the sweep that holds the lock of a locked folder, if a sweep does."""
    with suppress(OSError):
        return (experiment_dir / _SWEEP_NAME).read_text()
    return None
