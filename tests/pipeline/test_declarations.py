"""What is declared once reaches every column, view, export and MLflow entry."""

import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from leoopt._pipeline.core.environment import PROJECT_ROOT
from scipy import io

import leoopt
from leoopt.scheme.registry import SCHEMES
from tests.analysis.support import SMALL, grids, made_up, stored, sweep_here

USE_IT = """
import json, pathlib, sys
from leoopt._pipeline.tracking.entries import entry_of
from tests.analysis.support import leoopt, stored, sweep_here

folder = sweep_here(pathlib.Path("results"), *sys.argv[1:])
for name in ("runs.mat", "runs.csv"):
    assert leoopt("export", folder, name).status == 0
rows = stored(folder)
sql = "SELECT surplus FROM ues JOIN runs USING (run_key) ORDER BY deployment, ue"
view = json.loads(leoopt("query", folder, sql, "--format=json").out)
print(json.dumps({
    "view": [row["surplus"] for row in view],
    "mlflow": {point.key: point.value for point in entry_of(rows[-1], {}, None, []).metrics},
}))
"""


def test_a_metric_and_a_figure_per_ue_take_one_file(tmp_path):
    words = (*SMALL, "scheme=da_pa")
    sweep_here(tmp_path / "results", *words, "deployments=1")
    for name in ("leoopt", "pipeline", "conf", "tests/analysis"):
        shutil.copytree(PROJECT_ROOT / name, tmp_path / name)
    path = tmp_path / "leoopt" / "model" / "evaluate.py"
    declared = """    best_rate: Annotated[float, Metric(float, "greatest rate", _RATE)]
    surpluses: Annotated[Floats, Metric(float, "rate less demand", _RATE, "ues", "surplus")]
"""
    computed = "best_rate=float(rates.max()), surpluses=rates - demands, "
    source = path.read_text().replace(
        "    sum_rate: Annotated", declared + "    sum_rate: Annotated"
    )
    path.write_text(source.replace("sum_rate=float", computed + "sum_rate=float"))
    command = [sys.executable, "-c", USE_IT, *words, "deployments=2"]
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    got = json.loads(subprocess.check_output(command, cwd=tmp_path, env=env))

    old, new = stored(tmp_path / "results" / "default")
    surpluses = [ue["rate"] - ue["demand"] for ue in new["ues"]]
    assert (old["best_rate"], old["surpluses"]) == (None, None)
    assert new["best_rate"] == got["mlflow"]["best_rate"] == max(ue["rate"] for ue in new["ues"])
    assert got["view"] == [None] * 3 + surpluses == [None] * 3 + new["surpluses"]
    assert repr(new["best_rate"]) in (tmp_path / "runs.csv").read_text()
    exported = io.loadmat(tmp_path / "runs.mat", simplify_cells=True)
    assert exported["ues"]["surplus"].tolist() == pytest.approx(
        [float("nan")] * 3 + surpluses, nan_ok=True
    )
    assert exported["units"]["surplus"] == "bit/s/Hz"


def test_a_new_version_of_a_scheme_gets_new_keys_and_is_never_pooled(tmp_path, monkeypatch):
    def keys():
        return {case.scheme: case.run_key(0) for case in grids("scheme=dd_g,da_pa")[0].cases}

    before, words = keys(), ("scheme=dd_g,da_pa", "deployments=2")
    made_up(tmp_path, lambda *_: 1.0, *words)
    monkeypatch.setitem(SCHEMES, "dd_g", dataclasses.replace(SCHEMES["dd_g"], version=2))
    assert [scheme for scheme, key in keys().items() if key != before[scheme]] == ["dd_g"]
    folder = made_up(tmp_path, lambda *_: 3.0, *words)
    means = leoopt.load_results(folder).summary().set_index("scheme").mean_ee.to_dict()
    assert means == {"da_pa": 1, "dd_g v1": 1, "dd_g v2": 3}


WITH_A_NEW_OBJECTIVE = """
import pathlib
import leoopt
from leoopt._pipeline.config import expansion
from tests.analysis.support import leoopt as command, made_up

assert "no solver" in command("solve", "goal.objective=chains").err
expansion.check_goal = lambda *_: None  # the rows are made up, so they need none

def figures(case, deployment):
    return {"active_chains": {"dd_g": 9, "joint": 6}[case.scheme], "ee": len(case.scheme) ** -1.0}

words = "scheme=dd_g,joint", "goal.objective=chains", "deployments=1"
folder = made_up(pathlib.Path("results"), figures, *words)
results = leoopt.load_results(folder)
print(results, results.runs.objective_gap_to_joint.max(), results.plot().axes[0].get_xlabel())
assert command("report", folder).status == 0
"""


def test_an_objective_takes_one_line_apart_from_its_solver(tmp_path):
    for name in ("leoopt", "pipeline", "conf", "tests/analysis"):
        shutil.copytree(PROJECT_ROOT / name, tmp_path / name)
    path, line = (
        tmp_path / "leoopt/model/goal.py",
        '"chains": Objective("active_chains", "chains"),',
    )
    path.write_text(path.read_text().replace("OBJECTIVES = {", "OBJECTIVES = {" + line))
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", WITH_A_NEW_OBJECTIVE]
    shown = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
    assert re.search(
        r"mean chains.* rank .*\njoint +1 +6.000 +- +1 .*\ndd_g +1 +9.000 +\+50.0% +2 ", shown
    )
    assert shown.endswith(" 0.5 Number of active RF chains\n")
    page = (tmp_path / "results/default/report.html").read_text()
    assert "Joint optimisation has the lowest number of active RF chains, 33.3% lower" in page
