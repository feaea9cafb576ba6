"""What MLflow holds for one run, and a row as such a run."""

import math
import re
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from leoopt.model.goal import OBJECTIVES

from ..compare.bounds import BESIDE, telling_gap
from ..record.case import digest
from ..record.columns import SETTING_COLUMNS, Row, options_of
from ..record.schema import METRIC_COLUMNS, unit_of

RUN_KEY_TAG = "run_key"
# Changes whenever the run's content in MLflow should.
STAMP_TAG = "leoopt.stamp"
# The stamp of a run that leoopt deleted, which tells it from one that a user deleted.
RETIRED = "retired"
STAMP_COLUMNS = ("run_key", "sweep_key", "finished_at")

NOTE_TAG, _NAME_TAG = "mlflow.note.content", "mlflow.runName"
# A hash of the name that we gave a run, by which we tell it from a user's.
_GIVEN_NAME_TAG = "leoopt.name"
# Our part of a description lies between these. MLflow 2 shows a leading comment as an empty line.
_BEGIN, _END = "[](#leoopt)", "\n\n<!-- Write your own notes below. -->"
GAP_PERCENT = "gap_percent"
# The least that any version of MLflow takes.
LONGEST_TAG = 5000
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
    passing : the metrics that it can lose, or None for all. MLflow deletes none, so they turn NaN
    keeps_its_place : whether its start time matters enough to replace a run that has another
    dataset : for the one wide column that a team's server shows by itself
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
    passing: Collection[str] | None = ()
    keeps_its_place: bool = False
    dataset: str = ""

    def over(self, known: Mapping[str, str]) -> "Entry":
        """With all its tags, for a run that has the `known` ones. A user's name and notes stay."""
        name, old = self.name, known.get(_NAME_TAG, self.name)
        given = known.get(_GIVEN_NAME_TAG)
        # Before there was that tag, our names began with the scheme.
        if digest(old)[:8] != given if given else old.partition(" ")[0] not in name.split():
            name = old
        tags = self.tags | {_NAME_TAG: name, _GIVEN_NAME_TAG: digest(self.name)[:8]}
        if NOTE_TAG in tags:
            tags[NOTE_TAG] = described(known.get(NOTE_TAG, ""), tags[NOTE_TAG])
        return replace(self, name=name, tags=tags)

    def blanks(self, known: Iterable[str]) -> list[Point]:
        """A NaN for each metric that the run had, and has no more."""
        lost = set(known) - {point.key for point in self.metrics}
        lost = lost if self.passing is None else lost.intersection(self.passing)
        return [Point(key, math.nan, now_ms(), 0) for key in lost]


class Logged(NamedTuple):
    """A run that MLflow has. Its stamp is None if writing it was cut short."""

    key: str
    run_id: str
    stamp: str | None
    deleted: bool = False


def described(note: str, text: str) -> str:
    """A description with our part renewed. One that a user has written over is left alone."""
    before, _, rest = (note or _BEGIN + _END).replace("\r\n", "\n").partition(_BEGIN)
    _, end, after = rest.partition(_END)
    if not end:
        return note
    room = max(LONGEST_TAG - len(before + _BEGIN + _END + after), 0)
    text = text if len(text) <= room else text[:room].rpartition("\n")[0]
    return before + _BEGIN + text + _END + after


def as_code(text: object, longest: int = 300) -> str:
    """Users' text stays text in Markdown."""
    line = " ".join(str(text).replace("<!--", "<! --").split())
    line = line if len(line) <= longest else f"{line[:longest]}..."
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}" if "`" in line else f"`{line}`"


def result_text(row: Row, metric: str) -> str:
    """As in "0.05122 1/W", or the status of a run that has no result."""
    return (
        f"{row[metric]:#.4g} {unit_of(metric)}".strip() if row["status"] == "ok" else row["status"]
    )


def in_percent(gap: float) -> float:
    """Rounded, as MLflow cuts a long number short, so that 2.4e-9 would read as 2.4."""
    return round(100 * gap, 2) + 0.0


def now_ms() -> int:
    """The time for a value that may change: MLflow shows the one with the latest time."""
    return int(time.time() * 1000)


def stamp_of(row: Row, bounds: dict[str, float], parent_id: str | None) -> str:
    """A short hash of what can change under one run key."""
    return digest(row["finished_at"], row["status"], sorted(bounds.items()), parent_id)[:12]


def labels_of(settings: dict[str, str]) -> list[str]:
    """As in "n_rf=4", for a run's name. A kind has the name of its group."""
    return [f"{key.removesuffix('.kind').rpartition('.')[2]}={v}" for key, v in settings.items()]


def entry_of(row: Row, bounds: dict[str, float], parent_id: str | None, axes: list[str]) -> Entry:
    """A row as a child run, named after its values on the `axes` of its sweep."""
    end_ms = round(row["finished_at"].timestamp() * 1000)
    parameters = {key: str(row[name]) for name, key in PARAMETERS.items() if row[name] is not None}
    parameters |= {f"options.{name}": str(value) for name, value in options_of(row).items()}
    swept = (key.removesuffix(".kind") for key in axes)
    varied = {key: parameters[key] for key in swept if key != "scheme" and key in parameters}
    name = " ".join([row["scheme"], *labels_of(varied), f"#{row['deployment']}"])[:220]
    metric = OBJECTIVES[row["goal_objective"]].metric
    name += f" · {result_text(row, metric)}"
    tags = {tag: str(row[tag]) for tag in _TAGS if row[tag] is not None}
    tags[RUN_KEY_TAG] = row["run_key"]
    # An empty message replaces that of an earlier, failed, attempt.
    tags["message"] = tags.get("message", "")[:LONGEST_TAG]
    if parent_id:
        tags["mlflow.parentRunId"] = parent_id
    figures = {key: row[key] for key in METRIC_COLUMNS if key not in bounds}
    points = [(key, value, end_ms, 0) for key, value in figures.items()]
    points += [(key, value, now_ms(), 0) for key, value in bounds.items()]
    if gap := telling_gap(bounds, metric):
        points.append((GAP_PERCENT, in_percent(gap[1]), now_ms(), 0))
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
        passing=(*BESIDE, GAP_PERCENT),
    )
