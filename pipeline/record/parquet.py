"""One Parquet file of this release or an earlier one, read in today's schema."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from leoopt.core.errors import InputError

from .columns import IMPLIED, SETTING_GROUPS, default_columns
from .schema import FORMAT_VERSION, FORMAT_VERSION_KEY, SCHEMA

# The columns that say which groups of settings a row has.
SELECTORS = ("scheme", "scenario", "channel", "handover_rule")


class DamagedFileError(InputError):
    """A Parquet file that is truncated or corrupt."""


def encoded(table: pa.Table) -> bytes:
    """Rows as the content of a file."""
    sink = pa.BufferOutputStream()
    pq.write_table(table.combine_chunks(), sink, compression="zstd", write_page_checksum=True)
    return bytes(sink.getvalue())


def read_stored(
    path: Path, columns: Sequence[str] | None = None, content: bytes | None = None
) -> pa.Table:
    """A file, or the `content` that it had, as it is stored, with those of `columns` it has."""
    with pa.OSFile(str(path)) if content is None else pa.BufferReader(content) as source:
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


def conform(table: pa.Table, columns: Sequence[str] | None = None) -> pa.Table:
    """Bring rows to today's schema. A setting that is newer than they are had its default."""
    fields = list(SCHEMA) if columns is None else [SCHEMA.field(name) for name in columns]
    stored = set(table.column_names)
    arrays = [table[f.name] if f.name in stored else _added_column(f, table) for f in fields]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, metadata=SCHEMA.metadata))


def _added_column(field: pa.Field, table: pa.Table) -> pa.Array:
    values = pa.repeat(pa.scalar(IMPLIED.get(field.name), field.type), table.num_rows)
    for group, owner in SETTING_GROUPS.items():
        if (default := default_columns(group).get(field.name)) is not None:
            owned = pa.repeat(True, table.num_rows)
            for name, value in owner.items():
                owned = pc.equal(conform(table, [name])[name], value).fill_null(False)
            values = pc.if_else(owned, pa.scalar(default, field.type), values)
    return values
