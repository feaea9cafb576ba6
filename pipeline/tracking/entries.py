"""What MLflow holds for one row."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from pipeline.record.case import digest
from pipeline.record.columns import SETTING_COLUMNS, Row
from pipeline.record.schema import METRIC_COLUMNS

RUN_KEY_TAG = "run_key"
# Changes whenever the run's content in MLflow should.
STAMP_TAG = "leoopt.stamp"
STAMP_COLUMNS = ("run_key", "sweep_key", "finished_at")

_PARAMETERS = {name: name for name in ("scheme", "scenario", "deployment", "seed")} | {
    column: setting.key for column, setting in SETTING_COLUMNS.items()
}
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
    """One child run. `metrics` lists each key's last step last."""

    run_key: str
    stamp: str
    name: str
    status: str
    start_ms: int
    end_ms: int
    parameters: dict[str, str]
    tags: dict[str, str]
    metrics: list[Point]


class Logged(NamedTuple):
    """A child run that MLflow has. Its stamp is None if writing it was cut short."""

    run_key: str
    run_id: str
    stamp: str | None


def stamp_of(row: Row, bounds: dict[str, float], parent_id: str | None) -> str:
    """A short hash of what can change under one run key."""
    return digest(row["finished_at"], row["status"], sorted(bounds.items()), parent_id)[:12]


def entry_of(row: Row, bounds: dict[str, float], parent_id: str | None, axes: list[str]) -> Entry:
    """A row as a child run, named after its values on the `axes` of its sweep."""
    end_ms = round(row["finished_at"].timestamp() * 1000)
    parameters = {key: str(row[name]) for name, key in _PARAMETERS.items() if row[name] is not None}
    varied = [key for key in axes if key != "scheme" and key in parameters]
    labels = [f"{key.rpartition('.')[2]}={parameters[key]}" for key in varied]
    name = " ".join([row["scheme"], *labels, f"#{row['deployment']}"])[:250]
    tags = {tag: str(row[tag]) for tag in _TAGS if row[tag] is not None}
    tags |= {RUN_KEY_TAG: row["run_key"], "mlflow.runName": name}
    # An empty message replaces that of an earlier, failed, attempt.
    tags["message"] = tags.get("message", "")[:5000]
    if parent_id:
        tags["mlflow.parentRunId"] = parent_id
    figures = {key: row[key] for key in METRIC_COLUMNS if key not in bounds}
    points = [(key, value, end_ms, 0) for key, value in figures.items()]
    # A bound can tighten later, and MLflow shows the value with the latest time.
    points += [(key, value, int(time.time() * 1000), 0) for key, value in bounds.items()]
    points += [
        (f"stage{entry['stage']}/{curve}", entry[curve], end_ms, entry["iteration"])
        for entry in row["trace"] or ()
        for curve in _CURVES
    ]
    return Entry(
        run_key=row["run_key"],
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
    )
