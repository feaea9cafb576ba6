"""What the pipeline itself costs, from 10 to 10,000 runs of a few milliseconds each."""

import statistics
import tempfile
from pathlib import Path

from benchmarks._measure import Figure
from benchmarks._sweep import column, sweep

TINY = ("scheme=da_pa", "ce.n_samples=200", "scenario.n_satellites=2", "scenario.n_ues=3")


def _pace_ms(output):
    """The time from one run to the next, between the first and the last: start-up is left out."""
    ends = column(output, "finished_at")
    return (max(ends) - min(ends)).total_seconds() * 1000 / (len(ends) - 1)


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
    few, some, many = first.values()
    mlflow_ms = (many.cpu_s["mlflow"] - some.cpu_s["mlflow"]) / 9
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
        Figure("MLflow's processor time for a run, SQLite", mlflow_ms, "ms"),
    ]
