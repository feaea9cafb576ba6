"""Users' own schemes in sweeps, and the results as Python sees them."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import leoopt
from tests.pipeline.harness import ROOT, TINY, assert_complete, stored_rows

MINE = """\
import os

from helper import SHARE
from nearest import nearest

import leoopt

open({imported!r}, "w").close()


def scaled(problem, *, share=1.0):
    plan = nearest(problem)
    return leoopt.Plan(plan.rf_chains, plan.power_w * share * SHARE)


def faulty(problem, *, fault):
    if fault == "raise":
        return 1 / 0
    if fault == "exit":
        os._exit(3)
    return scaled(problem, share=1e9 if fault == "cheat" else 1)
"""


@pytest.fixture
def mine(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "mine.py").write_text(MINE.format(imported=str(tmp_path / "imported")))
    (tmp_path / "helper.py").write_text("SHARE = 1\n")


def test_an_edit_redoes_only_its_own_runs_and_versions_stay_apart(mine, run_here):
    words = [
        "sweep",
        *TINY[1:],
        "scheme=da_pa,mine.py:scaled",
        "options.share=0.5,1",
        "deployments=3",
    ]
    assert "scaled" in run_here(*words).out
    first = assert_complete(Path("results"), 9)
    assert Counter(row["scheme"] for row in first) == {"da_pa": 3, "scaled": 6}

    Path("helper.py").write_text("SHARE = 0.5\n")
    run_here(*words)
    rows = assert_complete(Path("results"), 15)
    assert all(row in rows for row in first)

    Path("imported").unlink()
    results = leoopt.load_results("results")
    assert list(results.summary().ok) == [3] * 5
    own = results.runs[results.runs.scheme == "scaled"]
    helpers = own.run_key.map(lambda key: results.source(key)["helper.py"])
    old, new = own[helpers == "SHARE = 1\n"], own[helpers == "SHARE = 0.5\n"]
    assert list(old[old.options.str.contains("0.5")].ee) == list(
        new[new.options.str.contains("1")].ee
    )
    for command in ("report", "verify", "status"):
        run_here(command, "results")
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    "fault", ["raise", "cheat", pytest.param("exit", marks=pytest.mark.system)]
)
def test_a_fault_is_a_failed_row_with_the_users_line(fault, mine, run_here):
    words = ["scheme=mine.py:faulty", f"options.fault=none,{fault}", "deployments=1"]
    run_here("sweep", *TINY[1:], *words, status=1)
    rows = {row["status"]: row for row in stored_rows(Path("results/default"))}
    assert rows.keys() == {"ok", "failed"}
    line = {"raise": 18, "exit": 20, "cheat": 21}[fault]
    assert f"mine.py, line {line}, in faulty" in rows["failed"]["message"]
    with pytest.raises(leoopt.InputError, match=f"line {line}"):
        leoopt.load_results("results").result(rows["failed"]["run_key"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["scheme=mine.py:scaled", "options.shaer=1"], "share"),
        (["scheme=mine.py:scaled", "options.share=1,half"], "takes a number"),
        (["options.share=1"], "no scheme takes it"),
    ],
)
def test_options_are_checked_before_anything_runs(words, message, mine, run_here):
    assert message in run_here("sweep", *words, status=2).err
    assert not Path("results").exists()


def test_the_examples_stand_in_order_below_the_optimum(mine, run_here):
    assert "nearest" in run_here("solve", "scheme=nearest.py:nearest").out
    scenario, system = leoopt.random_scenario(n_satellites=3, n_ues=5), {"architecture": "pc"}
    schemes = "nearest.py:nearest", "local_search.py:local_search", "exhaustive"
    simple, searched, best = (
        leoopt.solve(scenario, system, scheme, ce={"n_samples": 500}) for scheme in schemes
    )
    assert best.proven
    assert simple.ee < searched.ee <= best.upper_bound


def test_loaded_results_agree_with_the_rows(first_sweep):
    folder = first_sweep[0] / "results"
    rows, results = stored_rows(folder / "default"), leoopt.load_results(folder)
    assert repr(results) == "<Results of default: 12 ok>"
    assert len(results.ues) == 36
    assert results.links.power_w.sum() == pytest.approx(
        sum(results.result(row["run_key"]).plan.power_w.sum() for row in rows)
    )
    for row in rows:
        result = results.result(row["run_key"])
        again = leoopt.evaluate(result.scenario, result.system, result.plan)
        assert result.ee == row["ee"] == pytest.approx(again.ee, rel=1e-12)

    means = results.runs.groupby(["architecture", "scheme"]).ee.mean()
    summary = results.summary(against="da_pa").set_index(["architecture", "scheme"])
    assert summary.mean_ee.to_dict() == pytest.approx(means.to_dict())
    gain = means["pc", "proposed"] / means["pc", "da_pa"] - 1
    assert summary.ee_gain["pc", "proposed"] == pytest.approx(gain)
    drawn = [line.get_xydata().astype(float) for axes in results.plot().axes for line in axes.lines]
    assert all(np.isclose(np.concatenate(drawn), mean).any() for mean in means)
    for shown in (results, result, result.scenario, result.system):
        assert "<table" in shown._repr_html_()

    with pytest.raises(leoopt.InputError, match="No run has the key"):
        results.result("0")
    with pytest.raises(leoopt.InputError, match="do not differ in such a setting"):
        results.plot(x="n_rf")
