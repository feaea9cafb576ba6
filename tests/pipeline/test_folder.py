"""`leoopt status`, `merge` and `remove` on made-up rows. tests/system/test_week.py has them with
the real report and MLflow.
"""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.record.lock import announce
from leoopt._pipeline.record.manifest import manifest_files
from leoopt._pipeline.record.reader import part_files, read_runs
from leoopt._pipeline.record.rows import unsolved_outcome, whole_row
from leoopt._pipeline.record.store import open_store
from leoopt._pipeline.work import manifest_of

from tests.analysis.support import grids, leoopt, stored
from tests.pipeline.harness import ROOT, TINY, stored_rows, user_environment
from tests.pipeline.test_working_copy import bucket  # noqa: F401

STATUSES = {"i": "infeasible", "f": "failed"}


@pytest.fixture(autouse=True)
def followed(tmp_path, monkeypatch):
    """Each call that would have redrawn the report and updated MLflow."""
    monkeypatch.chdir(tmp_path)
    calls = []
    for command in ("merge", "remove"):
        target = f"leoopt._pipeline.commands.{command}.follow_record"
        monkeypatch.setattr(target, lambda changed: not calls.append(changed))
    return calls


def sweep(folder, letters, *overrides):
    """A letter for each deployment: infeasible, failed, or `-` for one that is left to do."""
    folder = Path(folder)
    (grid,) = grids(*TINY, f"deployments={len(letters)}", *overrides)
    with open_store(folder) as store:
        key = manifest_of(grid).save(folder)
        for case, index in grid.runs():
            if status := STATUSES.get(letters[index]):
                outcome = unsolved_outcome(status, str(folder), None, "here") | {"sweep_key": key}
                store.add(whole_row(folder.name, case, index, outcome))
    return key


def ok(*words):
    status, out, err = leoopt(*words)
    assert status == 0, err
    return out


def content(output):
    """Each experiment's rows and manifests, as plain readers find them."""
    folders = [runs.parent for runs in Path(output).glob("*/runs")]
    rows = {(f.name, row["run_key"]): row for f in folders for row in stored_rows(f)}
    return rows | {(f.name, m.name): m.read_text() for f in folders for m in manifest_files(f)}


def files(folder):
    return {path: path.stat().st_mtime_ns for path in (Path(folder), *Path(folder).rglob("*"))}


def undo_command(out):
    return shlex.split(out.partition("To undo that:")[2])[1:]


def test_status_counts_each_sweep_and_shared_runs_once():
    first = sweep("out/a", "iif-", "system.n_rf=2,3")
    sweep("out/a", "------", "system.n_rf=2")
    sweep("out/b", "-", "seed=range(20)")
    before = files("out")
    a, b = json.loads(ok("status", "out", "--json"))
    counts = [
        [e[name] for name in ("runs", "done", "to_do", "failed")] for e in (a, *a["sweeps"], b)
    ]
    assert counts == [[10, 4, 4, 2], [8, 4, 2, 2], [6, 2, 3, 1], [20, 0, 20, 0]]
    assert (a["sweeps"][0]["sweep_key"], a["sweeps"][0]["axes"]) == (first, {"system.n_rf": [2, 3]})
    text = ok("status", "out")
    assert "a: 10 runs, 4 done, 4 to do, 2 failed\n" in text
    assert "seed=0,1,2,3,4,5,6,7,...,19 (20 values) deployments=1" in text
    assert f"resume:  leoopt sweep out/a/sweeps/{first}.json" in text
    assert json.loads(ok("status", "out/b", "--json")) == [b]
    assert files("out") == before
    assert leoopt("status", "absent").status == 2


def test_status_says_which_sweep_is_running_and_not_after_it_died():
    def running():
        (experiment,) = json.loads(ok("status", "out", "--json"))
        return [entry["running"] for entry in (experiment, *experiment["sweeps"])]

    sweep("out/a", "i")
    second = sweep("out/a", "i-")
    with open_store(Path("out/a")):
        announce(Path("out/a"), second)
        assert running() == [True, False, True]
    announce(Path("out/a"), second)  # as a killed sweep leaves it
    assert running() == [False, False, False]
    with open_store(Path("out/a")):
        assert running() == [True, False, False]


def test_merge_keeps_each_run_once_and_the_good_row(followed):
    sweep("out/a", "iiff--")
    sweep("laptop/a", "ififif-")
    sweep("laptop/b", "i")
    sweep("cluster/a", "-----i-i")
    before = files("laptop") | files("cluster")
    out = ok("merge", "laptop", "cluster/a", "out")
    assert "Copied 3 runs and 1 sweep from laptop/a to out/a. It had the other 3 already." in out
    got = {r["deployment"]: (r["status"][0], r["message"]) for r in stored_rows(Path("out/a"))}
    assert got == {
        **dict.fromkeys([0, 1], ("i", "out/a")),
        **dict.fromkeys([2, 4], ("i", "laptop/a")),
        **dict.fromkeys([5, 7], ("i", "cluster/a")),
        3: ("f", "out/a"),
    }
    assert [len(manifest_files(Path("out", name))) for name in "ab"] == [3, 1]
    assert list(followed[0]) == [Path("out/a"), Path("out/b")]
    assert files("laptop") | files("cluster") == before
    merged = content("out")
    ok("merge", "cluster", "laptop", "out")
    assert content("out") == merged


@pytest.mark.parametrize(
    ("source", "target", "experiment"),
    [
        ("laptop", "out/a", "out/a"),
        ("laptop/b/runs", "out/new", "out/new"),
        ("laptop/b", "fresh", "fresh/b"),
        ("laptop/b", "fresh/b", "fresh/b"),
    ],
)
def test_either_side_may_be_an_output_or_an_experiment(source, target, experiment):
    sweep("out/a", "-")
    sweep("laptop/b", "ii")
    ok("merge", source, target)
    assert [row["experiment"] for row in stored_rows(Path(experiment))] == [
        Path(experiment).name
    ] * 2


def test_the_first_releases_rows_and_pending_ones_are_merged_whole():
    old = shutil.copytree(ROOT / "tests/released/results", Path("old"))
    part_files(old / "kinds")[0].rename(old / "kinds" / ".pending.parquet")
    before = files(old)
    ok("merge", old, "out")
    assert files(old) == before
    for name in ("default", "kinds"):
        rows = stored(ROOT / "tests/released/results" / name)
        assert [{key: row[key] for key in rows[0]} for row in stored(Path("out", name))] == rows


def test_a_merge_that_cannot_be_done_changes_nothing():
    for folder in ("out/a", "out/b", "two/a", "two/b", "cut/a", "newer/a"):
        sweep(folder, "i" * len(folder) if folder[0] != "o" else "i")
    (cut,), (newer,) = part_files(Path("cut/a")), part_files(Path("newer/a"))
    cut.write_bytes(cut.read_bytes()[:-9])
    pq.write_table(pq.read_table(newer).append_column("later", pa.array(range(7))), newer)
    before = content("out")
    with open_store(Path("out/b")):
        for words, message in {
            "two absent out": "absent is not a folder",
            "two out/a": "two holds 2 experiments, but out/a is one",
            "out/a out": "merged into itself",
            "two/a out/a/runs": "Name out/a",
            "two/a cut out": "is damaged",
            "two/a newer out": "does not know (later)",
            "two out": "Another sweep is writing to out/b",
        }.items():
            status, _, err = leoopt("merge", *words.split())
            assert (status, message in err) == (2, True), err
        status, _, err = leoopt("remove", "out", "--where", "true", "--yes")
        assert (status, "Another sweep is writing to out/b" in err) == (2, True)
    assert content("out") == before


@pytest.mark.parametrize("inside", ["", "a"])
def test_remove_shows_then_takes_out_and_the_printed_command_undoes_it(inside, followed):
    output = Path("it's [a]* $HOME é")
    kept = sweep(output / "a", "iif", "system.n_rf=2,3")
    sweep(output / "a", "ii", "system.n_rf=4")
    sweep(output / "b", "ii", "system.n_rf=4")
    whole, before = content(output), files(output)
    words = ("remove", output / inside, "--where", "n_rf > 2 AND experiment = 'a' -- why")
    assert "matches 5 runs.\nNothing was changed" in ok(*words)
    assert files(output) == before
    undo = undo_command(ok(*words, "--yes"))
    assert {row["n_rf"] for row in stored_rows(output / "a")} == {2}
    assert [path.stem for path in manifest_files(output / "a")] == [kept]
    assert len(stored_rows(output / "b")) == 2
    assert followed == [
        {output / "a": {k for _, k in whole.keys() - content(output).keys() if "." not in k}}
    ]
    assert "Removed runs are kept in" in ok("status", output)
    assert ok(*words, "--yes") == "The condition matches 0 runs.\n"
    ok(*undo)
    assert content(output) == whole


def test_all_runs_can_be_removed_and_recovered():
    sweep("out/a", "if")
    whole = content("out")
    undo = undo_command(ok("remove", "out/a", "--where", "true", "--yes"))
    assert content("out") == {}
    assert json.loads(ok("status", "out", "--json")) == []
    ok(*undo)
    assert content("out") == whole


@pytest.mark.parametrize(
    "condition",
    ["", "n_fr = 2", 'scheme = "da_pa"', "true; COPY runs TO 'x.csv'", "true) OR (true"],
)
def test_a_bad_condition_removes_nothing(condition):
    sweep("out/a", "i")
    before = files(".")
    status, out, err = leoopt("remove", "out", "--where", condition, "--yes")
    assert (status, out, files(".")) == (2, "", before)
    assert "text in single quotes" in err


def test_a_bucket_follows_a_merge_a_removal_and_its_undoing(bucket, monkeypatch, tmp_path):  # noqa: F811
    def on_a_new_machine(*words):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / f"cache-{next(bucket.clock_s)}"))
        return ok(*words)

    sweep("laptop/a", "i-", "system.n_rf=2,3")
    sweep("laptop/b", "i", "system.n_rf=4")
    url, objects = "s3://lab/leo", bucket.folder / "lab" / "leo"
    assert "to s3://lab/leo/a." in on_a_new_machine("merge", "laptop", url)
    assert content(objects) == content("laptop")
    a, _ = json.loads(on_a_new_machine("status", url, "--json"))
    assert grids(a["sweeps"][0]["config"])[0].config["output"] == url
    undo = undo_command(on_a_new_machine("remove", url, "--where", "n_rf > 2", "--yes"))
    assert [(name, key.endswith(".json")) for name, key in content(objects)] == [
        ("a", False),
        ("a", True),
    ]
    on_a_new_machine(*undo)
    assert content(objects) == content("laptop")


def killed_copies(folder, *words):
    """What a SIGKILL before each write leaves, and last the finished command's folder."""
    command = [sys.executable, "-m", "tests.pipeline.killer", Path(folder).resolve(), *words]
    subprocess.run(command, cwd=ROOT, env=user_environment(), check=True, capture_output=True)
    return sorted(Path.cwd().glob(f"{folder}-*"), key=lambda path: int(path.name.split("-")[1]))


@pytest.mark.system
def test_a_kill_at_any_write_of_a_merge_loses_nothing(monkeypatch):
    sweep("start/out/a", "if")
    sweep("start/laptop/a", "fii")
    sweep("start/laptop/b", "i")
    before, source = content("start/out"), content("start/laptop")
    *killed, finished = killed_copies("start", "merge", "laptop", "out")
    assert len(killed) >= 10
    merged = content(finished / "out")
    assert merged.keys() == before.keys() | source.keys()
    for copy in killed:
        monkeypatch.chdir(copy)
        left = content("out")
        assert before.keys() <= left.keys()
        assert all(value in (before.get(key), merged[key]) for key, value in left.items())
        ok("merge", "laptop", "out")
        assert (content("out"), content("laptop")) == (merged, source)


@pytest.mark.system
def test_a_kill_at_any_write_of_a_removal_loses_nothing(monkeypatch, followed):
    sweep("start/out/a", "if", "system.n_rf=2,3")
    sweep("start/out/a", "i", "system.n_rf=4")
    whole, words = content("start/out"), ("remove", "out", "--where", "n_rf > 2", "--yes")
    *killed, finished = killed_copies("start", *words)
    assert len(killed) >= 10
    assert read_runs(finished / "out", ["n_rf"])["n_rf"].to_pylist() == [2, 2]
    for copy in killed:
        monkeypatch.chdir(copy)
        kept = [entry for f in Path("out").glob("removed/*") for entry in content(f).items()]
        assert content("out") | dict(kept) == whole
        undo = undo_command(ok(*words))
        assert content("out") == content(finished / "out")
        assert len(followed.pop()[Path("out/a")]) == 3
        assert content("out") | content(undo[1]) == whole
