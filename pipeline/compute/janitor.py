"""Clear up after a process that starts Ray, however it ends.

Ray's agents outlive a driver that is killed while they start, and its folder always does.
"""

import os
import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil

_LONGEST_TEMP_PATH = 24  # Ray's sockets lie 80 characters deeper, and their limit is 107


def stand_by() -> Path:
    """Fork. The child returns, in a new scratch folder; the parent waits for it, and clears up.

    Ray puts the working directory on its workers' import path, so it must not be the user's.
    """
    roomy = len(tempfile.gettempdir()) + len("/lo12345678") <= _LONGEST_TEMP_PATH
    scratch = Path(tempfile.mkdtemp(prefix="lo", dir=None if roomy else "/tmp")).resolve()
    if not (child := os.fork()):
        os.chdir(scratch)
        return scratch
    os.close(0)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system signals every process
    os.waitpid(child, 0)
    _clear_up(str(scratch))
    os._exit(0)


def _leftovers(scratch: str) -> list[psutil.Process]:
    """This session's Ray processes. No others have its scratch folder as working directory."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd() == scratch and "ray" in " ".join(process.cmdline()):
                found.append(process)
    return found


def _clear_up(scratch: str) -> None:
    # A second look finds what a dying process had just started.
    for _ in range(3):
        if not (processes := _leftovers(scratch)):
            break
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(processes, timeout=0.2)
    shutil.rmtree(scratch, ignore_errors=True)
