"""After runs were merged or removed, bring the reports and MLflow in line with the record."""

from collections.abc import Collection, Mapping
from pathlib import Path

from ..analysis.report.after_sweep import report_after_sweep
from ..analysis.report.freshness import FIGURES_FOLDER, PAGE_NAME, record_drawing
from ..core.console import progress_bar
from ..record.reader import held_experiments, part_files
from ..tracking.align import align_mlflow


def follow_record(changed: Mapping[Path, Collection[str]]) -> bool:
    """Given each changed experiment and the keys that left it, returns whether MLflow followed."""
    aligned = True
    for folder, removed in changed.items():
        reports = _redraw(folder)
        with progress_bar("Logging to MLflow", None) as show:
            aligned &= align_mlflow(folder, removed=removed, reports=reports, on_progress=show)
    for output in {folder.resolve().parent for folder in changed}:
        if (output / PAGE_NAME).exists():
            _redraw_output(output)
    return aligned


def _redraw(experiment_dir: Path) -> list[Path]:
    """A page that cannot be drawn again must not go on showing other runs."""
    reports = report_after_sweep(experiment_dir) if part_files(experiment_dir) else []
    if not reports:
        (experiment_dir / PAGE_NAME).unlink(missing_ok=True)
        if (experiment_dir / FIGURES_FOLDER).is_dir():
            record_drawing(experiment_dir, "", [])
    return reports


def _redraw_output(output: Path) -> None:
    if any(map(part_files, held_experiments(output))):
        from ..analysis.report.build import write_reports

        write_reports(output)
    else:
        (output / PAGE_NAME).unlink()
