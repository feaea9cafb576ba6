"""A folder's summary as one table: a line for each experiment, point and scheme."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...compare.bounds import GAPS
from ...compare.intervals import mean_of
from ...compare.service import SERVED, SERVICE
from ...compare.summary import Summariser, Tally
from ...record.columns import SETTING_COLUMNS, VARIANT_COLUMNS, Row
from ...record.reader import experiment_dirs, experiment_parts
from ...record.schema import STATUSES, unit_of
from .formats import Values

GAP_MEANINGS = {
    gap: f"1 - ee / {bound} on the same problem, so a gain is negative; empty with no {bound}"
    for bound, gap in GAPS.items()
}
# Each figure's unit and meaning.
MEANINGS = {
    "ok": ("", "runs that found a plan"),
    "unmet": ("", "runs whose best plan is below the goal's floor on service"),
    "infeasible": ("", "runs on a deployment that cannot be served"),
    "failed": ("", "runs that raised an error"),
    "compared": ("", "deployments that every scheme solved at this point; the means cover these"),
    "mean_ee": (unit_of("ee"), "mean energy efficiency"),
    "mean_ee_low": (unit_of("ee"), "lower end of its 95% Student's t interval"),
    "mean_ee_high": (unit_of("ee"), "upper end of that interval"),
    f"mean_{SERVED}": (
        "",
        "mean share of the UEs that goal.unserved=drop keeps; EE and service cover only them",
    ),
    "mean_service": ("", "mean of the least rate over demand among the UEs; 1 meets every demand"),
    "short_of_demand": ("", "ok runs in which some UE gets less than its demand"),
    **{f"mean_{gap}": ("", f"mean of {gap}, if all compared runs have it") for gap in GAP_MEANINGS},
    "mean_runtime_s": ("s", "mean time of a run"),
}
_POINT_COLUMNS = (
    *("scenario", "seed"),
    *(name for name in SETTING_COLUMNS if name not in VARIANT_COLUMNS),
    *("input_digest", "model_version"),
)


def summary_rows(folder: Path) -> tuple[list[str], list[Values]]:
    """`summary_lines` of a whole folder, as values in the order of the names."""
    names, lines = summary_lines(experiment_dirs(folder))
    return names, [tuple(line.get(name) for name in names) for line in lines]


def summary_lines(
    experiments: list[Path], only: Collection[str] | None = None
) -> tuple[list[str], list[Row]]:
    """The columns' names, with those settings that differ between points, and the lines.

    They cover the run keys `only`, or all. Each line also has its `tally`.
    """
    lines = [line for experiment_dir in experiments for line in _lines(experiment_dir, only)]
    varied = [name for name in _POINT_COLUMNS if len({line[name] for line in lines}) > 1]
    order = ["experiment", *varied, "point_key", "scheme"]
    lines.sort(key=lambda line: [(line[name] is not None, line[name]) for name in order])
    names = ["experiment", "scheme", *varied, *MEANINGS, "point_key"]
    return names, lines


def _lines(experiment_dir: Path, only: Collection[str] | None) -> list[Row]:
    points: dict[str, Row] = {}
    run_keys: list[str] = []
    for part in experiment_parts(experiment_dir):
        table = part.read(["run_key", "point_key", *_POINT_COLUMNS])
        run_keys += table["run_key"].to_pylist()
        # A run that failed early lacks some settings, and "first" passes over nulls.
        grouped = table.group_by("point_key", use_threads=False)
        for row in grouped.aggregate([(name, "first") for name in _POINT_COLUMNS]).to_pylist():
            point = points.setdefault(row["point_key"], dict.fromkeys(_POINT_COLUMNS))
            point |= {name: row[f"{name}_first"] for name in point if point[name] is None}
    name = experiment_dir.resolve().name
    return [
        points[key] | _figures(tally) | {"experiment": name, "scheme": scheme, "point_key": key}
        for key, tallies in Summariser(experiment_dir)
        .summarise(run_keys if only is None else only)
        .items()
        for scheme, tally in tallies.items()
    ]


def _figures(tally: Tally) -> Row:
    figures: Row = {status: tally.statuses[status] for status in STATUSES}
    figures |= {"tally": tally, "compared": tally.n_compared, "short_of_demand": tally.n_short}
    figures |= {f"mean_{name}": mean for name, mean in tally.means().items()}
    if tally.n_compared:
        _, figures["mean_ee_low"], figures["mean_ee_high"] = mean_of(np.array(tally.values["ee"]))
        figures["mean_service"] = figures[f"mean_{SERVICE}"]
    return figures
