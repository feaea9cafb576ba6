"""A file that the user asked for: checked before the work, and replaced only when it is whole."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from leoopt.core.errors import InputError

from ..record.reader import RUNS_FOLDER, part_files


def check_target(path: Path, suffixes: Sequence[str]) -> str:
    """The file's suffix in lower case, or `InputError` if it cannot be written."""
    suffix, folder = path.suffix.lower(), path.absolute().parent
    if suffix not in suffixes:
        raise InputError(f"{path} must end in {' or '.join(suffixes)}, which chooses its format.")
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Make it first.")
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Name another place.")
    if folder.name == RUNS_FOLDER and part_files(folder.parent):
        raise InputError(
            f"{path} would lie among the Parquet files, and pandas could no longer read their "
            "folder. Name another place."
        )
    return suffix


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a scratch file, which takes the place of `path` unless the block raises."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
