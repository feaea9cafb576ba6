"""A real Ray cluster of two machines, each a set of Linux namespaces."""

import secrets
import subprocess
import sys
import sysconfig
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from pipeline.core import environment
from tests.pipeline import harness
from tests.pipeline.harness import Process, assert_complete, count_rows, stored_rows
from tests.system.namespaces import needs_namespaces

HEAD = "10.77.0.1"


def test_rays_validator_accepts_cluster_yaml():
    from jsonschema import ValidationError
    from ray.autoscaler._private.util import prepare_config, validate_config

    written = yaml.safe_load((harness.ROOT / "cluster.yaml").read_text())
    config = prepare_config(written)
    validate_config(config)
    (node_type,) = config["available_node_types"].values()
    assert node_type["min_workers"] == len(written["provider"]["worker_ips"])
    assert "make -C ~/leoopt install" in config["worker_setup_commands"]
    with pytest.raises(ValidationError):
        validate_config(prepare_config(written | {"setup_comands": []}))


class Cluster:
    """Ending a machine's first process ends all of its processes, and nothing else."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.env = environment.RAY | {"RAY_AUTH_TOKEN": secrets.token_hex(32), "HOME": str(folder)}
        self.env["NUMBA_CACHE_DIR"] = str(folder / "numba")  # so that later machines start quickly
        # Ray takes 16 s to give a machine up by default.
        self.env |= {"RAY_health_check_period_ms": "1000", "RAY_health_check_initial_delay_ms": "0"}
        self.head = self._machine("head")
        self.head_ray = self._start_ray(
            self.head, HEAD, "--head", "--port=6379", "--include-dashboard=false"
        )

    def _machine(self, name):
        """It has its own network, processes and Ray folder."""
        script = (
            f"hostname {name}; ip link set lo up; mount -t tmpfs none /mnt; echo up; sleep 3600"
        )
        command = ["unshare", "-n", "-u", "-p", "-f", "-m", "--mount-proc", "--kill-child"]
        machine = self.stack.enter_context(Process([*command, "sh", "-ec", script], self.folder))
        machine.until(lambda: machine.stdout)
        return machine

    def on(self, machine, cwd=None):
        """The prefix that runs a command on a machine."""
        first = machine.popen.children()[0].pid
        return ["nsenter", "-t", str(first), "-n", "-u", "-p", "-m", f"--wd={cwd or self.folder}"]

    def _start_ray(self, machine, address, *options, env=None):
        if machine is self.head:
            self._shell(machine, f"ip link add hub type bridge; ip addr add {HEAD}/24 dev hub")
            self._shell(machine, "ip link set hub up")
        command = [sys.executable, Path(__file__).with_name("ray_node.py"), address, *options]
        command += ["--num-cpus=1", "--object-store-memory=200000000", "--disable-usage-stats"]
        env = self.env | {"RAY_TMPDIR": "/mnt", "PYTHONPATH": ""} | (env or {})
        ray = Process([*self.on(machine), *command, "--block"], self.folder, env)
        self.stack.enter_context(ray).until(
            lambda: "Ray runtime started" in ray.stdout + ray.stderr
        )
        return ray

    def _shell(self, machine, script):
        # The host's process ids name the other machine's network.
        prefix = [word for word in self.on(machine) if word not in ("-p", "-m")]
        subprocess.run([*prefix, "sh", "-ec", script], check=True)

    def add_worker(self, address, env=None):
        """A machine on which neither the project nor the output folder can be seen."""
        machine, port = self._machine("worker"), f"v{address[-1]}"
        first = machine.popen.children()[0].pid
        self._shell(self.head, f"ip link add {port} type veth peer name eth0 netns {first}")
        self._shell(self.head, f"ip link set {port} master hub up")
        self._shell(machine, f"ip addr add {address}/24 dev eth0; ip link set eth0 up")
        for hidden in (harness.ROOT / "leoopt", self.folder / "results"):
            subprocess.run([*self.on(machine), "mount", "-t", "tmpfs", "none", hidden], check=True)
        return machine, self._start_ray(machine, address, f"--address={HEAD}:6379", env=env)

    def sweep(self, *words, **env):
        words = ("sweep", f"ray.address={HEAD}:6379", *words)
        env = self.env | {"RAY_TMPDIR": "/mnt"} | env
        return harness.start(self.folder, *words, prefix=self.on(self.head), env=env)


@needs_namespaces
@pytest.mark.skipif(
    any(Path(place).is_relative_to("/mnt") for place in (harness.ROOT, sysconfig.get_path("data"))),
    reason="the machines of this test hide /mnt",
)
def test_a_cluster_that_loses_nodes_gives_what_one_process_does(copied_sweep, tmp_path):
    folder = tmp_path / "results" / "default"
    search = ("scheme=da_pa", "ce.n_samples=1.3e5", "ce.max_iterations=3")

    def nodes(seed):
        return {row["node"] for row in stored_rows(folder) if row["seed"] == seed}

    def kill_midway(machine, is_working, n_runs, *words):
        """Widens a sweep that is half done before the machine starts to work."""
        n_before = count_rows(folder)
        while True:
            with cluster.sweep(*search, f"deployments={n_runs}", *words) as sweep:
                half = n_before + n_runs / 2
                while sweep.popen.poll() is None and not is_working():
                    time.sleep(0.05)
                if in_time := sweep.popen.poll() is None and count_rows(folder) < half:
                    machine.popen.kill()
                sweep.ends_with(0)
            if in_time:
                return n_runs, sweep
            n_runs *= 3
            assert n_runs < 3000, sweep.stderr

    with ExitStack() as stack:
        cluster = Cluster(stack, tmp_path)
        with cluster.sweep(*search, "deployments=1", RAY_AUTH_TOKEN="0" * 64) as sweep:
            assert "needs its token" in sweep.ends_with(2).stderr

        # Each run's batches are on both nodes, until the second node dies.
        machine, ray = cluster.add_worker("10.77.0.2")
        n_spread, _ = kill_midway(
            machine,
            lambda: count_rows(folder) > 12 and ray.alive("ray::batches"),
            60,
            "ray.fan_out=batches",
        )

        # Whole runs are on both nodes, until the second dies. A third has another solver version.
        other = tmp_path / "other" / "clarabel-0.1.dist-info"
        other.mkdir(parents=True)
        (other / "METADATA").write_text("Name: clarabel\nVersion: 0.1\n")
        machine, ray = cluster.add_worker("10.77.0.3")
        cluster.add_worker("10.77.0.4", {"PYTHONPATH": str(other.parent)})
        n_whole, sweep = kill_midway(
            machine, lambda: len(nodes(seed=1)) > 1 and ray.alive("ray::runs"), 300, "seed=1"
        )

    assert "10.77.0.4 gets no more work: its clarabel is 0.1" in sweep.stderr
    assert "A worker was lost" in sweep.stderr
    assert nodes(seed=1) == {f"head/{HEAD}", "worker/10.77.0.3"}
    rows = assert_complete(tmp_path / "results", 12 + n_spread + n_whole)
    harness.assert_equal_to_one_process(rows[12:])
