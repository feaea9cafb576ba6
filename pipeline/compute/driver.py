"""The process that is Ray's driver. Its standard input is a two-way pipe to a `Session`."""

import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, partial
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from leoopt.core.errors import InputError

from ..core.errors import SweepError
from . import cleanup, launch, version_check
from .session import NodeCores, RayEndedError, TaskResult

_COUNT_EVERY_S = 1.0

_inbox: SimpleQueue[Any] = SimpleQueue()
_outbox: SimpleQueue[TaskResult | NodeCores | Exception] = SimpleQueue()


def _drive(scratch: Path) -> None:
    check = launch.connect(_inbox.get(), scratch)
    _in_background(partial(_count_cores, check))
    placed = cache(partial(version_check.remote, version_check.answer, "runs"))
    while True:
        for number, call, left_out in _inbox.get():
            placed(left_out).remote(call).future().add_done_callback(partial(_answered, number))


def _answered(number: int, future: Future[bytes]) -> None:
    from ray.exceptions import LocalRayletDiedError, RuntimeEnvSetupError

    error = future.exception()
    if isinstance(error, RuntimeEnvSetupError):
        _outbox.put(SweepError(f"Ray could not send the code to a worker: {error}"))
    elif isinstance(error, LocalRayletDiedError):
        _outbox.put(RayEndedError("Ray has died on this machine. Run the same command to go on."))
    else:
        _outbox.put(TaskResult(number, type(error).__name__ if error else future.result()))


def _count_cores(check: Callable[[], None]) -> None:
    import ray

    last = None
    while True:
        check()
        nodes = [node for node in ray.nodes() if node["Alive"]]
        node_cores = NodeCores(
            {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in nodes}
        )
        if node_cores != last:
            _outbox.put(last := node_cores)
        time.sleep(_COUNT_EVERY_S)


def _listen(pipe: Connection) -> None:
    """Ends this process when the session does, even while Ray starts. `cleanup` does the rest."""
    try:
        while (message := pipe.recv()) is not None:
            _inbox.put(message)
    finally:
        os._exit(0)


def _speak(pipe: Connection) -> None:
    while True:
        messages = [_outbox.get() for _ in range(max(1, _outbox.qsize()))]
        pipe.send([message for message in messages if isinstance(message, TaskResult)])
        for message in messages:
            if not isinstance(message, TaskResult):
                pipe.send(message)


def _reporting_errors(work: Callable[[], None]) -> None:
    try:
        work()
    except (InputError, SweepError) as error:
        _outbox.put(error)
    except Exception as error:
        reason = f"{type(error).__name__}: {launch.in_short(error)}"
        _outbox.put(RayEndedError(f"Ray has failed ({reason}). Run the same command to go on."))


def _in_background(work: Callable[[], None]) -> None:
    Thread(target=_reporting_errors, args=[work]).start()


def main() -> None:
    """Serve one session."""
    scratch = cleanup.stand_by()
    # Ray's processes must not hold the pipe open.
    pipe = Connection(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _in_background(partial(_listen, pipe))
    _in_background(partial(_speak, pipe))
    try:
        _reporting_errors(partial(_drive, scratch))
        Event().wait()  # until the session has read the error, and closes
    finally:
        os._exit(1)


if __name__ == "__main__":
    main()
