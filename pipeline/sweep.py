"""A sweep as a function. It prints nothing, and leaves the calling process as it was."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import NamedTuple

from .analysis.report.after_sweep import load_plotting, report_after_sweep
from .compare.runs import ExperimentRuns
from .compute import slurm
from .compute.address import LOCAL, SLURM, checked_address
from .compute.backlog import Backlog
from .compute.memory import worker_mb
from .compute.session import RayTarget, Session
from .config.grid import Grid
from .config.keys import MAX_RUNS
from .config.mlflow_uri import tracking_uri
from .core.environment import RAY_JOB_CONFIG
from .record.lock import announce
from .record.manifest import note_latest
from .record.remote.access import opened
from .record.store import open_store
from .tracking.align import remember_store
from .tracking.request import SyncRequest
from .tracking.tracker import Tracker
from .work import Progress, SweepRunner

_log = logging.getLogger("leoopt")


class Outcome(NamedTuple):
    """How a sweep ended. `experiment_id` is MLflow's, and None if MLflow has not caught up."""

    run_keys: list[str]
    n_failed: int
    reports: list[Path]
    experiment_id: str | None

    @property
    def n_runs(self) -> int:
        """New or stored before."""
        return len(self.run_keys)


def run_sweep(
    grid: Grid,
    session: Session | None = None,
    *,
    earlier: Sequence[Grid] = (),
    progress: Progress = lambda *_: nullcontext(lambda _: None),
    on_stored: Callable[[ExperimentRuns], None] | None = None,
) -> Outcome:
    """Compute and store the runs that are missing, draw the report, and let MLflow catch up.

    Sweeps that are given one `session`, one after the other, start Ray only once. A run that one of
    the folders of the `earlier` grids holds is copied. `on_stored` gets the runs as soon as they
    are stored. An interrupt is raised once the finished runs are.
    """
    uri = tracking_uri(grid.mlflow.tracking_uri, grid.output)
    with ExitStack() as stack:
        stack.enter_context(opened(grid.place, "sweep"))
        store = stack.enter_context(open_store(grid.folder))
        session = session or stack.enter_context(Session())
        work = SweepRunner(
            grid, store, session, {other.folder for other in earlier} - {grid.folder}
        )
        backlog = work.next_backlog()
        _log.info(counts(grid, backlog))
        if backlog.n_left:
            _open(session, grid, backlog)
        work.save_manifest()
        note_latest(grid.folder, work.key)
        announce(grid.folder, work.key)
        remember_store(grid.folder, uri)
        running, restore = backlog.n_left > 0, grid.mlflow.deleted == "restore"
        request = SyncRequest(uri, str(grid.folder.resolve()), work.key, running, restore)
        with Tracker(request) as tracker:
            if running:
                load_plotting()
            work.compute(backlog, progress)
            run_keys = work.rounds.run_keys()
            if on_stored:
                on_stored(ExperimentRuns(grid.folder).only(run_keys, renamed=True))
            reports = report_after_sweep(grid.folder)
            with progress("Logging to MLflow", None) as show:
                experiment_id = tracker.finish(reports, show)
        n_failed = sum(key in store.failed for key in run_keys)
    return Outcome(run_keys, n_failed, reports, experiment_id)


def counts(grid: Grid, backlog: Backlog) -> str:
    """One line on how much is left to do."""
    total = backlog.n_done + backlog.n_left
    retries = f" ({backlog.n_retries:,} failed before)" if backlog.n_retries else ""
    return (
        f"{grid.experiment}: {total:,} run{'s' * (total != 1)}, {backlog.n_done:,} done, "
        f"{backlog.n_left:,} to do{retries}"
    )


def _open(session: Session, grid: Grid, backlog: Backlog) -> None:
    address = checked_address(grid.ray.address)
    if RAY_JOB_CONFIG in os.environ and "runtime_resources" in grid.folder.resolve().parts:
        _log.warning(
            "The output is in the job's working directory, which Ray deletes. To keep the results, "
            "set output to a full path on lasting storage."
        )
    is_limited = address in (LOCAL, SLURM) and slurm.memory_mb()
    if (each_mb := worker_mb(backlog) if is_limited else slurm.WORKER_MB) > slurm.WORKER_MB:
        _log.info(
            f"These runs need about {each_mb:,} MB for each worker. Cores stay idle if the job "
            "has less."
        )
    # Later rounds may have work for every core.
    n_cores = MAX_RUNS if grid.config["precision"] else backlog.most_cores(grid.ray.fan_out)
    needs_ray = address != LOCAL or n_cores == MAX_RUNS or backlog.repays_ray(grid.ray.fan_out)
    session.open(RayTarget(address, min(n_cores, grid.ray.num_cpus or n_cores), each_mb, needs_ray))
