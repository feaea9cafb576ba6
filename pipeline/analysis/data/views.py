"""The record as DuckDB views: `runs`, and one view for each of its lists."""

import base64
import glob
import os
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from leoopt.core.errors import InputError

from ...compare.handovers import CHAINS_SQL, DRAWN_SQL, HANDOVERS_SQL, changes_sql
from ...compare.service import DEMAND_MET, SERVED, SERVICE
from ...core.errors import write_errors
from ...record.parquet import encoded
from ...record.reader import Part, experiment_dirs, experiment_name, listed_parts, once
from ...record.schema import LIST_COLUMNS, METRICS, SCALAR_COLUMNS, SCHEMA, lists_beside
from .gaps import gap_expressions

VIEWS = ("runs", *LIST_COLUMNS, "handovers")
HINT = f"The views are {', '.join(VIEWS)}; `DESCRIBE runs` lists a view's columns."
# The column that numbers a list's entries, under the name by which `links` refers to them.
INDEX_COLUMNS = {"satellites": "satellite", "ues": "ue"}
# Never null, so that its mean is a share of all runs.
DEMAND_MET_SQL = (
    f"coalesce(status = 'ok' AND {SERVICE} >= '{DEMAND_MET!r}'::DOUBLE "
    f"AND coalesce({SERVED}, 1) = 1, false) AS demand_met"
)

# Arrow keeps a file's schema in its footer, in this form.
_STORED_SCHEMA = base64.b64encode(SCHEMA.serialize())
_FOOTER_END_BYTES = len(_STORED_SCHEMA) + 8192
_ROWS_AT_ONCE = 5000
_MAY_REPEAT = "SELECT count(DISTINCT hash({}, run_key)) < count(*) FROM {}"


def open_views(folder: Path) -> AbstractContextManager[duckdb.DuckDBPyConnection]:
    """A connection whose views cover an output or experiment folder. It downloads nothing."""
    return views_over(experiment_dirs(folder))


@contextmanager
def views_over(
    experiments: list[Path], run_keys: Collection[str] | None = None
) -> Iterator[duckdb.DuckDBPyConnection]:
    """The views of some experiments' runs, or of those among `run_keys`. All count for the gaps."""
    parts = listed_parts(experiments)
    with tempfile.TemporaryDirectory(prefix="leoopt-") as scratch:
        config: dict[str, str | bool | int | float | list[str]] = {
            "autoinstall_known_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": str(Path(scratch, "spill")),
        }
        with closing(duckdb.connect(config=config)) as connection:
            connection.execute("SET TimeZone = 'UTC'")
            with suppress(duckdb.InvalidInputException):  # a notebook without widgets has none
                connection.execute("SET enable_progress_bar = false")
            connection.execute("SET parquet_metadata_cache = true")
            experiment, source = _experiment(parts), _source(parts, Path(scratch))
            # DuckDB rules out repeated runs many times faster than `once` would.
            if connection.execute(_MAY_REPEAT.format(experiment, source)).fetchall()[0][0]:
                parts = once(parts)
                source = _source(parts, Path(scratch))
            # A run's handovers are against the instant before, whether or not that is chosen.
            every = f"(SELECT * REPLACE ({experiment} AS experiment) FROM {source})"
            handovers, chosen = HANDOVERS_SQL.format(changes_sql(every)), ""
            if run_keys is not None:
                connection.register(
                    "leoopt_keys", pa.table({"key": pa.array(run_keys, pa.string())})
                )
                chosen = " WHERE run_key IN (SELECT key FROM leoopt_keys)"
            added = ", ".join([DEMAND_MET_SQL, *gap_expressions(connection, parts)])
            runs = f"SELECT * REPLACE ({experiment} AS experiment), {added} FROM {source}"
            connection.execute(_definitions(runs + chosen, handovers + chosen))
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
    reader = interruptibly(lambda: relation.arrow(_ROWS_AT_ONCE))
    return reader.schema, iter(lambda: interruptibly(lambda: next(reader, None)), None)


@contextmanager
def sql_errors() -> Iterator[None]:
    """Turn what a user's SQL raises into an `InputError`."""
    try:
        yield
    except (duckdb.Error, pa.ArrowException, OSError, OverflowError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{str(error).strip()}\n{HINT}") from None


def _as_it_should_be_read(part: Part, scratch: Path) -> Path:
    """The file itself or a copy, if it is pending, repeats runs, or is from another release."""
    if part.content is None and not part.repeats:
        with part.path.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _FOOTER_END_BYTES))
            end = file.read()
        # Parsing every footer would take longer than most queries.
        if end.endswith(b"PAR1") and _STORED_SCHEMA in end:
            return part.path.resolve()
    copy = scratch / uuid.uuid4().hex
    content = encoded(part.read())
    with write_errors(f"to the temporary folder {scratch.parent} (TMPDIR)"):
        copy.write_bytes(content)
    return copy


def _quoted(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))


def _experiment(parts: list[Part]) -> str:
    """SQL for the name of the folder that holds a row, over a `_source` of these parts."""
    ends = {part.experiment_dir: end for end, part in enumerate(parts, 1)}
    cases = (
        f"WHEN file_index < {end} THEN {_quoted(experiment_name(folder))}"
        for folder, end in ends.items()
    )
    return f"CASE {' '.join(cases)} END"


def _source(parts: list[Part], scratch: Path) -> str:
    files = (glob.escape(str(_as_it_should_be_read(part, scratch))) for part in parts)
    names = ", ".join(map(_quoted, files))
    # With partitioning on, a folder named `seed=1` would overwrite that column.
    return f"read_parquet([{names}], hive_partitioning = false)"


def _definitions(runs: str, handovers: str) -> str:
    views = [f"CREATE VIEW runs AS {runs}", f"CREATE VIEW handovers AS {handovers}"]
    for name in LIST_COLUMNS:
        columns = [f'unnest("{name}", max_depth := 2)']
        if name in INDEX_COLUMNS:
            columns.insert(0, f'unnest(range(len("{name}"))) AS {INDEX_COLUMNS[name]}')
        for entry, own in lists_beside(name).items():
            flags = f'[list_contains("{own}", i) FOR i IN range(len("{name}"))]'
            values = flags if METRICS[own].as_indices else f'"{own}"'
            columns.append(f'unnest({values}) AS "{entry}"')
        entries = f"experiment, run_key, {', '.join(columns)} FROM runs"
        if name == "satellites":
            drawn = (
                f", unnest({DRAWN_SQL}) AS drawn_power_w FROM (SELECT *, {CHAINS_SQL} FROM runs)"
            )
            entries = entries.replace(" FROM runs", drawn)
        elif name == "links":
            names = (f"{own}[{end} + 1].name AS {end}_name" for own, end in INDEX_COLUMNS.items())
            lists = ", ".join(INDEX_COLUMNS)
            entries = f"* EXCLUDE ({lists}), {', '.join(names)} FROM (SELECT {lists}, {entries})"
        elif name == "slots":
            slots = "experiment, run_key, unnest(range(len(slots))) AS slot, unnest(slots) AS own"
            links = "own.share, unnest(own.links, max_depth := 2)"
            entries = f"* EXCLUDE own, {links} FROM (SELECT {slots} FROM runs)"
        views.append(f'CREATE VIEW "{name}" AS SELECT {entries}')
    return ";".join(views)


def matching_runs(folder: Path, condition: str) -> set[tuple[str, str]]:
    """The `experiment` and `run_key` of each row of the view `runs` that meets an SQL condition."""
    with open_views(folder) as connection:
        try:
            # `filter` takes one expression and nothing else.
            chosen = connection.view("runs").filter(condition).select("experiment, run_key")
            return set(chosen.fetchall())
        except (duckdb.Error, ValueError) as error:
            raise InputError(
                f"--where {condition!r}: {str(error).strip()}\nGive a condition on the columns of "
                "`runs`, with text in single quotes, as in --where \"scheme = 'dd_g'\"."
            ) from None


def scalars_of(runs: pa.Table) -> pa.Table:
    """The columns that are no lists, and `demand_met`."""
    scalars = runs.select(SCALAR_COLUMNS)
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        met = connection.from_arrow(scalars).project(DEMAND_MET_SQL).fetchnumpy()["demand_met"]
    return scalars.append_column("demand_met", pa.array(met, pa.bool_()))
