"""The page: when it is drawn again, and when drawing it goes wrong."""

from pipeline.analysis.report import build
from pipeline.analysis.report.after_sweep import report_after_sweep
from pipeline.commands.summary_table import print_summary
from pipeline.compare.summary import Summariser
from tests.analysis.support import grids, leoopt, made_up, stored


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
    monkeypatch.setattr(build, "Results", lambda *_: 1 / 0)
    assert report_after_sweep(folder) == []
    assert len(stored(folder)) == 1


def test_the_summary_and_the_page_show_service_and_count_the_runs_that_fall_short(tmp_path, capsys):
    services = {"proposed": [1 - 1e-9, 1.5, 0.999], "dd_g": [0.5, 0.7, None]}

    def figures(case, deployment):
        service = services[case.scheme][deployment]
        return {"ee": 1.0, "min_normalized_rate": service} if service else "infeasible"

    axes = "scheme=proposed,dd_g", "deployments=3"
    folder = made_up(tmp_path, figures, *axes)
    keys = [row["run_key"] for row in stored(folder)]
    print_summary(grids(*axes)[0], Summariser(folder).summarise(keys))
    out = capsys.readouterr().out
    assert [line.split()[-3:-1] for line in out.splitlines()[4:6]] == [
        ["1.250", "1"],
        ["0.600", "2"],
    ]
    assert "In 3 of the 5 ok runs, at least one UE gets less than its demand." in out
    page = report_after_sweep(folder)[0].read_text()
    assert "In 3 of the 5 solved runs, at least one UE gets less than its demand." in page
    assert '>1.250</td><td class="number">1<' in page
