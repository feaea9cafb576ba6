"""Someone else's Ray: a real cluster whose machines are sets of Linux namespaces."""

import json
import secrets
import shutil
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import nbformat
import pyarrow.parquet as pq
import pytest
import yaml
from leoopt._pipeline.core import environment

from tests.analysis.support import sweep_here
from tests.pipeline import harness
from tests.pipeline.harness import TINY, assert_complete, count_rows, stored_rows
from tests.system.namespaces import eventually, needs_namespaces

HEAD = "10.77.0.1"
LEFT_OUT = "10.77.0.4 gets no more work: its clarabel is 0.1"
STARTED = "Ray runtime started"
RAY = Path(sys.executable).with_name("ray")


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
    """Started by hand, as its owner would."""

    def __init__(self, network):
        self.network = network
        network.env |= environment.RAY | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        # Ray takes 16 s to give a machine up by default.
        network.env["RAY_health_check_period_ms"] = "1000"
        self.head = network.add("head")

    def start_ray(self, machine, *options, env=None):
        command = [sys.executable, Path(__file__).with_name("ray_node.py"), machine.ip]
        command += ["--num-cpus=1", "--object-store-memory=200000000", "--disable-usage-stats"]
        env = {"PYTHONPATH": ""} | (env or {})

        def attempt():
            ray = machine.start(*command, *options, "--block", env=env)
            eventually(lambda: STARTED in ray.stdout + ray.stderr or ray.popen.poll() is not None)
            # A busy machine can miss the fixed time that Ray gives its own agents to start.
            return "node timed out during startup" not in ray.stderr and ray

        ray = eventually(attempt)
        assert STARTED in ray.stdout + ray.stderr, ray.stderr
        return ray

    def add_worker(self, env=None):
        """A machine on which neither the project nor the output folder can be seen."""
        machine = self.network.add("worker")
        for hidden in (harness.ROOT / "leoopt", self.network.folder / "results"):
            machine.run("mount", "-t", "tmpfs", "none", hidden)
        return machine, self.start_ray(machine, f"--address={HEAD}:6379", env=env)

    def sweep(self, *words, **env):
        return self.head.start(*harness.LEOOPT, "sweep", *words, env=env)


@needs_namespaces
@pytest.mark.alone
@pytest.mark.skipif(not find_spec("aiohttp_cors"), reason="needs ray[default], for `ray job`")
def test_a_submitted_job_shows_its_demand_and_waits_for_a_worker(network, tmp_path):
    cluster = Cluster(network)
    # The server for jobs is a dozen processes, which are not yet ready when `ray start` says so.
    patient = {"RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": "300"}
    patient["RAY_DASHBOARD_STARTUP_TIMEOUT_S"] = "300"
    options = "--head", "--num-cpus=0", "--include-dashboard=true"
    head = cluster.start_ray(cluster.head, *options, env=patient)
    eventually(lambda: cluster.head.run("ss", "-Hltn", "sport = 8265"), lambda: head.stderr)
    (tmp_path / "mine" / "experiment").mkdir(parents=True)
    (tmp_path / "mine" / "experiment" / "sent.yaml").write_text("deployments: 7\n")
    (tmp_path / "helpers").mkdir()
    (tmp_path / "helpers" / "__init__.py").touch()
    # Ray would refuse these beside the same fields of ours.
    runtime_env = {"env_vars": {"OMP_NUM_THREADS": "2"}, "py_modules": [str(tmp_path / "helpers")]}
    submit = [RAY, "job", "submit", "--address=http://127.0.0.1:8265", "--working-dir=mine"]
    submit += [f"--runtime-env-json={json.dumps(runtime_env)}", "--", RAY.with_name("leoopt")]
    words = ["sweep", "--config-dir=.", "experiment=sent", *TINY, f"output={tmp_path}/results"]
    job = cluster.head.start(*submit, *words, env={"PYTHONUNBUFFERED": "1"})
    job.until(lambda: "The sweep waits for one to join" in job.stdout)
    eventually(lambda: "{'CPU': 1.0}: 7+ pending" in cluster.head.run(RAY, "status"))

    worker, _ = cluster.add_worker()
    job.ends_with(0)
    assert "Ray has 1 machine and 1 core." in job.stdout and "warning" not in job.stdout
    rows = assert_complete(tmp_path / "results", 7, "sent")
    assert {row["node"] for row in rows} == {"worker/10.77.0.2"}
    harness.assert_equal_to_one_process(rows)
    fetched = worker.run("find", "/tmp/ray", "-path", "*/py_modules_files/*")
    assert "/helpers/__init__.py" in fetched and ".nbc" in fetched


@needs_namespaces
def test_a_cluster_that_loses_nodes_gives_what_one_process_does(copied_sweep, network, tmp_path):
    folder = tmp_path / "results" / "default"
    search = ("scheme=da_pa", "ce.n_samples=1.3e5", "ce.max_iterations=3")

    def nodes(seed):
        rows = pq.read_table(folder / "runs", columns=["node", "seed"]).to_pylist()
        return {row["node"] for row in rows if row["seed"] == seed}

    def kill_midway(machine, is_caught_working, n_runs, *words, **env):
        """Widens a sweep that ends before the machine is caught at work."""
        while True:
            with cluster.sweep(*search, f"deployments={n_runs}", *words, **env) as sweep:
                while sweep.popen.poll() is None and machine.is_on:
                    if is_caught_working(sweep):
                        machine.pull_plug()
                    time.sleep(0.05)
                sweep.ends_with(0)
            if not machine.is_on:
                return n_runs, sweep
            n_runs *= 3
            assert n_runs < 3000, sweep.stderr

    cluster = Cluster(network)
    too_early = cluster.sweep("output=refused", "ray.address=auto")
    assert "no Ray runs on this machine" in too_early.ends_with(2).stderr
    cluster.start_ray(cluster.head, "--head", "--include-dashboard=false")
    stranger = cluster.sweep("output=refused", f"ray.address={HEAD}", RAY_AUTH_TOKEN="0" * 64)
    assert "needs its token" in stranger.ends_with(2).stderr

    # Each run's batches are on both nodes, until the second node dies.
    machine, ray = cluster.add_worker()
    n_spread, sweep = kill_midway(
        machine,
        lambda _: count_rows(folder) > 12 and ray.freeze("batches"),
        60,
        "ray.fan_out=batches",
        f"ray.address={HEAD}:6379",
    )
    assert "Ray has 2 machines and 2 cores." in sweep.stderr

    # Whole runs are on both nodes, until the second dies. A third has another solver version.
    other = tmp_path / "other" / "clarabel-0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Name: clarabel\nVersion: 0.1\n")
    machine, ray = cluster.add_worker()
    cluster.add_worker({"PYTHONPATH": str(other.parent)})
    n_whole, sweep = kill_midway(
        machine,
        lambda sweep: len(nodes(seed=1)) > 1 and LEFT_OUT in sweep.stderr and ray.freeze("runs"),
        300,
        "seed=1",
        RAY_ADDRESS=f"{HEAD}:6379",
    )

    assert "A worker was lost" in sweep.stderr
    assert nodes(seed=1) == {f"head/{HEAD}", "worker/10.77.0.3"}
    rows = assert_complete(tmp_path / "results", 12 + n_spread + n_whole)
    harness.assert_equal_to_one_process(rows[12:])


CELLS = (
    """import os, pathlib
import numpy as np
import leoopt
from nearest import nearest

SHARE = 0.5
os.mkdir("models")
for name, factor in {"near.txt": 0.9, "models/far.txt": 0.8, "models/last.csv": 0.7}.items():
    np.savetxt(name, [factor])
FULL = os.path.abspath("models/far")""",
    """def halved(problem):
    import time

    time.sleep(0.2)  # so that both machines get some
    plan = nearest(problem)
    factor = np.loadtxt("near.txt") * np.loadtxt(FULL + ".txt")
    factor *= float(max(pathlib.Path(FULL).parent.glob("*.csv")).read_text())
    return leoopt.Plan(plan.rf_chains, SHARE * factor * plan.power_w)""",
    f"""size = {{"n_satellites": 2, "n_ues": 3}}
config = {{"scheme": halved, "scenario": size, "deployments": 60, "ray.address": "{HEAD}:6379"}}
for run in leoopt.sweep(config, output="../results").runs.query("status == 'ok'").itertuples():
    scenario = leoopt.random_scenario(deployment=run.deployment, **size)
    assert run.ee == leoopt.solve(scenario, None, halved).ee""",
)


@needs_namespaces
def test_a_notebooks_function_runs_on_a_machine_without_its_files(network, tmp_path):
    (tmp_path / "results").mkdir()
    work = shutil.copytree(harness.ROOT / "examples", tmp_path / "work")
    cells = list(map(nbformat.v4.new_code_cell, CELLS))
    nbformat.write(nbformat.v4.new_notebook(cells=cells), work / "mine.ipynb")
    cluster = Cluster(network)
    cluster.start_ray(cluster.head, "--head", "--include-dashboard=false")
    worker, _ = cluster.add_worker()
    worker.run("mount", "-t", "tmpfs", "none", work)
    runner = Path(__file__).with_name("notebook.py")
    cluster.head.run(sys.executable, "-P", runner, "mine.ipynb", cwd=work)
    rows = assert_complete(tmp_path / "results", 60)
    assert {row["node"] for row in rows} == {f"head/{HEAD}", "worker/10.77.0.2"}

    # A pass that is killed, and then finished on both nodes, is the one of a single process.
    words = "scenario=walker", "scenario.step_s=15", "handover.rule=planned", "channel=tr38811"
    words += "scheme=dd_g", "goal.unserved=drop", "name=pass", "deployments=120"
    words += ("handover.look_ahead_s=60",)
    folder = tmp_path / "results" / "pass"
    with cluster.sweep(*words, f"ray.address={HEAD}:6379") as sweep:
        sweep.until(lambda: count_rows(folder) or (folder / ".pending.parquet").exists())
    with cluster.sweep(*words, f"ray.address={HEAD}:6379") as sweep:
        assert " 0 done" not in sweep.ends_with(0).stderr
    spread, whole = (
        {row["run_key"]: [row[name] for name in ("serving", "paths", "links", "ee")] for row in own}
        for own in (stored_rows(folder), stored_rows(sweep_here(tmp_path / "one", *words)))
    )
    assert spread == whole
    assert len({row["node"] for row in stored_rows(folder)}) == 2
