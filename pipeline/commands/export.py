"""`leoopt export`."""

import argparse

import pyarrow as pa

from pipeline.analysis.data.formats import rows_of, write_csv
from pipeline.analysis.target import check_target, replacing
from pipeline.analysis.text import counted
from pipeline.core.console import err
from pipeline.record.reader import read_runs
from pipeline.record.schema import SCALAR_COLUMNS


def run(arguments: argparse.Namespace) -> int:
    """Write the runs as CSV, or the runs and their lists as a MATLAB file."""
    is_csv = check_target(arguments.file, (".csv", ".mat")) == ".csv"
    runs: pa.Table = read_runs(arguments.folder, SCALAR_COLUMNS if is_csv else None)
    with replacing(arguments.file) as scratch:
        if is_csv:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                write_csv(SCALAR_COLUMNS, rows_of(runs.to_batches()), file)
        else:
            from pipeline.analysis.data.matlab import write_mat

            write_mat(runs, scratch)
    err.print(f"Wrote {counted(runs.num_rows, 'run')} to {arguments.file}.")
    return 0
