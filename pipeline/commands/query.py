"""`leoopt query`."""

import argparse
import itertools
from collections.abc import Iterator

import pyarrow as pa

from leoopt.core.errors import InputError

from ..analysis.data.formats import rows_of, table_cell, write_csv, write_json
from ..analysis.data.views import HINT, open_views, run_query, sql_errors
from ..core.console import data_stream, err, print_table
from ..core.text import printable

_MOST_TABLE_ROWS = 1000


def run(arguments: argparse.Namespace) -> int:
    """Print the result of the SQL's last statement."""
    with sql_errors(), open_views(arguments.folder) as connection:
        if not connection.extract_statements(arguments.sql):
            raise InputError(f"The SQL is empty. Try 'SELECT count(*) FROM runs'. {HINT}")
        if (answer := run_query(connection, arguments.sql)) is not None:
            _print(*answer, arguments.format)
    return 0


def _print(schema: pa.Schema, batches: Iterator[pa.RecordBatch], style: str) -> None:
    names, rows = schema.names, rows_of(batches)
    if style != "table":
        (write_csv if style == "csv" else write_json)(names, rows, data_stream())
        return
    lines = [list(map(table_cell, row)) for row in itertools.islice(rows, _MOST_TABLE_ROWS)]
    n_text_columns = len(list(itertools.takewhile(pa.types.is_string, schema.types)))
    print_table(list(map(printable, names)), lines, n_text_columns)
    if next(rows, None) is not None:
        err.print(f"Only the first {_MOST_TABLE_ROWS:,} rows are shown. --format csv gives all.")
