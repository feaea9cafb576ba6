"""Write child runs through MLflow's client, to any store."""

from collections.abc import Callable, Iterator

from mlflow.entities import Metric, Param, RunTag
from mlflow.tracking import MlflowClient

from pipeline.tracking.entries import RUN_KEY_TAG, STAMP_TAG, Entry, Logged


class ClientWriter:
    """Three requests for each run, at about 25 runs a second."""

    batch_size = 1

    def __init__(self, client: MlflowClient, experiment_id: str) -> None:
        self.client, self.experiment_id = client, experiment_id

    def logged(self, on_page: Callable[[], None]) -> Iterator[Logged]:
        """The experiment's child runs."""
        token = None
        while True:
            page = self.client.search_runs(
                [self.experiment_id],
                f"tags.{RUN_KEY_TAG} LIKE '%'",
                max_results=250,
                page_token=token,
            )
            for run in page:
                stamp = None if run.info.status == "RUNNING" else run.data.tags.get(STAMP_TAG)
                yield Logged(run.data.tags[RUN_KEY_TAG], run.info.run_id, stamp)
            on_page()
            if not (token := page.token):
                return

    def write(self, entries: list[tuple[Entry, str | None]]) -> list[str]:
        """Create runs, or update those given with their id. Returns the ids."""
        return [self._write_one(entry, run_id) for entry, run_id in entries]

    def _write_one(self, entry: Entry, old_id: str | None) -> str:
        # A new run is RUNNING until its last request, and an old one keeps its stamp until then.
        tags = entry.tags | {STAMP_TAG: entry.stamp}
        run_id: str = (
            old_id or self.client.create_run(self.experiment_id, entry.start_ms, tags).info.run_id
        )
        # MLflow lets no parameter change. Only a path's spelling could, so the first one stays.
        known = self.client.get_run(old_id).data.params if old_id else {}
        self.client.log_batch(
            run_id,
            metrics=[Metric(*point) for point in entry.metrics],
            params=[Param(*item) for item in entry.parameters.items() if item[0] not in known],
            tags=[RunTag(*item) for item in entry.tags.items()] if old_id else [],
        )
        self.client.set_terminated(run_id, entry.status, entry.end_ms)
        if old_id:
            self.client.set_tag(run_id, STAMP_TAG, entry.stamp)
        return run_id
