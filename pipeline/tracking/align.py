"""Bring MLflow in line with a folder whose runs were changed outside a sweep."""

import json
import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from leoopt.core.errors import InputError

from ..config.mlflow_uri import DATABASE_NAME, tracking_uri
from ..core.files import replace_file
from ..core.passwords import without_mask, without_password
from ..record.manifest import manifest_files
from .request import SyncRequest
from .tracker import Tracker

_MEMO_NAME = ".mlflow-stores.json"

_log = logging.getLogger("leoopt")


class _KnownStores(NamedTuple):
    """Each shared store of a folder, with where the folder lay; and every sweep sent to any."""

    stores: dict[str, str]
    sweep_keys: list[str]


def _read(folder: Path) -> _KnownStores:
    try:
        return _KnownStores(**json.loads((folder / _MEMO_NAME).read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return _KnownStores({}, [])


def _write(folder: Path, memo: _KnownStores) -> None:
    sweep_keys = sorted({*memo.sweep_keys, *(path.stem for path in manifest_files(folder))})
    content = json.dumps(_KnownStores(memo.stores, sweep_keys)._asdict()).encode()
    replace_file(folder / _MEMO_NAME, content, scratch_dir=folder)


def remember_store(experiment_dir: Path, uri: str) -> None:
    """Note where a sweep logs to, for `align_mlflow`. The caller holds the folder's lock."""
    folder = experiment_dir.resolve()
    if uri != tracking_uri(None, folder.parent):
        memo = _read(folder)
        memo.stores[without_password(uri)] = str(folder)
        _write(folder, memo)


def align_mlflow(
    experiment_dir: Path,
    *,
    removed: Iterable[str] = (),
    reports: Sequence[Path] = (),
    on_progress: Callable[[int], None] = lambda _: None,
) -> bool:
    """Make an experiment in MLflow match its folder. Returns False, after a warning, if one fails.

    Runs that the folder has are logged, or come back. Runs that it lacks leave the output folder's
    own store, as do sweeps whose manifest is gone. From a store that sweeps here were sent to with
    `mlflow.tracking_uri`, where others may log too, only the run keys in `removed` leave. Give all
    that are removed, not just the latest, and a call that was cut short is made good by the next.
    `reports` are the pages to attach to the leading sweep. No sweep may be running in the folder.
    """
    folder, memo = experiment_dir.resolve(), _read(experiment_dir)
    has_own = not memo.stores or (folder.parent / DATABASE_NAME).exists()
    uris = [tracking_uri(None, folder.parent)] if has_own else []
    aligned, keys = True, sorted([*removed, *memo.sweep_keys])
    if memo.stores:
        _write(folder, memo)
    for uri, place in memo.stores.items():
        try:
            if place != str(folder):
                raise InputError(f"it holds the runs of {place}, which this folder came from.")
            uris.append(tracking_uri(without_mask(uri), folder.parent))
        except InputError as error:
            _log.warning(f"MLflow at {uri} is left as it is: {error}")
    for uri in uris:
        with Tracker(SyncRequest(uri, str(folder), removed=keys)) as tracker:
            aligned &= tracker.finish(reports, on_progress) is not None
    return aligned
