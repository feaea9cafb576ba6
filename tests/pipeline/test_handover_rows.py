"""Sweeps under a handover rule: keys, rows, views, figures, and a user's own rule."""

import itertools
import shutil
from collections import defaultdict

import numpy as np
import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.core.environment import PROJECT_ROOT

import leoopt
from tests.analysis.support import grids, stored, sweep_here
from tests.analysis.support import leoopt as command
from tests.pipeline.harness import INCIDENTAL, stored_rows

PASS = "scenario=walker", "scenario.step_s=20", "scheme=dd_g", "goal.objective=service"
# Some UEs go without a satellite for a while, and some instants have no plan.
SPARSE = "scenario.satellites_per_plane=20", "deployments=24"
RULE = """
import numpy as np

n_calls = 0


def restless(sky, *, every: int = 2):
    global n_calls
    n_calls += 1
    return sky.cost_w + (1e3 if n_calls % every == 0 else -1e3) * sky.is_last
"""


def results(folder):
    rows = sorted(stored_rows(folder), key=lambda row: row["run_key"])
    return [{k: v for k, v in row.items() if k not in (*INCIDENTAL, "experiment")} for row in rows]


def keys(*overrides):
    return [case.run_key(0) for case in grids("scenario=walker", *overrides)[0].cases]


def test_a_key_counts_only_for_the_rule_that_reads_it(caplog):
    assert len(set(keys("handover.rule=nearest,hysteresis", "handover.margin_db=1,3"))) == 3
    assert keys("handover.rule=longest", "scenario.n_satellites=3,9") == keys("handover=longest")
    assert keys("handover.cost_j=9", "handover.capacity=2") == keys()
    assert "handover.cost_j has no effect" in caplog.text
    assert keys("handover.rule=planned", "handover.capacity=2") != keys("handover.rule=planned")


def test_a_choice_of_satellites_for_other_hardware_gets_a_warning(caplog):
    keys("system.n_rf=7", "scenario.sites_per_satellite=6", "handover.rule=nearest")
    assert "other hardware" not in caplog.text
    keys("system.n_rf=7", "scenario.sites_per_satellite=6", "scenario.coverage_deg=33")
    assert "scenario.sites_per_satellite is 6, but system.n_rf is 7" in caplog.text
    assert "scenario.coverage_deg is 33, but system.max_off_nadir_deg is 35" in caplog.text


def by_hand(rows):
    """The handovers and figures of one pass, by walking through it."""
    found, last, left, before = [], {}, {}, {}
    n_returns = n_ended = n_links = 0
    for row in sorted(rows, key=lambda row: row["deployment"]):
        now = defaultdict(set)
        links = [(link["ue"], link["satellite"]) for link in row["links"] or ()]
        for ue, index in enumerate(row["serving"]) if row.get("serving") else links:
            if index >= 0:
                now[row["ues"][ue]["name"]].add(row["satellites"][index]["name"])
        n_links += sum(map(len, before.values()))
        n_ended += sum(len(own - now.get(ue, set())) for ue, own in before.items())
        for ue, own in now.items():
            new = own - last.get(ue, own)
            found += [(row["run_key"], ue, name) for name in new]
            n_returns += len(new & left.get(ue, set()))
            left[ue], last[ue] = last.get(ue, own) - own or left.get(ue, set()), own
        before = now
    step_s, n_ues = rows[0]["scenario_step_s"], max(row["n_ues"] or 0 for row in rows)
    rate = 60 * len(found) / (n_ues * step_s * (len(rows) - 1))
    return found, (rate, step_s * n_links / n_ended, n_returns / len(found))


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    (folder / "mine.py").write_text(RULE)
    rules = f"handover.rule=null,planned,{folder}/mine.py:restless"
    return sweep_here(folder, *PASS, *SPARSE, rules, "goal.unserved=fail,drop")


def test_the_view_and_the_figures_equal_a_walk_through_the_rows(passes):
    loaded, rows = leoopt.load_results(passes), stored(passes)
    assert {row["status"] for row in rows} == {"ok", "infeasible"}
    expected = []
    for line in loaded.summary().itertuples():
        own = [row for row in rows if row["point_key"] == line.point_key]
        found, figures = by_hand(own)
        expected += found
        got = line.handovers_per_ue_minute, line.mean_stay_s, line.return_share
        assert got == pytest.approx(figures)
        assert line.availability == pytest.approx(line.demand_met / 24)
        assert line.return_share > 0 or line.handover_rule != "restless"
    view = loaded.query("FROM handovers")
    assert list(view.columns) == [
        *("experiment", "run_key", "instant", "ue_name", "from_satellite", "to_satellite")
    ]
    got = view[["run_key", "ue_name", "to_satellite"]].itertuples(index=False, name=None)
    assert sorted(got) == sorted(expected)
    ruled = view.merge(loaded.runs.dropna(subset="handover_rule").run_key).merge(
        loaded.runs[["run_key", "point_key"]]
    )
    for _, own in ruled.sort_values("instant").groupby(["point_key", "ue_name"]):
        assert own.from_satellite.tolist()[1:] == own.to_satellite.tolist()[:-1]


def test_the_rows_verify_and_the_report_draws_the_pass(passes, tmp_path):
    assert command("verify", passes).status == 0
    rows = [row for row in stored(passes) if row["serving"]]
    assert {row["n_satellites"] - len(row["satellites"]) for row in rows} == {0}
    shutil.copytree(passes, tmp_path / "copy")
    where = "goal_unserved = 'drop' AND handover_rule IS DISTINCT FROM 'planned'"
    assert command("report", tmp_path / "copy", "--where", where).status == 0
    page = (tmp_path / "copy" / "report.html").read_text()
    for words in ("by the rule restless", "with no rule", "handovers a minute", "Along the pass"):
        assert words in page
    assert "number of satellites" not in page


def test_rows_of_an_earlier_release_have_handovers_and_drawn_powers(tmp_path):
    folder = sweep_here(tmp_path, *PASS, "deployments=4")
    (sample,) = PROJECT_ROOT.glob("tests/pipeline/format_1/default/runs/*.parquet")
    for file in (folder / "runs").glob("*.parquet"):
        pq.write_table(pq.read_table(file, columns=pq.read_schema(sample).names), file)
    loaded, rows = leoopt.load_results(folder), stored(folder)
    assert "serving" not in rows[0]
    found, figures = by_hand(rows)
    assert len(loaded.query("FROM handovers")) == len(found) > 0
    assert loaded.summary().handovers_per_ue_minute[0] == pytest.approx(figures[0])
    drawn_w = loaded.query("SELECT sum(drawn_power_w) FROM satellites").iloc[0, 0]
    assert drawn_w == pytest.approx(sum(row["total_power_w"] for row in rows))


@pytest.mark.parametrize("scheme", ["hopping", "dd_g"])
def test_a_satellite_draws_what_its_own_chains_and_amplifiers_do(scheme, tmp_path):
    words = f"scheme={scheme}", "system.architecture=pc", "scenario.n_ues=4", "deployments=1"
    loaded = leoopt.load_results(sweep_here(tmp_path, *words))
    result = loaded.result(loaded.runs.run_key[0])
    slots = zip(result.plan.shares, result.plan.plans, strict=True) if scheme == "hopping" else None
    n_chains = sum(
        share * plan.rf_chains.sum(axis=1) for share, plan in slots or [(1, result.plan)]
    )
    chain_w = 2 * (1.5e-5 * 64 + 9e-4 * 6) + 0.0316 + 64 * 0.015
    expected = 0.0225 + chain_w * n_chains + result.satellite_tx_power_w / 0.27
    drawn_w = loaded.query("SELECT drawn_power_w FROM satellites ORDER BY satellite").drawn_power_w
    assert drawn_w.tolist() == pytest.approx(expected)


def test_a_sweep_that_is_extended_has_the_rows_of_one_run_straight_through(run_here, tmp_path):
    (tmp_path / "mine.py").write_text(RULE)
    words = "sweep", *PASS, "handover.rule=planned,mine.py:restless", "channel=tr38811"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("leoopt._pipeline.sweep.report_after_sweep", lambda _: [])
        for name, count in (("cut", 3), ("cut", 10), ("whole", 10)):
            leoopt.handover.passes._passes.clear()
            out = run_here(*words, f"name={name}", f"deployments={count}").out
    assert "handovers per" in out
    assert results(tmp_path / "results" / "cut") == results(tmp_path / "results" / "whole")
    assert (next((tmp_path / "results" / "cut" / "schemes").iterdir()) / "mine.py").exists()
    manifest = max((tmp_path / "results" / "whole" / "sweeps").glob("*.json"))
    assert "20 done, 0 to do" in run_here("sweep", manifest, "--dry-run").out


def test_a_users_rule_is_keyed_by_its_source_its_files_and_its_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rule, seen = "handover.rule=mine.py:restless", []
    reading = RULE + "\nfrom pathlib import Path\nLEVEL = Path('level.txt').read_text()\n"
    for source, level in ((RULE, ""), (RULE + "# more\n", ""), (reading, "1"), (reading, "2")):
        (tmp_path / "mine.py").write_text(source)
        (tmp_path / "level.txt").write_text(level)
        seen += keys(rule, "handover.every=2,3")
    assert len(set(seen)) == 8
    assert keys(rule, "handover.margin_db=1,2") == seen[-2:-1]


@pytest.mark.parametrize(
    ("body", "more", "message"),
    [
        ("(sky):\n    return sky.cost_w.argmin(0)", [], "shaped like sky.cost_w"),
        ("(sky):\n    return sky.cost_w * float('nan')", [], "gave the penalty nan"),
        ("(sky):\n    return 1 / 0", [], "mine.py, line 2, in rule"),
        ("(sky):\n    return sky.cost_w * len(open('a.txt').read())", [], "top of the file"),
        ("(sky, margin_db=5):\n    return sky.cost_w", [], "Set that key, or rename"),
        ("(sky, bias=5):\n    return sky.cost_w", ["handover.bais=1"], "Did you mean bias"),
    ],
)
def test_a_faulty_rule_is_refused_before_the_sweep(body, more, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(f"def rule{body}\n")
    (tmp_path / "a.txt").write_text("x")
    status, _, err = command("sweep", *PASS, "handover.rule=mine.py:rule", *more, "--dry-run")
    assert (status, message in err) == (2, True), err


def test_solve_names_the_ues_that_take_the_most_power(tmp_path):
    words = "solve", *PASS, "handover.rule=nearest", "system.architecture=pc"
    lines = command(*words).out.splitlines()
    table = itertools.dropwhile(lambda line: "draws (W)" not in line, lines)
    drawn_w = {line.split()[0]: float(line.split()[-1]) for line in list(table)[2:12]}
    total_w, n_satellites = float(lines[4].split()[2]), int(lines[0].split()[2])
    assert sum(drawn_w.values()) + 0.0225 * n_satellites == pytest.approx(total_w, rel=0.005)
    assert f"most power are {max(drawn_w, key=drawn_w.get)} (" in lines[-1]


def test_a_short_pass_has_no_stay_and_long_steps_count_no_handovers(tmp_path):
    words = "scenario=walker", "scheme=dd_g", "handover.rule=planned", "deployments=5"
    folder = sweep_here(tmp_path, *words, "scenario.step_s=15,600")
    loaded = leoopt.load_results(folder)
    short, coarse = loaded.summary().itertuples()
    rate, stay_s, _ = by_hand([row for row in stored(folder) if row["scenario_step_s"] == 15])[1]
    assert stay_s > 4 * 15 and "mean_stay_s" not in short._fields
    assert short.handovers_per_ue_minute == pytest.approx(rate)
    assert np.isnan(coarse.handovers_per_ue_minute) and coarse.availability == coarse.demand_met / 5
    assert "lower scenario.step_s" in loaded._repr_html_()


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    words = "handover.rule=nearest,hysteresis,planned", "scheme=dd_g,fast", "deployments=3"
    tuning = "handover.margin_db=0.5,3", "handover.cost_j=1,30"
    return sweep_here(tmp_path_factory.mktemp("rules"), *PASS[:2], *words, *tuning)


@pytest.mark.parametrize("y", ["ee", "handovers_per_ue_minute"])
def test_a_plot_over_rules_has_each_with_its_most_usual_tuning(rules, y):
    loaded = leoopt.load_results(rules)
    (panel,) = loaded.plot(x="handover.rule", y=y, hue="scheme", where="scheme = 'dd_g'").axes
    lines = loaded.summary().query("handover_margin_db != 0.5 and handover_cost_j != 30")
    lines = lines[lines.scheme == "dd_g"].sort_values("handover_rule")
    assert len(lines) == 3
    np.testing.assert_allclose(panel.lines[0].get_ydata(), lines["mean" if y == "ee" else y])
    assert "= 3 dB" in panel.get_title() and "= 1 J" in panel.get_title()
    assert loaded.plot(x="handover.rule").get_figwidth() == 3.5


def test_the_latex_table_of_a_pass_has_its_figures_and_no_intervals(rules, tmp_path):
    assert command("export", rules, tmp_path / "t.tex").status == 0
    text = (tmp_path / "t.tex").read_text()
    assert "interval" not in text and "inf" not in text and "$(" not in text
    for line in leoopt.load_results(rules).summary().itertuples():
        assert f"& {line.handovers_per_ue_minute:.2f} &" in text
