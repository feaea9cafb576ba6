"""The order in which an experiment's sweeps were last run."""

import time
from pathlib import Path

from ..core.files import replace_file
from .manifest import SWEEPS_FOLDER, Manifest, load_manifest, manifest_files

# A manifest is written once, so it does not show that its sweep was run again.
LATEST_FILE = "latest"


def note_latest(experiment_dir: Path, sweep_key: str) -> None:
    """Record that a sweep starts now. The caller holds the folder's lock."""
    text = f"{sweep_key} {time.time_ns() // 1_000_000}\n"
    path = experiment_dir / SWEEPS_FOLDER / LATEST_FILE
    replace_file(path, text.encode(), scratch_dir=experiment_dir)


def noted_latest(experiment_dir: Path) -> dict[str, int]:
    """The time in ms that `note_latest` last recorded, by its sweep's key. It may be empty."""
    try:
        key, time_ms = (experiment_dir / SWEEPS_FOLDER / LATEST_FILE).read_text("ascii").split()
        return {key: int(time_ms)}
    except (OSError, ValueError):
        return {}


def latest_first(experiment_dir: Path) -> list[tuple[int, Manifest]]:
    """Each sweep, with the time in ms at which it is last known to have started."""
    noted = noted_latest(experiment_dir)
    sweeps = [
        (noted.get(path.stem, manifest.started_ms), manifest)
        for path in manifest_files(experiment_dir)
        if (manifest := load_manifest(path))
    ]
    return sorted(sweeps, key=lambda sweep: -sweep[0])
