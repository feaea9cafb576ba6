"""What the pipeline itself costs, from 10 to 10,000 runs of a few milliseconds each."""

import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks._measure import Figure
from benchmarks._sweep import LEOOPT, column, sweep

TINY = ("scheme=da_pa", "ce.n_samples=200", "scenario.n_satellites=2", "scenario.n_ues=3")


def _pace_ms(output):
    """The time from one run to the next, between the first and the last: start-up is left out."""
    ends = column(output, "finished_at")
    return (max(ends) - min(ends)).total_seconds() * 1000 / (len(ends) - 1)


def _server_runs_per_s(output, overrides, n_runs):
    """Catch a local MLflow server up with a finished sweep, less a sweep's fixed cost."""
    command = [*LEOOPT, "ui", output.with_name("10"), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            uri = server.stdout.readline().decode().partition("/#")[0]
            first, again = (sweep(output, *overrides, f"mlflow.tracking_uri={uri}") for _ in "12")
        finally:
            server.terminate()
    return n_runs / (first.wall_s - again.wall_s)


def run():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        grids = {count: (*TINY, f"deployments={count}") for count in (10, 1000, 10_000)}
        first = {count: sweep(folder / str(count), *grid) for count, grid in grids.items()}
        pace_ms = {count: _pace_ms(folder / str(count)) for count in (1000, 10_000)}
        again_s = {
            count: statistics.median(
                sweep(folder / str(count), *grids[count]).wall_s for _ in "123"
            )
            for count in (10, 10_000)
        }
        # Runs of sizes not seen before get a Ray task each, as full-size runs do.
        grid = (*TINY, "deployments=1", "ce.n_samples=range(200,2200)")
        unbundled = sweep(folder / "unbundled", *grid)
        # The store that serves already holds the first ten of these runs.
        sweep(folder / "served", *TINY, "deployments=210")
        server_rate = _server_runs_per_s(folder / "served", (*TINY, "deployments=210"), 200)
    few, some, many = first.values()
    cost_ms = {name: (many.cpu_s[name] - some.cpu_s[name]) / 9 for name in many.cpu_s}
    cost_ms["driver"] = cost_ms["sweep"] + cost_ms["ray"]
    task_ms = sum(unbundled.cpu_s[name] - few.cpu_s[name] for name in ("sweep", "ray")) / 1.99
    growth = {name: many.peak_mb[name] / some.peak_mb[name] for name in many.peak_mb}
    return [
        Figure("whole command, 10 runs", few.wall_s, "s"),
        Figure("whole command, 1,000 runs", some.wall_s, "s"),
        Figure("whole command, 10,000 runs", many.wall_s, "s"),
        Figure("time per run among 1,000, start-up aside", pace_ms[1000], "ms"),
        Figure("  among 10,000, against that", pace_ms[10_000] / pace_ms[1000], "x", at_most=1.2),
        Figure("sweep's peak memory, 1,000 runs", some.peak_mb["sweep"], "MB"),
        Figure("  10,000 runs, against that", growth["sweep"], "x", at_most=1.2),
        Figure("Ray driver's peak memory, 1,000 runs", some.peak_mb["ray"], "MB"),
        Figure("  10,000 runs, against that", growth["ray"], "x", at_most=1.2),
        Figure("MLflow process's peak memory, 1,000 runs", some.peak_mb["mlflow"], "MB"),
        Figure("  10,000 runs, against that", growth["mlflow"], "x"),
        Figure("finished sweep run again, 10 runs", again_s[10], "s"),
        Figure("  10,000 runs, against that", again_s[10_000] / again_s[10], "x", at_most=2),
        Figure("driver's processor time for a run that shares a task", cost_ms["driver"], "ms"),
        Figure("driver's processor time for a run with its own task and point", task_ms, "ms"),
        Figure("MLflow's processor time for a run, SQLite", cost_ms["mlflow"], "ms"),
        Figure("MLflow through a server on this machine", server_rate, "runs/s"),
    ]
