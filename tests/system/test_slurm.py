"""The shipped sbatch file, on a real Slurm of two nodes with two cores each."""

import json
import os
import re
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
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=all Nodes=ALL Default=YES State=UP GraceTime=3000
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2
TaskProlog={folder}/prolog
"""
PROLOG = """#!/bin/sh
echo "print Job $SLURM_JOB_ID starts on 10.9.9.9"
"""
# What a process sees of the other nodes on GPFS.
NODE_LOCAL_FLOCK = "import fcntl; fcntl.flock = lambda *_: None"


class Job:
    def __init__(self, login, *words):
        self.login = login
        self.id = login.run("sbatch", "--parsable", *words).strip()

    @property
    def log(self):
        path = self.login.network.folder / f"slurm-{self.id}.out"
        return path.read_text() if path.exists() else ""

    def state(self):
        return self.login.run("squeue", "-h", "-t", "all", "-o", "%T", "-j", self.id).strip()

    def _final_state(self):
        state = self.state()
        return state in ("COMPLETED", "CANCELLED", "FAILED", "NODE_FAIL", "TIMEOUT") and state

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
    (folder / "slurm.conf").write_text(CONFIG.format(folder=folder))
    (folder / "prolog").write_text(PROLOG)
    (folder / "prolog").chmod(0o755)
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


def test_two_jobs_share_the_nodes_and_go_on_after_cancelling_and_preemption(login, tmp_path):
    login.network.env |= harness.with_fragile_scheme(tmp_path / "fault")
    (tmp_path / "fault").write_text("slow")  # so that no job ends before its time

    (tmp_path / "sitecustomize.py").write_text(NODE_LOCAL_FLOCK)
    login.network.env["PYTHONPATH"] += f"{os.pathsep}{tmp_path}"
    grid = (*TINY, "scheme=fragile", f"deployments={N_RUNS}")

    def submit(output):
        script = ROOT / "examples" / "sweep.sbatch"
        return Job(login, "--cpus-per-task=1", script, *grid, f"output={output}")

    def is_on_both_nodes(output):
        nodes = {row["node"] for row in stored_rows(tmp_path / output / "default")}
        return nodes == {"n1/10.77.0.2", "n2/10.77.0.3"}

    cancelled, other = submit("a"), submit("b")
    other.until(lambda: is_on_both_nodes("b"))
    cancelled.until(lambda: is_on_both_nodes("a") and ("RUNNING", None) in tracked(tmp_path / "a"))
    login.run("scancel", cancelled.id)
    second = login.start(*harness.LEOOPT, "sweep", *grid, "output=b")
    (status,) = json.loads(login.run(*harness.LEOOPT, "status", "b", "--json"))
    assert status["running"] and status["sweeps"][0]["running"]
    assert re.search(r"Another sweep .* process \d+ on n[12]\.", second.ends_with(2).stderr)
    log = cancelled.ends_as("CANCELLED")
    kept = stored_rows(tmp_path / "a" / "default")
    assert f"{len(kept)} new runs are kept" in log
    assert "RUNNING" not in dict(tracked(tmp_path / "a"))

    n_before = count_rows(tmp_path / "b" / "default")
    other.until(lambda: count_rows(tmp_path / "b" / "default") > n_before)
    assert "warning" not in other.log
    urgent = Job(login, "--partition=urgent", "--nodes=2", "--exclusive", "--wrap=true")
    other.until(lambda: other.state() == "PENDING")
    assert "The job was pre-empted" in other.log and "RUNNING" not in dict(tracked(tmp_path / "b"))
    urgent.ends_as("COMPLETED")

    (tmp_path / "fault").write_text("never")
    login.run("scontrol", "update", f"JobId={other.id}", "StartTime=now")  # not in two minutes
    for job, output in ((submit("a"), "a"), (other, "b")):
        log = job.ends_as("COMPLETED").rpartition("goes back to the queue")[2]
        assert "Ray has 2 machines and 2 cores." in log and "warning" not in log
        assert "starts on 10.9.9.9" in log and " 0 done" not in log
        rows = assert_complete(tmp_path / output, N_RUNS)
        harness.assert_equal_to_one_process(rows[::20])
    finished = {row["run_key"]: row for row in stored_rows(tmp_path / "a" / "default")}
    assert [finished[row["run_key"]] for row in kept] == kept
    eventually(lambda: not login.network.leftovers(), login.network.leftovers, timeout_s=30)


def test_the_guides_job_array_takes_only_the_cores_granted_and_is_merged(login, tmp_path):
    guide = (ROOT / "docs" / "guides" / "cluster.md").read_text()
    recipe = re.search(r"(?s)### Job arrays.*?```bash\n(.*?)```", guide)[1]
    recipe = recipe.replace("scheme=proposed,dd_g deployments=100", " ".join(TINY))
    recipe = recipe.replace("--cpus-per-task=16", "--cpus-per-task=1").replace("20G", "4G")
    login.run("bash", "-ec", recipe.replace("sbatch --dep", "sbatch --wait --dep"))
    logs = [path.read_text() for path in tmp_path.glob("slurm-*_*.out")]
    assert ["Ray has 1 machine and 1 core." in log for log in logs] == [True, True], logs
    assert {row["n_rf"] for row in assert_complete(tmp_path / "results", 20)} == {3, 4}
