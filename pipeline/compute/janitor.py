"""A process that waits for the driver to end, however it ends, and clears up after its Ray.

Ray's agents outlive a driver that is killed while they start, and its folder always does.
"""

import shutil
import sys
from contextlib import suppress

import psutil


def _leftovers(scratch: str) -> list[psutil.Process]:
    """This session's Ray processes. No others have its scratch folder as working directory."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd() == scratch and "ray" in " ".join(process.cmdline()):
                found.append(process)
    return found


def main(scratch: str) -> None:
    """Standard input ends when the driver closes it or dies."""
    sys.stdin.read()
    # A second look finds what a dying process had just started.
    for _ in range(3):
        if not (processes := _leftovers(scratch)):
            break
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(processes, timeout=0.2)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
