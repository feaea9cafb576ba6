"""MLflow as a server, and that a sweep does not depend on it."""

import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from statistics import fmean

import pytest
import yaml

from tests.pipeline import harness
from tests.pipeline.harness import TINY, run, stored_rows
from tests.pipeline.tracked import PARENT, content_of, runs_of


@pytest.fixture(scope="module")
def ui(first_sweep, tmp_path_factory):
    """`leoopt ui` on a copy of the first sweep. Yields the link that it prints."""
    folder = tmp_path_factory.mktemp("ui") / "a?b %41"
    shutil.copytree(first_sweep[0], folder)
    with harness.start(folder, "ui", "results/default", "--port", "0") as server:
        link = server.until(lambda: server.stdout.strip())
        listening = [c for p in server.alive() for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        yield link
        server.ctrl_c()
        server.ends_with(130)


def test_a_sweep_is_a_parent_with_a_child_for_each_row(first_sweep, ui):
    rows = stored_rows(first_sweep[0] / "results" / "default")
    client, (parent,), children = runs_of(ui.partition("/#")[0])
    assert parent.data.params["system.architecture"] == "fc,pc"
    (config,) = first_sweep[0].glob(f"results/default/mlflow/{parent.info.run_id}/*/config.yaml")
    assert yaml.safe_load(config.read_text())["ce"]["n_samples"] == 200
    for scheme in ("proposed", "da_pa"):
        mean_ee = fmean(row["ee"] for row in rows if row["scheme"] == scheme)
        assert parent.data.metrics[f"mean_ee/{scheme}"] == pytest.approx(mean_ee, rel=1e-12)
    for row in rows:
        child = children[row["run_key"]]
        assert child.data.tags[PARENT] == parent.info.run_id
        assert child.data.params["system.architecture"] == row["architecture"]
        assert child.data.params["ce.n_samples"] == "200"
        assert child.data.metrics["ee"] == row["ee"]
        curve = client.get_metric_history(child.info.run_id, "stage1/best")
        trace = [entry for entry in row["trace"] if entry["stage"] == 1 and entry["best"]]
        assert trace and sorted((point.step, point.value) for point in curve) == [
            (entry["iteration"], entry["best"]) for entry in trace
        ]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_printed_link_shows_the_sweep_in_a_browser(ui, tmp_path):
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update --virtual-time-budget=20000"""
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", "--window-size=1600,900"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)
    page = subprocess.run([*command, ui], capture_output=True, text=True, timeout=200, check=True)
    assert "sweep scheme=da_pa ce.n_samples=200" in page.stdout


@contextmanager
def relay(port):
    """A way to a local server whose `delay_s` can be changed. With None, it is down."""

    def pump(source, sink):
        with suppress(OSError), source, sink:
            while data := source.recv(65536):
                time.sleep(link["delay_s"])
                sink.sendall(data)

    def accept():
        with suppress(OSError):
            while True:
                near = listener.accept()[0]
                if link["delay_s"] is None:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", port))
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=pump, args=pair, daemon=True).start()

    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        stack.callback(listener.shutdown, socket.SHUT_RDWR)
        link = {"delay_s": None, "uri": f"http://127.0.0.1:{listener.getsockname()[1]}"}
        threading.Thread(target=accept, daemon=True).start()
        yield link


def test_a_server_that_is_down_or_slow_catches_up_later(ui, tmp_path):
    server = ui.partition("/#")[0]
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "remote.yaml").write_text("seed: 0\n")
    folder = tmp_path / "results" / "remote"
    with relay(int(server.rpartition(":")[2])) as link:
        local = ["sweep", "--config-dir", ".", "experiment=remote", *TINY]
        words = [*local, f"mlflow.tracking_uri={link['uri']}"]
        assert "cannot be used" in run(tmp_path, *words, "deployments=5").stderr
        assert len(stored_rows(folder)) == 5

        link["delay_s"] = 0.1
        assert "is slow" in run(tmp_path, *words, "deployments=40").stderr
        assert len(stored_rows(folder)) == 40
        assert 0 < len(runs_of(server, "remote")[2]) < 40

        link["delay_s"] = 0
        caught_up = run(tmp_path, *words, "deployments=40")
    assert "warning" not in caught_up.stderr
    assert f"{link['uri']}/#/experiments/" in caught_up.stdout
    _, parents, children = runs_of(server, "remote")
    assert children.keys() == {row["run_key"] for row in stored_rows(folder)}
    assert [run.info.status for run in (*parents, *children.values())] == ["FINISHED"] * 42

    # The bulk writer of SQLite files must store what MLflow's own client does.
    run(tmp_path, *local, "deployments=40")
    assert content_of(f"sqlite:///{tmp_path}/results/mlflow.db", "remote") == content_of(
        server, "remote"
    )
