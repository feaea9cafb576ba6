"""Find stored results, and read each run once."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from leoopt.core.errors import InputError

from .parquet import SELECTORS, conform, read_stored

RUNS_FOLDER = "runs"
REMOVED_FOLDER = "removed"
# The newest rows of a sweep, until there are enough for a file in `runs`.
PENDING_FILE = ".pending.parquet"


class Part(NamedTuple):
    """The rows of one file. Two parts are equal as long as their rows are.

    Attributes
    ----------
    stamp : the file's size and time
    content : that of the pending file, which may be gone a moment later
    repeats : the index and key of each row that another row stands for
    """

    path: Path
    stamp: tuple[int, int]
    content: bytes | None = None
    repeats: frozenset[tuple[int, str]] = frozenset()

    @property
    def experiment_dir(self) -> Path:
        """The folder of the experiment that holds it."""
        return self.path.parents[self.content is None]

    def read(self, columns: Sequence[str] | None = None) -> pa.Table:
        """Its rows in today's schema: all columns, or those named.

        They are of the experiment whose folder holds them, whichever they were stored for.
        """
        wanted = columns and list(dict.fromkeys([*columns, "run_key", *SELECTORS]))
        table = read_stored(self.path, wanted, self.content)
        if self.repeats:
            rows = enumerate(table["run_key"].to_pylist())
            table = table.filter([row not in self.repeats for row in rows])
        table = conform(table, columns)
        if "experiment" in table.column_names:
            index = table.column_names.index("experiment")
            names = pa.repeat(experiment_name(self.experiment_dir), table.num_rows)
            table = table.set_column(index, table.field(index), names)
        return table


def experiment_name(experiment_dir: Path) -> str:
    """An experiment is its folder, so a copied or renamed one is another."""
    return os.fsencode(experiment_dir.resolve().name).decode(errors="replace")


def part_files(experiment_dir: Path) -> list[Path]:
    """An experiment's Parquet files. Like plain readers, this skips hidden ones."""
    paths = (experiment_dir / RUNS_FOLDER).glob("*.parquet")
    return sorted(path for path in paths if not path.name.startswith((".", "_")))


def experiment_dirs(folder: Path) -> list[Path]:
    """The experiments in an output folder, or the one that `folder` is. Never empty."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the output folder of a sweep.")
    if part_files(folder):
        return [folder]
    if found := [child for child in sorted(folder.iterdir()) if part_files(child)]:
        return _each_once(found)
    if folder.name == RUNS_FOLDER and part_files(folder.parent):
        return [folder.parent]
    raise InputError(
        f"{folder} holds no results (EXPERIMENT/{RUNS_FOLDER}/*.parquet). Name the output folder "
        "of a sweep, or one experiment's folder in it."
    )


def is_experiment(folder: Path) -> bool:
    """Whether it is an experiment's folder, even if it has no rows yet, or none any more."""
    runs = folder / RUNS_FOLDER
    return os.path.isdir(runs) and not is_experiment(runs)  # noqa: PTH112 (it never raises)


def held_experiments(folder: Path) -> list[Path]:
    """Like `experiment_dirs`, but with those that have no rows, and empty if there are none."""
    if is_experiment(folder):
        return [folder]
    if folder.name == RUNS_FOLDER and part_files(folder.parent):
        return [folder.parent]
    return _each_once(filter(is_experiment, sorted(folder.glob("*"))))


def _each_once(experiment_dirs: Iterable[Path]) -> list[Path]:
    """A link stands for the folder that it leads to, and has that folder's name."""
    named: dict[str, Path] = {}
    for folder in experiment_dirs:
        first = named.setdefault(name := experiment_name(folder), folder)
        if not first.samefile(folder):
            raise InputError(
                f"{first} and {folder} lead to two experiments that are both named {name}. Rename "
                "one of the folders that they lead to, or remove the link."
            )
    return list(named.values())


def listed_parts(experiment_dirs: Iterable[Path]) -> list[Part]:
    """The files of some experiments, before `once` has looked for repeated runs."""
    parts = []
    for folder in experiment_dirs:
        pending = []
        # It is read first: whatever leaves it from now on is in a file that is listed next.
        with suppress(FileNotFoundError):
            path = folder / PENDING_FILE
            pending.append(Part(path, _stamp(path), path.read_bytes()))
        parts += [*(Part(path, _stamp(path)) for path in part_files(folder)), *pending]
    return parts


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def once(parts: list[Part]) -> list[Part]:
    """The parts, with each run once in each experiment, as after files were copied in.

    The first row counts, unless it is `failed` and another is not.
    """
    tables = list(map(_identities, parts))
    keys = pa.chunked_array([c for table in tables for c in table["run_key"].chunks], pa.string())
    if pc.count_distinct(keys).as_py() == len(keys):
        return parts
    rows = [
        (row["status"] == "failed", number, index, row["run_key"])
        for number, table in enumerate(tables)
        for index, row in enumerate(table.to_pylist())
    ]
    folders = [part.experiment_dir for part in parts]
    seen: set[tuple[Path, str]] = set()
    repeats = defaultdict(set)
    for _, number, index, key in sorted(rows):
        if (folders[number], key) in seen:
            repeats[number].add((index, key))
        seen.add((folders[number], key))
    return [part._replace(repeats=frozenset(repeats[i])) for i, part in enumerate(parts)]


def _identities(part: Part) -> pa.Table:
    # A reader that follows a sweep asks again and again. The pending file is never the same twice.
    read = _remembered if part.content is None else Part.read
    return read(part, ("run_key", "status"))


_remembered = lru_cache(maxsize=4096)(Part.read)


def experiment_parts(experiment_dir: Path) -> list[Part]:
    """One experiment's rows, each run once. There may be none yet."""
    return once(listed_parts([experiment_dir]))


def parts_of(folder: Path) -> list[Part]:
    """The rows of an output or experiment folder, each run once."""
    return once(listed_parts(experiment_dirs(folder)))


def read_runs(folder: Path, columns: Sequence[str] | None = None) -> pa.Table:
    """All rows of an output or experiment folder."""
    return pa.concat_tables(part.read(columns) for part in parts_of(folder))
