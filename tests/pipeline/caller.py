"""A user's program that sweeps: from a thread, and then until it is interrupted."""

import logging
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import psutil
import pytest
from leoopt._pipeline.compute.session import Session
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.sweep import run_sweep


def state():
    loggers = map(logging.getLogger, (None, "leoopt", "ray", "mlflow"))
    return {
        "environment": dict(os.environ),
        "directory": Path.cwd(),
        "handlers": [signal.getsignal(number) for number in signal.valid_signals()],
        "logging": [(log.level, log.propagate, list(log.handlers)) for log in loggers],
        "matplotlib": dict.copy(matplotlib.rcParams),
        "imported": {"ray", "mlflow"} & sys.modules.keys(),
    }


def grid(n_deployments):
    (request,) = compose_requests([*sys.argv[1:], f"deployments={n_deployments}"], [])
    return expand(request)


def ray_processes():
    return [child for child in psutil.Process().children(True) if child.name() == "raylet"]


def interrupt_after_ten(count):
    assert state() == before
    assert ray_processes() == first_ray
    if count >= 10:
        Path("finished").write_text(str(count))
        os.kill(os.getpid(), signal.SIGINT)


signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, lambda *_: sys.exit("my own handler"))
before = state()
with Session() as session, ThreadPoolExecutor() as pool:
    outcome = pool.submit(run_sweep, grid(5), session).result()
    assert (outcome.n_runs, outcome.n_failed, len(outcome.reports)) == (5, 0, 1)
    assert state() == before
    assert len(first_ray := ray_processes()) == 1
    with pytest.raises(KeyboardInterrupt):
        run_sweep(grid(20_000), session, progress=lambda *_: nullcontext(interrupt_after_ten))
assert state() == before
assert psutil.Process().children() == []
