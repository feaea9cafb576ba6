"""The paper's experiments beside the first release, with the schemes that they had then."""

import tempfile
from pathlib import Path

from leoopt._pipeline.analysis.paper.experiments import PAPER_EXPERIMENTS

from benchmarks._measure import Figure
from benchmarks._releases import both_releases, sweep_s

# Fewer deployments than the paper's ten, with which the first release would take hours.
SWEEPS = {
    "rician_k": ("experiment=rician_k", "deployments=2"),
    "make paper": (f"experiment={','.join(PAPER_EXPERIMENTS)}", "deployments=1"),
}
COMPILING = ("experiment=optimality_gap", "deployments=1", "ce.n_samples=100")


def run():
    figures = []
    with tempfile.TemporaryDirectory() as scratch:
        releases = both_releases(folder := Path(scratch))
        for name, release in releases.items():
            sweep_s(release, folder / name, *COMPILING, "exhaustive.time_limit_s=1")
        files = folder / "code" / "conf" / "experiment"
        for label, (experiments, size) in SWEEPS.items():
            paths = [files / f"{name}.yaml" for name in experiments.partition("=")[2].split(",")]
            old = sweep_s(releases["old"], folder / f"old {label}", experiments, size)
            new = sweep_s(releases["new"], folder / f"new {label}", *paths, size)
            figures += [
                Figure(f"{label} with {size}, first release", old, "s"),
                Figure("  today is faster by", old / new, "x", at_least=3),
            ]
    return figures
