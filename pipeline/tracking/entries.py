"""What MLflow holds for one run, and a row as such a run."""

import math
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..compare.bounds import BESIDE
from ..record.case import digest
from ..record.columns import SETTING_COLUMNS, Row, options_of
from ..record.schema import METRIC_COLUMNS

RUN_KEY_TAG = "run_key"
# Changes whenever the run's content in MLflow should.
STAMP_TAG = "leoopt.stamp"
# The stamp of a run that leoopt deleted, which tells it from one that a user deleted.
RETIRED = "retired"
STAMP_COLUMNS = ("run_key", "sweep_key", "finished_at")

# The config key of each column that is a parameter.
PARAMETERS = {
    name: name for name in ("scheme", "scenario", "deployment", "seed", "scheme_digest")
} | {column: setting.key for column, setting in SETTING_COLUMNS.items()}
_TAGS = ("status", "message", "node", "instant", "point_key", "leoopt_version", "model_version")
_CURVES = ("best", "elite_q1", "elite_median", "elite_q3")


class Point(NamedTuple):
    """One value of one metric."""

    key: str
    value: float
    timestamp_ms: int
    step: int


@dataclass(frozen=True)
class Entry:
    """One run. `metrics` lists each key's last step last.

    Attributes
    ----------
    key : what identifies it, which one of its tags holds too
    passing : the metrics that it can lose. MLflow deletes no metric, so they turn into NaN
    """

    key: str
    stamp: str
    name: str
    status: str
    start_ms: int
    end_ms: int
    parameters: dict[str, str]
    tags: dict[str, str]
    metrics: list[Point]
    passing: Collection[str] = ()

    def blanks(self, known: Iterable[str]) -> list[Point]:
        """A NaN for each metric that the run had, and has no more."""
        lost = set(known).intersection(self.passing) - {point.key for point in self.metrics}
        return [Point(key, math.nan, now_ms(), 0) for key in lost]


class Logged(NamedTuple):
    """A run that MLflow has. Its stamp is None if writing it was cut short."""

    key: str
    run_id: str
    stamp: str | None
    deleted: bool = False


def now_ms() -> int:
    """The time for a value that may change: MLflow shows the one with the latest time."""
    return int(time.time() * 1000)


def stamp_of(row: Row, bounds: dict[str, float], parent_id: str | None) -> str:
    """A short hash of what can change under one run key."""
    return digest(row["finished_at"], row["status"], sorted(bounds.items()), parent_id)[:12]


def parameter_of(key: str) -> str:
    """The parameter that holds a config key. A kind has the name of its group."""
    return key.removesuffix(".kind")


def labels_of(settings: dict[str, str]) -> list[str]:
    """As in "n_rf=4", for a run's name."""
    return [f"{parameter_of(key).rpartition('.')[2]}={value}" for key, value in settings.items()]


def entry_of(row: Row, bounds: dict[str, float], parent_id: str | None, axes: list[str]) -> Entry:
    """A row as a child run, named after its values on the `axes` of its sweep."""
    end_ms = round(row["finished_at"].timestamp() * 1000)
    parameters = {key: str(row[name]) for name, key in PARAMETERS.items() if row[name] is not None}
    parameters |= {f"options.{name}": str(value) for name, value in options_of(row).items()}
    swept = map(parameter_of, axes)
    varied = {key: parameters[key] for key in swept if key != "scheme" and key in parameters}
    name = " ".join([row["scheme"], *labels_of(varied), f"#{row['deployment']}"])[:250]
    tags = {tag: str(row[tag]) for tag in _TAGS if row[tag] is not None}
    tags |= {RUN_KEY_TAG: row["run_key"], "mlflow.runName": name}
    # An empty message replaces that of an earlier, failed, attempt.
    tags["message"] = tags.get("message", "")[:5000]
    if parent_id:
        tags["mlflow.parentRunId"] = parent_id
    figures = {key: row[key] for key in METRIC_COLUMNS if key not in bounds}
    points = [(key, value, end_ms, 0) for key, value in figures.items()]
    points += [(key, value, now_ms(), 0) for key, value in bounds.items()]
    points += [
        (f"stage{entry['stage']}/{curve}", entry[curve], end_ms, entry["iteration"])
        for entry in row["trace"] or ()
        for curve in _CURVES
    ]
    return Entry(
        key=row["run_key"],
        stamp=stamp_of(row, bounds, parent_id),
        name=name,
        status="FAILED" if row["status"] == "failed" else "FINISHED",
        start_ms=end_ms - round((row["runtime_s"] or 0) * 1000),
        end_ms=end_ms,
        parameters=parameters,
        tags=tags,
        metrics=[
            Point(key, float(value), timestamp_ms, step)
            for key, value, timestamp_ms, step in points
            if value is not None and math.isfinite(value)
        ],
        passing=BESIDE,
    )
