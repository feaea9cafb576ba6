"""Logging to MLflow's server on PostgreSQL, side by side with the first release."""

import contextlib
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks._measure import Figure
from benchmarks._releases import both_releases, sweep_s
from tests.system.proxy import Proxy
from tests.system.team_server import PASSWORD, POSTGRES, USER, team_server

N_RUNS, N_REPEATS, DELAY_S = 60, 3, 0.03
GRID = ("scheme=da_pa", "ce.n_samples=200", f"deployments={N_RUNS}")


def _sweep(release, output, *overrides):
    login = {"MLFLOW_TRACKING_USERNAME": USER, "MLFLOW_TRACKING_PASSWORD": PASSWORD}
    sweep_s(release, output, *GRID, *overrides, **login)


def _runs_per_s(release, finished, name, port, delay_s):
    """Catch the server up with a finished sweep. A proxy times the requests for its runs."""
    starts_s, ends_s = [], []

    def answer(path, body, forward):
        if path.endswith("runs/create") and b'"run_key"' in body:
            starts_s.append(time.perf_counter())
        time.sleep(delay_s)
        reply = forward()
        if path.endswith("runs/update") and starts_s:
            ends_s.append(time.perf_counter())
        return reply

    output = shutil.copytree(finished, finished.with_name(name))
    (output / "default").rename(output / name)
    (output / "experiment").mkdir()
    (output / "experiment" / f"{name}.yaml").write_text("# @package _global_\nseed: 0\n")
    with Proxy(port, answer) as proxy:
        named = f"--config-dir={output}", f"experiment={name}"
        _sweep(release, output, *named, f"mlflow.tracking_uri={proxy.uri}")
    assert len(starts_s) == N_RUNS
    return N_RUNS / (ends_s[N_RUNS - 1] - starts_s[0])


def run():
    if not POSTGRES:
        sys.exit("This benchmark needs PostgreSQL.")
    figures = []
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        (folder := Path(scratch)).chmod(0o755)
        releases = both_releases(folder)
        for name, release in releases.items():
            _sweep(release, folder / name)
        log = stack.enter_context((folder / "log").open("w"))
        port = stack.enter_context(team_server(folder, n_workers=4, log=log))
        for place, delay_s in {
            "on this machine": 0,
            f"{1000 * DELAY_S:g} ms away": DELAY_S,
        }.items():
            rates = {name: [] for name in releases}
            for turn in range(N_REPEATS):
                for name, release in releases.items():
                    own = f"{name}_{len(figures)}_{turn}"
                    rates[name].append(_runs_per_s(release, folder / name, own, port, delay_s))
            old, new = map(statistics.median, rates.values())
            figures += [
                Figure(f"first release, with the server {place}", old, "runs/s"),
                Figure("  today, against that", new / old, "x", at_least=2),
            ]
    return figures
