"""`leoopt verify`."""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from leoopt.core.settings import Rule

from ..analysis.verification import MAX_DRAWS, MIN_DRAWS, Simulation, bound_sign, faults_of
from ..core.console import out, progress_bar
from ..core.text import counted, printable
from ..record.columns import Row
from ..record.reader import Part, parts_of
from ..record.schema import SCHEMA

_DRAWS = Rule(int, "draws for each run", low=MIN_DRAWS, high=MAX_DRAWS)
_BOUNDS = "upper_bound", "schedule_bound"
_MOST_ROWS_SHOWN = 50
_MOST_FAULTS_SHOWN = 3


def run(arguments: argparse.Namespace) -> int:
    """Check every row. The status is 1 if one is wrong, or is a run that failed."""
    draws = arguments.monte_carlo
    draws = None if draws is None else _DRAWS.check_int("--monte-carlo", draws)
    parts = parts_of(arguments.folder)
    if n_repeats := sum(len(part.repeats) for part in parts if part.content is None):
        logging.getLogger("leoopt").warning(
            f"Found {counted(n_repeats, 'run')} stored twice. leoopt counts each once, but other "
            "programs do not. Any sweep of the experiment removes the copies."
        )
    n_rows, n_rates, bounds = _survey(parts)
    simulation = Simulation(draws, n_rates) if draws else None
    counts: Counter[str] = Counter()
    with progress_bar("Verifying", n_rows) as show:
        for path, row in _rows(parts):
            faults = [] if row["status"] == "failed" else faults_of(row, bounds, simulation)
            counts["wrong" if faults else row["status"]] += 1
            if faults and counts["wrong"] <= _MOST_ROWS_SHOWN:
                _print_faults(path, row, faults)
            show(counts.total())
    _print_counts(counts, simulation)
    return 1 if counts["wrong"] or counts["failed"] else 0


def _survey(parts: list[Part]) -> tuple[int, int, dict[tuple[str, str], float]]:
    """The number of rows and of UE rates, and each problem's tightest bounds. A NaN stays."""
    n_rows = n_rates = 0
    bounds: dict[tuple[str, str], float] = {}
    for part in parts:
        for row in part.read(["n_ues", "problem_key", "goal_objective", *_BOUNDS]).to_pylist():
            n_rows, n_rates = n_rows + 1, n_rates + (row["n_ues"] or 0)
            for column in (column for column in _BOUNDS if row[column] is not None):
                key, tighter = (
                    (column, row["problem_key"]),
                    np.minimum if bound_sign(row) > 0 else np.maximum,
                )
                bounds[key] = tighter(bounds.get(key, row[column]), row[column])
    return n_rows, n_rates, bounds


def _rows(parts: list[Part]) -> Iterator[tuple[Path, Row]]:
    columns = [name for name in SCHEMA.names if name != "trace"]
    return ((part.path, row) for part in parts for row in part.read(columns).to_pylist())


def _print_faults(path: Path, row: Row, faults: list[str]) -> None:
    more = len(faults) - _MOST_FAULTS_SHOWN
    listed = "; ".join(faults[:_MOST_FAULTS_SHOWN]) + (f"; and {more} more" if more > 0 else "")
    run = f"run {row['run_key']} ({row['scheme']}, deployment {row['deployment']})"
    out.print(printable(f"{path}, {run}: {listed}."))


def _print_counts(counts: Counter[str], simulation: Simulation | None) -> None:
    planless = {status: counts[status] for status in ("unmet", "infeasible") if counts[status]}
    n_verified = counts["ok"] + sum(planless.values())
    summary = f"{counted(counts.total(), 'run')}: {n_verified:,} verified"
    if planless:
        summary += f" ({', '.join(f'{n:,} of them {status}' for status, n in planless.items())})"
    if counts["wrong"]:
        summary += f", {counts['wrong']:,} did not verify"
    if counts["wrong"] > _MOST_ROWS_SHOWN:
        summary += f" (the first {_MOST_ROWS_SHOWN} are shown)"
    if counts["failed"]:
        summary += f", {counts['failed']:,} failed in their sweep and have no result to check"
    out.print(f"{summary}.")
    if simulation and simulation.widest_tolerance:
        out.print(
            f"With {simulation.n_draws:,} draws a run, the widest tolerance of a rate was "
            f"{simulation.widest_tolerance:.3f} bit/s/Hz."
        )
