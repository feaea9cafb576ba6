"""`leoopt verify`."""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from leoopt.core.settings import Rule
from pipeline.analysis.text import counted, printable
from pipeline.analysis.verification import MAX_DRAWS, MIN_DRAWS, Simulation, faults_of
from pipeline.core.console import out, progress_bar
from pipeline.record.columns import Row
from pipeline.record.reader import experiment_dirs, iter_parts, part_files, read_part
from pipeline.record.schema import SCHEMA

_DRAWS = Rule(int, "draws for each run", low=MIN_DRAWS, high=MAX_DRAWS)
_MOST_ROWS_SHOWN = 50
_MOST_FAULTS_SHOWN = 3


def run(arguments: argparse.Namespace) -> int:
    """Check every row. The status is 1 if one is wrong, or is a run that failed."""
    draws = arguments.monte_carlo
    draws = None if draws is None else _DRAWS.check_int("--monte-carlo", draws)
    n_rows, n_rates, bounds = _survey(arguments.folder)
    simulation = Simulation(draws, n_rates) if draws else None
    counts: Counter[str] = Counter()
    seen: set[tuple[Path, str]] = set()
    with progress_bar("Verifying", n_rows) as show:
        for path, row in _rows(arguments.folder):
            faults = [] if row["status"] == "failed" else faults_of(row, bounds, simulation)
            if (key := (path.parent, row["run_key"])) in seen:
                faults.append("it is stored twice; running its sweep again keeps it once")
            seen.add(key)
            counts["wrong" if faults else row["status"]] += 1
            if faults and counts["wrong"] <= _MOST_ROWS_SHOWN:
                _print_faults(path, row, faults)
            show(counts.total())
    _print_counts(counts, simulation)
    return 1 if counts["wrong"] or counts["failed"] else 0


def _survey(folder: Path) -> tuple[int, int, dict[str, float]]:
    """The number of rows and of UE rates, and each problem's least upper bound."""
    n_rows = n_rates = 0
    bounds: dict[str, float] = {}
    for table in iter_parts(folder, ["n_ues", "problem_key", "upper_bound"]):
        for row in table.to_pylist():
            n_rows, n_rates = n_rows + 1, n_rates + (row["n_ues"] or 0)
            if (bound := row["upper_bound"]) is not None:
                least = bounds.get(row["problem_key"], math.inf)
                bounds[row["problem_key"]] = min(least, bound) if bound == bound else -math.inf
    return n_rows, n_rates, bounds


def _rows(folder: Path) -> Iterator[tuple[Path, Row]]:
    columns = [name for name in SCHEMA.names if name != "trace"]
    for experiment in experiment_dirs(folder):
        for path in part_files(experiment):
            yield from ((path, row) for row in read_part(path, columns).to_pylist())


def _print_faults(path: Path, row: Row, faults: list[str]) -> None:
    more = len(faults) - _MOST_FAULTS_SHOWN
    listed = "; ".join(faults[:_MOST_FAULTS_SHOWN]) + f"; and {more} more" * (more > 0)
    run = f"run {row['run_key']} ({row['scheme']}, deployment {row['deployment']})"
    out.print(printable(f"{path}, {run}: {listed}."))


def _print_counts(counts: Counter[str], simulation: Simulation | None) -> None:
    summary = f"{counted(counts.total(), 'run')}: {counts['ok'] + counts['infeasible']:,} verified"
    if counts["infeasible"]:
        summary += f" ({counts['infeasible']:,} of them infeasible)"
    if counts["wrong"]:
        summary += f", {counts['wrong']:,} did not verify"
        summary += f" (the first {_MOST_ROWS_SHOWN} are shown)" * (
            counts["wrong"] > _MOST_ROWS_SHOWN
        )
    if counts["failed"]:
        summary += f", {counts['failed']:,} failed in their sweep and have no result to check"
    out.print(f"{summary}.")
    if simulation and simulation.widest_tolerance:
        out.print(
            f"With {simulation.n_draws:,} draws a run, the widest tolerance of a rate was "
            f"{simulation.widest_tolerance:.3f} bit/s/Hz."
        )
