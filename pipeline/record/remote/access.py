"""Open a place for a command: pull a bucket before it, and push during it and at its end."""

import logging
import os
import shlex
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from threading import Event

from leoopt.core.errors import InputError

from ...core.errors import SweepError
from ...core.files import locked
from ...core.interrupts import stop_in_order
from .aws import endpoint
from .bucket import Bucket, BucketError, connect
from .place import Place, Use, copies_dir
from .working_copy import WRITER_LOCK, WorkingCopy, holds_rows

_PUSH_EVERY_S = 2.0
_LONGEST_PAUSE_S = 30.0
_LAST_ATTEMPTS = 7  # with pauses that double from a second: about a minute
# Written to see whether the keys may write. Its dot hides it from readers.
_PROBE = ".leoopt"

_log = logging.getLogger("leoopt")


@contextmanager
def opened(place: Place, use: Use = "read") -> Iterator[Path]:
    """Yields the folder to work in. What a command writes there is in the bucket afterwards.

    A sweep's files are uploaded as they appear.
    """
    if place.key is None:
        yield place.path
        return
    with ExitStack() as stack:
        copy, writes = _pulled(place, place.key, use, stack), use != "read"
        try:
            with _pushing(place, copy) if use == "sweep" else nullcontext():
                yield place.path
        except BaseException as error:
            if writes:
                try:
                    _push_all(place, copy, attempts=1)
                except SweepError as failure:
                    _log.warning(str(failure))
            if type(error) is InputError:
                raise InputError(place.shown(error)) from None
            raise
        if writes:
            asked = os.environ.get("AWS_MAX_ATTEMPTS", "")
            _push_all(place, copy, max(1, int(asked)) if asked.isdecimal() else _LAST_ATTEMPTS)


def _pulled(place: Place, key: str, use: Use, stack: ExitStack) -> WorkingCopy:
    """A fresh copy. A writer keeps other commands from changing it, until `stack` closes."""

    def pull(stop: Event) -> None:
        there = copy.bucket.stamps(key)
        if use in ("write", "sweep"):
            copy.bucket.put(f"{key}/{_PROBE}", b"")
            if copy.unsent():
                copy.push(stop.is_set)
                there = copy.bucket.stamps(key)
        copy.pull(there, stop.is_set)

    try:
        copy = WorkingCopy(Bucket(connect(key.partition("/")[0])), copies_dir(), key)
        with copy.lock():
            stop_in_order(pull)
            unsent = set(filter(holds_rows, copy.unsent()))
            left = unsent - copy.being_written(unsent)
            copy.folder.mkdir(parents=True, exist_ok=True)
            if use != "read":
                stack.enter_context(locked(copy.folder / WRITER_LOCK, wait=False))
    except BucketError as error:
        raise _unusable(place, error) from None
    except OSError as error:
        raise InputError(
            f"Cannot keep a working copy of {place} in {place.path}: {error.strerror}. Make room "
            "there, or name another cache folder in XDG_CACHE_HOME."
        ) from None
    if left:
        _log.warning(
            f"Some runs of {place} are only on this machine, in {place.path}. They count here. "
            "Run their sweep again to upload them."
        )
    return copy


def _unusable(place: Place, error: BucketError) -> Exception:
    server = f" at {endpoint()}" if endpoint() else ""
    if error.refused:
        return InputError(
            f"Cannot use {place}{server}: {error}. Check the bucket's name, what the keys may do "
            "there, and AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION and AWS_ENDPOINT_URL."
        )
    offline = f" To read this machine's copy instead, name {shlex.quote(str(place.path))}."
    return SweepError(
        f"Cannot reach {place}{server}: {error}. Check AWS_ENDPOINT_URL and the network, and try "
        f"again.{offline if any(place.path.rglob('*.parquet')) else ''}"
    )


@contextmanager
def _pushing(place: Place, copy: WorkingCopy) -> Iterator[None]:
    """Push in the background. The work goes on whether or not the server answers."""
    stop = Event()

    def follow() -> None:
        pause_s = _PUSH_EVERY_S
        while not stop.wait(pause_s):
            try:
                if copy.unsent():
                    with copy.lock():
                        copy.push(stop.is_set)
            except (BucketError, OSError) as error:
                if pause_s == _PUSH_EVERY_S:
                    _log.warning(
                        f"Cannot upload to {place}: {error}. The sweep goes on, and its runs wait "
                        f"in {place.path}."
                    )
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            else:
                if pause_s != _PUSH_EVERY_S:
                    _log.info(f"Uploads to {place} have caught up.")
                pause_s = _PUSH_EVERY_S

    with ThreadPoolExecutor(1) as pool:
        try:
            pool.submit(follow)
            yield
        finally:
            stop.set()


def _push_all(place: Place, copy: WorkingCopy, attempts: int) -> None:
    def push(stop: Event) -> None:
        for attempt in range(1, attempts + 1):
            try:
                with copy.lock():
                    copy.push(stop.is_set)
                    if not stop.is_set():
                        copy.push_deletions()
                return
            except BucketError as error:
                if attempt == attempts or error.refused:
                    raise SweepError(f"Cannot upload to {place}: {error}. {advice}") from None
                if attempt == 1:
                    _log.warning(f"Cannot upload to {place}: {error}. Trying again...")
            if stop.wait(min(2 ** (attempt - 1), _LONGEST_PAUSE_S)):
                return

    advice = (
        f"What is missing there is safe in {place.path}, so do not delete that folder. Run the "
        "same command again on this machine to upload it."
    )
    try:
        stop_in_order(push)
    except KeyboardInterrupt:
        _log.warning(f"The upload to {place} was interrupted. {advice}")
        raise
