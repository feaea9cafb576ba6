"""The process that is Ray's driver. Its standard input is a two-way pipe to a `Session`."""

import logging
import os
import secrets
import shutil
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
from pipeline.compute import gate, janitor
from pipeline.compute.session import Answer, Census, Order
from pipeline.core import environment
from pipeline.core.errors import SweepError

_CENSUS_EVERY_S = 1.0
_QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}

_inbox: SimpleQueue[Any] = SimpleQueue()
_outbox: SimpleQueue[Answer | Census | Exception] = SimpleQueue()


def _start(order: Order, scratch: Path) -> None:
    # A token of its own keeps other users of this machine out, and Ray out of ~/.ray.
    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32))
    import ray

    from pipeline.compute import ray_private

    ray_private.start_no_services()
    try:
        ray.init(
            address="local",
            num_cpus=min(ray_private.n_cores(), _allowed_cores(), order.most_cores),
            num_gpus=0,
            include_dashboard=False,
            _temp_dir=str(scratch),
            **_QUIET,
        )
    except Exception as error:
        raise SweepError(f"Cannot start Ray on this machine: {_first_line(error)}") from None


def _allowed_cores() -> int:
    """The cores that `taskset` or a batch system leaves to this process."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 2**31


def _join(address: str, scratch: Path) -> None:
    os.environ.setdefault("RAY_NUM_REDIS_GET_RETRIES", "2")
    import ray
    from ray.exceptions import AuthenticationError

    # Only source is sent. Ray names it by its content, so each machine compiles a version once.
    packages = [scratch / "code" / name for name in ("leoopt", "pipeline")]
    for package in packages:
        folder = environment.package_dir(package.name)
        for source in folder.rglob("[!.]*.py"):
            copy = package / source.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    runtime_env = {"py_modules": list(map(str, packages)), "env_vars": environment.ONE_THREAD}
    try:
        ray.init(address=address, runtime_env=runtime_env, **_QUIET)
    except AuthenticationError:
        raise InputError(
            f"The cluster at {address} needs its token, and this machine has none or another. Copy "
            "the head's ~/.ray/auth_token here, or set RAY_AUTH_TOKEN to its content."
        ) from None
    except Exception as error:
        raise InputError(
            f"Cannot join a Ray cluster at ray.address={address}: {_first_line(error)}. Run "
            "leoopt on one of the cluster's machines, with the same Ray and Python versions."
        ) from None


def _first_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".:")


def _drive(scratch: Path) -> None:
    order = _inbox.get()
    if order.address:
        _join(order.address, scratch)
    else:
        _start(order, scratch)
    _in_background(_count_cores)
    placed = cache(partial(gate.remote, gate.answer, "runs"))
    while True:
        for number, call, left_out in _inbox.get():
            placed(left_out).remote(call).future().add_done_callback(partial(_answered, number))


def _answered(number: int, future: Future[bytes]) -> None:
    from ray.exceptions import LocalRayletDiedError, RuntimeEnvSetupError

    error = future.exception()
    if isinstance(error, RuntimeEnvSetupError):
        _outbox.put(SweepError(f"Ray could not send the code to a worker: {error}"))
    elif isinstance(error, LocalRayletDiedError):
        _outbox.put(SweepError("Ray has died on this machine. Run the same command to go on."))
    else:
        _outbox.put(Answer(number, type(error).__name__ if error else future.result()))


def _count_cores() -> None:
    import ray

    last = None
    while True:
        nodes = [node for node in ray.nodes() if node["Alive"]]
        census = Census({node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in nodes})
        if census != last:
            _outbox.put(last := census)
        time.sleep(_CENSUS_EVERY_S)


def _listen(pipe: Connection) -> None:
    """Ends this process when the session does, even while Ray starts. The janitor does the rest."""
    try:
        while (message := pipe.recv()) is not None:
            _inbox.put(message)
    finally:
        os._exit(0)


def _speak(pipe: Connection) -> None:
    while True:
        messages = [_outbox.get() for _ in range(max(1, _outbox.qsize()))]
        pipe.send([message for message in messages if isinstance(message, Answer)])
        for message in messages:
            if not isinstance(message, Answer):
                pipe.send(message)


def _reporting_errors(work: Callable[[], None]) -> None:
    try:
        work()
    except (InputError, SweepError) as error:
        _outbox.put(error)
    except Exception as error:
        reason = f"{type(error).__name__}: {_first_line(error)}"
        _outbox.put(SweepError(f"Ray has failed ({reason}). Run the same command to go on."))


def _in_background(work: Callable[[], None]) -> None:
    Thread(target=_reporting_errors, args=[work]).start()


def main() -> None:
    """Serve one session."""
    scratch = janitor.stand_by()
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
