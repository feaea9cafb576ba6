"""`leoopt export`."""

import argparse
from pathlib import Path

import pyarrow as pa

from ..analysis.data.formats import rows_of, write_csv
from ..analysis.data.views import scalars_of
from ..analysis.target import check_target, replacing
from ..core.console import err, progress_bar
from ..core.errors import write_errors
from ..core.text import counted
from ..record.reader import read_runs
from ..record.schema import SCALAR_COLUMNS


def run(arguments: argparse.Namespace) -> int:
    """Write the runs as CSV, with their lists for MATLAB, or with a summary as a workbook."""
    suffix = check_target(arguments.file, (".csv", ".mat", ".xlsx"))
    with write_errors(arguments.file), replacing(arguments.file) as scratch:
        n_runs = _write(arguments.folder, scratch, suffix)
    err.print(f"Wrote {counted(n_runs, 'run')} to {arguments.file}.")
    return 0


def _write(folder: Path, path: Path, suffix: str) -> int:
    if suffix == ".xlsx":
        from ..analysis.data.workbook import write_workbook

        with progress_bar("Writing runs", None) as show:
            return write_workbook(folder, path, show)
    runs: pa.Table = read_runs(folder, SCALAR_COLUMNS if suffix == ".csv" else None)
    if suffix == ".csv":
        scalars = scalars_of(runs)
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(scalars.column_names, rows_of(scalars.to_batches()), file)
    else:
        from ..analysis.data.matlab import write_mat

        write_mat(runs, path)
    return int(runs.num_rows)
