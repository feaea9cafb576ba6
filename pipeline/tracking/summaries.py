"""A sweep's table as runs: one for each scheme and point, and one with each scheme's curves.

They have no parameter, and no metric or tag by which a program would find a parent or a child.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..compare.bounds import GAPS
from ..compare.intervals import mean_of
from ..compare.plot_styles import scheme_order, style_of
from ..compare.service import SERVED, SERVICE
from ..compare.summary import Summary, Tally
from ..record.case import digest
from ..record.columns import VARIANT_COLUMNS, Row
from ..record.manifest import Manifest
from ..record.schema import STATUSES
from .entries import PARAMETERS, Entry, Point, labels_of, now_ms

SUMMARY_TAG, CURVES_TAG = "leoopt.summary", "leoopt.curves"
# They hold the key of the sweep that the numbers are of.
SUMMARY_OF_TAG, CURVES_OF_TAG = "summary_of", "curves_of"
# The name in MLflow of the mean of each figure.
MEANS = {"ee": "mean_ee", SERVICE: "mean_service", "runtime_s": "mean_runtime_s"}
MEANS |= {name: f"mean_{name}" for name in (SERVED, *GAPS.values())}
INTERVAL = ("mean_ee_low", "mean_ee_high")
COUNTS = (*(f"n_{status}" for status in STATUSES), "n_compared", "n_short")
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
    """Mean EE against one setting, at the `points` that share all others.

    A step must be a whole number, so the setting is a metric too. `metric` is the chart's title.
    """

    axis: str
    points: list[str]
    metric: str
    x_metric: str


class SweepSummary:
    """One sweep's summary. `rows` has the columns of its axes, by point key."""

    def __init__(self, key: str, manifest: Manifest, summary: Summary, rows: dict[str, Row]):
        self.key, self.manifest, self.summary = key, manifest, summary
        self.axes = axis_columns(manifest)
        self._values = {
            point: {k: rows[point][c] for k, c in self.axes.items() if c in rows[point]}
            for point in summary
        }
        places = {k: {v: i for i, v in enumerate(manifest.config[k])} for k in self.axes}
        self.points = sorted(
            summary,
            key=lambda p: ([places[k].get(v, -1) for k, v in self._values[p].items()], p),
        )
        self.schemes = sorted({s for point in summary.values() for s in point}, key=scheme_order)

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
        passing = (*MEANS.values(), *INTERVAL)
        return Entry(key, stamp, name, "FINISHED", time_ms, time_ms, {}, tags, values, passing)

    def entries(self) -> Iterator[Entry]:
        """A run for each point and scheme, the best scheme of each point first."""
        place = 0
        for point in self.points:
            settings = self.settings(point)
            figures = {scheme: _figures(tally) for scheme, tally in self.summary[point].items()}
            for scheme in sorted(figures, key=lambda s: (-figures[s].get("mean_ee", -1), s)):
                tags = {"scheme": scheme, **settings, SUMMARY_OF_TAG: self.key}
                values = [Point(*item, now_ms(), 0) for item in figures[scheme].items()]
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
            charts[name] = Chart(axis, points, f"mean_ee against {name}", name)
        return list(charts.values())

    def curves(self) -> Iterator[Entry]:
        """A run for each scheme, with its line in every chart."""
        for place, scheme in enumerate(self.schemes if self.charts else ()):
            values = []
            for chart in self.charts:
                means = [(p, self.summary[p].get(scheme, Tally()).means()) for p in chart.points]
                for step, (point, got) in enumerate(pair for pair in means if pair[1]):
                    x = float(self._values[point][chart.axis])
                    values.append(Point(chart.x_metric, x, now_ms(), step))
                    values.append(Point(chart.metric, got["ee"], now_ms(), step))
            tags = {"scheme": scheme, CURVES_OF_TAG: self.key}
            yield self._entry(place, CURVES_TAG, scheme, scheme, tags, values)


def _figures(tally: Tally) -> dict[str, float]:
    figures = {MEANS[name]: mean for name, mean in tally.means().items() if name in MEANS}
    if tally.n_compared:
        figures |= dict(zip(INTERVAL, mean_of(np.array(tally.values["ee"]))[1:], strict=True))
    counts = [tally.statuses[status] for status in STATUSES]
    figures |= dict(zip(COUNTS, [*counts, tally.n_compared, tally.n_short], strict=True))
    return {name: float(value) for name, value in figures.items() if math.isfinite(value)}
