"""The shipped sbatch file, on a real Slurm of two nodes with two cores each."""

import os
import shlex
import sys

import pytest

from tests.pipeline import harness
from tests.pipeline.harness import ROOT, TINY, assert_complete, count_rows, stored_rows, tracked
from tests.system.namespaces import eventually, needs, needs_namespaces

pytestmark = [needs_namespaces, needs("munged", "slurmctld", "slurmd", "sbatch")]

N_RUNS = 400
CONFIG = """
ClusterName=test
SlurmctldHost=login
SlurmUser=root
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurm
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MessageTimeout=60
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=n[1-2] CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Job:
    def __init__(self, login, *words):
        self.login = login
        self.id = login.run("sbatch", "--parsable", *words).strip()

    @property
    def log(self):
        path = self.login.network.folder / f"slurm-{self.id}.out"
        return path.read_text() if path.exists() else ""

    def _final_state(self):
        state = self.login.run("squeue", "-h", "-t", "all", "-o", "%T", "-j", self.id).strip()
        return state not in ("PENDING", "CONFIGURING", "RUNNING", "COMPLETING") and state

    def until(self, condition):
        eventually(lambda: condition() or self._final_state(), lambda: self.log)
        assert condition(), self.log

    def ends_as(self, state):
        assert eventually(self._final_state, lambda: self.log) == state, self.log
        assert "Traceback" not in self.log
        return self.log


@pytest.fixture
def login(network):
    """The machine from which jobs are submitted."""
    folder = network.folder
    (folder / "slurm.conf").write_text(CONFIG)
    (folder / "munge.key").write_bytes(os.urandom(1024))
    (folder / "munge.key").chmod(0o400)
    (folder / ".venv").symlink_to(sys.prefix)
    network.env["SLURM_CONF"] = str(folder / "slurm.conf")
    machines = list(map(network.add, ("login", "n1", "n2")))
    for machine, daemon in zip(machines, ("slurmctld", "slurmd", "slurmd"), strict=True):
        machine.run("mkdir", "/run/munge", "/run/slurm")
        files = ("--log-file=/run/munge/log", "--seed-file=/run/munge/seed")
        machine.run("munged", "--force", f"--key-file={folder}/munge.key", *files)
        machine.start(daemon, "-D")
    eventually(lambda: machines[0].run("sinfo", "-h", "-o", "%D %t").strip() == "2 idle")
    return machines[0]


def test_two_jobs_share_the_nodes_and_one_is_cancelled_and_submitted_again(login, tmp_path):
    login.network.env |= harness.with_fragile_scheme(tmp_path / "fault")
    (tmp_path / "fault").write_text("slow")  # so that no job ends before its time

    def submit(output):
        grid = (*TINY, "scheme=fragile", f"deployments={N_RUNS}", f"output={output}")
        return Job(login, "--cpus-per-task=1", ROOT / "examples" / "sweep.sbatch", *grid)

    def is_on_both_nodes(output):
        nodes = {row["node"] for row in stored_rows(tmp_path / output / "default")}
        return nodes == {"n1/10.77.0.2", "n2/10.77.0.3"}

    cancelled, other = submit("a"), submit("b")
    other.until(lambda: is_on_both_nodes("b"))
    cancelled.until(lambda: is_on_both_nodes("a") and ("RUNNING", None) in tracked(tmp_path / "a"))
    login.run("scancel", cancelled.id)
    log = cancelled.ends_as("CANCELLED")
    kept = stored_rows(tmp_path / "a" / "default")
    assert f"{len(kept)} new runs are kept" in log
    assert "RUNNING" not in dict(tracked(tmp_path / "a"))

    n_before = count_rows(tmp_path / "b" / "default")
    other.until(lambda: count_rows(tmp_path / "b" / "default") > n_before)
    (tmp_path / "fault").write_text("never")
    for job, output in ((submit("a"), "a"), (other, "b")):
        log = job.ends_as("COMPLETED")
        assert "Ray has 2 machines and 2 cores." in log and "warning" not in log
        rows = assert_complete(tmp_path / output, N_RUNS)
        harness.assert_equal_to_one_process(rows[::20])
    finished = {row["run_key"]: row for row in stored_rows(tmp_path / "a" / "default")}
    assert [finished[row["run_key"]] for row in kept] == kept
    eventually(lambda: not login.network.leftovers(), login.network.leftovers, timeout_s=30)


def test_a_plain_sweep_takes_only_the_cores_granted(login, tmp_path):
    command = shlex.join([*harness.LEOOPT, "sweep", *TINY])
    job = Job(login, "--cpus-per-task=1", "--mem=4G", f"--wrap={command}")
    assert "Ray has 1 machine and 1 core." in job.ends_as("COMPLETED")
    assert_complete(tmp_path / "results", 10)
