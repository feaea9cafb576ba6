"""`leoopt export FILE.xlsx`, as openpyxl's reader and the file's own XML show it."""

import statistics
import zipfile
from datetime import datetime, timedelta, timezone

import openpyxl
import pytest
from leoopt._pipeline.record.schema import SCALAR_COLUMNS
from openpyxl.utils.escape import unescape
from scipy import stats

from tests.analysis.support import SMALL, leoopt, made_up, stored, write_rows


def exported(folder, path):
    status, _, err = leoopt("export", folder, path)
    assert status == 0, err
    sheets = {}
    for sheet in openpyxl.load_workbook(path):
        names, *rows = sheet.values
        sheets[sheet.title] = [dict(zip(names, row, strict=True)) for row in rows]
    return sheets


def test_the_summary_has_means_over_shared_deployments_and_every_column_is_explained(tmp_path):
    def figures(case, deployment):
        if case.scheme == "joint":
            return "failed" if deployment == 3 else 10.0 * case.system.n_rf
        shares = {"min_normalized_rate": deployment / 2, "served_share": 1 - deployment / 4}
        return {"ee": case.system.n_rf + deployment**2} | shares

    axes = ("scheme=dd_g,joint", "system.n_rf=10,2", "deployments=4", "name=mine")
    rows = stored(made_up(tmp_path / "out", figures, *SMALL, *axes))
    sheets = exported(tmp_path / "out", tmp_path / "a.xlsx")
    assert list(sheets) == ["summary", "runs", "columns"]
    first, second, *_ = summary = sheets["summary"]
    assert [tuple(line.values())[:3] for line in summary] == [
        ("mine", scheme, n_rf) for n_rf in (2, 10) for scheme in ("dd_g", "joint")
    ]
    mean = statistics.fmean(values := [2, 3, 6])
    low, high = stats.t.interval(0.95, 2, mean, stats.sem(values))
    expected = {"ok": 4, "compared": 3, "mean_ee": mean, "mean_ee_low": low, "mean_ee_high": high}
    expected |= {"mean_service": 0.5, "short_of_demand": 2, "mean_gap_to_joint": 1 - mean / 20}
    expected["mean_served_share"] = 0.75
    assert {name: first[name] for name in expected} == pytest.approx(expected)
    assert (second["failed"], second["mean_gap_to_exhaustive"]) == (1, None)
    for line, row in zip(sheets["runs"], rows, strict=True):
        is_served = row["status"] == "ok" and row["served_share"] in (None, 1)
        assert line["demand_met"] is (is_served and row["min_normalized_rate"] >= 1)
        for name in set(SCALAR_COLUMNS) - {"finished_at"}:
            is_real = isinstance(row[name], float)
            assert line[name] == (pytest.approx(row[name], rel=1e-15) if is_real else row[name])
    assert sheets["runs"][0]["gap_to_joint"] == pytest.approx(0.9)
    explained = {(line["sheet"], line["column"]) for line in sheets["columns"] if line["meaning"]}
    assert explained == {
        (title, name) for title in ("summary", "runs") for name in sheets[title][0]
    }


def test_text_stays_text_and_times_are_utc(real, tmp_path):
    texts = ["=1+1", "#N/A", "007", " 東京 <b>", "a\x1b[0m\x00\r\n\uffff", "_x0041_", "😀" * 20_000]
    noon = datetime(2026, 1, 2, 12, tzinfo=timezone(timedelta(hours=9)))
    changes = {"instant": noon, "rate_margin": float("inf")}
    rows = [row | changes | {"message": t} for row, t in zip(stored(real), texts, strict=False)]
    sheets = exported(write_rows(tmp_path / "=2+2", rows), tmp_path / "a.xlsx")
    *whole, cut = (unescape(line["message"]) for line in sheets["runs"])
    assert whole == texts[:-1]
    assert cut == "😀" * 16_383 + "…"
    assert sheets["summary"][0]["experiment"] == "=2+2"
    assert sheets["runs"][0]["instant"].isoformat() == "2026-01-02T03:00:00"
    assert sheets["runs"][0]["rate_margin"] is None
    with zipfile.ZipFile(tmp_path / "a.xlsx") as archive:
        xml = b"".join(archive.read(name) for name in archive.namelist() if "sheets/" in name)
    assert b"=1+1" in xml
    assert b"<f>" not in xml
    assert b't="e"' not in xml


def test_more_runs_than_a_sheet_holds_are_refused(real, tmp_path, monkeypatch):
    monkeypatch.setattr("leoopt._pipeline.analysis.data.workbook.MOST_ROWS", 23)
    status, _, err = leoopt("export", real, tmp_path / "a.xlsx")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "has 24 runs, but a sheet holds 23" in err
