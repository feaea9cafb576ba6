"""The Parquet record, as its writer and plain readers see it."""

import multiprocessing
import shutil
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.record.parquet import DamagedFileError
from leoopt._pipeline.record.reader import experiment_dirs, part_files, read_runs
from leoopt._pipeline.record.rows import (
    plan_of,
    scenario_of,
    solved_outcome,
    unsolved_outcome,
    whole_row,
)
from leoopt._pipeline.record.schema import FORMAT_VERSION_KEY, SCHEMA
from leoopt._pipeline.record.store import ROWS_PER_FILE, open_store

import leoopt
from tests.analysis.support import leoopt as command
from tests.pipeline.harness import TINY, stored_rows

LEASE = ".sweep.lease.lock"


def tiny_case():
    return expand(compose_requests(TINY)[0]).cases[0]


def unsolved_rows(deployments, status="infeasible"):
    case = tiny_case()
    outcome = unsolved_outcome(status, "why", case.source.build(0, 0), "here")
    return [whole_row("default", case, deployment, outcome) for deployment in deployments]


def write(folder, rows, at_a_time=10**9):
    with open_store(folder) as store:
        for count, row in enumerate(rows, start=1):
            store.add(row)
            if count % at_a_time == 0:
                store.flush()
    return store


def test_a_row_holds_its_result_exactly(tmp_path):
    case = tiny_case()
    scenario = case.source.build(0, 0)
    result = leoopt.solve(scenario, case.system, case.scheme, ce=case.ce)
    row = whole_row("default", case, 0, solved_outcome(result, "here"))
    assert row.keys() <= set(SCHEMA.names)
    write(tmp_path, [row])
    (stored,) = stored_rows(tmp_path)
    assert {name: stored[name] for name in row} == row
    again = leoopt.evaluate(scenario_of(stored), case.system, plan_of(stored))
    assert again.ee == stored["ee"] == result.ee
    assert [ue["rate"] for ue in stored["ues"]] == result.rates.tolist()
    np.testing.assert_array_equal(plan_of(stored).rf_chains, result.plan.rf_chains)
    assert pq.read_schema(part_files(tmp_path)[0]).field("ee").metadata[b"unit"] == b"1/W"


def write_in_small_steps(folder, n_rows):
    write(folder, unsolved_rows(range(1, n_rows)), at_a_time=41)


def test_plain_readers_see_no_duplicate_and_no_gap_during_a_sweep(tmp_path):
    n_rows, runs = 2 * ROWS_PER_FILE + 500, tmp_path / "runs"
    write(tmp_path, unsolved_rows([0]))
    readers = [
        lambda: pq.read_table(runs)["deployment"].to_pylist(),
        lambda: pd.read_parquet(runs)["deployment"].tolist(),
        lambda: duckdb.connect().read_parquet(f"{runs}/*.parquet").df()["deployment"].tolist(),
        lambda: read_runs(tmp_path)["deployment"].to_pylist(),
    ]
    context = multiprocessing.get_context("spawn")
    writer = context.Process(target=write_in_small_steps, args=(tmp_path, n_rows))
    writer.start()
    counts = []
    try:
        while writer.is_alive():
            for read in readers:
                seen = read()
                assert sorted(seen) == list(range(len(seen)))
                counts.append(len(seen))
    finally:
        writer.join()
    assert counts == sorted(counts)
    assert len(set(counts)) > 5
    assert len(stored_rows(tmp_path)) == n_rows


def test_a_long_sweep_saves_each_row_at_once_in_few_files_that_never_change(tmp_path, monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(
        "leoopt._pipeline.record.store.time", SimpleNamespace(monotonic=lambda: now_s[0])
    )
    contents = {}
    with open_store(tmp_path / "live") as store:
        for count, row in enumerate(unsolved_rows(range(120)), start=1):
            now_s[0] += 2.5
            store.add(row)
            store.flush_if_due()
            assert read_runs(tmp_path / "live", ["deployment"]).num_rows == count
            for path in part_files(tmp_path / "live"):
                assert contents.setdefault(path, path.read_bytes()) == path.read_bytes()
        in_runs = len(stored_rows(tmp_path / "live"))
        assert 120 * 7 / 8 <= in_runs < 120
        assert len(contents) < 32
        # What a kill would leave.
        shutil.copytree(tmp_path / "live", tmp_path / "killed", ignore=lambda *_: [LEASE])
    assert len(stored_rows(tmp_path / "live")) == 120
    assert count_in_every_reader(tmp_path / "killed", tmp_path) == 120
    assert len(write(tmp_path / "killed", []).done) == len(stored_rows(tmp_path / "killed")) == 120


def test_a_quick_sweep_fills_its_files(tmp_path):
    write(tmp_path, unsolved_rows(range(2 * ROWS_PER_FILE + 500)))
    assert len(list((tmp_path / "runs").iterdir())) == 3


def count_in_every_reader(folder, scratch):
    """The number of runs, on which the commands that read results must agree."""
    sql = "SELECT (SELECT count(*) FROM runs), (SELECT count(*) FROM ues) // 3"
    counts = command("query", folder, sql, "--format=csv").out.split()[-1].split(",")
    counts.append(command("verify", folder).out.splitlines()[-1].split()[0])
    assert command("export", folder, scratch / "runs.csv").status == 0
    counts += [len(pd.read_csv(scratch / "runs.csv")), read_runs(folder).num_rows]
    (count,) = set(map(int, counts))
    return count


def test_a_retry_takes_the_place_of_its_failed_row(tmp_path):
    rows = unsolved_rows([0], "failed") + unsolved_rows(range(1, ROWS_PER_FILE + 1))
    write(tmp_path, [*rows, *unsolved_rows([-1], "failed")])
    store = write(tmp_path, unsolved_rows([0, -1, 1, -2]))
    assert not store.failed
    stored = stored_rows(tmp_path)
    assert len(stored) == ROWS_PER_FILE + 3
    assert {row["status"] for row in stored} == {"infeasible"}


def flip_a_byte(content):
    middle = 1000  # among the run keys
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", flip_a_byte])
def test_a_damaged_file_is_named_and_set_aside(damage, tmp_path):
    write(tmp_path, unsolved_rows(range(ROWS_PER_FILE + 5)))
    first, _ = part_files(tmp_path)
    first.write_bytes(damaged := damage(first.read_bytes()))
    with pytest.raises(DamagedFileError, match=first.name):
        read_runs(tmp_path)
    assert len(write(tmp_path, []).done) == len(stored_rows(tmp_path)) == 5
    assert [path.read_bytes() for path in (tmp_path / "damaged").iterdir()] == [damaged]


def test_folders_merged_by_copying_keep_each_run_once(tmp_path):
    write(tmp_path / "a", unsolved_rows([0, 1], "failed") + unsolved_rows([2, 3]))
    write(tmp_path / "b", unsolved_rows([0, 3, 4]) + unsolved_rows([2], "failed"))
    shutil.copytree(tmp_path / "b" / "runs", tmp_path / "a" / "runs", dirs_exist_ok=True)
    expected = dict.fromkeys(range(5), "infeasible") | {1: "failed"}
    assert count_in_every_reader(tmp_path / "a", tmp_path) == 5
    assert {r["deployment"]: r["status"] for r in read_runs(tmp_path / "a").to_pylist()} == expected
    # Each folder is an experiment, whatever name its rows were stored with.
    assert count_in_every_reader(tmp_path, tmp_path) == 5 + 4
    write(tmp_path / "a", unsolved_rows([5]))
    statuses = {row["deployment"]: row["status"] for row in stored_rows(tmp_path / "a")}
    assert statuses == expected | {5: "infeasible"}


def test_two_experiments_may_each_hold_the_same_run(tmp_path):
    for name in ("a", "b"):
        write(tmp_path / name, [row | {"experiment": name} for row in unsolved_rows([0, 1])])
    assert count_in_every_reader(tmp_path, tmp_path) == 4
    shutil.copytree(tmp_path / "a" / "runs", tmp_path / "b" / "runs", dirs_exist_ok=True)
    assert count_in_every_reader(tmp_path / "b", tmp_path) == 2
    assert count_in_every_reader(tmp_path, tmp_path) == 4


def test_an_older_file_gets_the_newer_columns_with_the_values_that_it_had(tmp_path):
    tmp_path /= "default"
    write(tmp_path, unsolved_rows(range(3)))
    (path,) = part_files(tmp_path)
    today = pq.read_table(path)
    newer = ["n_rf", "ce_smoothing", "scenario_side_km", "scenario_path", "exhaustive_time_limit_s"]
    pq.write_table(today.drop_columns([*newer, "instant"]), path)
    assert read_runs(tmp_path).equals(today)
    assert read_runs(tmp_path, ["n_rf"]).equals(today.select(["n_rf"]))
    assert len(write(tmp_path, []).done) == 3
    assert pq.read_table(path).equals(today)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.replace_schema_metadata({FORMAT_VERSION_KEY: "2"}), "format version 2"),
        (lambda t: t.append_column("later", pa.array([1])), "does not know"),
        (lambda t: pa.table({"mine": [1]}), "not written by leoopt"),
    ],
)
def test_a_file_that_is_not_ours_to_change_is_left_alone(change, message, tmp_path):
    write(tmp_path, unsolved_rows([0]))
    (path,) = part_files(tmp_path)
    pq.write_table(change(pq.read_table(path)), path)
    before = path.read_bytes()
    with pytest.raises(leoopt.InputError, match=message):
        write(tmp_path, unsolved_rows([1]))
    assert path.read_bytes() == before


def test_a_folder_is_an_output_or_one_experiment(tmp_path):
    for name in ("b", "a"):
        write(tmp_path / name, unsolved_rows([0]))
    assert experiment_dirs(tmp_path) == [tmp_path / "a", tmp_path / "b"]
    assert experiment_dirs(tmp_path / "b") == [tmp_path / "b"]
    (tmp_path / "empty").mkdir()
    with pytest.raises(leoopt.InputError, match="holds no results"):
        experiment_dirs(tmp_path / "empty")
