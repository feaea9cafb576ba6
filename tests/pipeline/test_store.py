"""The Parquet record, as its writer and plain readers see it."""

import multiprocessing
import os
import shutil
import time

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import leoopt
from pipeline.config.compose import compose_requests
from pipeline.config.grid import expand
from pipeline.record.layout import GRACE_S
from pipeline.record.reader import DamagedFileError, experiment_dirs, part_files, read_runs
from pipeline.record.rows import plan_of, scenario_of, solved_outcome, unsolved_outcome, whole_row
from pipeline.record.schema import FORMAT_VERSION_KEY, SCHEMA
from pipeline.record.store import ROWS_PER_FILE, open_store
from tests.pipeline.harness import TINY, stored_rows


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
    write(folder, unsolved_rows(range(1, n_rows)), at_a_time=13)


def test_plain_readers_see_no_duplicate_and_no_gap_during_a_sweep(tmp_path):
    n_rows, runs = 2 * ROWS_PER_FILE + 500, tmp_path / "runs"
    write(tmp_path, unsolved_rows([0]))
    readers = [
        lambda: pq.read_table(runs)["deployment"].to_pylist(),
        lambda: pd.read_parquet(runs)["deployment"].tolist(),
        lambda: duckdb.read_parquet(f"{runs}/*.parquet").df()["deployment"].tolist(),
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
    assert len(list(runs.iterdir())) == 3


def test_a_footer_outlives_its_file_and_a_full_file_ends_up_compact(tmp_path):
    with open_store(tmp_path) as store:
        versions = []
        for first in range(0, ROWS_PER_FILE, 100):
            for row in unsolved_rows(range(first, first + 100)):
                store.add(row)
            store.flush()
            (path,) = part_files(tmp_path)
            versions.append((pq.read_metadata(path), pq.read_table(path)))
            for footer, table in versions:
                assert pq.ParquetFile(path, metadata=footer).read().equals(table)
            if first % 300:  # time passes, so only the latest version is owed anything
                os.utime(path, (time.time() - GRACE_S,) * 2)
                versions = versions[-1:]
        padded_bytes = path.stat().st_size
        deadline_s = time.monotonic() + 60
        while path.stat().st_size > padded_bytes / 1.5 and time.monotonic() < deadline_s:
            store.flush_if_due()
            time.sleep(0.1)
    assert path.stat().st_size <= padded_bytes / 1.5
    assert pq.read_table(path).equals(versions[-1][1])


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
    write(tmp_path / "a", unsolved_rows([5]))
    statuses = {row["deployment"]: row["status"] for row in stored_rows(tmp_path / "a")}
    assert statuses == dict.fromkeys(range(6), "infeasible") | {1: "failed"}


def test_an_older_file_gets_the_newer_columns_with_the_values_that_it_had(tmp_path):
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
