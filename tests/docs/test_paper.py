"""Every experiment runs shrunken, and `make paper` draws and judges them all."""

import html
import shutil

import pytest
from leoopt._pipeline.analysis.paper.claims import CLAIMS
from leoopt._pipeline.analysis.paper.experiments import PAPER_EXPERIMENTS
from leoopt._pipeline.analysis.report.build import draw_sections
from leoopt._pipeline.core.environment import PROJECT_ROOT
from PIL import Image

from docs.refresh_claims import refresh, write_manual
from leoopt import InputError
from tests.analysis.support import grids, leoopt, stored
from tests.docs.shrunken import commands_of, run_shrunken

SHIPPED = {path.stem for path in (PROJECT_ROOT / "conf" / "experiment").glob("*.yaml")}


@pytest.mark.system
@pytest.mark.parametrize("name", PAPER_EXPERIMENTS)
def test_each_experiment_has_its_figures_and_the_runs_for_its_claims(paper_results, name):
    folder = paper_results / name
    assert {row["status"] for row in stored(folder)} == {"ok"}
    figures = {PAPER_EXPERIMENTS[name].main_figure, "plan"}
    figures |= {claim.figure for claim in CLAIMS.get(name, []) if claim.figure}
    for figure in figures:
        assert (folder / "figures" / f"{figure}.pdf").read_bytes().startswith(b"%PDF")
        with Image.open(folder / "figures" / f"{figure}.png") as image:
            assert image.width == 700 or image.width > 900  # a journal's column, or wider
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("Least favourable") == len(CLAIMS.get(name, []))
    assert "without runs" not in page


@pytest.mark.system
def test_one_page_holds_every_claim(paper_results):
    assert {path.parent.name for path in paper_results.glob("*/runs")} == set(PAPER_EXPERIMENTS)
    page = html.unescape((paper_results / "report.html").read_text(encoding="utf-8"))
    assert all(claim.statement in page for claims in CLAIMS.values() for claim in claims)
    papers, _, ours = page.partition("Our own observations")
    assert "the best that it found" not in papers
    assert "the best that it found" in ours
    assert "Gain of refined over proposed" in page


def test_the_manual_lists_todays_claims_and_ours_apart():
    text = (PROJECT_ROOT / "docs" / "reference" / "claims.md").read_text(encoding="utf-8")
    tables = text.split("## Our own observations")
    for claim in (claim for claims in CLAIMS.values() for claim in claims):
        assert f"| {claim.statement} |" in tables[claim.is_ours]
        below = text.partition(f"**{claim.statement}**")[2].splitlines()
        assert below[2] == f"- Rule: {claim.rule}"


@pytest.mark.system
def test_the_papers_rows_verify(paper_results):
    status, out, _ = leoopt("verify", paper_results)
    assert status == 0, out


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_paper_uses_the_papers_settings_and_the_quick_look_stays_apart():
    full, quick = (
        grids(*commands_of(line)[0][1:]) for line in ("make paper", "make paper QUICK=1")
    )
    for grid in full:
        assert (grid.config["ce.n_samples"], grid.config["deployments"]) == (10**6, 10)
        for column, value in PAPER_EXPERIMENTS[grid.experiment].settings.items():
            assert value == grid.config.get(
                f"system.{column}", grid.config.get(f"scenario.{column}")
            )
    assert quick[0].output != full[0].output


@pytest.mark.parametrize("name", sorted(SHIPPED - set(PAPER_EXPERIMENTS)))
def test_the_other_experiments_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_shrunken(["sweep", f"experiment={name}"])
    assert "ok" in {row["status"] for row in stored(tmp_path / "results" / name)}
    assert leoopt("verify", "results").status == 0


@pytest.mark.system
def test_the_manual_is_refreshed_from_results(paper_results, tmp_path):
    page = tmp_path / "reference" / "claims.md"
    page.parent.mkdir()
    page.write_text("kept\n<!-- generated: begin -->\nstale\n<!-- generated: end -->\nalso kept\n")
    sections = draw_sections([paper_results / "n_ues", paper_results / "optimality_gap"])
    write_manual(sections, tmp_path)
    text = page.read_text(encoding="utf-8")
    assert text.startswith("kept\n")
    assert text.endswith("also kept\n")
    assert "stale" not in text
    assert f"| EE falls as UEs are added. | **{sections[0].findings[0].verdict}** |" in text
    assert sections[0].findings[0].evidence in text
    assert f"| {' | '.join(sections[1].whole.gains.rows[0])} |" in text
    pictures = sorted(path.name for path in (tmp_path / "figures").iterdir())
    assert pictures == ["n_ues.png", "optimality_gap.png", "plan.png"]
    assert all(f"(../figures/{name})" in text for name in pictures)
    with pytest.raises(InputError, match="lacks dac_bits"):
        refresh(paper_results / "n_ues", tmp_path)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_claims_only_adds_deployments_to_the_points_of_make_paper(monkeypatch):
    monkeypatch.chdir(PROJECT_ROOT)
    paper, more = (grids(*words[1:]) for words in commands_of("make claims") if words[0] == "sweep")
    cases = {grid.folder: {case.key for case in grid.cases} for grid in paper}
    assert len(more) == len(list((PROJECT_ROOT / "conf" / "claims").glob("*.yaml"))) > 0
    for grid in more:
        assert {case.key for case in grid.cases} <= cases[grid.folder]
        assert grid.config["deployments"] > 10
