"""Results of the first release open and resume in every later one. Never regenerate `format_1/`."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.cli import main
from leoopt._pipeline.record.columns import from_columns
from leoopt._pipeline.record.manifest import load_manifest, manifest_files
from leoopt._pipeline.record.reader import part_files, read_runs
from leoopt._pipeline.record.rows import plan_of, scenario_of
from leoopt._pipeline.record.schema import SCHEMA
from leoopt._pipeline.record.store import open_store

import leoopt
from leoopt.version import MODEL_VERSION

SAMPLE = Path(__file__).with_name("format_1") / "default"
same_model = pytest.mark.skipif(MODEL_VERSION != 1, reason="a new model computes new rows")


def test_no_column_is_renamed_retyped_or_dropped():
    (path,) = part_files(SAMPLE)
    for field in pq.read_schema(path):
        assert SCHEMA.field(field.name).type == field.type
        assert SCHEMA.field(field.name).metadata[b"unit"] == field.metadata[b"unit"]


def test_it_opens_for_reading_and_for_writing(tmp_path):
    rows = read_runs(SAMPLE).to_pylist()
    assert {row["status"] for row in rows} == {"ok", "infeasible"}
    with open_store(shutil.copytree(SAMPLE, tmp_path / "default")) as store:
        assert store.done == {row["run_key"] for row in rows}
    assert pq.read_table(tmp_path / "default" / "runs").to_pylist() == rows


@same_model
def test_its_plans_still_score_what_is_stored():
    for row in read_runs(SAMPLE).to_pylist():
        if row["status"] == "ok":
            figures = leoopt.evaluate(
                scenario_of(row), from_columns(leoopt.System, row), plan_of(row)
            )
            assert figures.ee == pytest.approx(row["ee"], rel=1e-9)


@same_model
def test_its_command_finds_every_run_done(capsys):
    (manifest,) = map(load_manifest, manifest_files(SAMPLE))
    assert main([*manifest.command.split()[1:], f"output={SAMPLE.parent}", "--dry-run"]) == 0
    assert f"{len(manifest.run_keys)} done, 0 to do" in capsys.readouterr().out
