"""Write child runs: through MLflow's client to any store, or in bulk to a SQLite file."""

import sqlite3
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from mlflow.entities import Metric, Param, RunTag
from mlflow.tracking import MlflowClient

from pipeline.tracking.entries import RUN_KEY_TAG, STAMP_TAG, Entry

_BUSY_TIMEOUT_S = 20


class Logged(NamedTuple):
    """A child run that MLflow has. Its stamp is None if writing it was cut short."""

    run_key: str
    run_id: str
    stamp: str | None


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


class SqliteWriter:
    """One transaction for many runs, straight into MLflow's tables: some twenty times faster.

    The tests hold it to the same content as `ClientWriter`.
    """

    batch_size = 250
    _TABLES = (
        ("runs", "run_uuid name source_type source_name entry_point_name user_id status start_time "
         "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time"),
        ("params", "key value run_uuid"),
        ("tags", "key value run_uuid"),
        ("metrics", "key value timestamp run_uuid step is_nan"),
        ("latest_metrics", "key value timestamp step is_nan run_uuid"),
    )  # fmt: skip

    def __init__(self, file: Path, experiment_id: str, artifact_root: str) -> None:
        self.file, self.experiment_id, self.artifact_root = file, experiment_id, artifact_root

    def _connect(self) -> closing[sqlite3.Connection]:
        uri = f"{self.file.as_uri()}?mode=rw"
        database = sqlite3.connect(uri, timeout=_BUSY_TIMEOUT_S, uri=True)
        database.execute("PRAGMA cache_size = -32000")
        return closing(database)

    def fits(self) -> bool:
        """Whether the file's tables are the ones that this class knows."""
        with self._connect() as database:
            return all(
                {column[1] for column in database.execute(f"PRAGMA table_info({table})")}
                == set(columns.split())
                for table, columns in self._TABLES
            )

    def move_artifacts(self, old_root: str) -> None:
        """Point the experiment at its artifacts again, after its folder was moved."""
        with self._connect() as database, database:
            database.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                (self.artifact_root, self.experiment_id),
            )
            database.execute(
                "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) "
                "WHERE experiment_id = ?",
                (old_root, self.artifact_root, self.experiment_id),
            )

    def logged(self, on_page: Callable[[], None]) -> Iterator[Logged]:
        """The experiment's child runs."""
        with self._connect() as database:
            found = database.execute(
                """SELECT keys.value, run_uuid, CASE WHEN status != 'RUNNING' THEN stamps.value END
                FROM runs JOIN (SELECT * FROM tags WHERE key = ?) AS keys USING (run_uuid)
                LEFT JOIN (SELECT * FROM tags WHERE key = ?) AS stamps USING (run_uuid)
                WHERE experiment_id = ? AND lifecycle_stage = 'active'""",
                (RUN_KEY_TAG, STAMP_TAG, self.experiment_id),
            ).fetchall()
        on_page()
        return map(Logged._make, found)

    def write(self, entries: list[tuple[Entry, str | None]]) -> list[str]:
        """Create runs, or update those given with their id. Returns the ids."""
        # Ids that share a prefix are neighbours in every index, which keeps big stores quick.
        prefix = uuid.uuid4().hex[:12]
        runs = [(entry, old_id or prefix + uuid.uuid4().hex[12:]) for entry, old_id in entries]
        stale = {(old, p.key) for entry, old in entries if old for p in entry.metrics}
        points = [(*point, run_id) for entry, run_id in runs for point in entry.metrics]
        latest = {(point[0], point[-1]): point for point in points}.values()
        into_metrics = "(key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
        with self._connect() as database, database:
            database.executemany(
                """INSERT INTO runs (run_uuid, name, status, start_time, end_time, artifact_uri,
                    experiment_id, source_type, source_name, entry_point_name, source_version,
                    user_id, lifecycle_stage)
                VALUES (?, ?, ?, ?, ?, ?, ?, 'UNKNOWN', '', '', '', 'unknown', 'active')
                ON CONFLICT (run_uuid) DO UPDATE SET name = excluded.name, status = excluded.status,
                    start_time = excluded.start_time, end_time = excluded.end_time""",
                [
                    (
                        *(run_id, entry.name, entry.status, entry.start_ms, entry.end_ms),
                        *(f"{self.artifact_root}/{run_id}/artifacts", self.experiment_id),
                    )
                    for entry, run_id in runs
                ],
            )
            database.executemany(
                "INSERT OR IGNORE INTO params (key, value, run_uuid) VALUES (?, ?, ?)",
                [(*item, run_id) for entry, run_id in runs for item in entry.parameters.items()],
            )
            database.executemany(
                "INSERT OR REPLACE INTO tags (key, value, run_uuid) VALUES (?, ?, ?)",
                [
                    (*item, run_id)
                    for entry, run_id in runs
                    for item in (*entry.tags.items(), (STAMP_TAG, entry.stamp))
                ],
            )
            database.executemany("DELETE FROM metrics WHERE run_uuid = ? AND key = ?", stale)
            database.executemany(f"INSERT OR IGNORE INTO metrics {into_metrics}", points)
            database.executemany(f"INSERT OR REPLACE INTO latest_metrics {into_metrics}", latest)
        return [run_id for _, run_id in runs]
