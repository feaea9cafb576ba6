"""The source of users' schemes, kept with their runs as `schemes/DIGEST/`. It is never imported."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..core.files import replace_file

SCHEMES_FOLDER = "schemes"


def save_source(experiment_dir: Path, digest: str, files: Mapping[str, str]) -> None:
    """Write those of a scheme's files that are missing. The caller holds the folder's lock."""
    for name, text in files.items():
        path = experiment_dir / SCHEMES_FOLDER / digest / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, text.encode(errors="backslashreplace"), scratch_dir=experiment_dir)


def read_source(experiment_dir: Path, digest: str) -> dict[str, str]:
    """The text of a scheme's files, by relative path. Empty if they are not there."""
    if not re.fullmatch(r"[0-9a-f]{32}", str(digest)):  # the folder may be someone else's
        return {}
    folder = experiment_dir / SCHEMES_FOLDER / digest
    return {
        path.relative_to(folder).as_posix(): path.read_bytes().decode(errors="replace")
        for path in sorted(folder.rglob("*.py"))
        if path.is_file() and not path.is_symlink()
    }
