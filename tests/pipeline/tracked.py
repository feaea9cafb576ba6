"""What MLflow holds, as its own client reads it."""

from mlflow.tracking import MlflowClient

PARENT = "mlflow.parentRunId"


def runs_of(uri, experiment="default"):
    """The client, the parents oldest first, and the children by run key."""
    client = MlflowClient(uri)
    found = client.get_experiment_by_name(experiment).experiment_id
    runs = sorted(client.search_runs([found]), key=lambda run: run.info.start_time)
    children = [run for run in runs if "run_key" in run.data.tags]
    by_key = {run.data.tags["run_key"]: run for run in children}
    assert len(by_key) == len(children)
    return client, [run for run in runs if "run_key" not in run.data.tags], by_key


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
