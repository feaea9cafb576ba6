"""Open an MLflow store and find an experiment in it."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

import requests
from mlflow.entities import Experiment
from mlflow.exceptions import MlflowException
from mlflow.tracking import MlflowClient
from mlflow.utils import rest_utils

from ..config.mlflow_uri import DATABASE_NAME, is_server, sqlite_file
from . import tables
from .client import ClientWriter
from .database import open_database
from .entries import STAMP_TAG
from .location import ATTACHMENTS_FOLDER


class DeletedError(Exception):
    """A user has deleted the experiment."""


class Connection:
    """One experiment in one store. Opening it may change the environment.

    Attributes
    ----------
    own : whether the store is the output folder's own, and so holds nobody else's runs
    runs : writes through the client
    writer : the fastest writer for this store
    """

    def __init__(self, uri: str, folder: Path, beat: Callable[[], None], *, restore: bool) -> None:
        file = sqlite_file(uri)
        self.own = file == folder.parent / DATABASE_NAME
        if file:
            self.client = open_database(file, own=self.own)
        else:
            _resend_after_503()
            self.client = MlflowClient(_greet(uri) if is_server(uri) else uri)
        # A server keeps attachments itself.
        self.root = None if is_server(uri) else (folder / ATTACHMENTS_FOLDER).as_uri()
        experiment = self._experiment(folder.name)
        self.id = str(experiment.experiment_id)
        if experiment.lifecycle_stage != "active":
            # MLflow never gives a deleted experiment's name to a new one.
            if not restore:
                raise DeletedError
            self.client.restore_experiment(self.id)
            self.client.set_experiment_tag(self.id, STAMP_TAG, "restored")
        location = experiment.artifact_location
        if self.root and location != self.root and location.startswith("file:"):
            here = [path.name for path in (folder / ATTACHMENTS_FOLDER).glob("*")]
            tables.move_attachments(self.client.tracking_uri, self.id, self.root, here)
            location = self.root
        self.runs = ClientWriter(self.client, self.id, beat)
        bulk = file and tables.SqliteWriter(file, self.id, location)
        self.writer = bulk if bulk and bulk.fits() else self.runs

    def _experiment(self, name: str) -> Experiment:
        if found := self.client.get_experiment_by_name(name):
            return found
        kind = {"mlflow.experimentKind": "custom_model_development"}
        try:
            return self.client.get_experiment(self.client.create_experiment(name, self.root, kind))
        except MlflowException:
            # Another sweep was quicker, or the request was sent again as its reply got lost.
            if found := self.client.get_experiment_by_name(name):
                return found
            raise

    def tags(self) -> dict[str, str]:
        """The experiment's tags."""
        return dict(self.client.get_experiment(self.id).tags)

    def can_attach_to(self, artifact_uri: str) -> bool:
        """False for a place in another results folder, as in the original of a copy."""
        return not (self.root and artifact_uri.startswith("file:")) or artifact_uri.startswith(
            f"{self.root}/"
        )


def _resend_after_503() -> None:
    """The client would not ask twice for a new run, lest it get two. `Index` drops such twins.

    This name is private, but a caller that tried again itself could not see Retry-After.
    """
    name = "_UNPROCESSED_REQUEST_RESPONSE_CODES"
    setattr(rest_utils, name, getattr(rest_utils, name, frozenset()) | {503})


def _greet(uri: str) -> str:
    """Fail at once if nothing answers, which the client would retry. Returns the bare address."""
    parts = urlsplit(uri)
    address = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl().rstrip("/")
    # The client writes its address into messages, so the login goes by MLflow's own variables.
    if parts.password is not None:
        os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(parts.password)
    if parts.username:
        named = "MLFLOW_TRACKING_PASSWORD" in os.environ
        os.environ[f"MLFLOW_TRACKING_{'USERNAME' if named else 'TOKEN'}"] = unquote(parts.username)
    with suppress(requests.exceptions.SSLError):  # only the client knows the user's certificates
        requests.get(f"{address}/health", timeout=10, allow_redirects=False)
    return address
