"""`make install` in a fresh copy of the last commit, beside the first release."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks._measure import Figure
from benchmarks._releases import FIRST_RELEASE, checked_out


def _install_s(commit):
    with tempfile.TemporaryDirectory() as scratch:
        folder = checked_out(commit, Path(scratch, "code"))
        started_s = time.perf_counter()
        subprocess.run(["make", "install"], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started_s


def run():
    new, old = _install_s("HEAD"), _install_s(FIRST_RELEASE)
    return [
        Figure("first release", old, "s"),
        Figure("today, against that", new / old, "x", at_most=0.5),
    ]
