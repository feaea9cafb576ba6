"""The config key `mlflow.tracking_uri`, checked before a sweep starts."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from leoopt.core.errors import InputError

from ..core.passwords import MASK, without_password

DATABASE_NAME = "mlflow.db"
_SQLITE = "sqlite:///"
_KNOWN = re.compile(r"(https?|(postgresql|mysql|mssql)(\+\w+)?)://.|sqlite:///.")
_LOGIN = re.compile(r"([\w+]+://)([^/:?]*)(?::(.*))?@(.*)", re.DOTALL)


def tracking_uri(configured: str | None, output: Path) -> str:
    """The store's URI, unless it cannot work. A SQLite file's ends in its path, unescaped."""
    if configured is None:
        return f"{_SQLITE}{output.resolve() / DATABASE_NAME}"
    if not _KNOWN.match(configured):
        shown = re.sub(r"(?s)^.*@", f"{MASK}@", without_password(configured))
        raise InputError(
            f"mlflow.tracking_uri is {shown!r}, but must be a server such as http://HOST:5000, or "
            "a database such as sqlite:///PATH/mlflow.db."
        )
    if file := sqlite_file(configured):
        file = file.expanduser().resolve()
        uri, fault = f"{_SQLITE}{file}", _fault_of_file(file)
    else:
        uri = _escaped(configured)
        fault = _fault_of_server(uri) if is_server(uri) else _fault_of_database(uri)
    if fault:
        raise InputError(f"mlflow.tracking_uri is {without_password(configured)!r}, but {fault}.")
    return uri


def _escaped(uri: str) -> str:
    """With its login escaped, as parsers need it."""
    # An `@` among the parameters, as in `?password=a@b`, ends no login.
    base, *parameters = re.split(r"(?=[?&](?:password|user)=)", uri, maxsplit=1)
    if login := _LOGIN.fullmatch(base):
        given = [part for part in login.group(2, 3) if part is not None]
        parts = ":".join(quote(unquote(part), safe="") for part in given)
        base = f"{login[1]}{parts}@{login[4]}"
    return "".join([base, *parameters])


def _fault_of_file(file: Path) -> str | None:
    if file.name == ":memory:" or file.is_dir():
        return "must name a file, as in sqlite:///PATH/mlflow.db"
    if file.exists():
        with file.open("rb") as content:
            is_database = content.read(15) in (b"", b"SQLite format 3")
        return None if is_database else "that file is not a SQLite database"
    above = next(folder for folder in file.parents if folder.exists())
    writable = above.is_dir() and os.access(above, os.W_OK)
    return None if writable else f"{above} is not a folder that can be written to"


def _fault_of_server(uri: str) -> str | None:
    try:
        parts = urlsplit(uri)
        if not parts.hostname or parts.port == 0 or re.search(r"\s", uri):
            raise ValueError
    except ValueError:
        return "must name a host, and a port from 1 to 65535 if any, as in http://HOST:5000"
    if "?" in uri or "#" in uri:
        return "must be the server's address alone. Leave out all from the `?` or `#` on"
    return None


def _fault_of_database(uri: str) -> str | None:
    from sqlalchemy import exc, make_url

    try:
        make_url(uri).get_dialect().import_dbapi()
    except ImportError as error:
        return f"its driver is missing. Install the Python package for `{error.name}`"
    except (exc.ArgumentError, ValueError):
        return "must name a known driver and a database, as in postgresql://USER@HOST:5432/NAME"
    return None


def is_server(uri: str) -> bool:
    """Whether the store is reached through MLflow's server, and not as a database."""
    return uri.startswith("http")


def sqlite_file(uri: str) -> Path | None:
    """The file of a SQLite store, or None for any other."""
    return Path(uri.removeprefix(_SQLITE)) if uri.startswith(_SQLITE) else None
