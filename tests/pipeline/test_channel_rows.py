"""Channels, units and dropped UEs, from the config to the rows and what reads them."""

import copy
import json

import numpy as np
import pytest
from leoopt._pipeline.core.environment import PROJECT_ROOT
from leoopt._pipeline.record.rows import scenario_of
from scipy import io

import leoopt as science
from tests.analysis.support import SMALL, grids, leoopt, stored, sweep_here, write_rows

CITY = ("channel=tr38811", "channel.environment=dense_urban", "scheme=da_pa", *SMALL)
UNITS = ("system.bandwidth_hz=5e5", "system.noise_figure_db=7", "channel.fading_draws=100")
URBAN_FILE = PROJECT_ROOT / "tests/science/reference/scenarios/urban_pc.json"


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    words = (*CITY, *UNITS, "goal.unserved=fail,drop", "deployments=6")
    return sweep_here(tmp_path_factory.mktemp("city"), *words)


def query(folder, sql):
    return json.loads(leoopt("query", folder, sql, "--format=json").out)


def test_a_row_is_what_python_solves(city):
    rows = stored(city)
    assert {row["status"] for row in rows if row["goal_unserved"] == "fail"} == {"ok", "infeasible"}
    solved = [row for row in rows if (row["goal_unserved"], row["status"]) == ("drop", "ok")]
    assert any(row["dropped_ues"] for row in solved)
    for row in solved:
        result = science.solve(
            science.random_scenario(n_satellites=2, n_ues=3, deployment=row["deployment"]),
            {"bandwidth_hz": 5e5, "noise_figure_db": 7},
            "da_pa",
            deployment=row["deployment"],
            ce={"n_samples": 200, "max_iterations": 4},
            channel={"kind": "tr38811", "environment": "dense_urban", "fading_draws": 100},
            goal={"unserved": "drop"},
        )
        assert (row["ee"], row["dropped_ues"]) == (result.ee, list(result.dropped_ues))
        assert row["outages"] == result.outages.tolist()
        assert row["noise_dbm"] == pytest.approx(-110, abs=0.02)
        np.testing.assert_array_equal(scenario_of(row).gain_db, result.scenario.gain_db)
        np.testing.assert_array_equal(scenario_of(row).rician_k_db, result.scenario.rician_k_db)


def test_views_and_exports_hold_the_new_lists(city, tmp_path):
    rows = stored(city)
    flags = [
        ue in r["dropped_ues"] if r["dropped_ues"] is not None else None
        for r in rows
        for ue in range(3)
    ]
    assert {True, False, None} == set(flags)
    ues = query(city, "SELECT dropped, ergodic_rate, outage, rate_mbps, rate FROM ues")
    assert [ue["dropped"] for ue in ues] == flags
    assert [ue["outage"] for ue in ues] == [v for row in rows for v in row["outages"] or [None] * 3]
    assert all(ue["rate_mbps"] == pytest.approx(ue["rate"] / 2) for ue in ues if ue["rate"])
    paths = query(city, "SELECT * EXCLUDE (experiment, run_key) FROM paths")
    assert paths == [path for row in rows for path in row["paths"]]
    assert {(p["blocked"], p["rician_k_db"] is None) for p in paths} == {(True,) * 2, (False,) * 2}
    assert leoopt("export", city, tmp_path / "all.mat").status == 0
    exported = io.loadmat(tmp_path / "all.mat", simplify_cells=True)
    np.testing.assert_array_equal(exported["ues"]["dropped"], np.array(flags, dtype=float))
    assert exported["paths"]["gain_db"].tolist() == [path["gain_db"] for path in paths]


def test_verify_passes_true_rows_and_notices_changed_ones(city, tmp_path):
    assert leoopt("verify", city, "--monte-carlo=2000").status == 0
    row = next(row for row in stored(city) if row["dropped_ues"])
    louder = copy.deepcopy(row["paths"])
    next(path for path in louder if path["ue"] in row["dropped_ues"])["gain_db"] += 1
    for index, (change, fault) in enumerate(
        [
            ({"paths": louder}, "gain_db of its paths is not what its channel draws"),
            ({"mbit_per_joule": 1.01 * row["mbit_per_joule"]}, "mbit_per_joule is"),
            ({"rates_mbps": None}, "rates_mbps is null"),
            ({"goal_unserved": "fail"}, "but goal_unserved is fail"),
            ({"dropped_ues": []}, "but its plan gives 0"),
        ]
    ):
        status, out, _ = leoopt("verify", write_rows(tmp_path / str(index), [row | change]))
        assert (status, fault in out) == (1, True), out


def test_each_new_setting_counts_in_the_keys_only_where_it_matters():
    def keys(*words):
        (case,) = grids(*words)[0].cases
        return case.run_key(0), case.point_key, case.problem_key(0)

    assert keys() == keys("channel=paper", "goal.unserved=fail", "system.precoder=zf")
    switches = ("blockage=false", "shadowing=false", "atmosphere=false", "k_factor=mean")
    others = [("channel=tr38811", f"channel.{word}") for word in (*switches, "environment=rural")]
    others += [(), ("channel=tr38811",), ("goal.unserved=drop",), ("system.bandwidth_hz=1e6",)]
    assert len({key for words in others for key in keys(*words)}) == 3 * len(others)
    same = [a == b for a, b in zip(keys(), keys("channel.fading_draws=10"), strict=True)]
    assert same == [False, False, True]
    assert len(grids("channel=paper,tr38811", "channel.environment=rural,urban")[0].cases) == 3


def test_a_config_file_names_the_channel_as_the_command_line_does(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("channel: tr38811\nchannel.environment: urban\nchannel.shadowing: False\n")
    words = ("channel=tr38811", "channel.environment=urban", "channel.shadowing=false")
    key = grids(*words)[0].cases[0].key
    assert grids(str(path))[0].cases[0].key == key
    path.write_text(leoopt("sweep", *words, "--dry-run").out)
    assert grids(str(path))[0].cases[0].key == key


def test_paths_are_null_only_if_all_are_the_papers():
    def paths(*words):
        return json.loads(leoopt("solve", "scheme=da_pa", SMALL[2], *words, "--json").out)["paths"]

    assert paths() is None
    assert {path["rician_k_db"] for path in paths("system.element_pattern=tr38901")} == {12}
    given = json.loads(URBAN_FILE.read_text())
    for path in paths("scenario=file", f"scenario.path={URBAN_FILE}"):
        for name in ("gain_db", "rician_k_db"):
            assert path[name] == given[name][path["satellite"]][path["ue"]]


@pytest.mark.parametrize(
    ("old", "new", "words", "message"),
    [
        ("[-149.18,", "[149.18,", [], "line 22: gain_db[0][0] is 149.18"),
        ("[-143.28,", "[NaN,", [], "line 23: gain_db[1][0] is nan"),
        ("[3.53, ", "[", [], "line 30: rician_k_db[1] has 9 values"),
        ("[3.53,", '["high",', [], "line 30: rician_k_db has 'high'"),
        ("", "", ["channel=tr38811"], "has its own gain_db and rician_k_db"),
        ("", "", ["system.element_pattern=tr38901"], "has its own gain_db"),
        ("", "", ["channel.blockage=false"], "It needs channel=tr38811"),
    ],
)
def test_bad_matrices_are_refused_before_a_sweep_begins(old, new, words, message, tmp_path):
    (tmp_path / "own.json").write_text(URBAN_FILE.read_text().replace(old, new))
    file = "scenario=file", f"scenario.path={tmp_path / 'own.json'}"
    status, _, err = leoopt("sweep", *file, *words, "--dry-run")
    assert (status, message in err) == (2, True), err


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("Demand (Mbit/s)", "5"), ("demand_mbps", "5 Mbit/s"), ("Demand [kb/s]", "5000")],
)
def test_a_table_gives_demands_as_bit_rates(heading, cell, tmp_path):
    (tmp_path / "sites.csv").write_text(f"name,lat,lon,{heading}\nA,48,11,{cell}\n")
    words = "scenario=walker", f"scenario.sites={tmp_path / 'sites.csv'}"
    cases = grids(*words, "system.bandwidth_hz=2e6,1e7")[0].cases
    assert [case.scenario(0).demands.tolist() for case in cases] == [[2.5], [0.5]]
    for more, message in (
        ([], "Set system.bandwidth_hz"),
        (["system.bandwidth_hz=20"], "A (row 2)"),
    ):
        status, _, err = leoopt("sweep", *words, *more, "--dry-run")
        assert (status, message in err) == (2, True), err


def test_solve_prints_budgets_that_add_up_and_draws_what_is_lost(city, tmp_path):
    row = next(row for row in stored(city) if row["dropped_ues"])
    words = (*CITY, *UNITS, "goal.unserved=drop", f"deployment={row['deployment']}")
    out = leoopt("solve", *words, "--budget", "--plot", tmp_path / "map.svg").out
    assert f"UEs served         {3 - len(row['dropped_ues'])} of 3" in out
    assert (
        "for the UEs kept only)" in leoopt("solve", *words[:2], *words[3:], "scheme=exhaustive").out
    )
    lines = out[out.index("sent (dBm)") : out.index("noise (dBm)")].splitlines()
    *terms_db, received_dbm = (float(line.split()[-1]) for line in lines)
    assert (len(terms_db), sum(terms_db)) == (9, pytest.approx(received_dbm, abs=0.05))
    assert all(key in (tmp_path / "map.svg").read_text() for key in ("blocked path", "dropped UE"))
