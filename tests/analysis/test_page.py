"""The page: when it is drawn again, and when drawing it goes wrong."""

from pipeline.analysis.report import build
from pipeline.analysis.report.after_sweep import report_after_sweep
from tests.analysis.support import leoopt, made_up, stored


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
