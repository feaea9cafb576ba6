"""A sweep as a function. It prints nothing, and leaves the calling process as it was."""

import logging
import os
import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from pathlib import Path
from threading import Event
from typing import NamedTuple

from .analysis.report.after_sweep import report_after_sweep
from .compare.summary import Summariser, Summary
from .compute.address import LOCAL, checked_address
from .compute.failures import FailureWatch
from .compute.gate import fingerprint
from .compute.kernels import announce_compilation
from .compute.plan import Backlog
from .compute.scheduler import Scheduler
from .compute.session import Order, RayEndedError, Session
from .config.grid import Grid
from .core.environment import RAY_JOB_CONFIG
from .core.interrupts import stop_in_order
from .core.passwords import without_password
from .record.latest import note_latest
from .record.lock import announce
from .record.manifest import Manifest
from .record.remote.access import opened
from .record.rows import whole_row
from .record.sources import save_source
from .record.store import Store, open_store
from .tracking.align import remember_store
from .tracking.location import tracking_uri
from .tracking.order import Order as TrackingOrder
from .tracking.tracker import Tracker

# Given a label and a total, it yields a function that takes the count so far.
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[int], None]]]

_SIGNAL_LAG_S = 3.0

_log = logging.getLogger("leoopt")


class Outcome(NamedTuple):
    """How a sweep ended. `experiment_id` is MLflow's, and None if MLflow has not caught up."""

    summary: Summary
    n_runs: int
    n_failed: int
    reports: list[Path]
    experiment_id: str | None


def run_sweep(
    grid: Grid,
    session: Session | None = None,
    *,
    progress: Progress = lambda *_: nullcontext(lambda _: None),
    on_summary: Callable[[Summary], None] = lambda _: None,
) -> Outcome:
    """Compute and store the runs that are missing, draw the report, and let MLflow catch up.

    Sweeps that are given one `session`, one after the other, start Ray only once. `on_summary` is
    called as soon as the runs are stored. An interrupt is raised once the finished runs are.
    """
    uri = tracking_uri(grid.mlflow.tracking_uri, grid.output)
    with ExitStack() as stack:
        stack.enter_context(opened(grid.place, "sweep"))
        store = stack.enter_context(open_store(grid.folder))
        backlog = Backlog(grid.runs(), store.done, store.failed)
        _log.info(counts(grid, backlog))
        session = session or stack.enter_context(Session())
        if backlog.n_left:
            _open(session, grid, backlog)
        manifest = manifest_of(grid)
        run_keys = manifest.run_keys
        for digest, code in grid.codes.items():
            save_source(grid.folder, digest, code.files)
        sweep_key = manifest.save(grid.folder)
        note_latest(grid.folder, sweep_key)
        announce(grid.folder, sweep_key)
        remember_store(grid.folder, uri)
        running, restore = backlog.n_left > 0, grid.mlflow.deleted == "restore"
        order = TrackingOrder(uri, str(grid.folder.resolve()), sweep_key, running, restore)
        with Tracker(order) as tracker:
            if backlog.n_left:
                with progress(grid.experiment, backlog.n_left) as show:
                    stop_in_order(partial(_compute, grid, backlog, session, store, sweep_key, show))
            summary = Summariser(grid.folder).summarise(run_keys)
            on_summary(summary)
            reports = report_after_sweep(grid.folder)
            with progress("Logging to MLflow", None) as show:
                experiment_id = tracker.finish(reports, show)
        n_failed = sum(key in store.failed for key in run_keys)
    return Outcome(summary, len(run_keys), n_failed, reports, experiment_id)


def manifest_of(grid: Grid) -> Manifest:
    """What a sweep asks for, as it may be stored and shown."""
    uri, inputs = grid.mlflow.tracking_uri, grid.inputs
    config = {"experiment": grid.experiment} | grid.config
    del config["mlflow.deleted"]  # a request for this once, which a saved config must not repeat
    return Manifest(
        command=shlex.join(["leoopt", "sweep", *map(without_password, grid.overrides)]),
        config=config | {"mlflow.tracking_uri": uri and without_password(uri)},
        run_keys=[case.run_key(deployment) for case, deployment in grid.runs()],
        source_digest=fingerprint()["leoopt source"],
        points=grid.points,
        inputs=inputs,
        directory=str(Path.cwd()) if inputs else None,
        schemes=list(grid.codes),
    )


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
    if address == LOCAL:
        announce_compilation(case.scheme for case in (*backlog.fresh, *backlog.retries))
    n_cores = backlog.most_cores(grid.ray.fan_out)
    session.open(Order(address, min(n_cores, grid.ray.num_cpus or n_cores)))


def _compute(
    grid: Grid,
    backlog: Backlog,
    session: Session,
    store: Store,
    sweep_key: str,
    show: Callable[[int], None],
    stop: Event,
) -> None:
    failures = FailureWatch(backlog)
    n_finished = 0
    try:
        for finished in Scheduler(backlog, grid.ray, session).results():
            for run, outcome in finished:
                row = whole_row(grid.experiment, run.case, run.deployment, outcome)
                store.add(row | {"sweep_key": sweep_key})
            store.flush_if_due()
            n_finished += len(finished)
            show(n_finished)
            if stop.is_set():
                break
            failures.see(finished)
    except RayEndedError:
        # A batch system signals Ray's processes and ours together, in no fixed order.
        if not stop.wait(_SIGNAL_LAG_S):
            raise
    finally:
        try:
            store.flush()
        finally:
            if n_finished < backlog.n_left:
                session.close()  # its tasks must not answer the next sweep
    if stop.is_set():
        _log.info(f"{n_finished:,} new runs are kept. The same command goes on from here.")
