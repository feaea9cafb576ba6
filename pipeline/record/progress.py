"""How far each sweep of an experiment has come. This only reads."""

import logging
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .lock import announced, is_locked
from .manifest import Manifest, load_manifest, manifest_files
from .parquet import DamagedFileError
from .reader import experiment_name, listed_parts


def stored_keys(experiment_dir: Path) -> tuple[set[str], set[str]]:
    """The keys of the runs that are done, and of those that have only failed."""
    done: set[str] = set()
    failed: set[str] = set()
    for part in listed_parts([experiment_dir]):
        try:
            keys, statuses = (column.to_pylist() for column in part.read(["run_key", "status"]))
        except DamagedFileError as error:
            logging.getLogger("leoopt").warning(str(error))
            continue
        for key, status in zip(keys, statuses, strict=True):
            (failed if status == "failed" else done).add(key)
    return done, failed - done


def progress_of(experiment_dir: Path) -> dict[str, Any]:
    """An experiment and its sweeps, oldest first. Sweeps may share runs, which it counts once."""
    running = is_locked(experiment_dir)
    live = announced(experiment_dir) if running else None
    done, failed = stored_keys(experiment_dir)
    loaded = {path: load_manifest(path) for path in manifest_files(experiment_dir)}
    manifests = {path: manifest for path, manifest in loaded.items() if manifest}
    missing: set[str] = set()
    sweeps = []
    for path, manifest in sorted(manifests.items(), key=lambda item: item[1].started_ms):
        left = set(manifest.run_keys) - done
        missing |= left - failed
        counts = _counts(len(manifest.run_keys) - len(left), len(left - failed), len(left & failed))
        sweeps.append(_described(path, manifest) | counts | {"running": path.stem == live})
    return {
        "experiment": experiment_name(experiment_dir),
        "folder": str(experiment_dir),
        **_counts(len(done), len(missing), len(failed)),
        "running": running,
        "sweeps": sweeps,
    }


def _counts(done: int, to_do: int, failed: int) -> dict[str, int]:
    return {"runs": done + to_do + failed, "done": done, "to_do": to_do, "failed": failed}


def _described(path: Path, manifest: Manifest) -> dict[str, Any]:
    started = datetime.fromtimestamp(manifest.started_ms // 1000, UTC)
    return {
        "sweep_key": path.stem,
        "config": str(path),
        "command": manifest.command,
        "started": started.isoformat(),
        "axes": {key: own for key, own in manifest.config.items() if isinstance(own, list)},
        "deployments": manifest.config.get("deployments"),
    }
