"""Clear up after a process that starts Ray, however it ends.

Ray's agents outlive a driver that is killed while they start, and its folder always does.
"""

import os
import re
import shutil
import signal
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

_LONGEST_TEMP_PATH = 24  # Ray's sockets lie 80 characters deeper, and their limit is 107
_OURS = re.compile("ray|^srun ")
_SRUN_WAIT_S = 15.0


def stand_by() -> Path:
    """Fork. The child returns, in a new scratch folder; the parent waits for it, and clears up.

    Ray puts the working directory on its workers' import path, so it must not be the user's.
    """
    roomy = len(tempfile.gettempdir()) + len("/lo12345678") <= _LONGEST_TEMP_PATH
    scratch = Path(tempfile.mkdtemp(prefix="lo", dir=None if roomy else "/tmp")).resolve()
    if not (child := os.fork()):
        os.chdir(scratch)
        return scratch
    os.closerange(0, 3)  # whoever reads from the child must see its end
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system signals every process
    os.waitpid(child, 0)
    _clear_up(str(scratch))
    os._exit(0)


def _leftovers(scratch: str) -> list[psutil.Process]:
    """What the child started. A user's shell may be in the folder too, to read Ray's logs."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd() == scratch and _OURS.search(" ".join(process.cmdline())):
                found.append(process)
    return found


def _clear_up(scratch: str) -> None:
    # A second look finds what a dying process had just started.
    for look in range(4):
        if not (processes := _leftovers(scratch)):
            break
        wait_s = 0.2
        for process in processes:
            with suppress(psutil.Error):
                # srun ends by itself, once each node has seen the head go and has cleared up.
                if process.name() == "srun" and look < 2:
                    wait_s = _SRUN_WAIT_S
                else:
                    process.kill()
        deadline_s = time.monotonic() + wait_s
        while set(processes) & set(_leftovers(scratch)) and time.monotonic() < deadline_s:
            time.sleep(0.05)
    shutil.rmtree(scratch, ignore_errors=True)
