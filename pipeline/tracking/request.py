"""What the process that writes to MLflow is asked to do, and whether that is done already."""

import importlib.metadata
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from leoopt.version import __version__

from ..config.mlflow_uri import sqlite_file
from ..core.files import replace_file
from ..record.case import digest
from ..record.manifest import LATEST_FILE


class SyncRequest(NamedTuple):
    """Make the experiment in the store at `uri` match `folder`, an absolute path.

    Attributes
    ----------
    sweep_key : the sweep that asks, if any
    running : whether it has runs to compute
    restore : whether to bring back what a user deleted in MLflow
    removed : the keys of runs and sweeps that were taken out of the folder
    """

    uri: str
    folder: str
    sweep_key: str | None = None
    running: bool = False
    restore: bool = False
    removed: Sequence[str] = ()


_MEMO_NAME = ".mlflow-settled.json"


def _state(request: SyncRequest) -> str | None:
    """None where only MLflow can tell."""
    database = sqlite_file(request.uri)
    if not database or request.restore or request.removed:
        return None
    inside = (path for path in Path(request.folder).rglob("*") if path.name != LATEST_FILE)
    files = [path for path in inside if path.is_file() and not path.name.startswith(".")]
    files += filter(Path.exists, [database, database.with_name(f"{database.name}-wal")])
    stamps = sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in files)
    return digest(__version__, importlib.metadata.version("mlflow"), request.sweep_key, *stamps)


def note_synced(request: SyncRequest, experiment_id: str) -> None:
    """Record that the store matches the folder. The caller holds the folder's lock."""
    with suppress(OSError):
        if state := _state(request):
            folder = Path(request.folder)
            content = json.dumps([state, experiment_id]).encode()
            replace_file(folder / _MEMO_NAME, content, scratch_dir=folder)


def synced_id(request: SyncRequest) -> str | None:
    """The experiment's id, if the request would change nothing."""
    with suppress(OSError, ValueError, TypeError):
        state, experiment_id = json.loads(Path(request.folder, _MEMO_NAME).read_bytes())
        if not request.running and state == _state(request):
            return str(experiment_id)
    return None
