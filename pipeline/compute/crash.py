"""Find the line at which a user's scheme ends its process.

The run is repeated in a child process, which notes each of the user's lines in shared memory
before it executes it. `faulthandler` would name the line of a segmentation fault, but not that of
`os._exit` or of a kill for lack of memory, which no handler sees.
"""

import json
import mmap
import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from types import CodeType, FrameType
from typing import Any

from leoopt.scheme.solve import warm_up
from leoopt.usercode.code import Code

from ..record.columns import Row
from ..record.rows import unsolved_outcome
from .version_check import node_name
from .worker import Job, run_jobs

_NOTE_BYTES = 16_384
_SURVIVED = b"survived"


def run_watched(job: Job) -> tuple[list[Row], list[float]]:
    """`run_jobs` for one job of a user's scheme, unless it turns out to crash."""
    assert job.users
    with tempfile.TemporaryFile() as shared:
        shared.truncate(_NOTE_BYTES)
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(shared.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[shared.fileno()],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        ) as child:
            assert child.stdin
            with suppress(BrokenPipeError):
                child.stdin.write(pickle.dumps(job))
                child.stdin.flush()
            status = child.wait()
        note = shared.read().partition(b"\0")[0]
    if note in (b"", _SURVIVED):
        return run_jobs([job])  # being watched has slowed it, so its time would be wrong
    message = job.users.code.explain(_how_it_ended(status), [tuple(json.loads(note))])
    return [unsolved_outcome("failed", message, job.scenario, node_name())], [0.0]


def _how_it_ended(status: int) -> str:
    if status >= 0:
        return f"Crash: the process exited with status {status}."
    advice = " If memory ran out, lower ray.num_cpus." * (-status == signal.SIGKILL)
    return f"Crash: the process got signal {-status} ({signal.strsignal(-status)}).{advice}"


def _note_lines(code: Code, shared: mmap.mmap) -> None:
    @cache
    def note(running: CodeType, file: str, line: int) -> bytes:
        place = json.dumps([file, line, running.co_name])
        return place.encode() + b"\0" if code.line(file, line or 1) else b""

    def trace(frame: FrameType, event: str, _: object) -> Any:
        at: FrameType | None = frame.f_back if event == "return" else frame
        if not at or not (text := note(at.f_code, at.f_code.co_filename, at.f_lineno)):
            return None
        shared[: len(text)] = text
        return trace

    sys.settrace(trace)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _main(descriptor: int) -> None:
    job: Job = pickle.load(sys.stdin.buffer)
    assert job.users
    threading.Thread(target=_end_with_parent, daemon=True).start()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    shared = mmap.mmap(descriptor, _NOTE_BYTES)
    with suppress(Exception):
        warm_up(job.scheme)
        _note_lines(job.users.code, shared)
        job.solve()
    shared[: len(_SURVIVED) + 1] = _SURVIVED + b"\0"
    os._exit(0)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
