"""Whole commands, and one run's batches on two cores, beside release 0.2. The runs alternate."""

import os
import pickle
import statistics
import subprocess
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments
from benchmarks._releases import SECOND_RELEASE, both_releases
from benchmarks._sweep import column

SCHEMES = "scheme=refined,proposed,ga_sdr,ce_nc,dd_g,da_pa"
_folders = count()


def timed(release, *words):
    """The seconds until the last line of the answer, and until the command has ended."""
    (command, own), started_s, answer_s = release, time.perf_counter(), None
    variables = os.environ | own | {"PYTHONUNBUFFERED": "1"}
    quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([*command, *words], env=variables, **quiet) as process:
        for line in process.stdout:
            answer_s = time.perf_counter() - started_s if "Results:" in line else answer_s
    if process.returncode:
        raise RuntimeError(f"{words} failed")
    return answer_s, time.perf_counter() - started_s


def sweep(release, folder, *words):
    output = folder / str(next(_folders))
    return output, *timed(release, "sweep", *words, f"output={output}")


def speed_up(releases, measure, n_turns):
    """Of each figure that `measure` returns: the old median, and that over today's."""
    turns = [{name: measure(release) for name, release in releases.items()} for _ in range(n_turns)]
    old, new = (
        [statistics.median(each) for each in zip(*(turn[name] for turn in turns), strict=True)]
        for name in ("old", "new")
    )
    return [(before, before / now) for before, now in zip(old, new, strict=True)]


def commands(releases, folder):
    def quick(release):
        solve_s = timed(release, "solve", "scheme=fast")[1]
        return *sweep(release, folder, "scheme=dd_g", "deployments=1")[1:], solve_s

    def figure(release):
        return sweep(release, folder, "experiment=rician_k", SCHEMES, "deployments=1")[2:]

    found = speed_up(releases, quick, 3) + speed_up(releases, figure, 1)
    names = "one dd_g run, to the answer", "the same, to the end", "solve fast", "rician_k"
    return [
        figure
        for name, (old_s, ratio), least in zip(names, found, (2.5, 2.5, None, 1.4), strict=True)
        for figure in (Figure(name, old_s, "s"), Figure("  today", ratio, "x", at_least=least))
    ]


def batches(releases, folder):
    figures = []
    for size, n_runs, least in (("1e6", 12, 1.3), ("2e7", 1, 1.6)):
        words = "scheme=da_pa", "system.architecture=pc", f"ce.n_samples={size}", "seed=3"
        rows = []
        for name, release in releases.items():
            seconds = []
            for cores in ("ray.num_cpus=1", "ray.fan_out=batches"):
                output = sweep(release, folder, *words, f"deployments={n_runs}", cores)[0]
                seconds.append(np.array([*filter(None, column(output, "stage1_s"))]))
                rows.append(column(output, "trace"))
            label, target = f"{size} samples on two cores, {name}", least if name == "new" else None
            figures.append(Figure(label, np.median(seconds[0] / seconds[1]), "x", at_least=target))
        if any(each != rows[0] for each in rows):
            raise RuntimeError("The rows differ.")
    return figures


class EightWorkers:
    """Each has its own copy of the function, and so its own memo, as under Ray."""

    function = None

    def __call__(self, function, items):
        if function is not self.function:
            self.function = function
            self.copies = [function, *(pickle.loads(pickle.dumps(function)) for _ in range(7))]
        results = [None] * len(items)
        for first, copy in enumerate(self.copies):
            results[first::8] = map(copy, items[first::8])
        return results


def total_work():
    system, seconds = leoopt.System(architecture="pc"), [0.0, 0.0]
    leoopt.solve(leoopt.random_scenario(), system, "da_pa", ce={"n_samples": 100})
    for _, scenario in feasible_deployments(8, system, seed=3):
        for index, executor in enumerate((map, EightWorkers())):
            seconds[index] += cpu_seconds(
                lambda s=scenario, e=executor: leoopt.solve(s, system, "da_pa", executor=e)
            )[1]
    return [Figure("work of eight workers, over one's", seconds[1] / seconds[0], "x", at_most=1.2)]


def run():
    with tempfile.TemporaryDirectory() as scratch:
        releases = both_releases(folder := Path(scratch), SECOND_RELEASE)
        for release in releases.values():  # compiles
            sweep(release, folder, f"{SCHEMES},fast", "ce.n_samples=100", "deployments=1")
        return commands(releases, folder) + batches(releases, folder) + total_work()
