"""Run `leoopt sweep` as a user would, and measure its own processes from outside."""

import os
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import psutil
from leoopt._pipeline.core.environment import child_python_path
from leoopt._pipeline.record.reader import read_runs

LEOOPT = (sys.executable, "-P", "-m", "leoopt._pipeline.cli")
_ROLES = {"leoopt._pipeline.tracking": "mlflow", "leoopt._pipeline.compute.driver": "ray"}


@dataclass(frozen=True)
class Measured:
    """`cpu_s` and `peak_mb` are by process: "sweep", "ray" for Ray's driver, and "mlflow"."""

    wall_s: float
    cpu_s: dict[str, float]
    peak_mb: dict[str, float]


def sweep(output, *overrides, n_cores=None):
    """With `n_cores`, all of the sweep's processes are confined to that many cores."""
    confine = None
    if n_cores:
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < n_cores:
            sys.exit(f"This benchmark needs {n_cores} cores.")
        confine = partial(os.sched_setaffinity, 0, cores[:n_cores])
    cpu_s, peak_mb = defaultdict(float), defaultdict(float)
    started_s = time.perf_counter()
    command = psutil.Popen(
        [*LEOOPT, "sweep", *overrides, f"output={output}"],
        env=os.environ | child_python_path(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=confine,
    )
    watched = {"sweep": command}
    while command.poll() is None:
        with suppress(psutil.Error):
            for child in () if len(watched) > len(_ROLES) else command.children():
                if role := _ROLES.get(child.cmdline()[-1] if child.cmdline() else None):
                    # Ray's driver is the child of the process that clears up after it.
                    for process in child.children() if role == "ray" else [child]:
                        watched[role] = process
        for name, process in watched.items():
            with suppress(psutil.Error):
                cpu_s[name] = max(cpu_s[name], sum(process.cpu_times()[:2]))
                peak_mb[name] = max(peak_mb[name], process.memory_info().rss / 1e6)
        time.sleep(0.05)
    wall_s = time.perf_counter() - started_s
    messages = command.stderr.read()
    if command.returncode or "warning" in messages:
        raise RuntimeError(messages)
    return Measured(wall_s, cpu_s, peak_mb)


def column(output, name):
    """One column of a folder's rows, in the order of their keys."""
    return read_runs(output, ["run_key", name]).sort_by("run_key")[name].to_pylist()
