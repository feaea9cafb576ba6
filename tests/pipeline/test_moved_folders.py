"""An experiment is its folder, wherever that is copied or moved, and whatever its disk allows."""

import csv
import json
import os
import shutil
import subprocess
import urllib.request
from pathlib import Path

import pytest
from leoopt._pipeline.record.manifest import manifest_files
from leoopt._pipeline.tracking.browsing import open_store

from leoopt import load_results
from tests.analysis.support import SMALL, grids, leoopt, stored
from tests.pipeline.harness import LEOOPT, Process, user_environment
from tests.pipeline.test_folder import content, files, followed, ok, sweep  # noqa: F401
from tests.pipeline.test_working_copy import bucket  # noqa: F401
from tests.pipeline.tracked import mirror, runs_of, stored_sweep

COUNTS = "SELECT experiment, count(*) AS n FROM runs GROUP BY ALL"


def counts(folder):
    rows = json.loads(ok("query", folder, COUNTS, "--format", "json"))
    return {row["experiment"]: row["n"] for row in rows}


def test_a_removal_spares_the_backup():
    sweep("out/a", "iii")
    shutil.copytree("out/a", "out/a_backup")
    before = files("out/a_backup")
    assert counts("out") == {"a": 3, "a_backup": 3}
    ok("remove", "out", "--where", "experiment = 'a' AND deployment > 0", "--yes")
    assert counts("out") == {"a": 1, "a_backup": 3}
    assert files("out/a_backup") == before
    ok("remove", "out", "--where", "experiment = 'a_backup' AND deployment = 0", "--yes")
    assert counts("out") == {"a": 1, "a_backup": 2}


def test_a_removal_spares_a_backup_in_a_bucket(bucket):  # noqa: F811
    sweep("laptop/a", "iii")
    url, objects = "s3://lab/leo", bucket.folder / "lab" / "leo"
    ok("merge", "laptop", url)
    shutil.copytree(objects / "a", objects / "a_backup")
    ok("remove", url, "--where", "experiment = 'a' AND deployment > 0", "--yes")
    assert counts(url) == counts(objects) == {"a": 1, "a_backup": 3}


def test_a_renamed_experiment_has_its_new_name_everywhere():
    sweep("out/a", "iii", "name=a")
    renamed = Path("out/a").rename("out/it's old")
    sweep("out/a", "ii", "name=a")
    expected = {"a": 2, "it's old": 3}
    assert counts("out") == expected
    assert load_results("out").runs.experiment.value_counts().to_dict() == expected
    ok("export", "out", "runs.csv")
    rows = csv.DictReader(Path("runs.csv").read_text().splitlines())
    assert [row["experiment"] for row in rows] == ["a"] * 2 + ["it's old"] * 3
    ok("merge", "out", "merged")
    assert counts("merged") == expected
    (grid,) = grids(str(*manifest_files(renamed)))
    assert grid.folder.resolve() == renamed.resolve()
    sweep(renamed, "iiii")
    assert [row["experiment"] for row in stored(renamed)] == ["it's old"] * 4


def test_a_link_is_the_folder_that_it_leads_to():
    sweep("out/a", "ii")
    Path("out/latest").symlink_to("a")
    assert counts("out") == {"a": 2}
    sweep("archive/a", "i")
    Path("out/old").symlink_to("../archive/a")
    status, _, err = leoopt("remove", "out", "--where", "true", "--yes")
    assert (status, "both named a" in err, len(stored(Path("archive/a")))) == (2, True, 1)


def test_mlflows_experiment_follows_a_rename_but_not_a_copy(tmp_path):
    grid = (*SMALL, "scheme=da_pa", "deployments=2", "name=a")
    uri = mirror(folder := stored_sweep(tmp_path / "out", *grid))
    client, (parent,), children = runs_of(uri, "a")
    client.set_tag(parent.info.run_id, "mine", "a note")
    mirror(shutil.copytree(folder, folder.with_name("copy")))
    folder.rename(folder.with_name("b"))
    mirror(stored_sweep(tmp_path / "out", *grid, "seed=1"))
    _, (moved,), same = runs_of(uri, "b")
    assert (moved.data.tags["mine"], same.keys()) == ("a note", children.keys())
    assert moved.info.artifact_uri.startswith(folder.with_name("b").as_uri())
    assert runs_of(uri, "copy")[2].keys() == children.keys()
    assert runs_of(uri, "a")[2].keys().isdisjoint(children)
    assert open_store(folder.parent).get_experiment_by_name("b")


def test_a_full_disk_is_explained_and_loses_nothing(tmp_path):
    """No file may pass one block, as under a full quota."""
    sweep("out/a", "iii")
    before = content("out")
    for words in (
        ("merge", "out", "new"),
        ("remove", "out", "--where", "deployment = 0", "--yes"),
        ("export", "out", "runs.xlsx"),
        ("export", "out", "runs.mat"),
    ):
        command = ["sh", "-c", 'ulimit -f 1; exec "$@"', "sh", *LEOOPT, *words]
        environment = user_environment(PYTHONDONTWRITEBYTECODE="1")
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 1
        (line,) = done.stderr.splitlines()
        assert line.startswith("error: Cannot write ")
        assert "Make room" in line
        assert content("out") == before
    assert not list(tmp_path.glob("*runs.*"))


@pytest.mark.system
def test_ui_shows_a_read_only_archive(tmp_path):
    output = tmp_path / "archive"
    mirror(stored_sweep(output, *SMALL, "scheme=da_pa", "deployments=2", "name=logged"))
    stored_sweep(output, *SMALL, "scheme=da_pa", "deployments=1", "name=unlogged")
    subprocess.run(["chmod", "-R", "a-w", output], check=True)
    before = files(output)
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    try:
        with Process([*unprivileged, *LEOOPT, "ui", output, "--port", "0"], tmp_path) as ui:
            address = ui.until(lambda: ui.stdout.strip()).partition("/#")[0]
            assert "read-only" in ui.stderr
            assert "warning" not in ui.stderr
            assert [len(runs_of(address, name)[2]) for name in ("logged", "unlogged")] == [2, 1]
            parent = runs_of(address, "logged")[1][0].info.run_id
            attached = f"{address}/get-artifact?run_uuid={parent}&path=config.yaml"
            with urllib.request.urlopen(attached) as reply:
                assert b"da_pa" in reply.read()
            ui.ctrl_c()
            ui.ends_with(130)
        assert files(output) == before
    finally:
        subprocess.run(["chmod", "-R", "u+w", output], check=True)
