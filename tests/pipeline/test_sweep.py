"""`leoopt sweep` and `leoopt solve`, end to end."""

import json
import re
from statistics import fmean

import pytest
from leoopt._pipeline.cli import main
from leoopt._pipeline.compute.version_check import source_digest

from tests.pipeline import harness
from tests.pipeline.harness import INCIDENTAL, TINY, assert_complete, stored_rows


def test_a_sweep_stores_what_one_process_computes(first_sweep):
    folder, _, _ = first_sweep
    rows = assert_complete(folder / "results", 12)
    runs = {(row["architecture"], row["scheme"], row["deployment"]) for row in rows}
    assert len(runs) == 12
    harness.assert_equal_to_one_process(rows)
    assert {row["source_digest"] for row in rows} == {source_digest()}
    assert {path.name for path in folder.iterdir()} == {"results", "pipeline.py"}


def test_the_summary_compares_the_schemes(first_sweep):
    folder, _, process = first_sweep
    rows = stored_rows(folder / "results" / "default")
    proposed, da_pa = (
        fmean(row["ee"] for row in rows if (row["architecture"], row["scheme"]) == ("pc", scheme))
        for scheme in ("proposed", "da_pa")
    )
    (line,) = re.findall(r"^pc +da_pa .*", process.stdout, re.MULTILINE)
    assert line.split()[2:5] == ["3", f"{da_pa:#.4g}", f"{da_pa / proposed - 1:+.1%}"]
    assert "leoopt ui results/default" in process.stdout
    assert "12 runs, 0 done, 12 to do" in process.stderr
    assert "warning" not in process.stderr


def test_a_sweep_ends_with_a_page_that_mlflow_holds_too(first_sweep):
    folder, _, process = first_sweep
    assert "Report:  results/default/report.html" in process.stdout
    page = folder / "results" / "default" / "report.html"
    (attached,) = set(folder.rglob("report.html")) - {page}
    assert attached.read_bytes() == page.read_bytes()
    assert "over the same 3 deployments" in page.read_text()


def test_the_same_command_computes_nothing_and_a_wider_one_only_the_new(
    copied_sweep, run_here, tmp_path
):
    before = stored_rows(tmp_path / "results" / "default")
    again = run_here(*copied_sweep)
    assert "12 done, 0 to do" in again.err
    assert assert_complete(tmp_path / "results", 12) == before
    assert len(harness.tracked(tmp_path / "results")) == 12 + 1

    # One satellite with one chain cannot serve three UEs.
    wider = [*copied_sweep, "scheme=da_pa", "deployments=4", "system.n_rf=1,4", "ray.num_cpus=1"]
    assert "16 runs, 6 done, 10 to do" in run_here(*wider, "--dry-run").out
    assert "infeasible" in run_here(*wider).out
    after = assert_complete(tmp_path / "results", 22)
    assert after[:12] == before
    harness.assert_equal_to_one_process(after[12:])
    infeasible = [row for row in after if row["n_rf"] == 1]
    assert {(row["status"], row["ee"], len(row["ues"])) for row in infeasible} == {
        ("infeasible", None, 3)
    }
    assert all(row["message"] for row in infeasible)


@pytest.mark.system
def test_spread_batches_give_the_same_result(copied_sweep, tmp_path):
    words = ["scheme=da_pa", "ce.n_samples=3e5", "ce.max_iterations=8", "deployments=1"]
    with harness.start(tmp_path, "sweep", *words, "ray.num_cpus=2") as sweep:
        sweep.until(lambda: sweep.alive("ray::batches"))
        workers = set(sweep.alive("ray::")) - set(sweep.alive("Agent"))
        sweep.ends_with(0)
    assert len(workers) == 2
    harness.assert_equal_to_one_process(assert_complete(tmp_path / "results", 13)[12:])


def test_solve_prints_the_row_that_a_sweep_stores(first_sweep, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", *TINY, "deployment=2", "system.architecture=pc", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    rows = {row["run_key"]: row for row in stored_rows(first_sweep[0] / "results" / "default")}
    stored = rows[printed["run_key"]]
    assert list(printed) == list(stored)
    assert all(printed[name] == stored[name] for name in stored.keys() - set(INCIDENTAL))
    assert main(["solve", *TINY, "deployment=2", "system.architecture=pc"]) == 0
    plan = capsys.readouterr().out
    assert f"{stored['ee']:#.5g} 1/W" in plan
    assert all(f"{ue['rate']:.3f}" in plan for ue in stored["ues"])
    assert list(tmp_path.iterdir()) == []


def test_solve_shows_names_as_they_are(first_sweep, tmp_path, capsys):
    row = stored_rows(first_sweep[0] / "results" / "default")[0]
    content = {
        "satellites": [
            {key: entry[key] for key in ("position_m", "velocity_m_s")}
            for entry in row["satellites"]
        ],
        "ues": [
            {"name": f"[/b]:smile:{index}", "position_m": ue["position_m"], "demand": 2}
            for index, ue in enumerate(row["ues"])
        ],
    }
    (tmp_path / "s.json").write_text(json.dumps(content))
    assert main(["solve", "scenario=file", f"scenario.path={tmp_path}/s.json", *TINY[:2]]) == 0
    assert capsys.readouterr().out.count("[/b]:smile:2") >= 2


@pytest.mark.parametrize(
    ("override", "status", "message"),
    [
        ("system.n_rf=1", 0, "infeasible: "),
        ("system.n_rf=2,3", 2, "several values: system.n_rf"),
        ("deployments=3", 2, "deployment=INDEX"),
    ],
)
def test_solve_says_why_it_has_no_plan(override, status, message, capsys):
    assert main(["solve", *TINY, override]) == status
    assert message in capsys.readouterr().err
