"""A sweep of one quick run, and a finished sweep run again, beside the first release."""

import statistics
import tempfile
from pathlib import Path

from benchmarks._measure import Figure
from benchmarks._releases import both_releases, sweep_s

ONE_RUN = ("scheme=dd_g", "deployments=1")
N_REPEATS = 3


def run():
    with tempfile.TemporaryDirectory() as scratch:
        releases = both_releases(folder := Path(scratch))
        seconds = {(name, is_new): [] for name in releases for is_new in (True, False)}
        # The first turn compiles, and is not counted.
        for turn in range(N_REPEATS + 1):
            for (name, _), own in seconds.items():
                own.append(sweep_s(releases[name], folder / f"{name}{turn}", *ONE_RUN))
    figures = []
    for label, is_new in (("a sweep of one dd_g run", True), ("the same sweep again", False)):
        old, new = (statistics.median(seconds[name, is_new][1:]) for name in releases)
        figures += [
            Figure(f"{label}, first release", old, "s"),
            Figure("  today, against that", new / old, "x", at_most=0.5),
        ]
    return figures
