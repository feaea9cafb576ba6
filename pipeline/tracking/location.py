"""Where MLflow keeps its runs."""

import re
from pathlib import Path

from leoopt.core.errors import InputError

DATABASE_NAME = "mlflow.db"
_SQLITE = "sqlite:///"
_KNOWN = re.compile(r"(https?|(postgresql|mysql|mssql)(\+\w+)?)://.|sqlite:///.|databricks(://|$)")
_PASSWORD = re.compile(r"(://[^/:@\s]*):\S*@")


def tracking_uri(configured: str | None, output: Path) -> str:
    """The store's URI. That of a SQLite file ends in its absolute path, unescaped."""
    if configured is None:
        return f"{_SQLITE}{output.resolve() / DATABASE_NAME}"
    if not _KNOWN.match(configured):
        raise InputError(
            f"mlflow.tracking_uri is {without_password(configured)!r}, but must be a server such "
            "as http://HOST:5000, or a database such as sqlite:///PATH/mlflow.db."
        )
    file = sqlite_file(configured)
    return configured if file is None else f"{_SQLITE}{file.expanduser().resolve()}"


def sqlite_file(uri: str) -> Path | None:
    """The file of a SQLite store, or None for any other."""
    return Path(uri.removeprefix(_SQLITE)) if uri.startswith(_SQLITE) else None


def runs_link(server: str, experiment_id: str) -> str:
    """The page of an experiment's runs. Without the parameter, MLflow opens its GenAI view."""
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def without_password(text: str) -> str:
    """Text in which any URI's password is masked."""
    return _PASSWORD.sub(r"\1:***@", text)
