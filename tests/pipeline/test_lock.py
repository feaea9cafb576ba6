"""The lock of a folder on a shared file system, with forked processes as the other nodes."""

import errno
import fcntl
import multiprocessing
import os
import signal
import socket
import time
from contextlib import contextmanager

import pytest
from leoopt._pipeline.core import files
from leoopt._pipeline.core.errors import SweepError
from leoopt._pipeline.record.lock import is_locked
from leoopt._pipeline.record.store import open_store

from leoopt import InputError
from tests.pipeline.harness import stored_rows
from tests.pipeline.test_store import LEASE, unsolved_rows, write

FORK = multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(params=["node-local", "missing"])
def poor_flock(request, monkeypatch):
    """Between two nodes, a node-local `flock` always succeeds."""

    def flock(*_):
        if request.param == "missing":
            raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(files, "_TOUCH_EVERY_S", 0.05)
    monkeypatch.setattr(files, "_WATCH_S", 0.1)


@contextmanager
def writer(folder, host=None):
    """A process that holds the folder. Told to go on, it stores run 0, and says how that went."""
    rows, (pipe, far_end) = unsolved_rows([0]), FORK.Pipe()

    def hold():
        if host:
            socket.gethostname = lambda: host
        try:
            with open_store(folder) as store:
                far_end.send("holding")
                far_end.recv()
                store.add(*rows)
            far_end.send("stored")
        except SweepError as error:
            far_end.send(str(error))

    (process := FORK.Process(target=hold)).start()
    far_end.close()
    try:
        assert pipe.recv() == "holding"
        yield process, pipe
    finally:
        process.kill()
        process.join()


def test_a_live_writer_on_another_node_is_seen_and_named(poor_flock, tmp_path):
    with writer(tmp_path, "n2") as (process, pipe):
        assert is_locked(tmp_path)
        with pytest.raises(InputError, match=f"process {process.pid} on n2. Wait for it or end"):
            write(tmp_path, [])
        pipe.send("go on")
        assert pipe.recv() == "stored"
    assert not is_locked(tmp_path)
    assert len(write(tmp_path, []).done) == 1


def test_a_writer_whose_clock_is_behind_is_seen_by_its_next_touch(
    poor_flock, tmp_path, monkeypatch
):
    with writer(tmp_path, "n2"):
        pass
    os.utime(tmp_path / LEASE, (1, 1))
    assert not is_locked(tmp_path)
    monkeypatch.setattr(time, "sleep", lambda _: os.utime(tmp_path / LEASE, (2, 2)))
    assert is_locked(tmp_path)


def test_a_writer_killed_on_this_node_is_not_waited_for(poor_flock, tmp_path, monkeypatch):
    with writer(tmp_path):
        pass
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    assert len(write(tmp_path, unsolved_rows([0])).done) == 1


@pytest.mark.parametrize("emptied", [False, True])
def test_a_writer_killed_on_another_node_is_succeeded(poor_flock, emptied, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "LEASE_S", 0.3)
    with writer(tmp_path, "n2"):
        pass
    if emptied:
        (tmp_path / LEASE).write_text("")
    assert len(write(tmp_path, unsolved_rows([0])).done) == 1
    assert {path.name for path in tmp_path.iterdir()} <= {"runs", ".sweep.lock"}


def test_a_writer_that_wakes_after_losing_the_lock_stores_nothing(
    poor_flock, tmp_path, monkeypatch
):
    monkeypatch.setattr(files, "LEASE_S", 0.3)
    with writer(tmp_path, "n2") as (process, pipe):
        os.kill(process.pid, signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        with open_store(tmp_path) as store:
            os.kill(process.pid, signal.SIGCONT)
            pipe.send("go on")
            assert "another command took it over" in pipe.recv()
            assert (tmp_path / LEASE).exists() and not stored_rows(tmp_path)
            store.add(*unsolved_rows([0]))
    assert len(stored_rows(tmp_path)) == 1


def test_a_suspended_writer_keeps_the_lock_where_flock_holds(tmp_path):
    with writer(tmp_path) as (process, _):
        os.kill(process.pid, signal.SIGSTOP)
        with pytest.raises(InputError, match=f"process {process.pid} on"):
            write(tmp_path, [])
    assert not is_locked(tmp_path)


def test_nodes_that_wait_for_a_lock_take_turns(poor_flock, tmp_path):
    def count(host):
        socket.gethostname = lambda: host
        for _ in range(5):
            with files.locked(tmp_path / ".mlflow.db.lock"):
                number = int((tmp_path / "count").read_text())
                time.sleep(0.01)
                (tmp_path / "count").write_text(str(number + 1))

    (tmp_path / "count").write_text("0")
    nodes = [FORK.Process(target=count, args=[host]) for host in "abc"]
    for step in (FORK.Process.start, FORK.Process.join):
        list(map(step, nodes))
    assert (tmp_path / "count").read_text() == "15"
