"""What MLflow holds."""

import shutil
import sqlite3
from contextlib import closing
from statistics import fmean

import pandas as pd
import pyarrow as pa
import pytest
from leoopt._pipeline.compare.bounds import Bounds
from leoopt._pipeline.compare.comparison import Comparison
from leoopt._pipeline.compare.runs import ExperimentRuns
from leoopt._pipeline.record.schema import SCHEMA
from leoopt._pipeline.tracking.client import ClientWriter
from leoopt._pipeline.tracking.entries import entry_of
from leoopt._pipeline.tracking.tables import SqliteWriter
from mlflow.tracking import MlflowClient

from tests.pipeline.harness import assert_complete, run, stored_rows
from tests.pipeline.tracked import content_of, runs_of


def test_each_run_stands_beside_its_bounds_whichever_came_first(copied_sweep, run_here, tmp_path):
    bounding = [*copied_sweep, "scheme=joint,exhaustive,da_pa", "ce.n_samples=100"]
    printed = run_here(*bounding).out
    rows = assert_complete(tmp_path / "results", 12 + 18)
    _, parents, children = runs_of(f"sqlite:///{tmp_path}/results/mlflow.db")
    found = {(row["scheme"], row["architecture"], row["deployment"]): row for row in rows}
    gaps = []
    for row in rows:
        joint, exhaustive = (
            found[scheme, row["architecture"], row["deployment"]]
            for scheme in ("joint", "exhaustive")
        )
        metrics = children[row["run_key"]].data.metrics
        for name, gap, bound in (
            ("joint_ee", "gap_to_joint", joint["ee"]),
            ("exhaustive_ee", "gap_to_exhaustive", exhaustive["ee"]),
            ("upper_bound", "gap_to_upper_bound", exhaustive["upper_bound"]),
        ):
            assert metrics[name] == bound
            assert metrics[gap] == pytest.approx((bound - row["ee"]) / bound, abs=1e-12)
        gaps += [metrics["gap_to_upper_bound"]] * (row["scheme"] == "proposed")
    assert parents[0].data.metrics["mean_gap_to_upper_bound/proposed"] == pytest.approx(fmean(gaps))
    assert {"mean_ee/joint", "mean_gap_to_joint/da_pa"} <= parents[1].data.metrics.keys()
    assert "gap to" in printed
    assert [row["exhaustive_time_limit_s"] is None for row in rows] == [
        row["scheme"] != "exhaustive" for row in rows
    ]


def test_a_run_takes_the_joint_of_its_own_point_and_the_tightest_bound():
    def row(scheme, ee, point="a", upper_bound=None):
        figures = {"ee": ee, "upper_bound": upper_bound, "goal_objective": "ee"}
        return {"scheme": scheme, "status": "ok", "problem_key": "p", "point_key": point, **figures}

    found = [row("joint", 2.0), row("joint", 4.0, "b")]
    found += [row("exhaustive", 4.0, "a", 6.0), row("exhaustive", 5.0, "b", 8.0)]

    def table(rows):
        return pa.Table.from_pylist(rows, SCHEMA)

    runs = [
        row("refined", 3.0),
        row("refined", 3.0, "c"),
        row("refined", 3.0) | {"problem_key": "q"},
    ]
    for order in (found, found[::-1]):
        own, other, lone = pd.DataFrame(Bounds([table(order)]).beside(table(runs))).iloc
        assert (own.joint_ee, own.gap_to_joint) == (2.0, -0.5)
        assert (own.exhaustive_ee, own.upper_bound) == (5.0, 6.0)
        assert other.joint_ee == 4.0
        assert lone.isna().all()


def test_means_leave_out_a_deployment_that_one_scheme_lacks(first_sweep):
    folder = first_sweep[0] / "results" / "default"
    rows = stored_rows(folder)
    paired = [row for row in rows if (row["architecture"], row["deployment"]) != ("pc", 1)]
    kept = [row for row in rows if row in paired or row["scheme"] == "proposed"]
    comparison = Comparison(ExperimentRuns(folder).only([row["run_key"] for row in kept]))
    pooled = comparison.means(["ee"], pooled=True).loc["proposed"]
    assert (comparison.cells.ok[:, "proposed"].sum(), pooled.n) == (6, 5)
    expected = fmean(row["ee"] for row in paired if row["scheme"] == "proposed")
    assert pooled.ee == pytest.approx(expected, rel=1e-12)


def test_a_deleted_store_is_rebuilt_from_the_folder(copied_sweep, run_here, tmp_path):
    shutil.copy(tmp_path / "results" / "mlflow.db", tmp_path / "lost.db")
    (tmp_path / "results" / "mlflow.db").unlink()
    run_here(*copied_sweep)
    assert_complete(tmp_path / "results", 12)
    rebuilt = content_of(f"sqlite:///{tmp_path}/results/mlflow.db")
    assert rebuilt == content_of(f"sqlite:///{tmp_path}/lost.db")


def test_sql_leaves_in_every_table_what_mlflows_own_client_does(first_sweep, tmp_path):
    """If this fails after an upgrade of MLflow, adapt pipeline/tracking/tables.py."""
    results = first_sweep[0] / "results"
    rows = [row | {"run_key": row["run_key"][::-1]} for row in stored_rows(results / "default")[:3]]
    first = [entry_of(row, {"gap_to_exhaustive": 0.5}, None, []) for row in rows]
    second = [entry_of(row, {"joint_ee": 2.0}, "parent", ["system.architecture"]) for row in rows]
    dumps = []
    for name in ("client", "sql"):
        file = shutil.copy(results / "mlflow.db", tmp_path / f"{name}.db")
        client = MlflowClient(f"sqlite:///{file}")
        (experiment,) = client.search_experiments(filter_string="name = 'default'")
        writer = ClientWriter(client, experiment.experiment_id, lambda: None)
        if name == "sql":
            writer = SqliteWriter(file, experiment.experiment_id, experiment.artifact_location)
            assert writer.fits()
        run_ids = writer.write([(entry, None) for entry in first])
        writer.write(list(zip(second[:2], run_ids, strict=False)))
        writer.retire(run_ids[1:])
        writer.revive(run_ids[2:])
        logged = sorted(writer.logged("run_key"))
        assert [run.run_id for run in logged if run.deleted] == run_ids[1:2]
        with closing(sqlite3.connect(file)) as database:
            # The client keeps a metric's earlier values, and each writer notes its own time.
            database.execute("DELETE FROM metrics WHERE key LIKE 'gap_%' AND NOT is_nan")
            for table in ("metrics", "latest_metrics"):
                database.execute(f"UPDATE {table} SET timestamp = 0 WHERE is_nan")
            database.execute("UPDATE runs SET deleted_time = deleted_time > 0")
            dump = "\n".join(
                [*database.iterdump(), *(str((*run[:3], bool(run.deleted))) for run in logged)]
            )
        for index, run_id in enumerate(run_ids):
            dump = dump.replace(run_id, f"run {index}")
        dumps.append(sorted(dump.splitlines()))
    assert set(dumps[0]) ^ set(dumps[1]) == set()


def test_ui_needs_a_store(tmp_path):
    assert "has no MLflow store" in run(tmp_path, "ui", status=2).stderr
