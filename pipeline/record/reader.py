"""Find and read stored results, of this release or an earlier one."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from leoopt.core.errors import InputError
from pipeline.record.columns import SETTING_GROUPS, column_name, defaults
from pipeline.record.schema import FORMAT_VERSION, FORMAT_VERSION_KEY, SCHEMA

RUNS_FOLDER = "runs"


class DamagedFileError(InputError):
    """A Parquet file that is truncated or corrupt."""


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
        return found
    if folder.name == RUNS_FOLDER and part_files(folder.parent):
        return [folder.parent]
    raise InputError(
        f"{folder} holds no results (EXPERIMENT/{RUNS_FOLDER}/*.parquet). Name the output folder "
        "of a sweep, or one experiment's folder in it."
    )


def read_stored(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    """One file as it is stored, with those of `columns` that it has."""
    # One open file gives one version of it, even while a sweep replaces it.
    with pa.OSFile(str(path)) as source:
        try:
            file = pq.ParquetFile(source, page_checksum_verification=True)
            stored = file.schema_arrow
            _check_format(path, stored)
            wanted = None if columns is None else [name for name in columns if name in stored.names]
            return file.read(wanted, use_threads=False)
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            raise DamagedFileError(
                f"{path} is damaged ({str(error).strip().splitlines()[0]}). Run its sweep again: "
                "that sets the file aside and recomputes its runs."
            ) from None


def _check_format(path: Path, stored: pa.Schema) -> None:
    if not {"run_key", "status", "scheme", "scenario"} <= set(stored.names):
        raise InputError(f"{path} was not written by leoopt. Move it out of {path.parent}.")
    version = (stored.metadata or {}).get(FORMAT_VERSION_KEY, b"1").decode()
    if not version.isdigit() or int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this leoopt reads up to {FORMAT_VERSION}. "
            "Upgrade leoopt."
        )


def read_part(path: Path, columns: Sequence[str] | None = None) -> pa.Table:
    """One file in today's schema: all columns, or those named."""
    wanted = None if columns is None else list(dict.fromkeys([*columns, "scheme", "scenario"]))
    return conform(read_stored(path, wanted), columns)


def conform(table: pa.Table, columns: Sequence[str] | None = None) -> pa.Table:
    """Bring rows to today's schema. A setting that is newer than they are had its default."""
    fields = list(SCHEMA) if columns is None else [SCHEMA.field(name) for name in columns]
    stored = set(table.column_names)
    arrays = [table[f.name] if f.name in stored else _added_column(f, table) for f in fields]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, metadata=SCHEMA.metadata))


def _added_column(field: pa.Field, table: pa.Table) -> pa.Array:
    values = [None] * table.num_rows
    for group in SETTING_GROUPS:
        for name, default in defaults(group).items():
            if column_name(group.group, name) != field.name:
                continue
            # A kind's own settings, and `exhaustive`'s, are null in the rows of the others.
            owners = {"scenario": getattr(group, "kind", None), "exhaustive": "exhaustive"}
            owner = owners.get(group.group)
            by = table["scenario" if group.group == "scenario" else "scheme"].to_pylist()
            values = [
                default if owner in (None, row_owner) else value  # type: ignore[misc]
                for row_owner, value in zip(by, values, strict=True)
            ]
    return pa.array(values, field.type)


def iter_parts(folder: Path, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """The rows of an output or experiment folder, one file at a time."""
    for experiment_dir in experiment_dirs(folder):
        for path in part_files(experiment_dir):
            yield read_part(path, columns)


def read_runs(folder: Path, columns: Sequence[str] | None = None) -> pa.Table:
    """All rows of an output or experiment folder."""
    return pa.concat_tables(iter_parts(folder, columns))
