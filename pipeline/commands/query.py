"""`leoopt query`."""

import argparse
import itertools
import sys

import duckdb
import pyarrow as pa

from leoopt.errors import InputError
from pipeline.analysis.data.formats import rows_of, table_cell, write_csv, write_json
from pipeline.analysis.data.views import VIEWS, open_views
from pipeline.analysis.text import printable
from pipeline.console import err, print_table

_MOST_TABLE_ROWS = 1000
_ROWS_AT_ONCE = 1000


def run(arguments: argparse.Namespace) -> int:
    """Print the result of the SQL's last statement."""
    hint = f"The views are {', '.join(VIEWS)}; `DESCRIBE runs` lists a view's columns."
    try:
        with open_views(arguments.folder) as connection:
            if not connection.extract_statements(arguments.sql):
                raise InputError(f"The SQL is empty. Try 'SELECT count(*) FROM runs'. {hint}")
            if (result := connection.sql(arguments.sql)) is not None:
                _print(result.to_arrow_reader(_ROWS_AT_ONCE), arguments.format)
    except (duckdb.Error, pa.ArrowException, OSError, OverflowError, RuntimeError) as error:
        # DuckDB turns Ctrl-C into an error of its own.
        if isinstance(error, duckdb.InterruptException) or str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        if getattr(error, "errno", None):
            raise
        raise InputError(f"{str(error).strip()}\n{hint}") from None
    return 0


def _print(result: pa.RecordBatchReader, style: str) -> None:
    names, rows = result.schema.names, rows_of(result)
    if style != "table":
        (write_csv if style == "csv" else write_json)(names, rows, sys.stdout)
        return
    lines = [list(map(table_cell, row)) for row in itertools.islice(rows, _MOST_TABLE_ROWS)]
    n_text_columns = len(list(itertools.takewhile(pa.types.is_string, result.schema.types)))
    print_table(list(map(printable, names)), lines, n_text_columns)
    if next(rows, None) is not None:
        err.print(f"Only the first {_MOST_TABLE_ROWS:,} rows are shown. --format csv gives all.")
