"""Two cores against one: whole commands, start-up included, on a quiet machine."""

import statistics
import tempfile
from pathlib import Path

from benchmarks._measure import Figure
from benchmarks._sweep import column, sweep


def _one_and_two(folder, *overrides):
    """Each is (wall time, the runs' own times)."""
    outputs = {n_cores: folder / str(n_cores) for n_cores in (1, 2)}
    walls_s = [sweep(output, *overrides, n_cores=n).wall_s for n, output in outputs.items()]
    if column(outputs[1], "ee") != column(outputs[2], "ee"):
        raise RuntimeError("One core and two gave different results.")
    runs_s = [list(filter(None, column(output, "runtime_s"))) for output in outputs.values()]
    return zip(walls_s, runs_s, strict=True)


def _single_run(folder, name, overrides):
    (alone_s, (run_alone_s,)), (spread_s, (run_spread_s,)) = _one_and_two(
        folder, "deployments=1", *overrides.split()
    )
    return [
        Figure(f"{name}, one core", alone_s, "s"),
        Figure("  speed-up with its batches on two cores", alone_s / spread_s, "x", at_least=1.5),
        Figure(
            "  the same, start-up and report aside", run_alone_s / run_spread_s, "x", at_least=1.5
        ),
    ]


def run():
    large = "scenario.n_satellites=10 scenario.n_ues=20 ce.n_samples="
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sweep(folder / "compile", "ce.n_samples=200", "deployments=1")
        (one_s, runs_s), (two_s, _) = _one_and_two(folder / "many", "deployments=100")
        return [
            Figure("100 default runs, one core", one_s, "s"),
            Figure("  speed-up on two cores", one_s / two_s, "x", at_least=1.7),
            Figure("  mean time of a default run", statistics.fmean(runs_s), "s"),
            *_single_run(folder / "large", "one run, L=10, K=20, 2e7 samples", large + "2e7"),
            # Start-up and the report, which no core shares, are a seventh of this one.
            *_single_run(folder / "medium", "one run, L=10, K=20, 8e6 samples", large + "8e6"),
            # Scoring is so cheap here that choosing the elite, on one core, is a third of the work.
            *_single_run(folder / "long", "one run, L=5, K=10, 2e7 samples", "ce.n_samples=2e7"),
        ]
