"""`leoopt sweep`."""

import argparse
import logging
import shlex
from functools import partial

from ..compare.methods import methods_of
from ..compare.runs import ExperimentRuns
from ..compare.summary import summary_text
from ..compute.session import Session
from ..compute.version_check import fingerprint
from ..config.compose import compose_requests
from ..config.expansion import expand
from ..config.grid import Grid
from ..config.mlflow_uri import is_server, tracking_uri
from ..core.console import out, print_table, progress_bar
from ..core.passwords import without_password
from ..record.remote.access import opened
from ..sweep import run_sweep
from ..tracking.location import runs_link
from .dry_run import preview

_log = logging.getLogger("leoopt")


def run(arguments: argparse.Namespace) -> int:
    """Check every experiment named, then sweep one after the other."""
    fingerprint()  # of the code as it was imported
    grids = list(map(expand, compose_requests(arguments.overrides, arguments.config_dir)))
    uris = [tracking_uri(grid.mlflow.tracking_uri, grid.output) for grid in grids]
    if arguments.dry_run:
        for grid in grids:
            with opened(grid.place):
                preview(grid)
        return 0
    with Session() as session:
        return max([_sweep(grid, uris[i], session, grids[:i]) for i, grid in enumerate(grids)])


def _sweep(grid: Grid, uri: str, session: Session, earlier: list[Grid]) -> int:
    outcome = run_sweep(
        grid,
        session,
        earlier=earlier,
        progress=progress_bar,
        on_stored=partial(print_summary, grid),
    )
    for page in outcome.reports:
        out.print(f"Report:  {grid.place.shown(page)}")
    if outcome.experiment_id is not None:
        out.print(f"MLflow:  {_way_to_mlflow(grid, uri, outcome.experiment_id)}")
    if grid.place.key:
        store = "" if grid.mlflow.tracking_uri else ", with MLflow's store"
        out.print(f"Copy:    {grid.output} (on this machine{store})")
    if outcome.n_failed:
        _log.warning(
            f"{outcome.n_failed:,} of {outcome.n_runs:,} runs failed; the column `message` says "
            "why. The same command tries them again."
        )
    return 1 if outcome.n_failed else 0


def print_summary(grid: Grid, results: ExperimentRuns) -> None:
    """The table that ends a sweep."""
    for part in summary_text([results], methods_of(grid.cases)):
        if isinstance(part, str):
            out.print(part)
        else:
            out.print()
            rows = [list(map(str, row)) for row in part.rows]
            print_table(list(part.headers), rows, part.headers.index("scheme") + 1)
            out.print()
    out.print(f"Results: {grid.place.shown(grid.folder / 'runs')}")


def _way_to_mlflow(grid: Grid, uri: str, experiment_id: str) -> str:
    if grid.mlflow.tracking_uri is None:
        return shlex.join(["leoopt", "ui", grid.place.shown(grid.folder)])
    return runs_link(uri, experiment_id) if is_server(uri) else without_password(uri)
