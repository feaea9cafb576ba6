"""Tell, without reading a row or loading a plotting library, whether a report is up to date."""

import json
from pathlib import Path

from leoopt.version import __version__

from ...record.case import digest
from ...record.manifest import manifest_files, noted_latest
from ...record.reader import listed_parts
from ..target import replacing

PAGE_NAME = "report.html"
FIGURES_FOLDER = "figures"
_STAMP_NAME = ".drawn.json"


def inputs_digest(experiment_dir: Path) -> str:
    """Changes with the Parquet files, the sweeps, which of them is the latest, and the code."""
    code = Path(__file__).parents[1]
    sources = sorted(path for path in code.rglob("*.*") if path.suffix in (".py", ".html"))
    files = [part.path for part in listed_parts([experiment_dir])]
    files += manifest_files(experiment_dir)
    return digest(__version__, *noted_latest(experiment_dir), *map(_state, [*files, *sources]))


def record_drawing(experiment_dir: Path, inputs: str | None, figures: list[str]) -> None:
    """Note what was drawn from which inputs, and remove the last report's other figures.

    Without `inputs` the report is never current, as one on a part of the runs must not be.
    """
    folder = experiment_dir / FIGURES_FOLDER
    for name in set(_stamp(experiment_dir)[1]) - set(figures):
        (folder / Path(name).name).unlink(missing_ok=True)
    stamp = [inputs and _with_outputs(experiment_dir, inputs, figures), figures]
    with replacing(folder / _STAMP_NAME) as scratch:
        scratch.write_text(json.dumps(stamp))


def is_current(experiment_dir: Path) -> bool:
    """Whether the page and its figures are as they were drawn from today's rows."""
    state, figures = _stamp(experiment_dir)
    return state == _with_outputs(experiment_dir, inputs_digest(experiment_dir), figures)


def _stamp(experiment_dir: Path) -> tuple[str, list[str]]:
    try:
        state, figures = json.loads((experiment_dir / FIGURES_FOLDER / _STAMP_NAME).read_bytes())
        return str(state), list(map(str, figures))
    except (OSError, ValueError, TypeError):
        return "", []


def _with_outputs(experiment_dir: Path, inputs: str, figures: list[str]) -> str:
    paths = [experiment_dir / FIGURES_FOLDER / name for name in figures]
    return digest(inputs, *map(_state, [experiment_dir / PAGE_NAME, *paths]))


def _state(path: Path) -> tuple[str, int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return path.name, status.st_size, status.st_mtime_ns
