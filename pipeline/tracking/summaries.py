"""An experiment's summary as runs: one for each scheme and point, and one for a scheme's curves.

By itself, MLflow lists the newest runs first and shows only their names. So a summary's name holds
its result, and its start time its place. Summaries have no parameter, metric or tag by which a
program would find a parent or a child.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal

import pandas as pd

from leoopt.model.goal import OBJECTIVES

from ..compare.bounds import GAPS, gap_text, telling_gap
from ..compare.handovers import FIGURES
from ..compare.labels import key_of, quantity
from ..compare.methods import scheme_order, style_of
from ..compare.runs import ExperimentRuns, differing
from ..compare.service import SERVED
from ..compare.summary import MEANS, summary_of
from ..core.text import counted
from ..record.case import digest
from ..record.columns import Row
from ..record.manifest import Manifest
from ..record.schema import STATUSES
from .entries import (
    GAP_PERCENT,
    NOTE_TAG,
    PARAMETERS,
    Entry,
    Point,
    as_code,
    in_percent,
    labels_of,
    now_ms,
    result_text,
)

SUMMARY_TAG, CURVES_TAG = "leoopt.summary", "leoopt.curves"
# They hold the key of the latest sweep that asked for any of the runs.
SUMMARY_OF_TAG, CURVES_OF_TAG = "summary_of", "curves_of"
# The column of the summary that each count is.
_COUNTS = {f"n_{name}": name for name in (*STATUSES, "compared", "demand_met")}
_COUNTS["n_short"] = "short_of_demand"
_MEAN_OF = {metric: name for name, metric in MEANS.items()}
_PASSING = [
    n + end
    for n in (*MEANS, *FIGURES, "rank", f"mean_{GAP_PERCENT}")
    for end in ("", "_low", "_high")
]
_MOST_CHARTS = 12
_MOST_LISTED = 20


def axes_of(manifest: Manifest) -> dict[str, list[object]]:
    """The values of each config key that a sweep varies."""
    return {key: values for key, values in manifest.config.items() if isinstance(values, list)}


class Summaries:
    """Of all the runs in a folder. `manifests` has its sweeps by key, the latest first."""

    def __init__(self, results: ExperimentRuns, manifests: Mapping[str, Manifest]) -> None:
        self._results, self._latest = results, next(iter(manifests), "")
        sweeps = {run: key for key in reversed(list(manifests)) for run in manifests[key].run_keys}
        age = results.runs.run_key.map(sweeps).map({key: i for i, key in enumerate(manifests)})
        self._runs = results.runs.assign(age=age.fillna(len(manifests)).astype(int))
        columns = results.setting_columns
        self._settings = {p: results.settings(p, columns) for p in results.points.index}
        self._sweeps = [*manifests, "none"]
        lines = summary_of([results])
        numbers = pd.Index(results.points.point_key).get_indexer(lines.point_key)
        lines = lines.assign(point=numbers, place=lines.groupby("point_key", sort=False).ngroup())
        lines = lines.assign(age=lines.point.map(self._runs.groupby("point").age.min()))
        lines["is_void"] = lines.groupby("point").compared.transform("max") == 0
        order = ["age", "is_void", "place", "rank"]
        self._lines = lines.sort_values(order, kind="stable").to_dict("records")
        swept = {key.removesuffix(".kind") for each in manifests.values() for key in axes_of(each)}
        self._axes = [
            c for c in differing(results.points, columns) if c in ("architecture", *results.varying)
        ]
        self._tagged = [c for c in columns if c in self._axes or key_of(c) in swept]
        times_ms = [each.started_ms for each in manifests.values()]
        times_ms += [round(time.timestamp() * 1000) for time in self._runs.finished_at.nlargest(1)]
        self._last_ms = max(times_ms, default=0)

    def _texts(self, point: int, columns: list[str]) -> dict[str, str]:
        """Some of a point's settings by config key, as its child runs have them."""
        own = self._settings[point]
        keys = {c: f"{c}.kind" if c in ("scenario", "channel") else key_of(c) for c in columns}
        return {keys[c]: str(own[c])[: 8 if c == "input_digest" else 500] for c in keys if c in own}

    def entries(self, link_to: Callable[[str], str | None], *, is_final: bool) -> Iterator[Entry]:
        """A run for each point and scheme. `link_to` gives the page of a run key, if it has one."""
        cells = self._runs.groupby(["point", "method"]).indices
        n_schemes = self._runs.method.nunique()
        for place, line in enumerate(self._lines):
            point, scheme = line["point"], line["scheme"]
            runs = self._runs.iloc[cells[point, scheme]]
            where = " ".join(labels_of(self._texts(point, self._axes)))
            tags = {"scheme": scheme, **self._texts(point, self._tagged)}
            tags[SUMMARY_OF_TAG] = self._sweeps[runs.age.min()]
            tags[NOTE_TAG] = _description(line, runs, link_to)
            own = (self._settings[point] | {"scheme": scheme}).items()
            figures = [Point(*item, now_ms(), 0) for item in _figures(line).items()]
            name = _name(line, f"{scheme} {where}".strip(), n_schemes)
            time_ms = self._last_ms + n_schemes + len(self._lines) - place
            entry = _entry(
                SUMMARY_TAG, digest(line["point_key"], scheme), name, time_ms, tags, figures
            )
            yield replace(
                entry,
                stamp=entry.stamp if is_final else f"{entry.stamp} so far",
                parameters={f"summary.{PARAMETERS[c]}": str(v) for c, v in own if c in PARAMETERS},
                passing=_PASSING,
                keeps_its_place=is_final,
                dataset=where,
            )

    def curves(self) -> Iterator[Entry]:
        """A run for each scheme, with a metric for each curve. Its step is the swept value."""
        lines = defaultdict(list)
        for line in self._lines:
            lines[line["point"]].append(line)
        values: dict[str, list[Point]] = defaultdict(list)
        for name, axis, points in self._charts():
            xs = {point: self._settings[point][axis] for point in points}
            # A step is a whole number.
            digits = max(
                -int(Decimal(f"{x:.6g}").normalize().as_tuple().exponent) for x in xs.values()
            )
            scale = 10 ** max(digits, 0)
            title = f"{name} times {scale}" if scale > 1 else name
            for line in (line for p in sorted(xs, key=xs.__getitem__) for line in lines[p]):
                x, metric = xs[line["point"]], f"{_MEAN_OF[line['metric']]} against {title}"
                if line["compared"] and abs(x * scale) < 2**53:
                    own = ((name, float(x)), (metric, line["mean"]))
                    values[line["scheme"]] += [
                        Point(k, v, now_ms(), round(x * scale)) for k, v in own
                    ]
        for place, scheme in enumerate(sorted(values, key=scheme_order)):
            tags = {"scheme": scheme, CURVES_OF_TAG: self._latest or "none"}
            time_ms = self._last_ms + len(values) - place
            yield _entry(CURVES_TAG, scheme, f"curves of {scheme}", time_ms, tags, values[scheme])

    def _charts(self) -> Iterator[tuple[str, str, list[int]]]:
        """A name, an axis, and the points that share all else. Each axis has one before any two."""
        found = []
        for axis in self._results.axes():
            slices, others = defaultdict(list), [name for name in self._axes if name != axis]
            for point in dict.fromkeys(line["point"] for line in self._lines):
                if axis in self._settings[point]:
                    slices[", ".join(labels_of(self._texts(point, others)))].append(point)
            curves = (item for item in slices.items() if len(item[1]) > 1)
            found += [(rank, axis, *item) for rank, item in enumerate(curves)]
        names: Counter[str] = Counter()
        for _, axis, at, points in sorted(found)[:_MOST_CHARTS]:
            # A metric's name takes few signs.
            name = re.sub(r"[^\w.-]+", " ", f"{key_of(axis)} at {at}" if at else key_of(axis))
            names[name := name[:180].rstrip()] += 1
            yield f"{name} no. {names[name]}" if names[name] > 1 else name, axis, points

    def verdict(self) -> str:
        """Who is first, in Markdown."""
        texts = []
        for metric, n_points in self._results.objectives.value_counts().items():
            own = (line for line in self._lines if (line["metric"], line["rank"]) == (metric, 1))
            wins = Counter(as_code(line["scheme"], 60) for line in own).most_common(8)
            who = ", ".join(f"{name} at {count:,}" for name, count in wins) or "none"
            texts.append(
                f"First in {quantity(metric).words}: {who} of {counted(n_points, 'point')}."
            )
        if (least := self._runs[SERVED].min()) < 1:
            texts.append(f"Some runs have only {least:.1%} of UEs served.")
        return " ".join(texts)


def _entry(
    tag: str, key: str, name: str, time_ms: int, tags: dict[str, str], values: list[Point]
) -> Entry:
    tags = tags | {tag: key, "mlflow.runColor": style_of(tags["scheme"])["color"]}
    stamp = digest(name, time_ms, tags, [value._replace(timestamp_ms=0) for value in values])[:12]
    return Entry(key, stamp, name[:250], "FINISHED", time_ms, time_ms, {}, tags, values, None)


def _name(line: Row, labels: str, n_schemes: int) -> str:
    """What matters most comes first, as MLflow's column of names is narrow at first."""
    counts = ", ".join(f"{line[status]:,} {status}" for status in STATUSES if line[status])
    if not line["compared"]:
        return f"no mean: {labels[:150]} · {counts}"
    objective = next(each for each in OBJECTIVES.values() if each.metric == line["metric"])
    parts = [f"{line['mean']:#.4g} {labels[:100]}"]
    parts.append(f"{objective.label} in {line['unit']}" if line["unit"] else objective.label)
    if n_schemes > 1:
        parts.append(", ".join(filter(None, [f"rank {line['rank']:.0f}", line["caveat"]])))
    if gap := telling_gap(line, line["metric"], "mean_"):
        parts.append(f"gap {gap_text(gap[1])} to {GAPS[gap[0]].scheme or 'bound'}")
    if line[f"mean_{SERVED}"] < 1:
        parts.append(f"{line[f'mean_{SERVED}']:.1%} of UEs")
    if not math.isnan(line["mean_mbit_per_joule"]):
        parts.append(f"{line['mean_mbit_per_joule']:#.3g} Mbit/J")
    if not math.isnan(rate := line["handovers_per_ue_minute"]):
        parts.append(f"{rate:.2f} handovers/min")
    if line["compared"] != line["ok"]:
        counts += f", {line['compared']:,} compared"
    return " · ".join([*parts, counts, f"demand met in {line['demand_met']:,}"])


def _description(line: Row, runs: pd.DataFrame, link_to: Callable[[str], str | None]) -> str:
    """The runs behind a summary, the worst first: by their gap if they have one."""
    metric, listed = line["metric"], []
    columns = dict.fromkeys(["run_key", "deployment", "status", metric, *GAPS])
    for values in zip(*(runs[column].tolist() for column in columns), strict=True):
        run = dict(zip(columns, values, strict=True))
        gap = telling_gap(run, metric)
        merit = -gap[1] if gap else quantity(metric).sign * run[metric]
        listed.append((run["status"] != "ok", not gap, 0 if math.isnan(merit) else merit, run, gap))
    listed.sort(key=lambda item: item[:3])
    rows = []
    # Runs without a result must not crowd out the worst that have one.
    solved = sum(not item[0] for item in listed)
    for *_, run, gap in listed[: min(solved, _MOST_LISTED)] + listed[solved : solved + 5]:
        name, link = f"deployment {run['deployment']}", link_to(run["run_key"])
        text = result_text(run, metric) + (f", gap {gap_text(gap[1])}" if gap else "")
        rows.append(f"[{name}]({link}), {text}" if link else f"{name}, {text}")
    scheme = line["scheme"].partition(" ")[0]
    search = as_code(f"tags.point_key = '{line['point_key']}' and params.scheme = '{scheme}'")
    others = [f"- {row}" for row in rows[1:]]
    # Until a description is unfolded, only a link in its first line can be clicked.
    return "\n".join(
        [f"Worst run: {rows[0]}", "", *others, "", f"This search lists all {len(runs):,}: {search}"]
    )


def _figures(line: Row) -> dict[str, float]:
    figures = {name: line[name] for name in (*MEANS, "mean_ee_low", "mean_ee_high", "rank")}
    figures |= {name: line[name] for name in FIGURES}
    figures |= {f"{_MEAN_OF[line['metric']]}_{end}": line[end] for end in ("low", "high")}
    figures |= {name: line[column] for name, column in _COUNTS.items()}
    if gap := telling_gap(line, line["metric"], "mean_"):
        figures[f"mean_{GAP_PERCENT}"] = in_percent(gap[1])
    return {name: float(value) for name, value in figures.items() if math.isfinite(value)}
