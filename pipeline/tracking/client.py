"""Write runs through MLflow's client, to any store."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import TypeVar

from mlflow.entities import Dataset, DatasetInput, Metric, Param, Run, RunTag, ViewType
from mlflow.tracking import MlflowClient

from ..record.case import digest
from .entries import RETIRED, STAMP_TAG, Entry, Logged

# As many as MLflow's server has workers by default.
_N_THREADS = 4
_ONE_DATASET_AT_A_TIME = Lock()  # two requests that both find it missing would both add it

Item = TypeVar("Item")
Reply = TypeVar("Reply")


class ClientWriter:
    """Three requests for each run, and several runs at once. `beat` is called between runs."""

    batch_size = 16  # few, as a sweep that ends has its summaries wait for a batch

    def __init__(self, client: MlflowClient, experiment_id: str, beat: Callable[[], None]) -> None:
        self._client, self._experiment_id, self._beat = client, experiment_id, beat

    def _each(self, work: Callable[[Item], Reply], items: Iterable[Item]) -> list[Reply]:
        def one(item: Item) -> Reply:
            self._beat()
            return work(item)

        with ThreadPoolExecutor(_N_THREADS) as threads:
            return list(threads.map(one, items))

    def search(self, tag: str, condition: str = "") -> Iterator[Run]:
        """The experiment's runs that have a tag, the deleted ones too."""
        token, query = None, f"tags.`{tag}` LIKE '%' {condition}".strip()
        while True:
            page = self._client.search_runs(
                [self._experiment_id], query, ViewType.ALL, max_results=250, page_token=token
            )
            yield from page
            self._beat()
            if not (token := page.token):
                return

    def logged(self, tag: str, *, unfinished: bool = False) -> Iterator[Logged]:
        """The runs whose key is in that tag: all, or those that are RUNNING."""
        for run in self.search(tag, "AND attributes.status = 'RUNNING'" if unfinished else ""):
            stamp = run.data.tags.get(STAMP_TAG)
            whole = run.info.status in ("FINISHED", "FAILED") or stamp == RETIRED
            deleted = run.info.lifecycle_stage != "active"
            yield Logged(run.data.tags[tag], run.info.run_id, stamp if whole else None, deleted)

    def write(self, entries: list[tuple[Entry, str | None]]) -> list[str]:
        """Create runs, or update those given with their id. Returns the ids, which may be new."""
        return self._each(lambda pair: self._write_one(*pair), entries)

    def _write_one(self, entry: Entry, old_id: str | None) -> str:
        client, replaced_id = self._client, None
        run = client.get_run(old_id) if old_id else None
        theirs = run.data.tags if run else {}
        entry = entry.over(theirs)
        # The client can change neither a start time nor the earlier steps of a curve.
        is_moved = run and entry.keeps_its_place and run.info.start_time != entry.start_ms
        if is_moved or entry.passing is None:
            run, old_id, replaced_id = None, None, old_id
        # A new run is RUNNING until its last request, and an old one keeps its stamp until then.
        tags = theirs | entry.tags | {STAMP_TAG: entry.stamp}
        run_id: str = (
            old_id or client.create_run(self._experiment_id, entry.start_ms, tags).info.run_id
        )
        # MLflow lets no parameter change. Only a path's spelling could, so the first one stays.
        known, blanks = (run.data.params, entry.blanks(run.data.metrics)) if run else ({}, [])
        client.log_batch(
            run_id,
            metrics=[Metric(*point) for point in (*entry.metrics, *blanks)],
            params=[Param(*item) for item in entry.parameters.items() if item[0] not in known],
            tags=[RunTag(*item) for item in entry.tags.items()] if old_id else [],
        )
        if entry.dataset and not old_id:
            dataset = Dataset(entry.dataset[:250], digest(entry.dataset)[:8], "leoopt", "{}")
            with _ONE_DATASET_AT_A_TIME:
                client.log_inputs(run_id, [DatasetInput(dataset)])
        client.set_terminated(run_id, entry.status, entry.end_ms)
        if old_id:
            client.set_tag(run_id, STAMP_TAG, entry.stamp)
        if replaced_id:
            self.retire([replaced_id])
        return run_id

    def retire(self, run_ids: list[str]) -> None:
        """Delete runs, marked as deleted by leoopt."""

        def retire_one(run_id: str) -> None:
            self._client.set_tag(run_id, STAMP_TAG, RETIRED)
            self._client.delete_run(run_id)

        self._each(retire_one, run_ids)

    def revive(self, run_ids: list[str]) -> None:
        """Bring deleted runs back."""
        self._each(self._client.restore_run, run_ids)
