"""Earlier releases, to be measured beside today's code."""

import os
import subprocess
import sys
import time

from leoopt._pipeline.core.environment import PROJECT_ROOT, child_python_path

from benchmarks._sweep import LEOOPT

FIRST_RELEASE, SECOND_RELEASE = "94935b4", "701b2c8"


def checked_out(commit, folder):
    folder.mkdir()
    git = ["git", "-C", PROJECT_ROOT, "archive", commit]
    subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(git), check=True)
    return folder


def both_releases(folder, commit=FIRST_RELEASE):
    """Each one's command and variables. Both use the libraries that are installed here."""
    code = checked_out(commit, folder / "code")
    subprocess.run([sys.executable, "-m", "compileall", "-q", code], check=True)
    command = (sys.executable, "-P", "-m", "pipeline.cli") if commit == FIRST_RELEASE else LEOOPT
    old = command, {"PYTHONPATH": str(code)}
    return {"old": old, "new": (LEOOPT, child_python_path())}


def sweep_s(release, output, *overrides, **variables):
    """The wall time of one sweep."""
    command, own = release
    words, started_s = [*command, "sweep", *overrides, f"output={output}"], time.perf_counter()
    done = subprocess.run(words, env=os.environ | own | variables, capture_output=True, text=True)
    if done.returncode or "warning" in done.stderr:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started_s
