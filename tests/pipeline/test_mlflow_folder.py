"""MLflow follows its folder: summaries, deletions, removals, moves and other schema versions."""

import math
import re
import shutil
import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import sqlalchemy
from alembic import command, config, script
from leoopt._pipeline.analysis.exhibits.figure_runs import FigureRuns
from leoopt._pipeline.compare.methods import style_of
from leoopt._pipeline.compare.runs import ExperimentRuns
from leoopt._pipeline.tracking.align import align_mlflow, remember_store
from leoopt._pipeline.tracking.browsing import open_store
from leoopt._pipeline.tracking.connection import DeletedError
from leoopt._pipeline.tracking.entries import described
from mlflow.artifacts import download_artifacts
from mlflow.tracking import MlflowClient
from scipy import stats

from tests.analysis.support import SMALL
from tests.pipeline.harness import stored_rows
from tests.pipeline.tracked import (
    GRID,
    NOTE,
    assert_a_wider_sweep_keeps_notes,
    content_of,
    mirror,
    runs_of,
    stored_sweep,
    tagged,
)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = stored_sweep(tmp_path_factory.mktemp("original") / "results", *GRID)
    (folder / "report.html").write_text("the page")
    (folder / "figures").mkdir()
    (folder / "figures" / "ee.png").write_text("a figure")
    mirror(folder, reports=[folder / "report.html"])
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.parent, tmp_path / "results") / "default"


def store_of(folder):
    return f"sqlite:///{folder.parent}/mlflow.db"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def take_out(folder, condition):
    """Returns the keys of the rows taken, and a function that puts them back."""
    (file,) = (folder / "runs").iterdir()
    table = pq.read_table(file)
    pq.write_table(table.filter(~condition), file)
    return table.filter(condition)["run_key"].to_pylist(), lambda: pq.write_table(table, file)


def test_a_summary_run_has_the_numbers_of_the_rows_and_of_the_report(original):
    rows, summaries = stored_rows(original), tagged(store_of(original), "summary_of")
    results = ExperimentRuns(original)
    cells = FigureRuns(results, results.points.index, "phase_variance", "ee").markers
    assert [run.info.run_name.split()[1:3] for run in summaries] == [
        [scheme, f"phase_variance={x}"] for x in (0.05, 0.2) for scheme in ("joint", "da_pa")
    ]
    for run in summaries:
        scheme, x = run.data.tags["scheme"], float(run.data.tags["system.phase_variance"])
        own, joint = (
            [row for row in rows if (row["scheme"], row["phase_variance"]) == (name, x)]
            for name in (scheme, "joint")
        )
        ee, metrics = np.array([row["ee"] for row in own]), run.data.metrics
        found = [metrics[name] for name in ("mean_ee", "mean_ee_low", "mean_ee_high")]
        assert found == pytest.approx([ee.mean(), *stats.ttest_1samp(ee, 0).confidence_interval()])
        (cell,) = cells[(cells.method == scheme) & (cells.x == x)].itertuples()
        assert found == pytest.approx([cell.mean, cell.low, cell.high])
        gaps = 1 - ee / [row["ee"] for row in joint]
        assert metrics["mean_gap_to_joint"] == pytest.approx(gaps.mean())
        service = np.mean([row["min_normalized_rate"] for row in own])
        assert (metrics["mean_service"], metrics["n_compared"]) == (pytest.approx(service), 3)
        assert run.info.run_name.startswith(f"{ee.mean():#.4g} ")
        assert f"gap {gaps.mean():+z.1%} to joint · 3 ok" in run.info.run_name
        assert metrics["mean_gap_percent"] == round(100 * gaps.mean(), 2)
        assert run.data.params["summary.system.phase_variance"] == str(x)
        assert run.data.tags["mlflow.runColor"] == style_of(scheme)["color"]


def test_programs_that_look_for_parents_and_children_find_no_summary(original):
    _, (parent,), children = runs_of(store_of(original))
    family = [parent, *children.values()]
    others = [*tagged(store_of(original), "summary_of"), *tagged(store_of(original), "curves_of")]
    assert len(others) == 4 + 2
    for kind in ("params", "metrics", "tags"):
        theirs, ours = (
            {k for run in runs for k in getattr(run.data, kind)} for runs in (family, others)
        )
        assert theirs & ours <= {"mlflow.runName", "leoopt.stamp", "leoopt.name"}


def test_a_wider_sweep_updates_summaries_curves_and_description_but_keeps_notes(folder):
    assert_a_wider_sweep_keeps_notes(folder, store_of(folder))


def test_a_description_of_the_first_release_is_renewed_and_its_views_go(folder):
    client = MlflowClient(store_of(folder))
    experiment_id = client.get_experiment_by_name(folder.name).experiment_id
    old = {NOTE: "Mine.\n\n[Chart](x)", "leoopt.description": "[Chart](x)", "leoopt.stamp": "old"}
    for item in (old | {"mlflow.sharedViewState.summary": "{}"}).items():
        client.set_experiment_tag(experiment_id, *item)
    mirror(folder)
    tags = client.get_experiment(experiment_id).tags
    assert re.fullmatch(r"(?s)Mine.\n\n\[\]\(#leoopt\)\[Summaries\].*-->", tags[NOTE])
    assert not any("View" in key for key in tags)


def test_a_description_keeps_a_users_words_within_any_servers_limit():
    first = described("", "ours")
    renewed = described(f"before {first} after", "a line\n" * 1000)
    assert re.fullmatch(r"(?s)before \[\].*a line\n\n<!--[^>]*> after", renewed)
    assert 4990 < len(renewed) <= 5000
    assert described("only mine", "ours") == "only mine"


def test_what_a_user_deleted_stays_deleted_until_it_is_asked_for(folder):
    def active():
        return {run.info.run_id for run in client.search_runs([experiment_id])}

    uri = mirror(folder)
    client, (parent,), children = runs_of(uri)
    experiment_id = parent.info.experiment_id
    kinds = [tagged(uri, tag)[0] for tag in ("sweep_key", "run_key", "summary_of", "curves_of")]
    for run in kinds:
        client.delete_run(run.info.run_id)
    left = active()
    _, put_back = take_out(folder, pc.field("run_key") == kinds[1].data.tags["run_key"])
    mirror(folder)
    put_back()
    mirror(folder)
    assert len(active()) == len(left)
    assert active().isdisjoint(run.info.run_id for run in kinds)
    mirror(folder, restore=True)
    assert len(active()) == len(left) + 4
    assert active() >= {run.info.run_id for run in kinds[:3]}

    client.delete_experiment(experiment_id)
    with pytest.raises(DeletedError):
        mirror(folder)
    mirror(folder, restore=True)
    assert len(active()) == len(left) + 4
    assert runs_of(uri)[2].keys() == children.keys()


def test_removed_runs_leave_with_their_gaps_and_come_back_with_their_notes(folder):
    uri = store_of(folder)
    client, _, children = runs_of(uri)
    keys, put_back = take_out(folder, pc.field("scheme") == "joint")
    client.set_tag(children[keys[0]].info.run_id, NOTE, "mine")
    before = content_of(uri)
    mirror(folder)
    _, (parent,), left = runs_of(uri)
    assert left.keys() == children.keys() - set(keys)
    assert all(math.isnan(run.data.metrics["gap_to_joint"]) for run in left.values())
    assert math.isnan(parent.data.metrics["mean_ee/joint"])
    summaries = tagged(uri, "summary_of")
    assert [run.data.tags["scheme"] for run in summaries] == ["da_pa"] * 2
    assert all(math.isnan(run.data.metrics["mean_gap_to_joint"]) for run in summaries)

    (manifest,) = (folder / "sweeps").iterdir()
    manifest.rename(folder / "aside")
    take_out(folder, pc.scalar(True))
    mirror(folder)
    assert client.search_runs([parent.info.experiment_id]) == []

    (folder / "aside").rename(manifest)
    put_back()
    assert content_of(mirror(folder)) == before
    assert [run.info.run_id for run in runs_of(uri)[1]] == [parent.info.run_id]
    assert len(tagged(uri, "summary_of")) == 4


def test_in_a_shared_store_only_what_this_folder_removed_leaves(folder, tmp_path, caplog):
    (folder.parent / "mlflow.db").rename(tmp_path / "shared.db")
    uri = mirror(folder, f"sqlite:///{tmp_path}/shared.db")
    remember_store(folder, uri)
    theirs = stored_sweep(tmp_path / "theirs", *SMALL, "scheme=da_pa", "seed=1", "deployments=2")
    mirror(theirs, uri)
    copy = shutil.copytree(folder, tmp_path / "copy" / "default")
    for place in (copy, folder):
        assert len(runs_of(uri)[2]) == 12 + 2
        keys, _ = take_out(place, pc.scalar(True))
        shutil.rmtree(place / "sweeps")
        assert align_mlflow(place, removed=keys)
    assert f"it holds the runs of {folder}" in caplog.text
    _, parents, children = runs_of(uri)
    assert children.keys() == {row["run_key"] for row in stored_rows(theirs)}
    assert (len(parents), len(tagged(uri, "summary_of"))) == (1, 1)
    assert not (folder.parent / "mlflow.db").exists()


@pytest.mark.parametrize("shared", [False, True])
def test_a_copy_keeps_its_attachments_and_never_writes_into_the_original(
    original, folder, tmp_path, shared
):
    before = contents(original.parent)
    if shared:
        (folder.parent / "mlflow.db").rename(tmp_path / "shared.db")
        uri = mirror(folder, f"sqlite:///{tmp_path}/shared.db")
        remember_store(folder, uri)
    else:
        open_store(folder.parent)  # as `leoopt ui` does first
        uri = store_of(folder)
    _, (parent,), _ = runs_of(uri)
    assert parent.info.artifact_uri.startswith(folder.as_uri())
    figure = download_artifacts(f"{parent.info.artifact_uri}/figures/ee.png")
    assert Path(figure).read_text() == "a figure"

    (folder / "report.html").write_text("the copy's page")
    stored_sweep(folder.parent, *GRID, "deployments=1")
    # In a process of its own, as MLflow's client remembers where each run's attachments were.
    assert align_mlflow(folder, reports=[folder / "report.html"])
    assert len(list(folder.glob("mlflow/*/artifacts/config.yaml"))) == 2
    assert "the copy's page" in map(Path.read_text, folder.glob("mlflow/*/artifacts/report.html"))
    assert contents(original.parent) == before


def make_older(file):
    """The same rows in the schema of some releases ago, made by MLflow's own migrations."""
    settings = config.Config()
    settings.set_main_option("script_location", str(files("mlflow") / "store" / "db_migrations"))
    steps = list(script.ScriptDirectory.from_config(settings).walk_revisions())
    engine = sqlalchemy.create_engine(f"sqlite:///{file}", poolclass=sqlalchemy.NullPool)
    with engine.begin() as settings.attributes["connection"]:
        command.downgrade(settings, steps[3].revision)


def make_newer(file):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            """UPDATE alembic_version SET version_num = 'f00d';
            ALTER TABLE runs ADD COLUMN colour TEXT;
            ALTER TABLE latest_metrics RENAME TO newest_metrics"""
        )


@pytest.mark.parametrize("change", [make_older, make_newer])
def test_a_store_of_another_version_is_converted_with_users_notes(folder, tmp_path, change):
    file = shutil.copy(folder.parent / "mlflow.db", tmp_path / "edited.db")
    client, (parent,), children = runs_of(f"sqlite:///{file}")
    noted, deleted, *_ = children.values()
    client.set_tag(noted.info.run_id, NOTE, "mine")
    client.delete_run(deleted.info.run_id)
    client.set_experiment_tag(parent.info.experiment_id, "team", "ours")
    client.create_run(client.create_experiment("own"), run_name="by hand")
    expected = content_of(f"sqlite:///{file}")
    change(shutil.copy(file, folder.parent / "mlflow.db"))
    with closing(sqlite3.connect(folder.parent / "mlflow.db")) as database:
        old = list(database.iterdump())

    uri = mirror(folder)
    assert content_of(uri) == expected
    client = MlflowClient(uri)
    assert client.get_experiment_by_name("default").tags["team"] == "ours"
    (own,) = client.search_runs([client.get_experiment_by_name("own").experiment_id])
    assert own.info.run_name == "by hand"
    with closing(sqlite3.connect(folder.parent / "mlflow.db.old")) as database:
        assert list(database.iterdump()) == old


def test_the_share_served_stands_beside_ee_and_a_swept_channel_names_its_runs(folder):
    words = ("name=city", "scheme=da_pa", "channel=paper,tr38811", "goal.unserved=drop")
    city = stored_sweep(folder.parent, *SMALL, *words, "system.n_rf=1", "deployments=2")
    uri = mirror(city)
    summaries = tagged(uri, "summary_of", "city")
    for run, channel in zip(summaries, ("paper", "tr38811"), strict=True):
        assert re.match(
            rf"\S+ da_pa channel={channel} .* 66.7% of UEs .* met in 0", run.info.run_name
        )
        assert run.data.tags["channel.kind"] == channel
    # Two chains serve two of the three UEs.
    assert summaries[0].data.metrics["mean_served_share"] == pytest.approx(2 / 3)
    assert tagged(uri, "run_key", "city")[0].info.run_name.startswith("da_pa channel=")
    tags = MlflowClient(uri).get_experiment_by_name("city").tags
    assert "% of UEs served" in tags[NOTE]
