"""A sweep on one machine: what it connects to, and what it does when the disk is full."""

import re
import shutil

import pytest

from tests.pipeline.harness import TINY, assert_complete, run, stored_rows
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
    words = ("sweep", *TINY, "scheme=proposed,da_pa", "deployments=2")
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
