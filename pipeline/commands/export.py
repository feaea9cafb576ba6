"""`leoopt export`."""

import argparse
from pathlib import Path

import pyarrow as pa

from leoopt.core.errors import InputError

from ..analysis.data.formats import rows_of, write_csv
from ..analysis.data.views import scalars_of
from ..analysis.target import check_target, replacing
from ..core.console import err, progress_bar
from ..core.errors import write_errors
from ..core.text import counted
from ..record.reader import experiment_dirs, read_runs
from ..record.schema import SCALAR_COLUMNS


def run(arguments: argparse.Namespace) -> int:
    """Write the runs as CSV, for MATLAB or as a workbook, or their summary for LaTeX."""
    suffix = check_target(arguments.file, (".csv", ".mat", ".xlsx", ".tex"))
    if arguments.metric is not None and suffix != ".tex":
        raise InputError(f"--metric chooses what a .tex table shows. A {suffix} file has them all.")
    with write_errors(arguments.file), replacing(arguments.file) as scratch:
        if suffix == ".tex":
            what = f"the summary of {counted(_write_tex(arguments, scratch), 'run')}"
        else:
            what = counted(_write(arguments.folder, scratch, suffix), "run")
    err.print(f"Wrote {what} to {arguments.file}.")
    return 0


def _write_tex(arguments: argparse.Namespace, path: Path) -> int:
    from ..analysis.data.latex import summary_tables
    from ..analysis.data.metrics import name_of_metric, with_metric
    from ..compare.runs import ExperimentRuns

    given, folders = arguments.metric, experiment_dirs(arguments.folder)
    experiments = []
    for results in map(ExperimentRuns, folders):
        is_outdated = results.runs.point.map(results.outdated).astype(bool)
        if is_outdated.any():
            err.print(
                f"The table leaves out {counted(is_outdated.sum(), 'run')} of {results.name}, "
                "whose files or functions were edited and swept again."
            )
        experiments.append(with_metric(results.only(results.runs.run_key[~is_outdated]), given))
    path.write_text(summary_tables(experiments, given and name_of_metric(given)), encoding="ascii")
    return sum(len(results.runs) for results in experiments)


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
