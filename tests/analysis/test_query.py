"""`leoopt query` and `leoopt export`, against the rows as plain pyarrow reads them."""

import csv
import io
import json
import shutil
import statistics

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.analysis.data.views import open_views
from leoopt._pipeline.compare.service import DEMAND_MET
from leoopt._pipeline.core.environment import PROJECT_ROOT
from leoopt._pipeline.record.schema import LIST_COLUMNS, SCALAR_COLUMNS, SCHEMA
from scipy.io import loadmat, savemat

from tests.analysis.support import (
    AWKWARD_NAMES,
    SMALL,
    leoopt,
    made_up,
    stored,
    sweep_here,
    write_rows,
)
from tests.pipeline import harness


def query(folder, sql):
    status, out, err = leoopt("query", folder, sql, "--format", "json")
    assert (status, err) == (0, "")
    return json.loads(out)


def test_a_grouped_query_matches_bare_duckdb_and_python(real, tmp_path):
    sql = "SELECT scheme, avg(ee) AS ee, count(*) AS n FROM {} GROUP BY ALL ORDER BY ALL"
    shutil.copytree(real / "runs", tmp_path / "runs")
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as bare:
        expected = bare.execute(sql.format(f"'{tmp_path}/runs/*.parquet'")).fetchall()
    for folder in (real, real.parent, real / "runs"):
        got = query(folder, sql.format("runs"))
        assert [tuple(row.values()) for row in got] == expected
    values = [row["ee"] for row in stored(real) if row["scheme"] == "da_pa" and row["ee"]]
    assert got[0] == {"scheme": "da_pa", "ee": pytest.approx(statistics.fmean(values)), "n": 12}


# `slots` has a row for each link of an entry. tests/pipeline/test_schedule_rows.py checks that.
@pytest.mark.parametrize("view", [name for name in LIST_COLUMNS if name != "slots"])
def test_a_view_has_a_row_for_each_entry_of_its_list(real, view, tmp_path):
    if view == "paths":
        real = sweep_here(tmp_path, *SMALL, "scheme=da_pa", "channel=tr38811", "deployments=2")
    if view == "assumed_paths":
        words = "scheme=da_pa", "channel=tr38811", "channel.position_error_km=5", "deployments=2"
        real = sweep_here(tmp_path, *SMALL, *words)
    if view in ("chains", "weights"):
        real = sweep_here(tmp_path, *SMALL, "scheme=codesign", "deployments=2")
    # tests/pipeline/test_channel_rows.py has runs that fill these.
    unused = dict.fromkeys(["ergodic_rate", "outage", "rate_mbps", "dropped"] * (view == "ues"))
    index = {"satellites": "satellite", "ues": "ue"}.get(view)
    expected = [
        {"experiment": "default", "run_key": row["run_key"]}
        | ({index: place} if index else {})
        | entry
        | unused
        | {
            f"{end}_name": row[f"{end}s"][entry[end]]["name"]
            for end in (("satellite", "ue") if view == "links" else ())
        }
        for row in stored(real)
        for place, entry in enumerate(row[view] or [])
    ]
    assert expected
    # tests/pipeline/test_handover_rows.py checks the power that a satellite draws.
    stored_only = "SELECT * EXCLUDE drawn_power_w " * (view == "satellites")
    assert query(real, f"{stored_only}FROM {view}") == expected


def test_a_folders_name_is_neither_a_pattern_nor_a_partition(real):
    decoy = real.parents[2] / "it's a decoy é" / "seed=7" / real.name
    shutil.copytree(real, decoy)
    assert query(real, "SELECT seed, count(*) AS n FROM runs GROUP BY ALL") == [
        {"seed": 0, "n": 24}
    ]


def test_current_files_are_read_in_place_and_nothing_is_downloaded(real):
    with open_views(real) as connection:
        ((sql,),) = connection.sql(
            "SELECT sql FROM duckdb_views WHERE view_name = 'runs'"
        ).fetchall()
        setting = connection.sql("SELECT current_setting('autoinstall_known_extensions')")
        assert setting.fetchall() == [(False,)]
    assert next((real / "runs").glob("*.parquet")).name in sql


def test_a_file_from_before_a_setting_existed_gets_its_default(real, tmp_path):
    rows = stored(real)
    write_rows(tmp_path, rows[:4], "b.parquet")
    older = pa.Table.from_pylist(rows[4:], SCHEMA).drop_columns(["mixer_w", "instant"])
    pq.write_table(older, tmp_path / "runs" / "a.parquet")
    got = query(tmp_path, "SELECT mixer_w, instant, count(*) AS n FROM runs GROUP BY ALL")
    assert got == [{"mixer_w": 0.0003, "instant": None, "n": 24}]


def test_gaps_are_to_the_same_problem_in_the_same_experiment(tmp_path, monkeypatch):
    def figures(case, deployment):
        effort = case.ce.n_samples / 100
        if case.scheme == "exhaustive":
            return {"ee": 8.0, "upper_bound": 8.0 + effort} if deployment == 0 else "failed"
        if case.scheme == "joint":
            return None if effort == 3 else 3.0 + effort
        return "infeasible" if deployment == 2 else 2.0

    axes = (*SMALL, "ce.n_samples=100,200,300", "deployments=3")
    made_up(tmp_path, figures, *axes, "name=a", "scheme=dd_g,joint,exhaustive")
    made_up(tmp_path, figures, *axes, "name=b", "scheme=dd_g")
    sql = """SELECT gap_to_joint, gap_to_exhaustive, gap_to_upper_bound FROM runs
        WHERE scheme = 'dd_g' ORDER BY experiment, deployment, ce_n_samples"""
    # `joint` counts at the same effort, or else at its best. The least bound holds for all.
    to_joint = [1 - 2 / 4, 1 - 2 / 5, 1 - 2 / 5]
    assert [tuple(row.values()) for row in query(tmp_path, sql)] == [
        *((gap, 1 - 2 / 8, 1 - 2 / 9) for gap in to_joint),
        *((gap, None, None) for gap in to_joint),
        *[(None, None, None)] * 12,
    ]
    # A query that does not use them never computes them.
    monkeypatch.setattr("leoopt._pipeline.analysis.data.gaps.Bounds", None)
    assert query(tmp_path, "SELECT max(ee) AS ee FROM runs JOIN ues USING (run_key)") == [{"ee": 8}]
    assert leoopt("query", tmp_path, sql).status == 2


def test_demand_met_counts_every_run(tmp_path):
    outcomes = [
        ({"min_normalized_rate": 1.2}, True),
        ({"min_normalized_rate": DEMAND_MET, "served_share": 1.0}, True),
        ({"min_normalized_rate": np.nextafter(DEMAND_MET, 0)}, False),
        ({"min_normalized_rate": 1.2, "served_share": 2 / 3, "dropped_ues": [1]}, False),
        *((status, False) for status in ("unmet", "infeasible", "failed")),
    ]
    folder = made_up(tmp_path, lambda _, i: outcomes[i][0], *SMALL, "deployments=7")
    expected = [met for _, met in outcomes]
    got = query(folder, "SELECT demand_met FROM runs ORDER BY deployment")
    assert [row["demand_met"] for row in got] == expected
    assert leoopt("export", folder, tmp_path / "a.mat").status == 0
    assert (
        loadmat(tmp_path / "a.mat", simplify_cells=True)["runs"]["demand_met"].tolist() == expected
    )


def test_the_first_releases_rows_have_the_added_columns():
    folder = PROJECT_ROOT / "tests/released/results/kinds"
    rows = stored(folder)
    names = [row["satellites"][k["satellite"]]["name"] for row in rows for k in row["links"] or []]
    assert names
    assert [row["satellite_name"] for row in query(folder, "FROM links")] == names
    met = [row["status"] == "ok" and row["min_normalized_rate"] >= 1 for row in rows]
    assert [row["demand_met"] for row in query(folder, "SELECT demand_met FROM runs")] == met


def test_matlabs_limit_counts_text_as_it_is_stored(real, tmp_path, monkeypatch):
    folder = write_rows(tmp_path / "x", [stored(real)[0] | {"run_key": str(i)} for i in range(200)])
    assert leoopt("export", folder, tmp_path / "a.mat").status == 0
    savemat(
        tmp_path / "plain.mat", {"runs": loadmat(tmp_path / "a.mat")["runs"]}, long_field_names=True
    )
    size = (tmp_path / "plain.mat").stat().st_size
    for limit, status in ((0.95 * size, 2), (1.2 * size, 0)):
        monkeypatch.setattr("leoopt._pipeline.analysis.data.matlab._MOST_BYTES", limit)
        assert leoopt("export", folder, tmp_path / "a.mat").status == status


def test_formats_keep_every_value(real):
    sql = """SELECT 1 AS a, -0.1::DOUBLE AS a, sum(2) AS whole, 'NaN'::DOUBLE AS nan,
        NULL AS absent, TIMESTAMPTZ '2026-01-02 03:04:05+01' AS "time", [1.5, 2] AS list,
        INTERVAL 90 SECOND AS s"""
    time = "2026-01-02T02:04:05+00:00"
    values = {"whole": 2, "nan": None, "absent": None, "time": time, "list": [1.5, 2], "s": 90}
    assert query(real, sql) == [{"a": 1, "a_1": -0.1} | values]
    _, line = csv.reader(io.StringIO(leoopt("query", real, sql, "--format", "csv").out))
    assert line == ["1", "-0.1", "2", "nan", "", time, "[1.5, 2]", "90.0"]
    assert query(real, "FROM runs WHERE false") == []


def test_a_long_table_is_cut_and_says_so(real):
    _, out, err = leoopt("query", real, "FROM range(1001)")
    assert out.split()[-1] == "999"
    assert "first 1,000 rows" in err


def test_ctrl_c_ends_a_long_query(real, tmp_path):
    sql = "COPY (SELECT 1) TO 'begun.csv'; SELECT max(range % 7) FROM range(1e15::BIGINT)"
    with harness.start(tmp_path, "query", real, sql) as process:
        process.until((tmp_path / "begun.csv").exists)
        before_s = process.popen.cpu_times().user
        process.until(lambda: process.popen.cpu_times().user > before_s + 0.3)
        process.ctrl_c()
        assert process.popen.wait(30) == 130
        assert process.stderr == "Interrupted.\n"


def test_names_stay_text(awkward):
    sql = "SELECT name FROM ues UNION ALL SELECT name FROM satellites WHERE satellite = 0"
    assert tuple(row["name"] for row in query(awkward, sql)) == AWKWARD_NAMES
    assert tuple(leoopt("query", awkward, sql).out.split()[2:]) == AWKWARD_NAMES
    cells = leoopt("query", awkward, sql, "--format", "csv").out.split()[1:]
    assert cells == ["<b>x</b>", "$x^$", "'=1+1", "[red]_x", "東京"]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELEC 1", "syntax error"),
        ("SELECT e FROM runs", '"e"'),
        ("FROM run", "The views are runs, satellites"),
        ("SELECT scheme::INT FROM runs", "Could not convert"),
        (" -- ", "The SQL is empty"),
    ],
)
def test_bad_sql_is_bad_input(real, sql, message):
    status, out, err = leoopt("query", real, sql)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("command", ["query", "export", "verify", "report"])
def test_every_command_names_a_missing_empty_or_damaged_folder(real, tmp_path, command):
    rest = {"query": ["FROM runs"], "export": [tmp_path / "out.csv"]}.get(command, [])
    (part,) = (shutil.copytree(real / "runs", tmp_path / "cut" / "runs")).glob("*.parquet")
    part.write_bytes(part.read_bytes()[:-100])
    (tmp_path / "empty").mkdir()
    for name, message in (("no", "not a folder"), ("empty", "no results"), ("cut", "is damaged")):
        status, _, err = leoopt(command, tmp_path / name, *rest)
        assert status == 2
        assert message in err
    assert not (tmp_path / "out.csv").exists()


def test_csv_export_keeps_every_digit_and_holds_no_formula(real, tmp_path):
    rows = [row | {"message": "=1+1", "node": ' @a,"b"\nc'} for row in stored(real)]
    assert leoopt("export", write_rows(tmp_path / "x", rows), tmp_path / "a.CSV").status == 0
    with (tmp_path / "a.CSV").open(encoding="utf-8", newline="") as file:
        lines = list(csv.DictReader(file))
    assert tuple(lines[0]) == (*SCALAR_COLUMNS, "demand_met")
    for line, row in zip(lines, rows, strict=True):
        assert line["demand_met"].lower() == str((row["min_normalized_rate"] or 0) >= 1).lower()
        assert (line["message"], line["node"]) == ("'=1+1", '\' @a,"b"\nc')
        for name in ("ee", "rate_margin", "noise_dbm", "active_chains"):
            assert (float(line[name]) if line[name] else None) == row[name]


def test_matlab_export_holds_the_runs_and_their_lists(real, awkward, tmp_path):
    rows = stored(real) + stored(awkward)
    assert leoopt("export", write_rows(tmp_path / "x", rows), tmp_path / "a.mat").status == 0
    loaded = loadmat(tmp_path / "a.mat", simplify_cells=True)
    runs, ues, links = loaded["runs"], loaded["ues"], loaded["links"]
    np.testing.assert_array_equal(runs["ee"], [row["ee"] or np.nan for row in rows])
    assert list(runs["scheme"]) == [row["scheme"] for row in rows]
    assert runs["finished_at"][0] == rows[0]["finished_at"].isoformat()
    assert loaded["units"]["ee"] == "1/W"
    assert tuple(ues["name"][-4:]) == AWKWARD_NAMES[:4]
    assert loaded["satellites"]["name"][-2] == "東京"
    for number, row in enumerate(rows, 1):
        own = ues["run_row"] == number
        assert ues["position_m"][own].tolist() == [ue["position_m"] for ue in row["ues"]]
        assert ues["ue"][own].tolist() == list(range(len(row["ues"])))
        powers_w = [link["power_w"] for link in row["links"] or []]
        assert links["power_w"][links["run_row"] == number].tolist() == powers_w
        for end in ("satellite", "ue"):
            names = [row[f"{end}s"][link[end]]["name"] for link in row["links"] or []]
            assert links[f"{end}_name"][links["run_row"] == number].tolist() == names


def test_runs_without_lists_export_too(tmp_path, real):
    row = {name: stored(real)[0][name] for name in SCALAR_COLUMNS}
    assert leoopt("export", write_rows(tmp_path / "x", [row]), tmp_path / "a.mat").status == 0
    assert loadmat(tmp_path / "a.mat")["ues"]["position_m"][0, 0].shape == (0, 3)


def test_export_refuses_a_bad_target_before_any_work(real, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for target, message in {
        tmp_path / "a.xls": "must end in .csv or .mat or .xlsx",
        tmp_path / "no" / "a.csv": "there is no folder",
        tmp_path / "folder.csv": "it is a folder",
        real / "runs" / "a.csv": "among the Parquet files",
    }.items():
        status, _, err = leoopt("export", real, target)
        assert status == 2
        assert message in err
        assert not target.is_file()
