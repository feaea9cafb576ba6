"""The record as DuckDB views: `runs`, and one view for each of its lists."""

import base64
import glob
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.record.reader import experiment_dirs, part_files, read_part
from pipeline.record.schema import LIST_COLUMNS, SCHEMA

VIEWS = ("runs", *LIST_COLUMNS)
# The column that numbers a list's entries, under the name by which `links` refers to them.
INDEX_COLUMNS = {"satellites": "satellite", "ues": "ue"}

# Arrow keeps a file's schema in its footer, in this form.
_STORED_SCHEMA = base64.b64encode(SCHEMA.serialize())
_FOOTER_END_BYTES = len(_STORED_SCHEMA) + 8192
_ROWS_AT_ONCE = 5000


@contextmanager
def open_views(folder: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection whose views cover an output or experiment folder. It downloads nothing."""
    paths = [path for experiment in experiment_dirs(folder) for path in part_files(experiment)]
    with tempfile.TemporaryDirectory(prefix="leoopt-") as scratch:
        files = [_in_todays_schema(path, Path(scratch, str(i))) for i, path in enumerate(paths)]
        config: dict[str, str | bool | int | float | list[str]] = {
            "autoinstall_known_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": str(Path(scratch, "spill")),
        }
        with closing(duckdb.connect(config=config)) as connection:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            connection.execute(_definitions(files))
            yield connection


def run_query(
    connection: duckdb.DuckDBPyConnection, sql: str
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]] | None:
    """The rows of the last statement as they come, or None if it is not one that gives rows."""

    def interruptibly(work: Callable[[], Any]) -> Any:
        # DuckDB does not look at signals while it fills a batch, so this thread must stay free.
        with futures.ThreadPoolExecutor(1) as thread:
            future = thread.submit(work)
            try:
                while not future.done():
                    futures.wait([future], timeout=0.1)
            finally:
                while not future.done():
                    connection.interrupt()
                    futures.wait([future], timeout=0.1)
            return future.result()

    if (relation := interruptibly(lambda: connection.sql(sql))) is None:
        return None
    reader = interruptibly(lambda: relation.to_arrow_reader(_ROWS_AT_ONCE))
    return reader.schema, iter(lambda: interruptibly(lambda: next(reader, None)), None)


def _in_todays_schema(path: Path, copy: Path) -> Path:
    """The file itself or, if another release wrote it, a checked and converted copy."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _FOOTER_END_BYTES))
        end = file.read()
    # Parsing every footer would take longer than most queries.
    if end.endswith(b"PAR1") and _STORED_SCHEMA in end:
        return path.resolve()
    pq.write_table(read_part(path), copy)
    return copy


def _definitions(files: list[Path]) -> str:
    names = ", ".join("'{}'".format(glob.escape(str(file)).replace("'", "''")) for file in files)
    # With partitioning on, a folder named `seed=1` would overwrite that column.
    views = [f"CREATE VIEW runs AS FROM read_parquet([{names}], hive_partitioning = false)"]
    for name in LIST_COLUMNS:
        index = INDEX_COLUMNS.get(name)
        numbering = f'unnest(range(len("{name}"))) AS {index}, ' if index else ""
        views.append(
            f'CREATE VIEW "{name}" AS '
            f'SELECT experiment, run_key, {numbering}unnest("{name}", max_depth := 2) FROM runs'
        )
    return ";".join(views)
