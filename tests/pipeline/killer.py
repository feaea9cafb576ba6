"""`python -m tests.pipeline.killer FOLDER WORD...` kills a command before each of its writes.

For N = 0, 1, 2... it copies FOLDER to FOLDER-N, and runs the command there in a child that sends
itself SIGKILL in place of write N. It ends with the first command that has fewer writes. Forking
saves the imports. The report and MLflow, which are slow, count as one write and are left out.
"""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import pandas  # noqa: F401 (pyarrow would import it in each child)
from leoopt._pipeline.commands import merge, remove

from leoopt._pipeline import cli


def _is_write(event, path=None):
    """The folder is the working directory, so other places have absolute paths."""
    if event in ("os.rename", "os.remove", "os.mkdir"):
        return not Path(path).is_absolute() and Path(path).exists() != (event == "os.mkdir")
    return event == "follow"


def run_until(step, words):
    steps = itertools.count()

    def before(event, arguments):
        if _is_write(event, *arguments[:1]) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    merge.follow_record = remove.follow_record = lambda _: not sys.audit("follow")
    sys.addaudithook(before)
    os._exit(cli.main(words))


if __name__ == "__main__":
    folder, *words = sys.argv[1:]
    for step in itertools.count():
        os.chdir(shutil.copytree(folder, f"{folder}-{step}"))
        if not (child := os.fork()):
            run_until(step, words)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            sys.exit(status)
