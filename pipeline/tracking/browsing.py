"""Get an output folder's own store ready to be browsed."""

import logging
import sqlite3
from pathlib import Path

from mlflow.entities import Experiment
from mlflow.tracking import MlflowClient

from leoopt.core.errors import InputError

from ..config.mlflow_uri import DATABASE_NAME, tracking_uri
from ..core.console import progress_bar
from ..core.files import locked
from ..record.reader import RUNS_FOLDER
from .connection import DeletedError
from .database import open_database
from .location import LOCK_NAME, page_of, reason_of
from .mirror import Mirror
from .request import SyncRequest
from .tracker import RESTORE

_log = logging.getLogger("leoopt")


def open_store(output: Path) -> MlflowClient:
    """The store, converted or told of its new place if need be."""
    try:
        return open_database(output / DATABASE_NAME, own=True)
    except sqlite3.Error as error:
        raise InputError(
            f"Cannot read {output / DATABASE_NAME}: {error}. Move it away, and this command "
            "makes a new one from the results."
        ) from None


def catch_up(output: Path) -> None:
    """A folder may be of an earlier release, or a killed sweep may have left MLflow behind."""
    for folder in sorted(runs.parent for runs in output.glob(f"*/{RUNS_FOLDER}/")):
        try:
            # A sweep that holds the lock is keeping its experiment up to date.
            with locked(folder / LOCK_NAME, wait=False) as idle:
                if idle:
                    with progress_bar(f"Logging {folder.name}", None) as show:
                        mirror = Mirror(SyncRequest(tracking_uri(None, output), str(folder)), show)
                        mirror.open()
                        mirror.finish(list(folder.glob("report.html")))
        except DeletedError:
            _log.info(f"The experiment {folder.name} was deleted in MLflow. {RESTORE}")
        except Exception as error:
            _log.warning(f"MLflow may lack some of {folder} ({reason_of(error)}).")


def first_page(client: MlflowClient, name: str | None) -> str:
    """The page of the experiment of that name, or else of the one with the latest run."""

    def rank(experiment: Experiment) -> tuple[bool, list[int]]:
        latest = client.search_runs([experiment.experiment_id], max_results=1)
        return experiment.name == name, [run.info.start_time or 0 for run in latest]

    chosen = max(client.search_experiments(), key=rank, default=None)
    if chosen is None:
        return "#/experiments"
    return page_of(chosen.experiment_id)
