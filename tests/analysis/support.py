"""Real results without Ray or MLflow, and made-up ones whose statistics are known."""

import dataclasses
import io
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from typing import NamedTuple
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
from leoopt._pipeline.compute.worker import Job, outcome_of_error
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.record.rows import solved_outcome, unsolved_outcome, whole_row
from leoopt._pipeline.record.schema import SCHEMA
from leoopt._pipeline.record.store import open_store

from leoopt._pipeline import cli

SMALL = ("scenario.n_satellites=2", "scenario.n_ues=3", "ce.n_samples=200", "ce.max_iterations=4")
AWKWARD_NAMES = ("<b>x</b>", "$x^$", "=1+1", "[red]_x", "東京")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def leoopt(*words):
    """Run the command in this process, leaving the environment and signal handlers as they are."""
    out, err = io.StringIO(), io.StringIO()
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        mock.patch.dict("os.environ"),
        mock.patch.object(cli, "raise_on_signals"),
    ):
        status = cli.main(list(map(str, words)))
    return Outcome(status, out.getvalue(), err.getvalue())


def grids(*overrides, config_dirs=()):
    return [expand(request) for request in compose_requests(overrides, config_dirs)]


def solve_here(case, deployment, steps=None):
    """With a dictionary of `steps`, schemes share their common work, as they do on a worker."""
    scenario = None
    try:
        scenario = case.scenario(deployment)
        job = Job.of(case, deployment, scenario)
        if steps is not None:
            job = job._replace(problem=dataclasses.replace(job.problem, steps=steps))
        return solved_outcome(job.solve(), "here")
    except Exception as error:
        outcome = outcome_of_error(error, scenario, "here")
        return outcome | {"instant": case.source.instant(deployment)}


def store_grid(grid, outcome_of=solve_here):
    """What a sweep leaves in Parquet. `outcome_of` may return None to leave a run out."""
    with open_store(grid.folder) as store:
        for case, deployment in grid.runs():
            if case.run_key(deployment) in store.done:
                continue
            if (outcome := outcome_of(case, deployment)) is not None:
                store.add(whole_row(grid.experiment, case, deployment, outcome))
    return grid.folder


def sweep_here(output, *overrides, outcome_of=solve_here):
    """Returns the experiment's folder."""
    (grid,) = grids(*overrides)
    return store_grid(
        dataclasses.replace(grid, config=grid.config | {"output": str(output)}), outcome_of
    )


@cache
def _one_outcome():
    (grid,) = grids(*SMALL, "scheme=da_pa")
    return solve_here(grid.cases[0], 0)


def made_up(output, figures, *overrides):
    """A sweep in which `figures(case, deployment)` gives an EE, a status, some columns or None."""

    def outcome_of(case, deployment):
        given = figures(case, deployment)
        if isinstance(given, str):
            return unsolved_outcome(given, f"made {given}", None, "here")
        if given is None:
            return None
        return _one_outcome() | (given if isinstance(given, dict) else {"ee": given})

    return sweep_here(output, *overrides, outcome_of=outcome_of)


def stored(experiment_dir):
    """The rows as plain pyarrow reads them."""
    files = sorted((experiment_dir / "runs").glob("*.parquet"))
    return [row for file in files for row in pq.ParquetFile(file).read().to_pylist()]


def write_rows(experiment_dir, rows, name="part-0.parquet"):
    (experiment_dir / "runs").mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.Table.from_pylist(rows, SCHEMA), experiment_dir / "runs" / name)
    return experiment_dir
