"""All that leoopt knows of MLflow's own tables, which are not a public interface.

MLflow's client has no call that writes several runs. It stores about 30 a second in SQLite, with
or without threads or asynchronous logging, against 1,000 here: a sweep of 10,000 runs would wait
five minutes for it. Nor can it change where attachments lie, as a moved folder needs.

pyproject.toml caps MLflow's version for this module's sake, and a test compares what it writes
with what the client writes, table by table.
"""

import sqlite3
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from pipeline.tracking.entries import RUN_KEY_TAG, STAMP_TAG, Entry, Logged


def _connect(file: Path) -> closing[sqlite3.Connection]:
    database = sqlite3.connect(f"{file.as_uri()}?mode=rw", timeout=20, uri=True)
    database.execute("PRAGMA cache_size = -32000")
    return closing(database)


def latest_experiment(file: Path, name: str | None) -> str:
    """The id of the experiment of that name, or else of the one with the latest run."""
    with _connect(file) as database:
        (found,) = database.execute(
            """SELECT experiment_id FROM experiments LEFT JOIN runs USING (experiment_id)
            WHERE experiments.lifecycle_stage = 'active'
            ORDER BY experiments.name IS ? DESC, start_time DESC LIMIT 1""",
            (name,),
        ).fetchone()
    return str(found)


class SqliteWriter:
    """Does what `ClientWriter` does, with one transaction for many runs."""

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

    def fits(self) -> bool:
        """Whether the file's tables are the ones that this class knows."""
        with _connect(self.file) as database:
            return all(
                {column[1] for column in database.execute(f"PRAGMA table_info({table})")}
                == set(columns.split())
                for table, columns in self._TABLES
            )

    def move_artifacts(self, old_root: str) -> None:
        """Point the experiment at its artifacts again, after its folder was moved."""
        with _connect(self.file) as database, database:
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
        with _connect(self.file) as database:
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
        with _connect(self.file) as database, database:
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
