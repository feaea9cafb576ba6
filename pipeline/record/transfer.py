"""Copy runs between experiments' folders, and take them out of one.

Nothing is deleted until its copy is on disk, and every step can be done again. So a kill loses
nothing, and the same command finishes the job.
"""

import itertools
import shutil
from collections.abc import Collection
from datetime import UTC, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ..core.files import replace_file
from .manifest import load_manifest, manifest_files, save_manifest
from .reader import REMOVED_FOLDER, experiment_parts, held_experiments
from .schema import SCHEMA
from .sources import read_source, save_source
from .store import Store, open_store

_CONDITION_NAME = "where.sql"
_FINISHED_NAME = "finished"


def copy_runs(
    source: Path, store: Store, only: Collection[str] | None = None, **changed: str
) -> int:
    """Give the store the source's runs, or those among `only`. Returns how many it took.

    `changed` gives new values to some of their columns.
    """
    wanted = None if only is None else pa.array(only, pa.string())
    changed["experiment"] = store.experiment_dir.resolve().name
    n_taken = 0
    for part in experiment_parts(source):
        if wanted is None:
            table = part.read()
        elif pc.any(chosen := pc.is_in(part.read(["run_key"])[0], wanted)).as_py():
            table = part.read().filter(chosen)
        else:
            continue
        for name, value in changed.items():
            values = pa.repeat(value, table.num_rows)
            table = table.set_column(SCHEMA.names.index(name), SCHEMA.field(name), values)
        n_taken += store.absorb(table)
    store.flush()
    return n_taken


def copy_manifest(path: Path, experiment_dir: Path) -> bool:
    """Copy a manifest with its schemes, unless it is damaged. Returns whether it was new there."""
    if (manifest := load_manifest(path)) is None:
        return False
    for digest in manifest.schemes:
        save_source(experiment_dir, digest, read_source(path.parents[1], digest))
    return save_manifest(experiment_dir, path.stem, path.read_bytes())


class Removal:
    """The folder that keeps what one `leoopt remove` took out. It is laid out as an output."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def unfinished(cls, parent: Path, condition: str) -> "Removal | None":
        """The removal by this condition that was cut short, if there is one."""
        for path in sorted((parent / REMOVED_FOLDER).glob(f"*/{_CONDITION_NAME}")):
            finished = path.with_name(_FINISHED_NAME).exists()
            if not finished and path.read_bytes() == condition.encode():
                return cls(path.parent)
        return None

    @classmethod
    def begin(cls, parent: Path, condition: str) -> "Removal":
        """Make a new one's folder, named after the time."""
        stamp = f"{datetime.now(UTC):%Y%m%d-%H%M%S}"
        names = itertools.chain([stamp], (f"{stamp}-{count}" for count in itertools.count(2)))
        while True:
            folder = parent / REMOVED_FOLDER / next(names)
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                continue
            replace_file(folder / _CONDITION_NAME, condition.encode(), scratch_dir=folder)
            return cls(folder)

    def experiments(self) -> list[str]:
        """The names of the experiments from which it has taken anything so far."""
        return [folder.name for folder in held_experiments(self.folder)]

    def take(self, store: Store, run_keys: Collection[str]) -> set[str]:
        """Move runs here, and each sweep that they leave without any. Returns all keys here."""
        source = store.experiment_dir
        target = self.folder / source.resolve().name
        # Files are moved and never deleted, which is also what a bucket's working copy follows.
        store.hand_over(run_keys, target)
        with open_store(target) as kept:
            copy_runs(source, kept, run_keys)
            removed = kept.done | kept.failed.keys()
            sweeps = {path: load_manifest(path) for path in manifest_files(source)}
            touched = {
                path: manifest
                for path, manifest in sweeps.items()
                if manifest and not removed.isdisjoint(manifest.run_keys)
            }
            for path in touched:
                copy_manifest(path, target)
        store.drop(run_keys)
        for path, manifest in touched.items():
            if not any(key in store.done or key in store.failed for key in manifest.run_keys):
                shutil.move(path, target / path.relative_to(source))
        return removed

    def finish(self) -> None:
        """Note that the report and MLflow have followed."""
        replace_file(self.folder / _FINISHED_NAME, b"", scratch_dir=self.folder)
