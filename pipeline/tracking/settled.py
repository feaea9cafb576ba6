"""Tell, without loading MLflow, that a SQLite store and its folder are as they were last left."""

import importlib.metadata
import json
from contextlib import suppress
from pathlib import Path

from leoopt.version import __version__

from ..core.files import replace_file
from ..record.case import digest
from ..record.latest import LATEST_FILE
from .location import sqlite_file
from .order import Order

_MEMO_NAME = ".mlflow-settled.json"


def _state(order: Order) -> str | None:
    """None where only MLflow can tell."""
    database = sqlite_file(order.uri)
    if not database or order.restore or order.removed:
        return None
    inside = (path for path in Path(order.folder).rglob("*") if path.name != LATEST_FILE)
    files = [path for path in inside if path.is_file() and not path.name.startswith(".")]
    files += filter(Path.exists, [database, database.with_name(f"{database.name}-wal")])
    stamps = sorted((str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in files)
    return digest(__version__, importlib.metadata.version("mlflow"), order.sweep_key, *stamps)


def note_settled(order: Order, experiment_id: str) -> None:
    """Record that the store matches the folder. The caller holds the folder's lock."""
    with suppress(OSError):
        if state := _state(order):
            folder = Path(order.folder)
            content = json.dumps([state, experiment_id]).encode()
            replace_file(folder / _MEMO_NAME, content, scratch_dir=folder)


def settled_id(order: Order) -> str | None:
    """The experiment's id, if the order would change nothing."""
    with suppress(OSError, ValueError, TypeError):
        state, experiment_id = json.loads(Path(order.folder, _MEMO_NAME).read_bytes())
        if not order.running and state == _state(order):
            return str(experiment_id)
    return None
