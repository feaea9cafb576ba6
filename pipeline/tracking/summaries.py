"""A sweep's table as runs: one for each scheme and point, and one with each scheme's curves.

They have no parameter, and no metric or tag by which a program would find a parent or a child.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from ..compare.methods import scheme_order, style_of
from ..compare.runs import ExperimentRuns
from ..compare.summary import MEANS, summary_of
from ..record.case import digest
from ..record.columns import VARIANT_COLUMNS, Row
from ..record.manifest import Manifest
from ..record.schema import STATUSES
from .entries import PARAMETERS, Entry, Point, labels_of, now_ms

SUMMARY_TAG, CURVES_TAG = "leoopt.summary", "leoopt.curves"
# They hold the key of the sweep that the numbers are of.
SUMMARY_OF_TAG, CURVES_OF_TAG = "summary_of", "curves_of"
# The column of the summary that each count is.
COUNTS = {f"n_{name}": name for name in (*STATUSES, "compared", "demand_met")}
COUNTS["n_short"] = "short_of_demand"
_MOST_CHARTS = 12
_AXES = {
    f"{key}.kind" if key in ("scenario", "channel") else key: column
    for column, key in PARAMETERS.items()
    if column not in ("scheme", *VARIANT_COLUMNS)
}


def axis_columns(manifest: Manifest) -> dict[str, str]:
    """The column of each config key that tells a sweep's points apart."""
    varied = (key for key, values in manifest.config.items() if isinstance(values, list))
    return {key: _AXES[key] for key in varied if key in _AXES}


class Chart(NamedTuple):
    """The objective's mean against one setting, at the `points` that share all others.

    A step must be a whole number, so the setting is a metric too. `metric` is the chart's title.
    """

    axis: str
    points: list[str]
    metric: str
    x_metric: str


def mean_name(metric: str) -> str:
    """The metric of a summary run that holds the mean of a run's."""
    return next(name for name, own in MEANS.items() if own == metric)


class SweepSummary:
    """One sweep's summary. `lines` has its table by point key and scheme, the best scheme first."""

    def __init__(self, key: str, manifest: Manifest, stored: ExperimentRuns) -> None:
        self.key, self.manifest, self.axes = key, manifest, axis_columns(manifest)
        self.results = results = stored.only(manifest.run_keys, renamed=True)
        self.lines: dict[str, dict[str, Row]] = defaultdict(dict)
        for line in summary_of([results]).sort_values("rank", kind="stable").to_dict("records"):
            self.lines[line["point_key"]][line["scheme"]] = line
        keys = {column: key for key, column in self.axes.items()}
        self._values = {
            point_key: {keys[c]: value for c, value in results.settings(point, keys).items()}
            for point, point_key in results.points.point_key.items()
        }
        places = {k: {v: i for i, v in enumerate(manifest.config[k])} for k in self.axes}
        self.points = sorted(
            self.lines,
            key=lambda p: ([places[k].get(v, -1) for k, v in self._values[p].items()], p),
        )
        self.schemes = sorted(results.runs.method.unique(), key=scheme_order)

    def settings(self, point: str, without: str | None = None) -> dict[str, str]:
        """A point's swept settings, as its child runs have them."""
        return {key: str(value) for key, value in self._values[point].items() if key != without}

    def _entry(
        self, place: int, tag: str, key: str, name: str, tags: dict[str, str], values: list[Point]
    ) -> Entry:
        name = name[:250]
        tags = tags | {tag: key, "mlflow.runName": name}
        tags["mlflow.runColor"] = style_of(tags["scheme"])["color"]
        # The views sort by this time, which keeps a summary between its parent and the children.
        time_ms = self.manifest.started_ms + 1 + place
        stamp = digest(place, tags, [point._replace(timestamp_ms=0) for point in values])[:12]
        passing = [name + end for name in (*MEANS, "rank") for end in ("", "_low", "_high")]
        return Entry(key, stamp, name, "FINISHED", time_ms, time_ms, {}, tags, values, passing)

    def entries(self) -> Iterator[Entry]:
        """A run for each point and scheme, the best scheme of each point first."""
        place = 0
        for point in self.points:
            settings = self.settings(point)
            for scheme, line in self.lines[point].items():
                tags = {"scheme": scheme, **settings, SUMMARY_OF_TAG: self.key}
                values = [Point(*item, now_ms(), 0) for item in _figures(line).items()]
                name = " ".join([scheme, *labels_of(settings)])
                yield self._entry(place, SUMMARY_TAG, digest(point, scheme), name, tags, values)
                place += 1

    @cached_property
    def charts(self) -> list[Chart]:
        """Every swept quantity gets its first chart before any gets a second."""
        found = []
        for axis in self.axes:
            slices = defaultdict(list)
            for point in self.points:
                if axis != "seed" and isinstance(self._values[point].get(axis), int | float):
                    slices[", ".join(labels_of(self.settings(point, axis)))].append(point)
            for rank, (others, points) in enumerate(slices.items()):
                if len(points) > 1:
                    points.sort(key=lambda point: self._values[point][axis])
                    found.append((rank, -len(points), axis, others, points))
        charts: dict[str, Chart] = {}
        for number, (*_, axis, others, points) in enumerate(sorted(found)[:_MOST_CHARTS], 1):
            # A metric's name takes few signs.
            at = re.sub(r"[^\w.-]+", " ", f" at {others}")[:200].rstrip() * bool(others)
            name = f"{axis}{at}" + f" no. {number}" * (f"{axis}{at}" in charts)
            metric = next(iter(self.lines[points[0]].values()))["metric"]
            charts[name] = Chart(axis, points, f"{mean_name(metric)} against {name}", name)
        return list(charts.values())

    def curves(self) -> Iterator[Entry]:
        """A run for each scheme, with its line in every chart."""
        for place, scheme in enumerate(self.schemes if self.charts else ()):
            values = []
            for chart in self.charts:
                lines = [(p, self.lines[p].get(scheme)) for p in chart.points]
                means = [(p, line["mean"]) for p, line in lines if line and line["compared"]]
                for step, (point, mean) in enumerate(means):
                    x = float(self._values[point][chart.axis])
                    values.append(Point(chart.x_metric, x, now_ms(), step))
                    values.append(Point(chart.metric, mean, now_ms(), step))
            tags = {"scheme": scheme, CURVES_OF_TAG: self.key}
            yield self._entry(place, CURVES_TAG, scheme, scheme, tags, values)


def _figures(line: Row) -> dict[str, float]:
    figures = {name: line[name] for name in (*MEANS, "mean_ee_low", "mean_ee_high", "rank")}
    figures |= {f"{mean_name(line['metric'])}_{end}": line[end] for end in ("low", "high")}
    figures |= {name: line[column] for name, column in COUNTS.items()}
    return {name: float(value) for name, value in figures.items() if math.isfinite(value)}
