"""Results on a real S3 server that is as strict as a site's own, from machines that come and go."""

import json
import re
import shlex
import sys
from pathlib import Path

import pyarrow.parquet as pq

from tests.pipeline import harness
from tests.pipeline.harness import LEOOPT, TINY, assert_complete, tracked
from tests.system.namespaces import needs_namespaces

pytestmark = needs_namespaces

URL, N_RUNS = "s3://lab/leo", 300
ENDPOINT = "https://10.77.0.1:9000"
FETCH = f"""import pyarrow.fs, pyarrow.parquet as pq
s3 = pyarrow.fs.S3FileSystem(
    endpoint_override="{ENDPOINT}", region="garage", tls_ca_file_path="tls.crt"
)
files = [info.path for info in s3.get_file_info(pyarrow.fs.FileSelector("lab/leo/default/runs"))]
pq.write_table(pq.read_table(files, filesystem=s3), "fetched.parquet")"""


def test_a_sweep_outlives_its_server_and_its_machine_and_the_commands_follow(network, tmp_path):
    storage, first, second = map(network.add, ("storage", "first", "second"))
    network.env |= harness.with_fragile_scheme(tmp_path / "fault") | {
        "AWS_CONFIG_FILE": str(tmp_path / "config"),
        "AWS_PROFILE": "lab",
        "AWS_CA_BUNDLE": str(tmp_path / "tls.crt"),
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up-too",
        "AWS_EC2_METADATA_DISABLED": "true",
        "XDG_CACHE_HOME": "",
    }
    network.env |= dict.fromkeys(("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION"), "")
    (tmp_path / "config").write_text(f"[profile lab]\nregion = garage\nendpoint_url = {ENDPOINT}")
    program = Path(__file__).with_name("s3_server.py")
    server = storage.start(sys.executable, program, storage.ip, tmp_path / "down")
    server.until(lambda: server.stdout)

    def in_bucket():
        storage.run(sys.executable, "-c", FETCH)
        rows = pq.read_table(tmp_path / "fetched.parquet").to_pylist()
        assert len({row["run_key"] for row in rows}) == len(rows)
        return {row["run_key"]: row for row in rows}

    (tmp_path / "fault").write_text("slow")
    words = ["sweep", *TINY, "scheme=fragile", f"deployments={N_RUNS}", f"output={URL}"]
    words.append("ray.num_cpus=1")
    sweep = first.start(*LEOOPT, *words)
    sweep.until(lambda: re.search(r"PUT /lab/leo/default/runs/part-\S+ HTTP", server.stderr))
    (tmp_path / "down").touch()
    sweep.until(lambda: f"Cannot upload to {URL}" in sweep.stderr)
    (tmp_path / "down").unlink()
    sweep.until(lambda: "have caught up" in sweep.stderr)
    first.pull_plug()  # and its disk is gone with it
    assert re.search(r"HEAD /lab/leo/default/runs/part-\S+ HTTP.* 403 ", server.stderr)
    kept = in_bucket()
    assert 1 < len(kept) < N_RUNS

    (tmp_path / "fault").write_text("never")
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    resumed = second.start(*LEOOPT, *words, env=cache).ends_with(0)
    assert "0 done" not in resumed.stderr.split(", ") and "warning" not in resumed.stderr
    assert f"Results: {URL}/default/runs" in resumed.stdout
    rows = in_bucket()
    assert len(rows) == N_RUNS and {key: rows[key] for key in kept} == kept
    harness.assert_equal_to_one_process(list(rows.values())[::20])
    copy = Path(re.search(r"Copy: +(.*) \(on this machine, with MLflow's", resumed.stdout)[1])
    assert {row["run_key"]: row for row in assert_complete(copy, N_RUNS)} == rows

    # The storage machine has no copy yet.
    (status,) = json.loads(storage.run(*LEOOPT, "status", URL, "--json"))
    assert (status["done"], status["to_do"], status["running"]) == (N_RUNS, 0, False)
    removal = second.run(*LEOOPT, "remove", URL, "--where", "deployment >= 10", "--yes", env=cache)
    assert {row["deployment"] for row in in_bucket().values()} == set(range(10))
    assert {key for _, key in tracked(copy) if key} < rows.keys()
    count = storage.run(*LEOOPT, "query", URL, "SELECT count(*) FROM runs", "--format=csv")
    assert count.split()[-1] == "10"
    second.run(*LEOOPT, *shlex.split(removal.partition("To undo that:")[2])[1:], env=cache)
    assert in_bucket() == rows
    assert_complete(copy, N_RUNS)
    assert not list(tmp_path.glob("s3*"))
