"""A sweep of a few runs uses plain processes in place of Ray. MLflow's new store is a copy."""

import mlflow
import pytest
from leoopt._pipeline.compute.backlog import Backlog
from leoopt._pipeline.tracking import database

from tests.analysis.support import grids
from tests.pipeline import harness
from tests.pipeline.harness import TINY, start, with_fragile_scheme


def test_a_lost_worker_fails_its_run_and_the_others_are_those_of_solve(tmp_path):
    (fault := tmp_path / "fault").write_text("sometimes")
    words = "sweep", *TINY, "scheme=fragile", "deployments=4"
    with start(tmp_path, *words, env=with_fragile_scheme(fault)) as sweep:
        sweep.until(lambda: sweep.alive("compute.pool"))
        assert not sweep.alive("raylet")
        assert "Ray" not in sweep.ends_with(1).stderr
    rows = {row["deployment"]: row for row in harness.stored_rows(tmp_path / "results/default")}
    assert "no luck" in rows[1]["message"] and "lost 4 times" in rows[2]["message"]
    harness.assert_equal_to_one_process([rows[0], rows[3]])
    assert sum(key is not None for _, key in harness.tracked(tmp_path / "results")) == 4
    assert (tmp_path / "results/default/report.html").exists()


def test_the_workers_end_with_a_sweep_that_is_killed(tmp_path):
    words = (
        "sweep",
        "scheme=fast",
        "scenario.n_satellites=50",
        "scenario.n_ues=100",
        "deployments=1",
    )
    with start(tmp_path, *words, "scenario.side_km=2200") as sweep:
        sweep.until(lambda: len(sweep.alive("compute.pool")) > 1)
        sweep.popen.kill()
        sweep.ends_with(-9)


@pytest.mark.parametrize(
    ("words", "repays"),
    [
        ("scheme=fast deployments=4", False),
        ("scheme=fast deployments=5", True),
        ("scheme=proposed deployments=1", True),
        ("scheme=proposed deployments=1 ray.fan_out=runs", False),
        (f"scheme={harness.ROOT}/examples/nearest.py:nearest deployments=1", True),
    ],
)
def test_ray_starts_for_many_runs_for_batches_and_for_a_users_code(words, repays):
    (grid,) = grids(*words.split())
    assert Backlog(grid.runs(), (), ()).repays_ray(grid.ray.fan_out) == repays


def test_each_new_store_is_its_own_even_if_the_kept_one_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "cache_folder", lambda: tmp_path)
    (tmp_path / f"empty-mlflow-{mlflow.__version__}.db").write_text("damaged")
    for name in ("made", "copied"):
        client = database.open_database(tmp_path / name / "mlflow.db", own=True)
        (default,) = client.search_experiments()
        assert default.artifact_location == str(tmp_path / name / "mlruns" / "0")
        client.create_experiment(name)
