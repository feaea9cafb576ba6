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


def run():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sweep(folder / "compile", "ce.n_samples=200", "deployments=1")
        (one_s, runs_s), (two_s, _) = _one_and_two(folder / "many", "deployments=100")
        (alone_s, (run_alone_s,)), (spread_s, (run_spread_s,)) = _one_and_two(
            folder / "large", "deployments=1", "ce.n_samples=3e7"
        )
    return [
        Figure("100 default runs, one core", one_s, "s"),
        Figure("100 default runs, two cores", two_s, "s"),
        Figure("  speed-up", one_s / two_s, "x", at_least=1.7),
        Figure("  mean time of a default run", statistics.fmean(runs_s), "s"),
        Figure("one run of 3e7 samples a round, one core", alone_s, "s"),
        Figure("one run of 3e7 samples a round, batches on two cores", spread_s, "s"),
        Figure("  speed-up", alone_s / spread_s, "x", at_least=1.5),
        Figure("  speed-up of the run itself", run_alone_s / run_spread_s, "x", at_least=1.5),
    ]
