"""A week's use of one results folder, with the real commands, Ray, MLflow and reports."""

import json
import math
import shlex
import shutil
from statistics import fmean

import pytest
from leoopt._pipeline.record.manifest import manifest_files
from mlflow.tracking import MlflowClient

from tests.analysis.support import leoopt
from tests.pipeline.harness import TINY, run, start, stored_rows

GAPS = ("gap_to_joint", "gap_to_exhaustive", "gap_to_upper_bound")
GRID = (*TINY, "deployments=2", "ray.num_cpus=1", "ce.max_iterations=3")


def printed_json(*words):
    status, out, err = leoopt(*words)
    assert status == 0, err
    return json.loads(out)


def gaps_of(metrics):
    """MLflow cannot delete a metric, so a gap whose reference was removed is NaN there."""
    return [None if math.isnan(metrics.get(gap, math.nan)) else metrics[gap] for gap in GAPS]


def assert_all_agree(output, counts):
    """Parquet, `status`, the view, MLflow and the report have the same runs and numbers."""
    client = MlflowClient(f"sqlite:///{output}/mlflow.db")
    listed = {each["experiment"]: each["done"] for each in printed_json("status", output, "--json")}
    assert listed == {name: count for name, count in counts.items() if count}
    sql = f"SELECT experiment, run_key, ee, {', '.join(GAPS)} FROM runs"
    view = printed_json("query", output, sql, "--format=json")
    for name, count in counts.items():
        folder, rows = output / name, stored_rows(output / name)
        assert [row["status"] for row in rows] == ["ok"] * count
        tracked = client.search_runs([client.get_experiment_by_name(name).experiment_id])
        children = [each.data for each in tracked if "run_key" in each.data.tags]
        assert sorted((each.tags["run_key"], each.metrics["ee"]) for each in children) == sorted(
            (row["run_key"], row["ee"]) for row in rows
        )
        assert {each.tags["run_key"]: gaps_of(each.metrics) for each in children} == {
            row["run_key"]: [*map(row.get, GAPS)] for row in view if row["experiment"] == name
        }
        parents = {each.data.tags.get("sweep_key") for each in tracked} - {None}
        assert parents == {path.stem for path in manifest_files(folder)}
        groups = {(row["point_key"], row["scheme"]) for row in rows}
        means = [
            fmean(row["ee"] for row in rows if (row["point_key"], row["scheme"]) == group)
            for group in groups
        ]
        summaries = [
            each.data.metrics["mean_ee"] for each in tracked if "summary_of" in each.data.tags
        ]
        assert sorted(summaries) == pytest.approx(sorted(means))
        if not count:
            assert not [*folder.glob("report.html"), *folder.glob("figures/*.p*")]
            continue
        page = (folder / "report.html").read_text()
        assert f"the {count} solved runs" in page or f"all {count} solved runs" in page
        assert all(f"{mean:#.4g}" in page for mean in means)


def test_a_week_of_sweeps_merges_and_removals(tmp_path):
    here, laptop = tmp_path / "here", tmp_path / "laptop"
    here.mkdir(), laptop.mkdir()
    output = here / "results"
    run(here, "sweep", *GRID, "name=chains", "scheme=da_pa,exhaustive,joint", "system.n_rf=2,3")
    follows = ("system.dac_bits=2,4", "system.ps_bits=${system.dac_bits}")
    run(here, "sweep", *GRID, "name=bits", *follows)
    assert_all_agree(output, {"chains": 12, "bits": 4})

    # Made elsewhere. The first merge is killed once it has reached MLflow.
    run(laptop, "sweep", *GRID, "name=power", "system.max_power_dbm=20,30")
    with start(here, "merge", laptop / "results", "results") as merging:
        merging.until(lambda: merging.alive("leoopt._pipeline.tracking"))
        merging.popen.kill()
        merging.ends_with(-9)
    run(here, "merge", laptop / "results", "results")
    shutil.rmtree(laptop)
    counts = {"chains": 12, "bits": 4, "power": 4}
    assert_all_agree(output, counts)

    # A whole sweep goes, and so do the runs that the others' gaps were to.
    before = {name: stored_rows(output / name) for name in counts}
    where = "experiment = 'power' OR scheme = 'joint'"
    removal = run(here, "remove", "results", "--where", where, "--yes")
    assert_all_agree(output, {"chains": 8, "bits": 4, "power": 0})
    run(here, *shlex.split(removal.stdout.partition("To undo that:")[2])[1:])
    assert_all_agree(output, counts)
    for name, rows in before.items():
        assert sorted(map(repr, stored_rows(output / name))) == sorted(map(repr, rows))

    # Replayed from the config that MLflow holds.
    (config,) = (output / "bits" / "mlflow").glob("*/artifacts/config.yaml")
    run(here, "sweep", config, "name=again")
    assert_all_agree(output, counts | {"again": 4})
    first, second = (
        {r["run_key"]: r["ee"] for r in stored_rows(output / n)} for n in ("bits", "again")
    )
    assert first == second
