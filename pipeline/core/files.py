"""Atomic writes, and locks that hold across machines and outlive no process for long.

A lock has two parts. `flock` is exact, but on many shared file systems it holds only within one
machine, or is missing. So the holder also keeps a lease: a file that it touches every second. One
whose process has died on this machine is taken at once, and any other after `LEASE_S` of silence.
"""

import errno
import fcntl
import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

LEASE_S = 20.0  # filelock refuses a contender with another value, so releases must agree on it
_TOUCH_EVERY_S = 1.0
_WATCH_S = 3.0
_POLL_S = 0.1
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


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
    """Hold a lock file. Without `wait`, yields False if a live process keeps it that long."""
    with ExitStack() as stack:
        held = True
        try:
            flock = FileLock(path, fallback_to_soft=False)
            stack.enter_context(flock.acquire(timeout=-1 if wait else patience_s))
        except Timeout:
            held = False
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
        yield held and _take_lease(path, stack, wait=wait)


def _take_lease(path: Path, stack: ExitStack, *, wait: bool) -> bool:
    lease, touched_s, since_s, told = _lease(path), _touched_s(path), time.monotonic(), wait
    while True:
        with suppress(Timeout):
            stack.enter_context(lease.acquire(blocking=False))
            return True
        if (latest_s := _touched_s(path)) != touched_s:
            if latest_s and not wait:
                return False
            touched_s, since_s = latest_s, time.monotonic()
        elif (silent_s := time.monotonic() - since_s) > 2 * LEASE_S:
            # filelock never takes an empty lease, which a machine that crashes can leave.
            _lease_file(path).unlink(missing_ok=True)
        elif silent_s > _WATCH_S and not told:
            told = True
            logging.getLogger("leoopt").info(
                f"The lock of {path.parent} is held by {holder_of(path)}, which gives no sign of "
                f"life. It is taken over after {LEASE_S:g} s of silence."
            )
        time.sleep(_POLL_S)


def is_held(path: Path) -> bool:
    """Whether a process has the lock, or had it on another machine just now. Writes nothing."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        if holder_of(path).endswith(f" on {socket.gethostname()}"):
            return False
    except BlockingIOError:
        return True
    except OSError:
        pass
    if (touched_s := _touched_s(path)) is None:
        return False
    if abs(time.time() - touched_s) < LEASE_S:
        return True
    time.sleep(_WATCH_S)  # the two machines' clocks may differ
    return _touched_s(path) not in (touched_s, None)


def holder_of(path: Path) -> str:
    """Who has the lock, or died with it."""
    owner = _lease(path).owner
    return f"process {owner.pid} on {owner.hostname.partition('?')[0]}" if owner else "a process"


def _lease_file(path: Path) -> Path:
    return path.with_name(f"{path.stem}.lease.lock")


def _lease(path: Path) -> SoftFileLease:
    return SoftFileLease(
        _lease_file(path), lease_duration=LEASE_S, heartbeat_interval=_TOUCH_EVERY_S
    )


def _touched_s(path: Path) -> float | None:
    # Opening it makes NFS ask its server, where `stat` may answer from a cache.
    with suppress(OSError), _lease_file(path).open("rb") as file:
        return os.fstat(file.fileno()).st_mtime
    return None
