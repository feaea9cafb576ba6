"""Fill MLflow without Ray, and read back what it holds with its own client."""

import dataclasses
import re

from leoopt._pipeline.config.mlflow_uri import tracking_uri
from leoopt._pipeline.tracking.mirror import Mirror
from leoopt._pipeline.tracking.request import SyncRequest
from leoopt._pipeline.work import manifest_of
from mlflow.tracking import MlflowClient

from tests.analysis.support import SMALL, grids, solve_here, store_grid

PARENT, NOTE = "mlflow.parentRunId", "mlflow.note.content"
GRID = (*SMALL, "scheme=da_pa,joint", "system.phase_variance=0.2,0.05", "deployments=3")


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
    """The active runs that have a tag, in the order in which MLflow lists them."""
    client = MlflowClient(uri)
    found = client.get_experiment_by_name(experiment).experiment_id
    return client.search_runs([found], f"tags.{tag} LIKE '%'")


def assert_a_wider_sweep_keeps_notes(folder, uri):
    """The store has `GRID`. One sweep adds a deployment to it, and another a scheme alone."""
    client = MlflowClient(uri)
    first, second, *_ = tagged(uri, "summary_of", folder.name)
    experiment_id, (curve, _) = first.info.experiment_id, tagged(uri, "curves_of", folder.name)
    for run, note in (
        (first, "mine"),
        (second, f"{second.data.tags[NOTE]} Odd."),
        (curve, "Flat."),
    ):
        client.set_tag(run.info.run_id, NOTE, note)
    client.update_run(first.info.run_id, name="my name")
    client.update_run(curve.info.run_id, name="my curve")
    described = client.get_experiment(experiment_id).tags[NOTE]
    client.set_experiment_tag(experiment_id, NOTE, f"{described}\n\nMy own words.")
    for wider in ("scheme=da_pa,joint", "scheme=dd_g"):
        stored_sweep(folder.parent, *GRID, wider, "deployments=4", f"name={folder.name}")
        mirror(folder, uri)

    summaries = tagged(uri, "summary_of", folder.name)
    assert [run.data.metrics["n_compared"] for run in summaries] == [4] * 6
    assert [run.data.tags["scheme"] for run in summaries] == ["joint", "dd_g", "da_pa"] * 2
    everything = client.search_runs([experiment_id])
    assert [run.info.run_id for run in everything[:6]] == [run.info.run_id for run in summaries]
    assert (summaries[0].info.run_name, summaries[0].data.tags[NOTE]) == ("my name", "mine")
    assert summaries[2].info.run_name.startswith(f"{summaries[2].data.metrics['mean_ee']:#.4g} ")
    note = summaries[2].data.tags[NOTE]
    behind = [client.get_run(run_id).data for run_id in re.findall(r"/runs/(\w+)", note)]
    gaps = [run.metrics["gap_to_joint"] for run in behind]
    assert (len(gaps), gaps, note[-5:]) == (4, sorted(gaps, reverse=True), " Odd.")
    assert [run.metrics["gap_percent"] for run in behind] == [round(100 * gap, 2) for gap in gaps]
    assert {run.params["scheme"] for run in behind} == {"da_pa"}

    curves = tagged(uri, "curves_of", folder.name)
    assert [run.info.run_name for run in curves] == [
        "my curve",
        "curves of dd_g",
        "curves of da_pa",
    ]
    assert curves[0].data.tags[NOTE] == "Flat."
    for place, run in enumerate(curves):
        x, y = (
            sorted(
                (point.step, point.value)
                for point in client.get_metric_history(run.info.run_id, key)
            )
            for key in ("system.phase_variance", "mean_ee against system.phase_variance times 100")
        )
        means = [each.data.metrics["mean_ee"] for each in summaries[place::3]]
        assert (x, y) == ([(5, 0.05), (20, 0.2)], list(zip((5, 20), means, strict=True)))

    note = client.get_experiment(experiment_id).tags[NOTE]
    assert "First in demand-aware EE: `joint` at 2" in note
    assert "scheme=dd_g deployments=4" in note
    assert f"`{folder / 'report.html'}`" in note
    assert note.endswith("My own words.") and note.count("Latest sweep") == 1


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
