"""Things go wrong, with real processes. Then the same command finishes the sweep."""

import os
import shutil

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

N_RUNS = 300


@pytest.mark.system
def test_signals_a_second_sweep_and_a_killed_worker(copied_sweep, tmp_path):
    output, folder = tmp_path / "results", tmp_path / "results" / "default"
    words = ("sweep", *TINY, "scheme=fragile", f"deployments={N_RUNS}", "ray.num_cpus=1")
    env = harness.with_fragile_scheme(tmp_path / "fault")
    (tmp_path / "fault").write_text("slow")  # so that it is caught in the middle, three times
    for interrupt in (harness.Process.ctrl_c, lambda sweep: sweep.popen.terminate()):
        n_before = count_rows(folder)
        with start(tmp_path, *words, env=env) as sweep:
            sweep.until(lambda: ("RUNNING", None) in tracked(output))
            sweep.until(lambda: count_rows(folder) > n_before)  # noqa: B023
            interrupt(sweep)
            sweep.ends_with(130)
        assert f"{len(stored_rows(folder)) - n_before} new runs are kept" in sweep.stderr
        assert ("KILLED", None) in tracked(output)
        assert "RUNNING" not in dict(tracked(output))

    with start(tmp_path, *words, env=env) as sweep:
        sweep.until(lambda: sweep.freeze("runs")).kill()
        assert "Another sweep is writing" in run(tmp_path, *words, status=2, env=env).stderr
        (tmp_path / "fault").write_text("never")
        sweep.ends_with(0)
    assert "A worker was lost" in sweep.stderr
    harness.assert_equal_to_one_process(assert_complete(output, 12 + N_RUNS)[::39])


def test_a_truncated_file_is_named_set_aside_and_recomputed(copied_sweep, run_here, tmp_path):
    folder = tmp_path / "results" / "default"
    before = {row["run_key"]: row["ee"] for row in stored_rows(folder)}
    path = min((folder / "runs").iterdir())
    os.truncate(path, 1000)
    assert f"{path.name} is damaged" in run_here(*copied_sweep).err
    assert {row["run_key"]: row["ee"] for row in assert_complete(folder.parent, 12)} == before
    assert [path.stat().st_size for path in (folder / "damaged").iterdir()] == [1000]


@pytest.mark.system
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
    words += ("ray.num_cpus=1",)  # a second worker could race ahead while the first loads
    sweep = run_here(*words, status=1, fault="always")
    assert "Stopped early" in sweep.err and "no luck" in sweep.err
    assert 12 + 10 <= count_rows(tmp_path / "results" / "default") < 12 + 50
    assert "RUNNING" not in dict(tracked(tmp_path / "results"))


@pytest.mark.system
def test_code_edited_during_a_sweep_yields_no_row(tmp_path):
    code = tmp_path / "code"
    for name in ("leoopt", "pipeline", "conf"):
        shutil.copytree(harness.ROOT / name, code / name, ignore=shutil.ignore_patterns("*.nb?"))
    with start(tmp_path, "sweep", *TINY, "ray.num_cpus=1", env={"PYTHONPATH": str(code)}) as sweep:
        sweep.until(lambda: "to do" in sweep.stderr)
        with (code / "leoopt" / "core" / "system.py").open("a") as file:
            file.write("PHASE_SHIFTER_W[3] = 1.0\n")
        sweep.ends_with(1)
    assert "gets no more work: its leoopt source" in sweep.stderr
    assert stored_rows(tmp_path / "results" / "default") == []
