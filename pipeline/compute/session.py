"""The sweep's handle on Ray, which runs in a process of its own.

Ray reads the environment at import, sets signal handlers, allows one connection in a process, and
ends that process when the head dies. So only `driver.py` imports it, and relays tasks as bytes.
`pool.py` can take its place for a few runs.
"""

import os
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe
from typing import NamedTuple, Self

from ..core import environment
from ..core.errors import SweepError
from .address import LOCAL
from .slurm import WORKER_MB, WORKER_MB_VARIABLE


class RayEndedError(SweepError):
    """Ray has gone, through a fault or because a batch system is ending the job."""


class RayTarget(NamedTuple):
    """The Ray to use, as `checked_address` gives it. A local one starts at most `most_cores`.

    Unless the work `needs_ray`, plain processes do it if no Ray is running yet.
    """

    address: str
    most_cores: int
    worker_mb: int = WORKER_MB
    needs_ray: bool = True

    def serves(self, other: "RayTarget") -> bool:
        """Whether what was started for this one will do for the other."""
        return (
            (self.address, self.worker_mb) == (other.address, other.worker_mb)
            and (self.address != LOCAL or self.most_cores >= other.most_cores)
            and self.needs_ray >= other.needs_ray
        )


class Task(NamedTuple):
    """A packed call, for any machine but those that are `left_out`."""

    number: int
    call: bytes
    left_out: tuple[str, ...]


class TaskResult(NamedTuple):
    """A task's pickled result or, if it was lost, the name of Ray's error."""

    number: int
    result: bytes | str


class NodeCores(NamedTuple):
    """The cores of each live Ray node, by its id. The driver sends one whenever they change."""

    cores: dict[str, int]


class Session:
    """Starts Ray when a sweep first needs it, and keeps it for later sweeps until it is closed.

    A private Ray leaves no process and no file behind, however this process ends.
    """

    def __init__(self) -> None:
        self.target: RayTarget | None = None
        self.node_cores: NodeCores | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self, target: RayTarget) -> None:
        """Keep the running Ray if it serves `target`, or start another. Does not wait for it."""
        target = target._replace(most_cores=min(target.most_cores, os.cpu_count() or 1))
        if (kept := self.target) and kept.serves(target):
            with suppress(SweepError):  # it has died since the last sweep
                self.receive(0)
                return
        self.close()
        self._pipe, far_end = Pipe()
        module = "driver" if target.needs_ray else "pool"
        with far_end:
            self._driver = subprocess.Popen(
                [sys.executable, "-P", "-m", f"leoopt._pipeline.compute.{module}"],
                stdin=far_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ
                | environment.RAY
                | environment.ONE_THREAD
                | environment.child_python_path()
                | {WORKER_MB_VARIABLE: str(target.worker_mb)},
                start_new_session=True,  # out of Ctrl-C's reach
            )
        self.target = target
        self._pipe.send(target)

    def send(self, tasks: list[Task]) -> None:
        """Hand tasks to Ray."""
        with suppress(OSError):  # `receive` says why
            self._pipe.send(tasks)

    def receive(self, timeout_s: float) -> list[TaskResult]:
        """The answers that have come. Renews `node_cores`, and raises the error that ended Ray."""
        answers = []
        while self._pipe.poll(timeout_s):
            timeout_s = 0
            try:
                message = self._pipe.recv()
            except (EOFError, OSError):
                message = RayEndedError(
                    "Ray has died, or has lost its head. Run the same command to go on."
                    if self.target and self.target.needs_ray
                    else "The worker processes have died. Run the same command to go on."
                )
            if isinstance(message, Exception):
                raise message
            if isinstance(message, NodeCores):
                self.node_cores = message
            else:
                answers += message
        return answers

    def close(self) -> None:
        """Drop the tasks in flight, and wait until all that was started has ended."""
        if self.target:
            self.target = self.node_cores = None
            # Closing alone would go unseen if this process has forked.
            with suppress(OSError), self._pipe:
                self._pipe.send(None)
            self._driver.wait()
