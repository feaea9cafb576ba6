"""Open an MLflow store and find an experiment in it."""

import os
from pathlib import Path
from urllib.parse import quote

from mlflow.tracking import MlflowClient

from pipeline.core.files import locked
from pipeline.tracking.children import ClientWriter
from pipeline.tracking.location import sqlite_file
from pipeline.tracking.tables import SqliteWriter

ARTIFACTS_FOLDER = "mlflow"


def connect(uri: str, experiment_dir: Path) -> tuple[MlflowClient, ClientWriter | SqliteWriter]:
    """A client, and the writer of the experiment's child runs. May change the working directory."""
    file = sqlite_file(uri)
    if file is None:
        client = MlflowClient(uri)
        artifacts = None if uri.startswith(("http", "databricks")) else _artifacts(experiment_dir)
        return client, ClientWriter(client, _experiment(client, experiment_dir.name, artifacts))
    file.parent.mkdir(parents=True, exist_ok=True)
    # A relative URI is safe from `?` and `%` in the names of the folders above.
    os.chdir(file.parent)
    artifacts = _artifacts(experiment_dir)
    with locked(file.with_name(f".{file.name}.lock")):
        if not file.exists():
            _create_database(file)
        client = MlflowClient(f"sqlite:///{quote(file.name)}")
        experiment_id = _experiment(client, experiment_dir.name, artifacts)
    writer = SqliteWriter(file, experiment_id, artifacts)
    if not writer.fits():
        return client, ClientWriter(client, experiment_id)
    stored = client.get_experiment(experiment_id).artifact_location
    if stored != artifacts and file.parent == experiment_dir.parent:
        writer.move_artifacts(stored)
    return client, writer


def _artifacts(experiment_dir: Path) -> str:
    return (experiment_dir / ARTIFACTS_FOLDER).as_uri()


def _create_database(file: Path) -> None:
    """Build it under another name: MLflow cannot open one whose creation was cut short."""
    scratch = file.with_name(".new-mlflow.db")
    for leftover in (scratch, scratch.with_name(f"{scratch.name}-journal")):
        leftover.unlink(missing_ok=True)
    MlflowClient(f"sqlite:///{scratch.name}").search_experiments(max_results=1)
    scratch.replace(file)


def _experiment(client: MlflowClient, name: str, artifacts: str | None) -> str:
    experiment = client.get_experiment_by_name(name)
    if experiment is None:
        kind = {"mlflow.experimentKind": "custom_model_development"}
        return client.create_experiment(name, artifacts, kind)
    # MLflow never gives a deleted experiment's name to a new one.
    if experiment.lifecycle_stage != "active":
        client.restore_experiment(experiment.experiment_id)
    return str(experiment.experiment_id)
