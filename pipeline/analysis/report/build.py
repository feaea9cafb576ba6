"""Make each experiment's figures and page, and one page for a whole output folder."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import jinja2
import pandas as pd

from leoopt.core.errors import InputError
from leoopt.version import __version__

from ...compare.labels import quantity
from ...compare.runs import ExperimentRuns
from ...core.console import progress_bar
from ...core.text import counted, shortened
from ...record.manifest import latest_first
from ...record.reader import experiment_dirs
from ..data.metrics import name_of_metric, with_metric
from ..data.views import matching_runs
from ..exhibits.standard import Standard
from ..exhibits.style import PAGE_WIDTH_IN, house_style, phone_png, rendered
from ..exhibits.tables import Exhibit, ReportTable, as_csv, gain_table, unsolved_table
from ..paper.checks import Finding
from ..paper.experiments import PAPER_EXPERIMENTS
from ..target import replacing
from .freshness import (
    FIGURES_FOLDER,
    PAGE_NAME,
    inputs_digest,
    record_drawing,
)
from .verdict import Verdict, verdict_of

_LONGEST_COMMAND = 600


class ReportScope(NamedTuple):
    """What a user asks of a report.

    Attributes
    ----------
    where : an SQL condition on the view `runs`
    metric : a numeric column of `runs`, SQL or FILE.py:FUNCTION; by default, what the runs aim at
    """

    where: str | None = None
    metric: str | None = None

    @property
    def column(self) -> str | None:
        """The metric's name."""
        return None if self.metric is None else name_of_metric(self.metric)

    def among(self, results: ExperimentRuns) -> ExperimentRuns | None:
        """The chosen runs, or None if there is nothing to report."""
        if self.where is not None:
            results = results.only([key for _, key in matching_runs(results.folder, self.where)])
        results = with_metric(results, self.metric)
        # Without any value of the objective, a report still tells why the runs have no result.
        is_other = self.metric not in (None, *results.objectives)
        is_empty = results.runs.empty or (is_other and results.runs[self.column].isna().all())
        return None if is_empty else results

    def why_nothing(self, folder: Path) -> str:
        """The error for a folder in which `among` found nothing."""
        needs = [] if self.where is None else [f"matches --where {self.where!r}"]
        if self.column:
            needs.append(f"has a value for the {quantity(self.column).words}")
        return f"No run in {folder} {' and '.join(needs)}. `leoopt query` shows what it holds."


EVERYTHING = ReportScope()


class Sweep(NamedTuple):
    """The sweep that a report leads with. `note` introduces its command."""

    started_ms: int
    note: str
    command: str


def latest_sweep(results: ExperimentRuns) -> tuple[Sweep | None, ExperimentRuns]:
    """The latest sweep that has any of the runs, and those runs.

    If no sweep names any, as when only Parquet files were copied in, all are returned.
    """
    for index, (started_ms, manifest) in enumerate(latest_first(results.folder)):
        own = results.only(manifest.run_keys)
        if n_runs := len(own.runs):
            n_asked = len(manifest.run_keys)
            share = f"{n_runs:,} of the " if n_runs < n_asked else "the "
            note = (
                f"This covers {share}{counted(n_asked, 'run')} of the latest sweep"
                f"{' that has any runs here' if index else ''}, started on "
                f"{datetime.fromtimestamp(started_ms / 1000, UTC):%Y-%m-%d at %H:%M} UTC:"
            )
            return Sweep(started_ms, note, shortened(manifest.command, _LONGEST_COMMAND)), own
    return None, results


_LATEST_PREFIX = "latest-"


@dataclass(frozen=True)
class Picture:
    """An exhibit once it is drawn."""

    name: str
    title: str
    caption: str
    png: bytes
    phone_png: bytes | None
    tables: list[ReportTable]
    files: list[str]


@dataclass(frozen=True)
class RunsReport:
    """All that a page says of one set of runs."""

    n_runs: int
    verdicts: list[Verdict]
    notes: list[str]
    pictures: list[Picture]
    gains: ReportTable | None
    unsolved: ReportTable


@dataclass(frozen=True)
class Section:
    """One experiment's share of a page.

    Attributes
    ----------
    n_stored : the experiment's runs, whether or not they were chosen
    lead : the chosen runs of the latest sweep
    whole : all chosen runs. It is `lead` itself if there are no others
    """

    name: str
    n_stored: int
    sweep: Sweep | None
    lead: RunsReport
    whole: RunsReport
    findings: list[Finding]


def write_reports(folder: Path, scope: ReportScope = EVERYTHING) -> Path:
    """Report on an experiment's folder, or on all in an output folder. Returns the page."""
    folders = experiment_dirs(folder)
    if not (sections := draw_sections(folders, scope)):
        raise InputError(scope.why_nothing(folder))
    if folders[0] in (folder, folder.parent):
        return folders[0] / PAGE_NAME
    _write(folder / PAGE_NAME, _page(folder.resolve().name, sections, scope))
    return folder / PAGE_NAME


def draw_sections(folders: list[Path], scope: ReportScope = EVERYTHING) -> list[Section]:
    """Write each experiment's own figures and page. The paper's come first, in its order.

    An experiment that has nothing of what was chosen is left as it is.
    """
    order = {name: index for index, name in enumerate(PAPER_EXPERIMENTS)}
    sections: list[Section] = []
    with progress_bar("Drawing", None) as show, house_style():
        for folder in sorted(folders, key=lambda folder: order.get(folder.name, len(order))):
            if section := _draw_experiment(folder, scope):
                sections.append(section)
            show(len(sections))
    return sections


def _draw_experiment(folder: Path, scope: ReportScope) -> Section | None:
    inputs = inputs_digest(folder)  # before reading, as a sweep may be adding rows
    paper = PAPER_EXPERIMENTS.get(folder.resolve().name)
    stored = ExperimentRuns(folder, paper.settings if paper else None)
    if stored.runs.empty:
        raise InputError(f"{folder} holds no runs. Run its sweep first.")
    if (results := scope.among(stored)) is None:
        return None
    is_whole = scope == EVERYTHING
    exhibits, findings = paper.examine(results) if paper and is_whole else ([], [])
    sweep, latest = latest_sweep(results)
    lead = whole = _draw_part(results, scope.column, exhibits)
    if latest is not results:
        lead = _draw_part(latest, scope.column, prefix=_LATEST_PREFIX)
    section = Section(results.name, len(stored.runs), sweep, lead, whole, findings)
    _write(folder / PAGE_NAME, _page(results.name, [section], scope))
    (folder / FIGURES_FOLDER).mkdir(exist_ok=True)
    files = {file for picture in (*lead.pictures, *whole.pictures) for file in picture.files}
    record_drawing(folder, inputs if is_whole else None, sorted(files))
    return section


def _draw_part(
    results: ExperimentRuns, metric: str | None, first: Sequence[Exhibit] = (), prefix: str = ""
) -> RunsReport:
    standard, folder = Standard(results, metric), results.folder / FIGURES_FOLDER
    # Runs with different objectives are each judged by their own.
    metrics = pd.Series(metric, results.points.index) if metric else results.objectives
    verdicts = [verdict_of(results, name, own.index) for name, own in metrics.groupby(metrics)]
    pictures = [_draw(each, folder, prefix) for each in (*first, *standard.exhibits())]
    gains = gain_table(results) if metric in (None, "ee") else None
    unsolved = unsolved_table(results)
    return RunsReport(len(results.runs), verdicts, standard.notes, pictures, gains, unsolved)


def _draw(exhibit: Exhibit, folder: Path, prefix: str) -> Picture:
    name, figure = prefix + exhibit.name, exhibit.draw()
    files = {f"{name}.{kind}": rendered(figure, kind) for kind in ("png", "pdf")}
    files |= {f"{name}{suffix}.csv": as_csv(frame) for suffix, frame in exhibit.numbers().items()}
    for file, content in files.items():
        _write(folder / file, content)
    png = files[f"{name}.png"]
    narrow = phone_png(exhibit.draw) if png and figure.get_figwidth() == PAGE_WIDTH_IN else None
    return Picture(name, exhibit.title, exhibit.caption, png, narrow, exhibit.tables, list(files))


def _page(title: str, sections: list[Section], scope: ReportScope) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = templates.get_template("page.html")
    text = template.render(title=title, sections=sections, where=scope.where, version=__version__)
    return text.encode(errors="replace")


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Make room for it, or copy the results to a "
            "folder that you can write to."
        ) from None
