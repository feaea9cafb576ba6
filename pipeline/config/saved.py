"""Run a saved config again: a sweep's manifest, its config.yaml in MLflow, or a dry run's output.

It holds every key's value, or a list for an axis, so no other file is composed with it.
"""

import dataclasses
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from leoopt.core.errors import InputError

from ..core.passwords import without_mask
from ..record.manifest import (
    SWEEPS_FOLDER,
    Manifest,
    literal,
    load_manifest,
    manifest_files,
    parse_manifest,
)
from ..record.reader import RUNS_FOLDER
from ..record.remote.place import SCHEME, copies_dir
from .expansion import expand
from .grid import Grid
from .request import Request, with_inputs_found
from .source import Document, flatten, read_documents

_KIND = "scenario.kind"
_URI = "mlflow.tracking_uri"

_log = logging.getLogger("leoopt")


def saved_requests(
    path: Path, text: str, given: Mapping[str, list[object]], overrides: tuple[str, ...]
) -> list[Request]:
    """One request for each config in a file's text; none if it is an experiment file."""
    manifest = parse_manifest(text)
    documents = read_documents(path, manifest.config_yaml() if manifest else text)
    if not any(map(_is_saved, documents)):
        return []
    if "scenario" in given:
        raise InputError(
            f"{path} holds its scenario's settings, so scenario= cannot replace them. Edit "
            f"{_KIND} in the file, or override single keys."
        )
    requests = []
    for content, origins in documents:
        if manifest:
            origins = dict.fromkeys(origins, str(path))
        request = _request(path, content, origins, overrides)
        directories, digests = _inputs(path, content)
        request = with_inputs_found(request, directories, digests, skip=given)
        old = manifest or _manifest_of(path, flatten(content))
        if old and old.points is None:
            request = _as_first_run(path, request, old)
        if manifest:
            request = _at_home(path.resolve(), request)
        requests.append(_without_mask(path, _overridden(request, given)))
    return requests


def _is_saved(document: Document) -> bool:
    content = document.content
    return _KIND in flatten(content) and not {"defaults", "hydra"} & content.keys()


def _request(
    path: Path, content: dict[str, Any], origins: dict[str, str], overrides: tuple[str, ...]
) -> Request:
    flat = flatten({key: value for key, value in content.items() if key != "inputs"})
    name, points = flat.pop("experiment", None), flat.pop("points", None) or [{}]
    if not isinstance(points, list) or not all(isinstance(point, dict) for point in points):
        raise InputError(f"{origins.get('points', path)}: points must be a list of mappings.")
    choices = {key: value if isinstance(value, list) else [value] for key, value in flat.items()}
    for key in (key for key, values in choices.items() if not values):
        raise InputError(f"{origins[key]}: {key} has no values. Give one, or remove the line.")
    kinds = choices.pop(_KIND, [None])
    bases: list[dict[str, object]] = []
    for point in map(flatten, points):
        for key in point:
            if key in choices:
                raise InputError(f"{origins[key]}: {key} is set under `points` too. Remove one.")
            origins.setdefault(key, origins["points"])
        bases += [point] if _KIND in point else [{_KIND: kind} | point for kind in kinds]
    return Request(str(name or path.stem), overrides, bases, choices, origins, by_path=True)


def _inputs(path: Path, content: dict[str, Any]) -> tuple[list[Path], dict[str, str]]:
    """The directories from which relative paths may start, and the input files' digests."""
    try:
        inputs = content.get("inputs") or {}
        digests = {str(file["path"]): str(file["digest"]) for file in inputs.get("files", [])}
        saved = [Path(inputs["directory"])] if "directory" in inputs else []
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{path}: `inputs` is not as leoopt wrote it. Remove it.") from None
    return [Path.cwd(), *saved, *path.resolve().parents], digests


def _manifest_of(path: Path, config: dict[str, Any]) -> Manifest | None:
    """The manifest behind a config.yaml of the first release, which had no key `name`."""
    name = config.get("experiment")
    if "name" in config or not isinstance(name, str):
        return None
    outputs = [Path(str(config.get("output"))), *path.resolve().parents]
    files = [file for output in outputs for file in manifest_files(output / name)]
    for manifest in map(load_manifest, files):
        if manifest and manifest.config == config:
            return manifest
    if isinstance(config.get(_KIND), list):
        _log.warning(
            f"{path} does not say which values go with which kind of scenario, so every "
            f"combination is run. The sweep's file in {name}/{SWEEPS_FOLDER} does say."
        )
    return None


def _as_first_run(path: Path, request: Request, manifest: Manifest) -> Request:
    """The first release did not save which values go together, but its run keys tell."""
    wanted = frozenset(manifest.run_keys)
    grid: Grid | None = None
    with suppress(InputError):
        grid = expand(request, only=wanted)
    if grid and {case.first_run_key(index) for case, index in grid.runs()} >= wanted:
        tied = {key for point in grid.points for key in point}
        choices = {key: values for key, values in request.choices.items() if key not in tied}
        bases = [{_KIND: grid.config[_KIND], **point} for point in grid.points]
        return dataclasses.replace(request, bases=bases or request.bases, choices=choices)
    with suppress(InputError):
        unused = [file for file in expand(request).inputs if not grid or file not in grid.inputs]
        cause = f"{' or '.join(unused) or 'leoopt'} has changed since it was saved"
        _log.warning(f"{path} no longer gives the same runs: {cause}.")
    if isinstance(manifest.config[_KIND], list) or "${" in manifest.command:
        _log.warning(
            f"Every combination of the values in {path} is run, which may be more than this "
            f"command ran: {manifest.command}"
        )
    return request


def _at_home(path: Path, request: Request) -> Request:
    """A manifest resumes in the folder that holds it, wherever that has been moved or merged."""
    folder = path.parent.parent
    if path.parent.name != SWEEPS_FOLDER or not (folder / RUNS_FOLDER).is_dir():
        return request
    choices = dict(request.choices)
    if folder.is_relative_to(copies := copies_dir().resolve()):
        choices["output"] = [f"{SCHEME}{folder.parent.relative_to(copies)}"]
    elif Path(str(choices.get("output", [""])[0])).resolve() != folder.parent:
        choices["output"] = [literal(str(folder.parent))]
    if folder.name != (choices.get("name", [None])[0] or request.name):
        choices["name"] = [folder.name]
    return dataclasses.replace(request, choices=choices)


def _overridden(request: Request, given: Mapping[str, list[object]]) -> Request:
    bases = ({key: v for key, v in base.items() if key not in given} for base in request.bases)
    return dataclasses.replace(
        request,
        bases=list({repr(base): base for base in bases}.values()),
        choices={key: values for key, values in {**request.choices, **given}.items() if values},
        origins={key: where for key, where in request.origins.items() if key not in given},
    )


def _without_mask(path: Path, request: Request) -> Request:
    uri = request.choices.get(_URI, [None])[0]
    if not (isinstance(uri, str) and _URI in request.origins and without_mask(uri) != uri):
        return request
    _log.warning(
        f"{path} does not hold MLflow's password, so it is tried without. Add {_URI}=URI to give "
        f"it, or '~{_URI}' to track in the output folder."
    )
    bare: list[object] = [without_mask(uri)]
    return dataclasses.replace(request, choices=request.choices | {_URI: bare})
