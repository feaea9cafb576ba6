"""`leoopt sweep`."""

import argparse
import logging
import shlex

import yaml

from pipeline.analysis.report.after_sweep import report_after_sweep
from pipeline.commands.summary_table import print_summary
from pipeline.compare.summary import Summariser
from pipeline.compute.failures import FailureWatch
from pipeline.compute.gate import fingerprint
from pipeline.compute.kernels import announce_compilation
from pipeline.compute.plan import Backlog
from pipeline.compute.session import ray_session, reachable_address
from pipeline.config.compose import compose_requests
from pipeline.config.grid import Grid, expand
from pipeline.core.console import err, out, progress_bar
from pipeline.core.interrupts import uninterrupted
from pipeline.record.manifest import Manifest, nested
from pipeline.record.reader import DamagedFileError, part_files, read_part
from pipeline.record.rows import whole_row
from pipeline.record.store import Store, open_store
from pipeline.tracking.location import runs_link, tracking_uri, without_password
from pipeline.tracking.tracker import Tracker

_log = logging.getLogger("leoopt")


def run(arguments: argparse.Namespace) -> int:
    """Check every experiment named, then sweep one after the other."""
    fingerprint()  # of the code as it was imported
    grids = list(map(expand, compose_requests(arguments.overrides, arguments.config_dir)))
    uris = [tracking_uri(grid.mlflow.tracking_uri, grid.output) for grid in grids]
    if arguments.dry_run:
        for grid in grids:
            _preview(grid)
        return 0
    return max([_sweep(grid, uri) for grid, uri in zip(grids, uris, strict=True)])


def _public_config(grid: Grid) -> dict[str, object]:
    uri = grid.mlflow.tracking_uri
    config = {"experiment": grid.experiment} | grid.config
    return config | {"mlflow.tracking_uri": uri and without_password(uri)}


def _counts(grid: Grid, backlog: Backlog) -> str:
    total = backlog.n_done + backlog.n_left
    retries = f" ({backlog.n_retries:,} failed before)" if backlog.n_retries else ""
    return (
        f"{grid.experiment}: {total:,} run{'s' * (total != 1)}, {backlog.n_done:,} done, "
        f"{backlog.n_left:,} to do{retries}"
    )


def _preview(grid: Grid) -> None:
    """Reads the folder without locking or changing it."""
    done: set[str] = set()
    failed: set[str] = set()
    for path in part_files(grid.folder):
        try:
            for row in read_part(path, ["run_key", "status"]).to_pylist():
                (failed if row["status"] == "failed" else done).add(row["run_key"])
        except DamagedFileError as error:
            _log.warning(str(error))
    config = yaml.safe_dump(nested(_public_config(grid)), sort_keys=False, allow_unicode=True)
    out.print(f"---\n{config}# {_counts(grid, Backlog(grid.runs(), done, failed))}")


def _sweep(grid: Grid, uri: str) -> int:
    with open_store(grid.folder) as store:
        backlog = Backlog(grid.runs(), store.done, store.failed)
        err.print(_counts(grid, backlog))
        if backlog.n_left and grid.ray.address:
            reachable_address(grid.ray.address)
        run_keys = [case.run_key(deployment) for case, deployment in grid.runs()]
        command = shlex.join(["leoopt", "sweep", *map(without_password, grid.overrides)])
        manifest = Manifest(command, _public_config(grid), run_keys, fingerprint()["leoopt source"])
        sweep_key = manifest.save(grid.folder)
        with Tracker(uri, grid.folder, sweep_key, running=backlog.n_left > 0) as tracker:
            if backlog.n_left:
                _compute(grid, backlog, store, sweep_key)
            print_summary(grid, Summariser(grid.folder).summarise(run_keys))
            out.print(f"Results: {grid.folder / 'runs'}")
            attachments = report_after_sweep(grid.folder)
            with progress_bar("Logging to MLflow", None) as show:
                experiment_id = tracker.finish(attachments, show)
        if experiment_id is not None:
            out.print(f"MLflow:  {_way_to_mlflow(grid, uri, experiment_id)}")
        if n_failed := sum(key in store.failed for key in run_keys):
            _log.warning(
                f"{n_failed:,} of {len(run_keys):,} runs failed; the column `message` says why. "
                "The same command tries them again."
            )
    return 1 if n_failed else 0


def _way_to_mlflow(grid: Grid, uri: str, experiment_id: str) -> str:
    if grid.mlflow.tracking_uri is None:
        return shlex.join(["leoopt", "ui", str(grid.folder)])
    return without_password(runs_link(uri, experiment_id) if uri.startswith("http") else uri)


def _compute(grid: Grid, backlog: Backlog, store: Store, sweep_key: str) -> None:
    failures = FailureWatch(backlog)
    if grid.ray.address is None:
        announce_compilation(case.scheme for case in (*backlog.fresh, *backlog.retries))
    n_finished = 0
    with (
        progress_bar(grid.experiment, backlog.n_left) as show,
        ray_session(grid.ray, backlog.most_cores(grid.ray.fan_out)),
    ):
        from pipeline.compute.scheduler import Scheduler

        try:
            for finished in Scheduler(backlog, grid.ray).results():
                rows = [
                    whole_row(grid.experiment, run.case, run.deployment, outcome)
                    | {"sweep_key": sweep_key}
                    for run, outcome in finished
                ]
                with uninterrupted():
                    for row in rows:
                        store.add(row)
                    store.flush_if_due()
                n_finished += len(rows)
                show(n_finished)
                failures.see(finished)
        except KeyboardInterrupt:
            err.print(f"{n_finished:,} new runs are kept. The same command goes on from here.")
            raise
        finally:
            with uninterrupted():
                store.flush()
