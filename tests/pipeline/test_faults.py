"""Things go wrong, with real processes. Then the same command finishes the sweep."""

import os
import shutil
import signal
import socket

import pytest

from pipeline.cli import main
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

N_RUNS = 600
LONG = ("sweep", *TINY, f"deployments={N_RUNS}")


def test_the_driver_is_killed_at_several_moments(tmp_path):
    output, folder = tmp_path / "results", tmp_path / "results" / "default"
    moments = {
        "while Ray starts": lambda sweep: sweep.alive("raylet"),
        "while MLflow's store is made": lambda _: (output / ".new-mlflow.db").exists(),
        "after the first rows": lambda _: count_rows(folder) > len(kept),
        "while MLflow is written": lambda _: len(tracked(output)) > 1,
    }
    kept = []
    for moment, has_come in moments.items():
        with start(tmp_path, *LONG) as sweep:
            sweep.until(lambda: has_come(sweep))  # noqa: B023
            if moment == "while MLflow is written":  # as a power cut would, so that none can tidy
                sweep.alive("pipeline.tracking")[0].kill()
            sweep.popen.kill()
            sweep.ends_with(-signal.SIGKILL)
        before, kept = kept, stored_rows(folder)
        assert kept[: len(before)] == before, moment
    run(tmp_path, *LONG)
    rows = assert_complete(output, N_RUNS)
    assert kept and rows[: len(kept)] == kept
    harness.assert_equal_to_one_process(rows[::40])


def test_signals_a_second_sweep_and_a_killed_worker(tmp_path):
    output, folder = tmp_path / "results", tmp_path / "results" / "default"
    # Slow enough to be caught in the middle, three times.
    words = ("sweep", "scheme=da_pa", "ce.n_samples=2e4", "deployments=160")
    for interrupt in (harness.Process.ctrl_c, lambda sweep: sweep.popen.terminate()):
        n_before = count_rows(folder)
        with start(tmp_path, *words) as sweep:
            sweep.until(lambda: ("RUNNING", None) in tracked(output))
            sweep.until(lambda: count_rows(folder) > n_before)  # noqa: B023
            interrupt(sweep)
            sweep.ends_with(130)
        assert f"{len(stored_rows(folder)) - n_before} new runs are kept" in sweep.stderr
        assert ("KILLED", None) in tracked(output)
        assert "RUNNING" not in dict(tracked(output))

    with start(tmp_path, *words) as sweep:
        sweep.until(lambda: sweep.alive("ray::runs"))[0].kill()
        assert "Another sweep is writing" in run(tmp_path, *words, status=2).stderr
        sweep.ends_with(0)
    assert "A worker was lost" in sweep.stderr
    harness.assert_equal_to_one_process(assert_complete(output, 160)[::20])


def test_a_truncated_file_is_named_set_aside_and_recomputed(copied_sweep, run_here, tmp_path):
    folder = tmp_path / "results" / "default"
    before = {row["run_key"]: row["ee"] for row in stored_rows(folder)}
    (path,) = (folder / "runs").iterdir()
    os.truncate(path, 1000)
    assert f"{path.name} is damaged" in run_here(*copied_sweep).err
    assert {row["run_key"]: row["ee"] for row in assert_complete(folder.parent, 12)} == before
    assert [path.stat().st_size for path in (folder / "damaged").iterdir()] == [1000]


def test_failed_runs_are_rows_and_are_retried(copied_sweep, run_here, tmp_path):
    output = tmp_path / "results"
    words = ("sweep", *TINY, "scheme=fragile", "deployments=5")
    first = run_here(*words, status=1, fault="sometimes")
    rows = {row["deployment"]: row for row in stored_rows(output / "default")[12:]}
    assert [rows[index]["status"] for index in range(5)] == ["ok", "failed", "failed", "ok", "ok"]
    assert rows[1]["message"] == "ZeroDivisionError: [bold]no luck[/bold] on 1"
    assert rows[1]["message"] in first.err and rows[1]["ee"] is None
    assert "lost 4 times" in rows[2]["message"]
    assert sorted(status for status, _ in tracked(output)).count("FAILED") == 2 + 1

    second = run_here(*words)
    assert "2 to do (2 failed before)" in second.err
    assert_complete(output, 12 + 5)


def test_an_error_that_every_run_shares_stops_the_sweep_early(copied_sweep, run_here, tmp_path):
    words = ("sweep", *TINY, "scheme=fragile", "deployments=5000", "system.n_rf=3,4")
    sweep = run_here(*words, status=1, fault="always")
    assert "Stopped early" in sweep.err and "no luck" in sweep.err
    assert 12 + 10 <= count_rows(tmp_path / "results" / "default") < 12 + 50
    assert "RUNNING" not in dict(tracked(tmp_path / "results"))


def test_code_edited_during_a_sweep_yields_no_row(tmp_path):
    code = tmp_path / "code"
    for name in ("leoopt", "pipeline", "conf"):
        shutil.copytree(harness.ROOT / name, code / name, ignore=shutil.ignore_patterns("__py*"))
    with start(tmp_path, "sweep", *TINY, env={"PYTHONPATH": str(code)}) as sweep:
        sweep.until(lambda: "to do" in sweep.stderr)
        with (code / "leoopt" / "core" / "system.py").open("a") as file:
            file.write("PHASE_SHIFTER_W[3] = 1.0\n")
        sweep.ends_with(1)
    assert "gets no more work: its leoopt source" in sweep.stderr
    assert stored_rows(tmp_path / "results" / "default") == []


@pytest.mark.parametrize("address", ["127.0.0.1:{port}", "ray://127.0.0.1:{port}", "auto"])
def test_an_unreachable_cluster_is_a_clear_error(address, tmp_path, capsys):
    with socket.socket() as reserved:  # ours, and not listening
        reserved.bind(("127.0.0.1", 0))
        override = f"ray.address={address.format(port=reserved.getsockname()[1])}"
        assert main(["sweep", override, f"output={tmp_path}"]) == 2
    expected = "Connection refused" if address[0] == "1" else "must be HOST:PORT"
    assert expected in capsys.readouterr().err


def test_a_head_that_hangs_is_a_clear_error(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"ray.address=127.0.0.1:{silent.getsockname()[1]}"
        assert main(["sweep", address, f"output={tmp_path}"]) == 2
    assert "timed out" in capsys.readouterr().err
