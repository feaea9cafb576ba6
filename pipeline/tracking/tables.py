"""All that leoopt knows of MLflow's own tables, which are not a public interface.

MLflow's client has no call that writes several runs. It stores about 30 a second in SQLite, with
or without threads or asynchronous logging, against 1,000 here: a sweep of 10,000 runs would wait
five minutes for it. Nor can it change where attachments lie, as a moved folder needs, or open a
store of another schema version.

pyproject.toml caps MLflow's version for this module's sake, and a test compares what it writes
with what the client writes, table by table.
"""

import math
import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import sqlalchemy
from alembic.script import ScriptDirectory

from .entries import RETIRED, STAMP_TAG, Entry, Logged, now_ms

_SET_TAG = "INSERT OR REPLACE INTO tags (key, value, run_uuid) VALUES (?, ?, ?)"
_TAGS_OF = "SELECT key, value FROM tags WHERE run_uuid = ?"
_METRICS_OF = "SELECT key FROM latest_metrics WHERE run_uuid = ?"
_SET_STAGE = "UPDATE runs SET lifecycle_stage = ?, deleted_time = ? WHERE run_uuid = ?"
_RUN_LOCATION = ("experiment_id", "run_uuid", "artifact_uri")
_EXPERIMENT_LOCATION = ("experiment_id", "artifact_location")


def _connect(file: Path) -> closing[sqlite3.Connection]:
    database = sqlite3.connect(f"{file.as_uri()}?mode=rw", timeout=20, uri=True)
    database.execute("PRAGMA cache_size = -32000")
    return closing(database)


def _columns(database: sqlite3.Connection, table: str, schema: str = "main") -> set[str]:
    query = "SELECT name FROM pragma_table_info(?, ?)"
    return {name for (name,) in database.execute(query, (table, schema))}


def other_version(file: Path) -> str | None:
    """The file's schema version, unless it is that of the MLflow which is installed."""
    installed = ScriptDirectory(str(files("mlflow") / "store" / "db_migrations")).get_current_head()
    with _connect(file) as database:
        query = "SELECT version_num FROM alembic_version"
        rows = database.execute(query).fetchall() if _columns(database, "alembic_version") else []
    return None if rows == [(installed,)] else str(rows[0][0]) if rows else "unknown"


def copy_file(source: Path, target: Path) -> None:
    """Copy a database whole, even while a server has it open."""
    with _connect(source) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)


def copy_rows(source: Path, target: Path) -> None:
    """Fill a new store with all that it can hold of one with another schema."""
    with _connect(target) as database, database:
        database.execute("ATTACH ? AS old", (source.as_uri(),))
        query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'alembic_version'"
        for (table,) in database.execute(query).fetchall():
            if shared := _columns(database, table) & _columns(database, table, "old"):
                names = ", ".join(f'"{name}"' for name in shared)
                database.execute(f'DELETE FROM main."{table}"')
                database.execute(
                    f'INSERT OR IGNORE INTO main."{table}" ({names}) '
                    f'SELECT {names} FROM old."{table}"'
                )
        # Part of a run may not have fitted, so each is compared with the record and written again.
        database.execute("DELETE FROM main.tags WHERE key = ? AND value != ?", (STAMP_TAG, RETIRED))
        database.execute("DELETE FROM main.experiment_tags WHERE key = ?", (STAMP_TAG,))


def move_attachments(uri: str, experiment_id: str, root: str, only: Iterable[str] | None) -> None:
    """Have an experiment, and all its runs or only some, keep their attachments under `root`."""
    run = sqlalchemy.table("runs", *map(sqlalchemy.column, _RUN_LOCATION))
    place = sqlalchemy.table("experiments", *map(sqlalchemy.column, _EXPERIMENT_LOCATION))
    own_folder = f"{root}/" + sqlalchemy.cast(run.c.run_uuid, sqlalchemy.String(32)) + "/artifacts"
    runs = run.update().values(artifact_uri=own_folder)
    runs = runs if only is None else runs.where(run.c.run_uuid.in_(only))
    engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    with engine.begin() as database:
        database.execute(runs.where(run.c.experiment_id == int(experiment_id)))
        chosen = place.update().where(place.c.experiment_id == int(experiment_id))
        database.execute(chosen.values(artifact_location=root))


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
            return all(_columns(database, t) == set(names.split()) for t, names in self._TABLES)

    def logged(self, tag: str, *, unfinished: bool = False) -> Iterator[Logged]:
        """The runs whose key is in that tag: all, or those that are RUNNING."""
        with _connect(self.file) as database:
            found = database.execute(
                """SELECT keys.value, run_uuid,
                    CASE WHEN status IN ('FINISHED', 'FAILED') OR stamps.value = ?
                        THEN stamps.value END,
                    lifecycle_stage != 'active'
                FROM runs JOIN (SELECT * FROM tags WHERE key = ?) AS keys USING (run_uuid)
                LEFT JOIN (SELECT * FROM tags WHERE key = ?) AS stamps USING (run_uuid)
                WHERE experiment_id = ? AND (status = 'RUNNING' OR NOT ?)""",
                (RETIRED, tag, STAMP_TAG, self.experiment_id, unfinished),
            ).fetchall()
        return map(Logged._make, found)

    def retire(self, run_ids: list[str]) -> None:
        """Delete runs, marked as deleted by leoopt."""
        with _connect(self.file) as database, database:
            database.executemany(_SET_TAG, [(STAMP_TAG, RETIRED, run_id) for run_id in run_ids])
            database.executemany(_SET_STAGE, [("deleted", now_ms(), run_id) for run_id in run_ids])

    def revive(self, run_ids: list[str]) -> None:
        """Bring deleted runs back."""
        with _connect(self.file) as database, database:
            database.executemany(_SET_STAGE, [("active", None, run_id) for run_id in run_ids])

    def write(self, entries: list[tuple[Entry, str | None]]) -> list[str]:
        """Create runs, or update those given with their id. Returns the ids."""
        # Ids that share a prefix are neighbours in every index, which keeps big stores quick.
        prefix = uuid.uuid4().hex[:12]
        into_metrics = "(key, value, timestamp, step, is_nan, run_uuid) VALUES (?, ?, ?, ?, ?, ?)"
        runs, points = [], []
        with _connect(self.file) as database, database:
            for entry, old_id in entries:
                run_id, tags, known = old_id or prefix + uuid.uuid4().hex[12:], {}, []
                if old_id:
                    tags = dict(database.execute(_TAGS_OF, (old_id,)))
                    known = [key for (key,) in database.execute(_METRICS_OF, (old_id,))]
                runs.append((entry.over(tags), run_id))
                points += [(point, run_id) for point in (*entry.metrics, *entry.blanks(known))]
            old_ids = {old_id for _, old_id in entries}
            stale = {(run_id, point.key) for point, run_id in points if run_id in old_ids}
            values = [
                (key, 0 if (nan := math.isnan(value)) else value, timestamp_ms, step, nan, run_id)
                for (key, value, timestamp_ms, step), run_id in points
            ]
            latest = {(value[0], value[-1]): value for value in values}.values()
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
                _SET_TAG,
                [
                    (*item, run_id)
                    for entry, run_id in runs
                    for item in (*entry.tags.items(), (STAMP_TAG, entry.stamp))
                ],
            )
            database.executemany("DELETE FROM metrics WHERE run_uuid = ? AND key = ?", stale)
            database.executemany(f"INSERT OR IGNORE INTO metrics {into_metrics}", values)
            database.executemany(f"INSERT OR REPLACE INTO latest_metrics {into_metrics}", latest)
        return [run_id for _, run_id in runs]
