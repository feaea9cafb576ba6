"""Fill MLflow without Ray, and read back what it holds with its own client."""

import dataclasses

from leoopt._pipeline.tracking.location import tracking_uri
from leoopt._pipeline.tracking.mirror import Mirror
from leoopt._pipeline.tracking.request import SyncRequest
from leoopt._pipeline.work import manifest_of
from mlflow.tracking import MlflowClient

from tests.analysis.support import grids, solve_here, store_grid

PARENT = "mlflow.parentRunId"


def stored_sweep(output, *overrides):
    """What a sweep leaves in its folder, before MLflow has any of it. Returns the folder."""
    (grid,) = grids(*overrides)
    grid = dataclasses.replace(grid, config=grid.config | {"output": str(output)})
    grid.folder.mkdir(parents=True, exist_ok=True)
    sweep_key = manifest_of(grid).save(grid.folder)
    return store_grid(grid, lambda *run: solve_here(*run) | {"sweep_key": sweep_key})


def mirror(folder, uri=None, reports=(), **order):
    """Do in this process what the sweep has another do. Returns the store's URI."""
    uri = tracking_uri(uri, folder.parent)
    at_work = Mirror(SyncRequest(uri, str(folder), **order), lambda _: None)
    at_work.open()
    at_work.finish(reports)
    return uri


class TrackerHere:
    """A sweep's `Tracker` without its process, which takes seconds to import MLflow."""

    def __init__(self, order):
        self._mirror = Mirror(order, lambda _: None)

    def __enter__(self):
        self._mirror.open()
        return self

    def __exit__(self, *_):
        self._mirror.abandon()

    def finish(self, attachments, _):
        self._mirror.finish([path.resolve() for path in attachments])
        return self._mirror.experiment_id


def tagged(uri, tag, experiment="default"):
    """The active runs that have a tag, in the order of the saved views."""
    client = MlflowClient(uri)
    found = client.get_experiment_by_name(experiment).experiment_id
    return client.search_runs([found], f"tags.{tag} LIKE '%'", order_by=["start_time"])


def runs_of(uri, experiment="default"):
    """The client, the parents oldest first, and the children by run key."""
    client = MlflowClient(uri)
    found = client.get_experiment_by_name(experiment).experiment_id
    runs = sorted(client.search_runs([found]), key=lambda run: run.info.start_time)
    children = [run for run in runs if "run_key" in run.data.tags]
    by_key = {run.data.tags["run_key"]: run for run in children}
    assert len(by_key) == len(children)
    return client, [run for run in runs if "sweep_key" in run.data.tags], by_key


def content_of(uri, experiment="default"):
    """All that a user sees of the child runs, but for ids."""
    client, _, children = runs_of(uri, experiment)
    return {
        key: (
            (run.info.run_name, run.info.status, run.info.start_time, run.info.end_time),
            (run.data.params, run.data.metrics),
            {k: v for k, v in run.data.tags.items() if k not in ("leoopt.stamp", PARENT)},
            [(m.step, m.value) for m in client.get_metric_history(run.info.run_id, "stage1/best")],
        )
        for key, run in children.items()
    }
