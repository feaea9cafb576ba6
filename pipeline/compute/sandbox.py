"""Run a user's scheme in a child of the worker, which outlives its crash and can end its hang.

The child works in the sweep's directory or, on a machine that lacks the inputs, in a copy of them.
`faulthandler` names the line of a hang or a segmentation fault. It cannot see `os._exit` or a kill
for lack of memory, so such a run is repeated, noting each line in shared memory as it goes.
"""

import faulthandler
import fcntl
import mmap
import os
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from functools import cache
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from pathlib import Path
from types import FrameType, MappingProxyType
from typing import Any, NamedTuple

from leoopt.usercode.code import Place, places_of
from leoopt.usercode.inputs import LISTING, Inputs
from leoopt.usercode.syscalls import OpenLog
from leoopt.usercode.watch import Stop, environment_restored, watching

from ..record.case import digest
from ..record.columns import Row
from ..record.rows import unsolved_outcome
from ..record.schema import MOST_PRINTED_BYTES
from .kernels import load_kernels
from .version_check import node_name
from .worker import Job, run_jobs

# The key of an outcome that holds its `Touched`.
TOUCHED = "touched"
# Each path of a copy, and its content. A folder's path ends in a slash.
Contents = dict[str, bytes]

_NOTE_BYTES = 16_384
_DUMP_S = 0.5
_POLL_S = 1.0
# The time limit starts with the call, since only some runs have to import libraries first.
_IMPORT_S = 300.0
_FRAME = re.compile(r'File "(.*)", line (\d+) in (.*)')


class Touched(NamedTuple):
    """What a run's `Watch` has found, the process that it ran in, and whether its log worked."""

    seen: Mapping[str, str | None] = MappingProxyType({})
    written: Set[str] = frozenset()
    scratch: Set[str] = frozenset()
    copy: str = ""
    pid: int = 0
    is_logged: bool = True


class LacksInputs(NamedTuple):
    """What a worker returns if it does not find the inputs as the sweep has them."""


def run_apart(
    job: Job, time_limit_s: float | None, contents: Contents | None
) -> tuple[list[Row], list[float]] | LacksInputs:
    """`run_jobs` for one job of a user's scheme."""
    assert job.users
    inputs, copy = job.users.code.inputs, ""
    is_shared = Path(inputs.directory).is_dir() and not inputs.changed()
    if not is_shared and not (copy := _copy_of(inputs, contents)):
        return LacksInputs()
    load_kernels(job.scheme)
    node_name()  # the child must not ask Ray
    started_s = time.perf_counter()
    outcome, has_line = _attempt(job, copy, time_limit_s, is_traced=False)
    if not has_line:
        outcome, _ = _attempt(job, copy, time_limit_s, is_traced=True)
        if outcome["status"] != "failed":  # being traced has slowed it, so its time is wrong
            outcome, _ = _attempt(job, copy, time_limit_s, is_traced=False)
    if not copy and inputs.changed():
        return LacksInputs()
    return [outcome], [time.perf_counter() - started_s]


def _copy_of(inputs: Inputs, contents: Contents | None) -> str:
    """It lies with Ray's own files, and serves all workers of this machine."""
    import ray

    context = ray.get_runtime_context()
    parent = Path(context.get_temp_dir(), context.get_session_name(), "leoopt").resolve()
    copy = parent / digest(inputs.directory, *inputs.found.items())
    if contents is not None and not copy.exists():
        parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.mkdtemp(dir=parent)
        for name, content in contents.items():
            Path((scratch + name).rpartition("/")[0]).mkdir(parents=True, exist_ok=True)
            if not name.endswith("/"):
                Path(scratch + name).write_bytes(content)
                Path(scratch + name).chmod(0o700)  # it may be a program
        with suppress(OSError):  # another worker was quicker
            Path(scratch).rename(copy)
        shutil.rmtree(scratch, ignore_errors=True)
    return str(copy) if copy.exists() else ""


def _attempt(job: Job, copy: str, limit_s: float | None, *, is_traced: bool) -> tuple[Row, bool]:
    """The outcome, and False if it is a crash at an unknown line."""
    assert job.users
    # A library may keep what it has read, and the system keeps a compiled library.
    if any(_stamp(path) != stamp for path, stamp in _child().stamps.items()):
        _child().end(is_late=False)
        _child.cache_clear()
    child = _child()
    outcome, printed = child.answer((job, copy, is_traced), limit_s)
    has_line = True
    if not isinstance(outcome, dict):
        _child.cache_clear()
        status, places = child.end(is_late=outcome)
        message = job.users.code.explain(_how_it_ended(status, outcome and limit_s), places)
        has_line = outcome or bool(places)
        outcome = unsolved_outcome("failed", message, job.scenario, node_name())
    for name in outcome.get(TOUCHED, Touched()).seen:
        child.stamps.setdefault(copy + name, _stamp(copy + name))
    return outcome | {"printed": printed or None}, has_line


def _stamp(path: str) -> int | None:
    with suppress(OSError):
        return None if LISTING in path else Path(path).stat().st_ctime_ns
    return None


def _how_it_ended(status: int, limit_s: float | None) -> str:
    if limit_s:
        return f"Time limit: the run was stopped after time_limit_s={limit_s:g}."
    if status >= 0:
        return f"Crash: the process exited with status {status}."
    advice = " If memory ran out, lower ray.num_cpus." if -status == signal.SIGKILL else ""
    return f"Crash: the process got signal {-status} ({signal.strsignal(-status)}).{advice}"


class _Child:
    """It serves run after run, so that what a scheme imports or compiles is kept."""

    def __init__(self) -> None:
        self._pipe, far_end = Pipe()
        self._output, printing = os.pipe()
        lifeline, self._lifeline = os.pipe()
        self._dump = tempfile.TemporaryFile()  # noqa: SIM115
        self._note = mmap.mmap(-1, _NOTE_BYTES)
        self._log, self.stamps = OpenLog(), dict[str, int | None]()
        if not (pid := os.fork()):
            try:
                os.close(self._lifeline)
                self._pipe.close()
                self._prepare(printing, lifeline)
                self._log.start(far_end)
                self._serve(far_end)
            finally:
                os._exit(1)
        self._pid = pid
        far_end.close()
        os.close(printing)
        os.close(lifeline)
        os.set_blocking(self._output, False)
        self._log.serve(self._pipe, pid)

    def _prepare(self, printing: int, lifeline: int) -> None:
        # When the worker ends, the system signals this whole group, however busy it is.
        os.setpgid(0, 0)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        faulthandler.disable()
        for name in ("SIGIO", "SIGTERM", "SIGCHLD", "SIGSEGV", "SIGABRT", "SIGBUS", "SIGFPE"):
            signal.signal(getattr(signal, name), signal.SIG_DFL)  # Ray's handlers need Ray
        faulthandler.enable(self._dump)
        faulthandler.register(signal.SIGUSR1, self._dump)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.dup2(printing, 1)
        os.dup2(printing, 2)
        sys.stdout = sys.stderr = os.fdopen(printing, "w", 1, "utf-8", "backslashreplace")

    def _serve(self, pipe: Connection) -> None:
        while True:
            job, copy, is_traced = pipe.recv()
            sys.settrace(self._tracer(job) if is_traced else None)
            outcome = _watched(job, copy, self._log, lambda: pipe.send(None))
            self._note[0] = 0
            sys.stdout.flush()
            pipe.send(outcome)

    def _tracer(self, job: Job) -> Any:
        @cache
        def note(file: str, line: int, function: str) -> bytes:
            is_users = job.users and job.users.code.line(file, line or 1)
            text = f'File "{file}", line {line} in {function}\0' if is_users else ""
            return text.encode("unicode_escape").replace(b"\\x00", b"\0")

        def trace(frame: FrameType, event: str, _: object) -> Any:
            at: FrameType | None = frame.f_back if event == "return" else frame
            if not at or not (text := note(at.f_code.co_filename, at.f_lineno, at.f_code.co_name)):
                return None
            self._note[: len(text)] = text
            return trace

        return trace

    def answer(self, request: object, limit_s: float | None) -> tuple[Row | bool, str]:
        """The outcome or, if there is none, whether time ran out; and what was printed."""
        limit_s, half = limit_s or float("inf"), MOST_PRINTED_BYTES // 2
        deadline_s = time.monotonic() + limit_s + _IMPORT_S
        printed, n_bytes = b"", 0
        outcome: Row | bool | None = None
        with suppress(OSError):  # it has died since the last run
            self._pipe.send(request)
        while outcome is None:
            left_s = deadline_s - time.monotonic()
            if self._pipe in wait([self._pipe, self._output], min(max(left_s, 0), _POLL_S)):
                outcome = False
                with suppress(EOFError, OSError):
                    outcome = self._pipe.recv()  # None says that the call begins
                deadline_s = time.monotonic() + limit_s
            elif left_s <= 0:
                outcome = True
            # A process that it has started can keep the pipe open.
            elif os.waitid(os.P_PID, self._pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                outcome = False
            with suppress(BlockingIOError):
                n_bytes += len(more := os.read(self._output, 1 << 20))
                printed += more
                printed = printed[:half] + printed[half:][-half:]
        if n_bytes > MOST_PRINTED_BYTES:
            gap = f"\n[{n_bytes - MOST_PRINTED_BYTES:,} bytes left out]\n".encode()
            printed = printed[:half] + gap + printed[-half:]
        return outcome, printed.decode(errors="replace")

    def end(self, is_late: bool) -> tuple[int, list[Place]]:
        """Its exit status, and where it was."""
        if is_late:
            os.kill(self._pid, signal.SIGUSR1)
            deadline_s = time.monotonic() + 20 * _DUMP_S
            while not os.fstat(self._dump.fileno()).st_size and time.monotonic() < deadline_s:
                time.sleep(0.01)
            time.sleep(_DUMP_S)
        with suppress(ProcessLookupError):
            os.killpg(self._pid, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        self._dump.seek(0)
        text = (self._dump.read() or self._note[:].partition(b"\0")[0]).decode("unicode_escape")
        for each in (self._pipe, self._dump, self._note):
            each.close()
        os.close(self._output)
        os.close(self._lifeline)
        return status, [(file, int(line), name) for file, line, name in _FRAME.findall(text)]


_child = cache(_Child)


def _watched(job: Job, copy: str, log: OpenLog, on_call: Callable[[], None]) -> Row:
    assert job.users
    code = job.users.code
    places: list[Place] = []
    outcome: Row = {}
    with environment_restored():
        os.chdir(copy + code.inputs.directory)
        for name, value in code.inputs.variables.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        with watching(code.watch()) as watch:
            watch.copy, watch.log, watch.on_call = copy, log, on_call
            log.clear()
            try:
                outcome = run_jobs([job])[0][0]
            except Stop as stop:
                places = places_of(stop)
    if watch.refusal or not outcome:
        message = code.explain(f"Scheme {job.scheme} {watch.refusal}", places)
        outcome = unsolved_outcome("failed", message, job.scenario, node_name())
    touched = Touched(watch.seen, watch.written, watch.scratch, copy, os.getpid(), log.is_on)
    return outcome | {TOUCHED: touched}
