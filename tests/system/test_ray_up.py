"""The shipped `cluster.yaml`, with Ray's own launcher and real SSH servers."""

import os
import shutil
import sys
from pathlib import Path

from tests.pipeline.harness import ROOT, TINY, assert_equal_to_one_process, stored_rows
from tests.system.namespaces import HOME, PATH, eventually, needs, needs_namespaces

pytestmark = [needs_namespaces, needs("sshd", "ssh", "ssh-keygen", "rsync")]

INSTALL = "make -C ~/leoopt install"
RAY = Path(sys.executable).with_name("ray")
# bash then ignores ~/.profile, and stops reading ~/.bashrc halfway. Neither ends in a newline.
AWKWARD_HOME = "printf 'PATH=/usr/bin:/bin' > .bash_profile; printf return > .bashrc"


def serve_ssh(machine, keys):
    options = [f"HostKey={keys}/host", f"AuthorizedKeysFile={keys}/user.pub", "StrictModes=no"]
    options += ["PermitRootLogin=yes", "UsePAM=no", "PidFile=none"]
    # Rows are compared to the last digit, which depends on the routines that OpenBLAS picks.
    if forced := os.environ.get("OPENBLAS_CORETYPE"):
        options.append(f"SetEnv=OPENBLAS_CORETYPE={forced}")
    machine.run("mkdir", "/run/sshd")
    flags = [f"-o{option}" for option in options]
    server = machine.start(shutil.which("sshd", path=PATH), "-De", "-f/dev/null", *flags)
    server.until(lambda: "listening" in server.stderr)


def filled_in_project(folder, head, workers, install):
    """A user's copy of the project. Only `install` stands in for something in its file."""
    project = folder / "project"
    for name in ("leoopt", "pipeline", "conf"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("Makefile", "pyproject.toml", "constraints.txt", "README.md"):
        shutil.copy(ROOT / name, project)
    text = (ROOT / "cluster.yaml").read_text()
    for place, value in {
        "HEAD_ADDRESS": head.ip,
        "WORKER_ADDRESS_1": workers[0].ip,
        "WORKER_ADDRESS_2": workers[1].ip,
        "USER_NAME": "root",
        "~/.ssh/leoopt_cluster": folder / "user",
        INSTALL: install,
    }.items():
        assert text.count(place) == 1
        text = text.replace(place, str(value))
    (project / "cluster.yaml").write_text(text)
    return project


def up_sweep_and_down(network, install):
    laptop, head, *workers = map(network.add, ("laptop", "head", "left", "right"))
    for key in ("host", "user"):
        laptop.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    for machine in (head, *workers):
        serve_ssh(machine, network.folder)
    head.run("sh", "-c", AWKWARD_HOME, cwd=HOME)
    project = filled_in_project(network.folder, head, workers, install)

    def ray(verb, *words):
        return laptop.run(RAY, verb, "cluster.yaml", *words, cwd=project)

    def autoscaler_log():
        return head.run("tail", "-n", "60", "/tmp/ray/session_latest/logs/monitor.out")

    ray("up", "--yes", "--disable-usage-stats")
    eventually(
        lambda: all("/raylet " in " ".join(worker.commands()) for worker in workers), autoscaler_log
    )
    # A machine that is slow to start may miss a short sweep.
    for n_runs in (100, 500, 2500):
        said = ray("exec", f"leoopt sweep ray.address=auto {' '.join(TINY)} deployments={n_runs}")
        ray("rsync-down", "results/", "results/")
        rows = stored_rows(project / "results" / "default")
        if len(nodes := {row["node"] for row in rows}) == 3:
            break
    assert nodes == {f"{machine.name}/{machine.ip}" for machine in (head, *workers)}
    assert "Ray has 3 machines and " in said
    assert len(rows) == n_runs
    assert_equal_to_one_process(rows[:: n_runs // 50])

    typed = 'printf "leoopt --version\\nexit\\n" | "$0" attach cluster.yaml'
    assert f"leoopt {rows[0]['leoopt_version']}" in laptop.run("sh", "-c", typed, RAY, cwd=project)

    assert all(machine.leftovers() for machine in (head, *workers))
    ray("down", "--yes")
    # Less than the minute after which a worker of plain `ray start` would give up.
    eventually(lambda: not network.leftovers(), network.leftovers, timeout_s=45)


def test_every_machine_joins_and_works_and_none_is_left_running(network):
    up_sweep_and_down(network, install=f"ln -sfn {sys.prefix} ~/leoopt/.venv")
