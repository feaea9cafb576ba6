"""How many cores one driver can feed, derived from its processor time for a run and a task."""

import statistics
import tempfile
from pathlib import Path

from leoopt._pipeline.compute.scheduler import task_length_s

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments
from benchmarks._sweep import sweep

N_CORES, N_RUNS = 1000, 2000
# Quick to solve, but with the default size and rounds, so that its tasks and rows are as large.
QUICK = ("scheme=da_pa", "ce.n_samples=200")


def _default_run_s():
    system = leoopt.System()
    leoopt.solve(leoopt.random_scenario(), system, ce=leoopt.CrossEntropyOptions(n_samples=200))
    return statistics.fmean(
        cpu_seconds(lambda: leoopt.solve(scenario, system, deployment=index))[1]  # noqa: B023
        for index, scenario in feasible_deployments(10, system)
    )


def run():
    grids = {
        "few": ("deployments=10",),
        "shared": (f"deployments={10 + N_RUNS}",),
        # Runs of sizes not seen before get a task each. Each is also a point to check and draw.
        "alone": ("deployments=1", f"ce.n_samples=range(200,{210 + N_RUNS})"),
    }
    with tempfile.TemporaryDirectory() as scratch:
        cpu_s = {name: sweep(Path(scratch, name), *QUICK, *g).cpu_s for name, g in grids.items()}
    driver_s = {name: own["sweep"] + own["ray"] for name, own in cpu_s.items()}
    shared_s, alone_s = ((driver_s[n] - driver_s["few"]) / N_RUNS for n in ("shared", "alone"))
    run_s = _default_run_s()
    n_sharing = max(1, int(task_length_s(N_CORES) / run_s))
    cost_s = shared_s + (alone_s - shared_s) / n_sharing
    return [
        Figure("driver's processor time for a run that shares a task", 1000 * shared_s, "ms"),
        Figure("  for a run with its own task and point", 1000 * alone_s, "ms"),
        Figure("processor time of a default run", run_s, "s"),
        Figure(f"default runs in a task, on {N_CORES:,} cores", n_sharing, "runs"),
        Figure("cores that one driver can feed", run_s / cost_s, "cores", at_least=N_CORES),
        Figure("  with a task for each run", run_s / alone_s, "cores"),
    ]
