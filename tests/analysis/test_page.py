"""The page: which runs it covers, when it is drawn again, and when drawing it goes wrong."""

import csv
import dataclasses
import html
import re

import pytest
from leoopt._pipeline.analysis.exhibits import charts, standard
from leoopt._pipeline.analysis.report import build
from leoopt._pipeline.analysis.report.after_sweep import report_after_sweep
from leoopt._pipeline.analysis.report.freshness import is_current
from leoopt._pipeline.commands.sweep import print_summary
from leoopt._pipeline.compare.runs import ExperimentRuns
from leoopt._pipeline.record.manifest import note_latest
from leoopt._pipeline.work import manifest_of

from tests.analysis.support import grids, leoopt, made_up, stored, write_rows


def test_a_report_is_redrawn_only_when_its_inputs_or_files_change(tmp_path):
    def is_redrawn():
        before = page.stat().st_ino if page.exists() else None
        assert report_after_sweep(folder) == [page]
        return page.stat().st_ino != before

    folder = made_up(tmp_path, lambda *_: "infeasible", "deployments=1")
    page = folder / "report.html"
    assert is_redrawn()
    assert "made infeasible" in page.read_text()
    assert not is_redrawn()
    page.write_text("edited")
    assert is_redrawn()
    made_up(tmp_path, lambda *_: 1.0, "deployments=2")
    assert is_redrawn()
    assert not is_redrawn()

    (folder / "figures" / "mine.png").touch()
    max((folder / "runs").iterdir()).unlink()
    assert is_redrawn()
    assert [path.name for path in (folder / "figures").glob("[!.]*")] == ["mine.png"]


def test_a_fault_in_the_report_is_only_a_warning(tmp_path, monkeypatch):
    folder = made_up(tmp_path, lambda *_: 1.0, "deployments=1")
    (folder / "figures").touch()
    status, _, err = leoopt("report", folder)
    assert status == 2
    assert "Cannot write" in err
    assert report_after_sweep(folder) == []
    monkeypatch.setattr(build, "ExperimentRuns", lambda *_: 1 / 0)
    assert report_after_sweep(folder) == []
    assert len(stored(folder)) == 1


def test_the_summary_and_the_page_show_service_and_count_the_runs_that_fall_short(
    tmp_path, capsys, undrawn
):
    services = {"proposed": [1 - 1e-9, 1.5, 0.999], "dd_g": [0.5, 0.7, None]}

    def figures(case, deployment):
        service = services[case.scheme][deployment]
        return {"ee": 1.0, "min_normalized_rate": service} if service else "infeasible"

    axes = "scheme=proposed,dd_g", "deployments=3"
    folder = made_up(tmp_path, figures, *axes)
    print_summary(grids(*axes)[0], ExperimentRuns(folder))
    out = capsys.readouterr().out
    assert [line.split()[-5:-1] for line in out.splitlines()[4:6]] == [
        ["1.250", "2", "of", "3"],
        ["0.600", "0", "of", "3"],
    ]
    assert "In 3 of the 5 ok runs, at least one UE gets less than its demand." in out
    page = report_after_sweep(folder)[0].read_text()
    assert "In 3 of the 5 solved runs, at least one UE gets less than its demand." in page
    assert '>1.250</td><td class="number">2 of 3<' in page


@pytest.fixture
def undrawn(monkeypatch):
    """Figures take most of a report's time, and these tests read only its words and numbers."""
    monkeypatch.setattr(build, "rendered", lambda *_: b"")
    monkeypatch.setattr(standard, "plan_picture", lambda _: None)
    monkeypatch.setattr(charts, "dots", lambda _: None)


def headlines(page):
    return re.findall(r'class="headline">(.*?)<', html.unescape(page.read_text()))


def recorded(output, ee, started_ms, *overrides):
    """A made-up sweep of one deployment, with its manifest. Returns its folder and key."""
    words = (*overrides, "deployments=1")
    folder = made_up(output, lambda case, _: ee[case.scheme], *words)
    manifest = dataclasses.replace(manifest_of(grids(*words)[0]), started_ms=started_ms)
    return folder, manifest.save(folder)


def test_a_report_leads_with_the_sweep_that_ran_last(tmp_path, undrawn):
    ee = {"proposed": 3.0, "dd_g": 2.0, "da_pa": 1.0}
    folder, first = recorded(tmp_path, ee, 1000, "scheme=proposed,da_pa")
    recorded(tmp_path, ee, 2000, "scheme=dd_g,da_pa")
    recorded(tmp_path, {"refined": None}, 3000, "scheme=refined")  # it stored no run
    (page,) = report_after_sweep(folder)
    latest, whole = headlines(page)
    assert re.match(r"Greedy .* 100.0% higher than Full power", latest)
    assert re.match(r"Proposed .* 50.0% higher than Greedy", whole)
    assert "leoopt sweep scheme=dd_g,da_pa" in page.read_text()
    with (folder / "figures" / "latest-ee_by_scheme.csv").open() as file:
        assert [line["scheme"] for line in csv.DictReader(file)] == ["dd_g", "da_pa"]

    note_latest(folder, first)
    report_after_sweep(folder)
    assert re.match(r"Proposed .* 200.0% higher than Full power", headlines(page)[0])
    note_latest(folder, first)
    assert is_current(folder)

    note_latest(folder, recorded(tmp_path, ee, 4000, "scheme=proposed,dd_g,da_pa")[1])
    report_after_sweep(folder)
    assert headlines(page) == [whole]
    assert not list(folder.glob("figures/latest-*"))


def test_a_filtered_report_says_so_keeps_its_gaps_and_is_not_kept(tmp_path, undrawn):
    ee = {"joint": 4.0, "proposed": 3.0, "dd_g": 2.0}
    folder, _ = recorded(tmp_path, ee, 1000, "scheme=joint,proposed,dd_g")
    other, _ = recorded(tmp_path, ee, 1000, "scheme=joint", "name=other")
    where = "scheme <> 'joint' -- <b>"
    assert leoopt("report", tmp_path, "--where", where, "--metric", "gap_to_joint").status == 0
    for page in (tmp_path / "report.html", folder / "report.html"):
        assert re.search(r"is filtered. It covers only the 2\sof 3 runs", page.read_text())
        assert "<b>" not in page.read_text()
        assert "Proposed has the lowest gap to joint optimisation, 25 points" in headlines(page)[0]
    assert not (other / "report.html").exists()
    assert not is_current(folder)
    assert headlines(report_after_sweep(folder)[0])[0].startswith("Joint optimisation has")
    assert not list(folder.glob("figures/gap_to_joint*"))
    assert leoopt("report", folder, "--metric", "sum_rate").status == 0
    assert not is_current(folder)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--where", "scheme = dd_g"], "text in single quotes"),
        (["--where", "n_rf >"], "--where 'n_rf >': Parser Error"),
        (["--where", ""], "Give a condition"),
        (["--where", "n_rf > 9"], "matches --where 'n_rf > 9'"),
        (["--metric", "sum_rates"], "Did you mean sum_rate?"),
        (["--metric", "scheme"], "is not a numeric metric"),
        (["--metric", "gap_to_upper_bound"], "has a value for the gap to the upper bound"),
    ],
)
def test_a_choice_that_cannot_be_drawn_is_refused_and_changes_nothing(real, words, message):
    before = {path: path.stat().st_mtime_ns for path in real.rglob("*")}
    status, _, err = leoopt("report", real, *words)
    assert (status, message in err) == (2, True), err
    assert {path: path.stat().st_mtime_ns for path in real.rglob("*")} == before


def test_names_stay_text_in_a_figures_numbers(awkward, tmp_path, undrawn):
    (row,) = stored(awkward)
    folder = write_rows(tmp_path / "mine", [row | {"scheme": '=a, "b"'}])
    assert headlines(report_after_sweep(folder)[0])[0].startswith('=a, "b" has a demand-aware EE')
    with (folder / "figures" / "ee_by_scheme.csv").open(encoding="utf-8") as file:
        (line,) = csv.DictReader(file)
    assert (line["scheme"], float(line["mean"]), line["low"]) == ('\'=a, "b"', row["ee"], "")
    with (folder / "figures" / "plan-ues.csv").open(encoding="utf-8") as file:
        assert [line["name"] for line in csv.DictReader(file)][1:3] == ["$x^$", "'=1+1"]
