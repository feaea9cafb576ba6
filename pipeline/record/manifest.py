"""What each sweep of an experiment asked for. With the rows, it is all that MLflow is made from."""

import dataclasses
import json
import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ..core.files import replace_file
from .case import digest

SWEEPS_FOLDER = "sweeps"


class _Dumper(yaml.SafeDumper):
    """Also quotes text such as `1e3` and `089`, which a config file would read as a number."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?[\d_.]+([eE][-+]?\d+)?$"), list("-+.0123456789")
)


@dataclass(frozen=True)
class Manifest:
    """One grid of runs. The same grid is the same sweep, however often it is resumed.

    Attributes
    ----------
    config : the resolved config by dotted key, with a list for each axis
    source_digest : identifies the code that first ran it
    points : the combinations taken by the keys whose values go together; None in release 0.1
    inputs : the digest of each input file, by its path in `config`
    directory : where relative paths of input files start
    schemes : the digests of the user's schemes, whose source is kept beside the manifests
    """

    command: str
    config: dict[str, Any]
    run_keys: list[str]
    source_digest: str
    started_ms: int = dataclasses.field(default_factory=lambda: int(time.time() * 1000))
    points: list[dict[str, Any]] | None = None
    inputs: dict[str, str] = dataclasses.field(default_factory=dict)
    directory: str | None = None
    schemes: list[str] = dataclasses.field(default_factory=list)

    def config_yaml(self) -> str:
        """The config as a file that `leoopt sweep` runs to the same runs."""
        tied = {key for point in self.points or () for key in point} - {"scenario.kind"}
        content = nested({key: literal(v) for key, v in self.config.items() if key not in tied})
        if self.points:
            content["points"] = [{k: literal(v) for k, v in p.items()} for p in self.points]
        if self.inputs:
            files = [
                {"path": literal(path), "digest": digest} for path, digest in self.inputs.items()
            ]
            content["inputs"] = {"directory": self.directory, "files": files}
        return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True)

    @property
    def key(self) -> str:
        """It follows from the runs, so with `precision` only the first round has the right one."""
        limits = [self.config[key] for key in ("precision", "deployments") if self.is_growing]
        return digest(*sorted(self.run_keys), *limits)

    @property
    def is_growing(self) -> bool:
        """Whether its points get as many deployments as each needs."""
        return self.config.get("precision") is not None

    def save(self, experiment_dir: Path, key: str | None = None) -> str:
        """Write it, unless its sweep has one with as many runs. Returns the sweep's key."""
        key = key or self.key
        path = manifest_path(experiment_dir, key)
        stored = parse_manifest(path.read_bytes()) if self.is_growing and path.exists() else None
        first = dataclasses.replace(stored or self, run_keys=self.run_keys)
        save_manifest(experiment_dir, key, json.dumps(vars(first), indent=1).encode())
        return key


def manifest_path(experiment_dir: Path, key: str) -> Path:
    """Where a sweep's manifest lies."""
    return experiment_dir / SWEEPS_FOLDER / f"{key}.json"


def save_manifest(experiment_dir: Path, key: str, content: bytes) -> bool:
    """Write a manifest unless its sweep has a whole one with as many runs. Did it write?"""
    path = manifest_path(experiment_dir, key)
    if path.exists() and (stored := load_manifest(path)):
        given = parse_manifest(content) if stored.is_growing else None
        if not given or len(given.run_keys) <= len(stored.run_keys):
            return False
    path.parent.mkdir(exist_ok=True)
    replace_file(path, content, scratch_dir=experiment_dir)
    return True


def manifest_files(experiment_dir: Path) -> list[Path]:
    """An experiment's manifests. Each one's stem is its sweep's key."""
    return sorted((experiment_dir / SWEEPS_FOLDER).glob("[0-9a-f]*.json"))


def parse_manifest(text: str | bytes) -> Manifest | None:
    """The manifest of this or an earlier release in some text, or None if it is not one."""
    try:
        stored = json.loads(text)
        names = (field.name for field in dataclasses.fields(Manifest))
        manifest = Manifest(**{name: stored[name] for name in names if name in stored})
    except (ValueError, TypeError, RecursionError):
        return None
    whole = isinstance(manifest.config, dict) and isinstance(manifest.run_keys, list)
    return manifest if whole else None


def load_manifest(path: Path) -> Manifest | None:
    """A stored manifest, or None if it is damaged."""
    if (manifest := parse_manifest(path.read_bytes())) is None:
        logging.getLogger("leoopt").warning(f"{path} is damaged; its sweep will write it again.")
    return manifest


def literal(value: object) -> object:
    """A resolved value, written so that it is not resolved again."""
    if isinstance(value, list):
        return list(map(literal, value))
    return value.replace("${", "\\${") if isinstance(value, str) else value


def nested(flat: Mapping[str, object]) -> dict[str, Any]:
    """Dotted keys as nested mappings."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        group, _, name = key.rpartition(".")
        (tree.setdefault(group, {}) if group else tree)[name] = value
    return tree


# A manifest is written once, so it does not show that its sweep was run again.
LATEST_FILE = "latest"


def note_latest(experiment_dir: Path, sweep_key: str) -> None:
    """Record that a sweep starts now. The caller holds the folder's lock."""
    text = f"{sweep_key} {time.time_ns() // 1_000_000}\n"
    path = experiment_dir / SWEEPS_FOLDER / LATEST_FILE
    replace_file(path, text.encode(), scratch_dir=experiment_dir)


def noted_latest(experiment_dir: Path) -> dict[str, int]:
    """The time in ms that `note_latest` last recorded, by its sweep's key. It may be empty."""
    try:
        key, time_ms = (experiment_dir / SWEEPS_FOLDER / LATEST_FILE).read_text("ascii").split()
        return {key: int(time_ms)}
    except (OSError, ValueError):
        return {}


def latest_first(experiment_dir: Path) -> list[tuple[int, Manifest]]:
    """Each sweep, with the time in ms at which it is last known to have started."""
    noted = noted_latest(experiment_dir)
    sweeps = [
        (noted.get(path.stem, manifest.started_ms), manifest)
        for path in manifest_files(experiment_dir)
        if (manifest := load_manifest(path))
    ]
    return sorted(sweeps, key=lambda sweep: -sweep[0])
