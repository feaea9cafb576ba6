"""A sweep as a function, and the process in which Ray runs."""

import os
import pickle
import sys
import time
from pathlib import Path

import psutil
import pytest
from leoopt._pipeline.compute.address import LOCAL
from leoopt._pipeline.compute.session import RayTarget, Session, Task
from leoopt._pipeline.compute.version_check import pack
from leoopt._pipeline.core.errors import SweepError

from tests.pipeline.harness import TINY, Process, is_alive, stored_rows, tracked


@pytest.mark.system
def test_a_call_leaves_its_process_as_it_was_and_an_interrupt_saves(copied_sweep, tmp_path):
    program = Path(__file__).with_name("caller.py")
    with Process(
        [sys.executable, "-P", program, *TINY, "seed=1", "ray.num_cpus=1"], tmp_path
    ) as caller:
        caller.ends_with(0)
    assert caller.stdout == caller.stderr == ""
    n_finished = int((tmp_path / "finished").read_text())
    assert len(stored_rows(tmp_path / "results" / "default")) == 12 + 5 + n_finished < 20_000
    assert "RUNNING" not in dict(tracked(tmp_path / "results"))


def result_of(session, function):
    session.send([Task(7, pack(function), ())])
    for _ in range(240):
        if answers := session.receive(1):
            return pickle.loads(dict(answers)[7])
    pytest.fail("No answer came.")


@pytest.mark.system
def test_a_private_ray_has_no_services_and_is_cleared_up_if_its_driver_is_killed():
    with Session() as session:
        session.open(RayTarget(LOCAL, 1))
        scratch = Path(result_of(session, os.getcwd))
        worker = psutil.Process(result_of(session, os.getpid))
        driver = worker.parents()[1]
        started = driver.children(recursive=True)
        # If this fails, Ray has changed what `ray_private.py` relies on.
        programs = {Path(word).name for child in driver.children() for word in child.cmdline()[:3]}
        assert {"gcs_server", "raylet"} <= programs
        assert not programs & {"dashboard.py", "monitor.py", "log_monitor.py"}
        assert list(session.node_cores.cores.values()) == [1]

        driver.kill()
        with pytest.raises(SweepError, match="Ray has died"):
            result_of(session, os.getpid)
    assert not scratch.exists()
    deadline_s = time.monotonic() + 60  # one that was killed takes a moment to go
    while running := list(filter(is_alive, started)):
        assert time.monotonic() < deadline_s, running
        time.sleep(0.05)
