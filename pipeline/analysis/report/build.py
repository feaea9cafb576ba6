"""Make each experiment's figures and page, and one page for a whole output folder."""

import base64
from dataclasses import dataclass
from pathlib import Path

import jinja2

from leoopt.core.errors import InputError
from leoopt.version import __version__
from pipeline.analysis.exhibits.exhibit import Table
from pipeline.analysis.exhibits.results import Results
from pipeline.analysis.exhibits.sample import status_note
from pipeline.analysis.exhibits.standard import Standard
from pipeline.analysis.exhibits.style import house_style, rendered
from pipeline.analysis.exhibits.tables import gain_table, unsolved_table
from pipeline.analysis.paper.checks import Finding
from pipeline.analysis.paper.experiments import PAPER_EXPERIMENTS
from pipeline.analysis.report.freshness import (
    FIGURES_FOLDER,
    PAGE_NAME,
    inputs_digest,
    record_drawing,
)
from pipeline.analysis.target import replacing
from pipeline.compare.service import demand_note
from pipeline.core.console import progress_bar
from pipeline.record.reader import experiment_dirs


@dataclass(frozen=True)
class Picture:
    """An exhibit once it is drawn."""

    name: str
    title: str
    caption: str
    png: bytes
    tables: list[Table]


@dataclass(frozen=True)
class Section:
    """One experiment's part of a page."""

    name: str
    notes: list[str]
    pictures: list[Picture]
    gains: Table
    unsolved: Table
    findings: list[Finding]


def write_reports(folder: Path) -> Path:
    """Report on an experiment's folder, or on all in an output folder. Returns the page."""
    folders = experiment_dirs(folder)
    sections = draw_sections(folders)
    if folders[0] in (folder, folder.parent):
        return folders[0] / PAGE_NAME
    _write(folder / PAGE_NAME, _page(folder.resolve().name, sections))
    return folder / PAGE_NAME


def draw_sections(folders: list[Path]) -> list[Section]:
    """Write each experiment's own figures and page. The paper's come first, in its order."""
    order = {name: index for index, name in enumerate(PAPER_EXPERIMENTS)}
    sections: list[Section] = []
    with progress_bar("Drawing", None) as show, house_style():
        for folder in sorted(folders, key=lambda folder: order.get(folder.name, len(order))):
            sections.append(_draw_experiment(folder))
            show(len(sections))
    return sections


def _draw_experiment(folder: Path) -> Section:
    inputs = inputs_digest(folder)  # before reading, as a sweep may be adding rows
    paper = PAPER_EXPERIMENTS.get(folder.resolve().name)
    results = Results(folder, paper.settings if paper else None)
    if results.runs.empty:
        raise InputError(f"{folder} holds no runs. Run its sweep first.")
    standard = Standard(results)
    exhibits, findings = paper.examine(results) if paper else ([], [])
    pictures, files = [], []
    for exhibit in (*exhibits, *standard.exhibits()):
        figure = exhibit.draw()
        contents = {kind: rendered(figure, kind) for kind in ("png", "pdf")}
        for kind, content in contents.items():
            files.append(f"{exhibit.name}.{kind}")
            _write(folder / FIGURES_FOLDER / files[-1], content)
        pictures.append(
            Picture(exhibit.name, exhibit.title, exhibit.caption, contents["png"], exhibit.tables)
        )
    notes = [status_note(results.runs), *standard.notes]
    if n_ok := (results.runs.status == "ok").sum():
        notes.insert(1, demand_note(results.runs.short.sum(), n_ok))
    tables = gain_table(results), unsolved_table(results)
    section = Section(results.name, notes, pictures, *tables, findings)
    _write(folder / PAGE_NAME, _page(results.name, [section]))
    (folder / FIGURES_FOLDER).mkdir(exist_ok=True)
    record_drawing(folder, inputs, files)
    return section


def _page(title: str, sections: list[Section]) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = templates.get_template("page.html")
    text = template.render(title=title, sections=sections, version=__version__)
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
