"""A SQLite store: made whole or not at all, and kept usable when it moves or MLflow changes."""

import itertools
import logging
import re
import sqlite3
import subprocess
import sys
import uuid
from contextlib import chdir, suppress
from pathlib import Path
from urllib.parse import unquote

import mlflow
import sqlalchemy
from mlflow.entities import Experiment, ViewType
from mlflow.exceptions import MlflowException
from mlflow.tracking import MlflowClient

from ..core.environment import cache_folder
from ..core.files import locked
from . import tables
from .location import ATTACHMENTS_FOLDER

_SCRATCH_NAME = ".new-mlflow.db"
_ATTACHMENTS = re.compile(rf"file:.*/([^/]+)/{ATTACHMENTS_FOLDER}")


def open_database(file: Path, *, own: bool) -> MlflowClient:
    """A client of the store, made if need be. It is `own` if it lies in the output folder."""
    file.parent.mkdir(parents=True, exist_ok=True)
    with locked(file.with_name(f".{file.name}.lock")):
        if not file.exists() or not file.stat().st_size:
            _created(file.with_name(_SCRATCH_NAME)).replace(file)
        elif version := tables.other_version(file):
            if not own:  # a server of that version may be using it
                raise RuntimeError("it is of another version of MLflow; see `mlflow db upgrade`")
            _convert(file, version)
        client = MlflowClient(_uri(file))
        if own:
            _follow_folder(client, file.parent)
    return client


def _uri(file: Path) -> str:
    """With `?` and `%` in the path escaped."""
    return str(sqlalchemy.URL.create("sqlite", database=str(file)))


def _cleared(scratch: Path) -> Path:
    for suffix in ("", "-journal", "-wal", "-shm"):
        scratch.with_name(f"{scratch.name}{suffix}").unlink(missing_ok=True)
    return scratch


def _created(scratch: Path) -> Path:
    """Built under another name, as MLflow cannot open a store whose creation was cut short.

    MLflow takes a second to make its tables, so an empty store is kept, and copied.
    """
    empty = cache_folder() / f"empty-mlflow-{mlflow.__version__}.db"
    with suppress(OSError, sqlite3.Error):
        tables.copy_file(empty, _cleared(scratch))
        if not tables.other_version(scratch):
            tables.move_attachments(_uri(scratch), "0", str(scratch.with_name("mlruns") / "0"), [])
            return scratch
    with chdir(scratch.parent):  # MLflow's own default experiment keeps its attachments there
        MlflowClient(_uri(_cleared(scratch))).search_experiments(max_results=1)
    with suppress(OSError, sqlite3.Error):
        empty.parent.mkdir(parents=True, exist_ok=True)
        tables.copy_file(scratch, partial := empty.with_suffix(f".{uuid.uuid4().hex}"))
        partial.replace(empty)
    return scratch


def _convert(file: Path, version: str) -> None:
    """Upgrade a copy or, where MLflow cannot, pour the rows into a new store."""
    scratch = _cleared(file.with_name(_SCRATCH_NAME))
    tables.copy_file(file, scratch)
    upgrade = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", _uri(scratch)]
    if subprocess.run(upgrade, capture_output=True, stdin=subprocess.DEVNULL).returncode:
        tables.copy_rows(file, _created(scratch))
    names = (file.with_name(f"{file.name}.old{number or ''}") for number in itertools.count())
    kept = next(name for name in names if not name.exists())
    tables.copy_file(file, kept)
    scratch.replace(file)
    logging.getLogger("leoopt").info(
        f"{file} was of another version of MLflow (schema {version}), and has been converted. "
        f"The old file is kept as {kept.name}."
    )


def _follow_folder(client: MlflowClient, output: Path) -> None:
    """MLflow stores names and whole paths, which a moved or copied folder must not go on using."""
    experiments = client.search_experiments(ViewType.ALL, max_results=50_000)
    names = {experiment.name for experiment in experiments}
    unknown = [
        own for own in output.glob(f"*/{ATTACHMENTS_FOLDER}") if own.parent.name not in names
    ]
    for experiment in experiments:
        if found := _ATTACHMENTS.fullmatch(experiment.artifact_location):
            root = output / unquote(found[1], errors="surrogateescape") / ATTACHMENTS_FOLDER
            moved = (own for own in unknown if _came_from(root, own, client, experiment))
            if renamed := next(moved, None):
                unknown.remove(root := renamed)
                client.rename_experiment(experiment.experiment_id, root.parent.name)
            if root.parent.is_dir() and (uri := root.as_uri()) != experiment.artifact_location:
                tables.move_attachments(client.tracking_uri, experiment.experiment_id, uri, None)


def _came_from(old: Path, new: Path, client: MlflowClient, experiment: Experiment) -> bool:
    """Whether the attachments of an experiment's runs have left one folder for another."""
    for run in new.glob("*") if experiment.lifecycle_stage == "active" else ():
        with suppress(MlflowException):
            if client.get_run(run.name).info.experiment_id == experiment.experiment_id:
                return not (old / run.name).exists()
    return False
