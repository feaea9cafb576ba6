"""What each sweep of an experiment asked for. With the rows, it is all that MLflow is made from."""

import dataclasses
import json
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.core.files import replace_file
from pipeline.record.case import digest

SWEEPS_FOLDER = "sweeps"


@dataclass(frozen=True)
class Manifest:
    """One grid of runs. The same grid is the same sweep, however often it is resumed.

    Attributes
    ----------
    config : the resolved config by dotted key, with a list for each axis
    source_digest : identifies the code that first ran it
    """

    command: str
    config: dict[str, Any]
    run_keys: list[str]
    source_digest: str
    started_ms: int = dataclasses.field(default_factory=lambda: int(time.time() * 1000))

    def save(self, experiment_dir: Path) -> str:
        """Write it unless this sweep has one already. Returns the sweep's key."""
        key = digest(*sorted(self.run_keys))
        path = experiment_dir / SWEEPS_FOLDER / f"{key}.json"
        if not path.exists() or load_manifest(path) is None:
            path.parent.mkdir(exist_ok=True)
            replace_file(
                path, json.dumps(vars(self), indent=1).encode(), scratch_dir=experiment_dir
            )
        return key


def manifest_files(experiment_dir: Path) -> list[Path]:
    """An experiment's manifests. Each one's stem is its sweep's key."""
    return sorted((experiment_dir / SWEEPS_FOLDER).glob("[0-9a-f]*.json"))


def load_manifest(path: Path) -> Manifest | None:
    """A stored manifest, or None if it is damaged."""
    try:
        stored = json.loads(path.read_bytes())
        return Manifest(
            **{field.name: stored[field.name] for field in dataclasses.fields(Manifest)}
        )
    except (ValueError, KeyError, TypeError):
        logging.getLogger("leoopt").warning(f"{path} is damaged; its sweep will write it again.")
        return None


def nested(flat: Mapping[str, object]) -> dict[str, Any]:
    """Dotted keys as nested mappings."""
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        group, _, name = key.rpartition(".")
        (tree.setdefault(group, {}) if group else tree)[name] = value
    return tree
