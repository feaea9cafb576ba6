"""A sweep on one machine: what it connects to, and what a kill or a full disk leaves."""

import re
import shutil
import signal

import pytest

from tests.pipeline import harness
from tests.pipeline.harness import (
    TINY,
    assert_complete,
    count_rows,
    run,
    start,
    stored_rows,
    tracked,
)
from tests.system.namespaces import CAN_UNSHARE, needs_namespaces

N_RUNS = 600
LONG = ("sweep", *TINY, f"deployments={N_RUNS}")


def _traced(log):
    """A prefix that logs the network calls of a command and of all that it starts."""
    calls = "trace=connect,bind,listen,sendto,sendmsg,sendmmsg"
    prefix = ["strace", "-f", "-qq", "-yy", "-s", "0", "--seccomp-bpf", "-e", calls, "-o", log]
    # A machine with a network of its own, from which a stray call could not get out.
    network = """ip link set lo up; ip link add v0 type veth peer name v1
        ip addr add 10.77.0.1/24 dev v0; ip link set v0 up; ip link set v1 up; exec "$@" """
    return ["unshare", "-n", "sh", "-ec", network, "sh", *prefix] if CAN_UNSHARE else prefix


@pytest.mark.skipif(not shutil.which("strace"), reason="needs strace, to see every system call")
def test_a_default_sweep_connects_and_listens_on_loopback_only(tmp_path):
    words = ("sweep", *TINY, "scheme=proposed,da_pa", "deployments=3")  # enough for Ray
    run(tmp_path, *words, env={"HOME": str(tmp_path)}, prefix=_traced(tmp_path / "calls"))
    lines = (tmp_path / "calls").read_text().splitlines()
    loopback = re.compile(r"(::ffff:)?127\.[\d.]+|::1")
    address = re.compile(r'inet_addr\("([^"]+)"|AF_INET6, "([^"]+)"')
    reached = {a or b for line in lines if " bind(" not in line for a, b in address.findall(line)}
    listening = {
        found for line in lines for found in re.findall(r"listen\(\d+<TCP\w*:(.*?)>", line)
    }
    hosts = {socket.strip("[]").rpartition(":")[0].strip("[]") for socket in listening}
    assert reached and hosts
    assert [host for host in reached | hosts if not loopback.fullmatch(host)] == []
    assert not (tmp_path / ".ray").exists()


def test_a_sweep_is_killed_at_several_moments(tmp_path):
    output, folder = tmp_path / "results", tmp_path / "results" / "default"
    words, env = (*LONG, "scheme=fragile"), harness.with_fragile_scheme(tmp_path / "fault")
    (tmp_path / "fault").write_text("slow")  # so that it never ends before its moment
    moments = {
        "while Ray starts": lambda sweep: sweep.alive("raylet"),
        "while MLflow's store is made": lambda _: any(output.glob("*mlflow.db")),
        "after the first rows": lambda _: count_rows(folder) > len(kept),
        "while MLflow is written": lambda _: len(tracked(output)) > 1,
    }
    kept = []
    for moment, has_come in moments.items():
        with start(tmp_path, *words, env=env) as sweep:
            sweep.until(lambda: has_come(sweep))  # noqa: B023
            if moment == "while MLflow is written":  # as a power cut would, so that none can tidy
                sweep.until(lambda: sweep.alive("leoopt._pipeline.tracking"))[0].kill()
            sweep.popen.kill()
            sweep.ends_with(-signal.SIGKILL)
        before, kept = kept, stored_rows(folder)
        assert kept[: len(before)] == before, moment
    (tmp_path / "fault").write_text("never")
    run(tmp_path, *words, env=env)
    rows = assert_complete(output, N_RUNS)
    assert kept and rows[: len(kept)] == kept
    harness.assert_equal_to_one_process(rows[::40])


@needs_namespaces
def test_the_disk_fills_up(copied_sweep, tmp_path):
    (tmp_path / "disk").mkdir()
    script = """
        mount -t tmpfs -o size=50m none disk; cp -r results disk; cd disk
        head -c $(( ($(stat -f -c %a*%S .)) - 250000 )) /dev/zero > filler
        "$@" 2> ../full.txt; echo "exit $?" >> ../full.txt; cp -r results ../when_full
        mount -o remount,size=200m .; "$@" && cp -r results ../finished"""
    prefix = ["unshare", "-m", "sh", "-c", script, "sh"]
    run(tmp_path, *LONG, prefix=prefix)
    message = (tmp_path / "full.txt").read_text()
    assert "No space left on device" in message and message.endswith("exit 1\n")
    assert "Traceback" not in message
    kept = stored_rows(tmp_path / "when_full" / "default")
    assert 12 < len(kept) < N_RUNS
    assert assert_complete(tmp_path / "finished", N_RUNS + 9)[: len(kept)] == kept
