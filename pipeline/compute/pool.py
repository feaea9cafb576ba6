"""Plain processes in place of Ray, for a sweep of so few runs that starting Ray would take longer.

Run as a module, this serves one `Session` as `driver.py` does, with the same tasks and answers.
"""

import multiprocessing
import os
import signal
import tempfile
from multiprocessing.connection import Connection, wait

from . import slurm, version_check
from .session import NodeCores, Task, TaskResult


def _work(pipe: Connection) -> None:
    while True:
        pipe.send_bytes(version_check.answer(pipe.recv_bytes()))


def _new_worker() -> Connection:
    ours, theirs = multiprocessing.Pipe()
    with theirs:
        multiprocessing.get_context("fork").Process(target=_work, args=[theirs]).start()
    return ours


def _serve(session: Connection) -> None:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    n_cores = min(filter(None, (session.recv().most_cores, allowed, slurm.most_workers())))
    session.send(NodeCores({version_check.HERE: n_cores}))
    waiting: list[Task] = []
    idle: list[Connection] = []
    busy: dict[Connection, int] = {}
    while True:
        ready = wait([session, *busy])
        if session in ready:
            if (tasks := session.recv()) is None:
                return
            waiting += tasks
        for worker in [worker for worker in busy if worker in ready]:
            try:
                result: bytes | str = worker.recv_bytes()
                idle.append(worker)
            except (EOFError, OSError):
                result = "WorkerCrashedError"
            session.send([TaskResult(busy.pop(worker), result)])
        while waiting and len(busy) < n_cores:
            # An idle worker has nothing to say, unless it has died.
            idle = [worker for worker in idle if not worker.poll()]
            task, worker = waiting.pop(0), idle.pop() if idle else _new_worker()
            busy[worker] = task.number
            worker.send_bytes(task.call)


def main() -> None:
    """Serve one session. However that ends, the workers end with it."""
    session = Connection(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.register_at_fork(after_in_child=session.close)
    try:
        # As under Ray, a run finds none of the user's files by accident.
        with tempfile.TemporaryDirectory(prefix="lo", ignore_cleanup_errors=True) as scratch:
            os.chdir(scratch)
            _serve(session)
    finally:
        os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main()
