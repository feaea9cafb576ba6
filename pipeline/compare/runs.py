"""One experiment's rows, reduced to what a comparison needs, and the points that they belong to."""

import copy
import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from leoopt.model.goal import OBJECTIVES
from leoopt.scenario.kinds import SCENARIO_KINDS
from leoopt.version import MODEL_VERSION

from ..record.columns import (
    ARGUMENT_GROUPS,
    IMPLIED,
    SETTING_COLUMNS,
    SETTING_GROUPS,
    SIZE_COLUMNS,
    VARIANT_COLUMNS,
    Row,
    column_name,
    default_columns,
)
from ..record.manifest import latest_first
from ..record.reader import experiment_parts
from ..record.schema import SCHEMA
from . import handovers
from .bounds import BESIDE, Bounds
from .labels import STORED_METRICS, settings_text
from .methods import METHOD_COLUMNS, Methods
from .service import DEMAND_MET, SERVED, SERVICE

_POINT_COLUMNS = [
    *("scenario", "seed", "model_version"),
    *(name for name in SETTING_COLUMNS if name not in VARIANT_COLUMNS),
    "input_digest",
]
_RUN_COLUMNS = [
    *("run_key", "point_key", "problem_key", *METHOD_COLUMNS, "deployment", "instant"),
    *("status", "message", "proven", "candidates_repaired", "goal_objective", *STORED_METRICS),
    "finished_at",
]
_NAMED_NUMBERS = ("seed", "model_version")
# Each value of these has settings of its own, which the others leave null.
KIND_COLUMNS = ["scenario", "scenario_function", "channel", "handover_rule"]


class ExperimentRuns:
    """The runs of one experiment, and the points (sets of settings) that they belong to.

    Attributes
    ----------
    runs : one row a run, with every numeric metric if it is `ok`, and its references and gaps.
        `method` is its scheme, with its own settings where those differ. `short` says that an `ok`
        run misses the demand of a UE that it keeps. If any run may drop UEs, all have their share
        served
    points : each point's key and settings, by the number in `runs.point`. The arguments of users'
        scenarios and rules have columns too
    usual : what each setting is expected to be, so that only the others need mention
    """

    def __init__(self, folder: Path, usual: Mapping[str, object] | None = None) -> None:
        self.folder, self.name = folder, folder.resolve().name
        self._parts = experiment_parts(folder)
        columns = list(dict.fromkeys([*_RUN_COLUMNS, *_POINT_COLUMNS]))
        tables = (part.read(columns) for part in self._parts)
        split = list(map(_split, tables, range(len(self._parts))))
        runs, points = zip(*split or [_split(SCHEMA.empty_table(), 0)], strict=True)
        self.points = _as_set(_by_point(pa.concat_tables(points)).sort_by("point_key").to_pandas())
        self.runs = _prepared(pa.concat_tables(runs), pd.Index(self.points.point_key))
        self.usual = _defaults() | dict(usual or {})
        # Shared with the parts of `only`, whose runs may follow ones that they leave out.
        self._counts: list[pd.DataFrame] = []

    def pass_figures(self, runs: pd.DataFrame, cell: list[str]) -> pd.DataFrame:
        """`handovers.FIGURES` of each cell of some `runs`, if they have instants."""
        timed = runs.dropna(subset="instant")
        if timed.empty:
            return pd.DataFrame(np.nan, timed.set_index(cell).index, list(handovers.FIGURES))
        if not self._counts:
            tables = (part.read(handovers.COLUMNS) for part in self._parts)
            stored = pa.concat_tables(table.filter(table["instant"].is_valid()) for table in tables)
            self._counts.append(handovers.counts_by_run(stored))
        return handovers.figures_of(timed.join(self._counts[0], on="run_key"), cell)

    @cached_property
    def varying(self) -> list[str]:
        """The settings that tell points apart, other than the architecture."""
        return _varying(self.points)

    @property
    def setting_columns(self) -> list[str]:
        """All of `points` but their key."""
        return [name for name in self.points if name != "point_key"]

    @property
    def objectives(self) -> pd.Series:
        """By point, the metric that its goal asks for."""
        return self.points.goal_objective.map({k: v.metric for k, v in OBJECTIVES.items()})

    @cached_property
    def outdated(self) -> pd.Series:
        """By point, whether the files or functions that it names were edited and swept again."""
        digests, texts = _digests_and_texts(self.points, self.varying)
        if not digests:
            return pd.Series(False, self.points.index)
        # An edit that is undone has no new runs, but it has a new sweep.
        swept = self.runs.finished_at
        for started_ms, manifest in latest_first(self.folder)[::-1]:
            started = pd.Timestamp(started_ms, unit="ms", tz="UTC")
            swept = swept.mask(self.runs.run_key.isin(manifest.run_keys), started)
        points = self.points.assign(swept=swept.groupby(self.runs.point).max(), every=0)
        own, latest = (
            points.groupby(["every", *columns], dropna=False).swept.transform("max")
            for columns in (texts + digests, texts)
        )
        return own < latest

    def only(self, run_keys: Collection[str], *, renamed: bool = False) -> Self:
        """Some of the runs, with their gaps to the others.

        If `renamed`, a method's name has only what tells it from the others among these.
        """
        kept = pc.is_in(pa.array(self.runs.run_key, pa.string()), pa.array(run_keys, pa.string()))
        if pc.all(kept, min_count=0).as_py():
            return self
        part = copy.copy(self)
        for cached in ("varying", "outdated"):
            vars(part).pop(cached, None)
        part.runs = self.runs[kept.to_numpy(zero_copy_only=False)]
        part.points = self.points.loc[np.sort(part.runs.point.unique())]
        if renamed:
            part.runs = part.runs.assign(method=method_names(part.runs))
        return part

    def whole_rows(self, runs: pd.DataFrame, columns: Sequence[str] | None = None) -> list[Row]:
        """Some of `runs` as they are stored, lists included, in the order given."""
        rows: dict[str, Row] = {}
        for file, keys in runs.groupby("file").run_key:
            table = self._parts[file].read(columns and ["run_key", *columns])
            chosen = table.filter(pc.is_in(table["run_key"], pa.array(list(keys))))
            rows |= {row["run_key"]: row for row in chosen.to_pylist()}
        return [rows[key] for key in runs.run_key]

    def settings(self, point: int, columns: Iterable[str]) -> dict[str, Any]:
        """Those of a point's settings that have a value."""
        values = {name: self.points.at[point, name] for name in columns}
        if not pd.isna(self.points.at[point, "noise_figure_db"]):
            values.pop("noise_dbm", None)  # that sets it, so it is no setting of its own
        return {name: _as_stored(name, v) for name, v in values.items() if not pd.isna(v)}

    def label(self, point: int, without: str | None = None) -> str:
        """What tells a point apart from the others, leaving out the architecture."""
        return settings_text(self.settings(point, (c for c in self.varying if c != without)))

    def unusual(self, point: int, without: Iterable[str | None] = ()) -> str:
        """A point's settings that differ from the usual ones."""
        skipped = {"architecture", "input_digest", "scenario_digest", *without}
        settings = self.settings(point, (c for c in self.setting_columns if c not in skipped))
        return settings_text({k: v for k, v in settings.items() if v != self.usual.get(k)})

    def axes(self) -> list[str]:
        """The varying settings that are quantities."""
        numeric = self.points[self.varying].select_dtypes("number").columns
        return [name for name in numeric if name not in _NAMED_NUMBERS]

    def slices(self, axis: str | None, free: Collection[str | None] = ()) -> pd.Series:
        """Numbers the sets of points that differ only in `axis`, architecture and `free` settings.

        The set nearest to the usual settings is 0, and `outdated` ones come last. Points on no
        curve along `axis` are left out.
        """
        points = self.points if axis is None else self.points.dropna(subset=[axis])
        others = [name for name in self.varying if name not in (axis, *free)]
        group = points.groupby(others, dropna=False).ngroup() if others else 0
        differs = [points[c].notna() & (points[c] != self.usual.get(c)) for c in others]
        distances = [
            (points[c] - self.usual[c]).abs().fillna(0) / (points[c].abs().max() or 1)
            for c in self.axes()
            if c in others and self.usual.get(c) is not None
        ]
        ranking = pd.DataFrame({"outdated": self.outdated[points.index], "unusual": sum(differs)})
        ranking = ranking.assign(effort=-points.ce_n_samples, distance=sum(distances), group=group)
        if axis is not None:
            ranking = ranking[points[axis].groupby(ranking.group).transform("nunique") > 1]
        order = ranking.sort_values(list(ranking.columns)).group.unique()
        return pd.Series(pd.Index(order).get_indexer(ranking.group), ranking.index)


def method_names(runs: pd.DataFrame) -> pd.Series:
    """The name of each run's method, among the methods of these runs."""
    by_variant = runs.groupby(list(METHOD_COLUMNS), dropna=False, sort=False)
    variants = by_variant.head(1)[list(METHOD_COLUMNS)].astype(object)
    variants = variants.where(variants.notna(), None).to_dict("records")
    names = pd.Series(map(Methods(variants).name, variants), dtype=runs.scheme.dtype)
    return by_variant.ngroup().map(names)


def _split(table: pa.Table, file: int) -> tuple[pa.Table, pa.Table]:
    runs = table.select(_RUN_COLUMNS).append_column("file", pa.repeat(file, len(table)))
    # The least L and K are kept as their negatives, so that `max` finds all.
    for name in SIZE_COLUMNS:
        table = table.append_column(f"-{name}", pc.negate(table[name]))
    return runs, _by_point(table)


def _by_point(table: pa.Table) -> pa.Table:
    # A run that failed before it had a geometry may lack L and K, which `max` passes over.
    groups = table.group_by("point_key", use_threads=False)
    columns = [*_POINT_COLUMNS, *(f"-{name}" for name in SIZE_COLUMNS)]
    points = groups.aggregate([(name, "max") for name in columns])
    return points.rename_columns({f"{name}_max": name for name in columns})


def _as_set(points: pd.DataFrame) -> pd.DataFrame:
    """Without an L or a K that is no setting, and with a column for each argument of a function."""
    follows_a_pass = points.handover_rule.notna() & points.scenario_step_s.notna()
    for name in SIZE_COLUMNS:
        is_drawn = (points[name] != -points.pop(f"-{name}")) | points.scenario_function.notna()
        is_drawn |= follows_a_pass & (name == "n_satellites")
        if is_drawn.any():
            points[name] = points[name].mask(is_drawn)
    for group in ARGUMENT_GROUPS:
        texts = points.pop(column_name(group, "options")).dropna()
        for name, own in pd.DataFrame(map(json.loads, texts), texts.index, dtype=object).items():
            column = column_name(group, str(name))
            others = points.get(column, pd.Series(None, points.index)).drop(own.dropna().index)
            values = pd.concat([others.astype(object), own.dropna()]).sort_index()
            if len({isinstance(value, str) for value in values.dropna()}) > 1:
                values = values.map(str, na_action="ignore")
            points = points.assign(**{column: values.infer_objects()})
    return points


def _as_stored(column: str, value: Any) -> Any:
    """A plain value. pandas turns the whole numbers of a column with gaps into reals."""
    value = value.item() if isinstance(value, np.generic) else value
    is_whole = column in SCHEMA.names and pa.types.is_integer(SCHEMA.field(column).type)
    return int(value) if is_whole and isinstance(value, float) and value.is_integer() else value


def _prepared(table: pa.Table, point_keys: pd.Index) -> pd.DataFrame:
    runs = table.to_pandas()
    beside = pd.DataFrame(Bounds([table]).beside(table))
    runs = runs.drop(columns=list(BESIDE), errors="ignore").join(beside)
    runs[STORED_METRICS] = runs[STORED_METRICS].where(runs.status == "ok")
    if runs[SERVED].notna().any():
        runs[SERVED] = runs[SERVED].fillna(1).where(runs.status == "ok")
    runs = runs.assign(
        method=method_names(runs),
        point=point_keys.get_indexer(runs.point_key),
        time_s=(runs.instant - pd.Timestamp(0, tz="UTC")).dt.total_seconds(),
        short=runs[SERVICE] < DEMAND_MET,
        demand_met=(runs[SERVICE] >= DEMAND_MET) & ~(runs[SERVED] < 1),
    )
    runs = runs.drop(columns=["point_key", "problem_key", "goal_objective"])
    return runs.sort_values(["point", "deployment", "method"], ignore_index=True)


def differing(points: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """Those of the settings that are not the same, or not null, in all rows."""
    values = points[list(columns)].to_numpy(object, na_value=None)
    return [name for name, own in zip(columns, values.T, strict=True) if len(set(own)) > 1]


def _varying(points: pd.DataFrame) -> list[str]:
    points = points.assign(noise_dbm=points.noise_dbm.where(points.noise_figure_db.isna()))
    # A kind leaves the other kinds' settings null, which is no difference of its own.
    kinds = points.groupby(KIND_COLUMNS, dropna=False)
    varying = [
        name
        for name in differing(points, [name for name in points if name != "point_key"])
        if name != "architecture"
        and (
            points[name].nunique(dropna=name != "handover_rule") > 1
            or kinds[name].nunique(dropna=False).max() > 1
        )
        and (name != "noise_dbm" or points[name].nunique() > 1)
    ]
    # A digest counts only where it tells apart what has one name.
    digests, texts = _digests_and_texts(points, varying)
    named = points.groupby(texts, dropna=False) if texts else None
    return [c for c in varying if c not in digests or not named or named[c].nunique().max() > 1]


def _digests_and_texts(points: pd.DataFrame, columns: list[str]) -> tuple[list[str], list[str]]:
    digests = [name for name in columns if name.endswith("_digest")]
    rest = (name for name in columns if name not in digests)
    return digests, [name for name in rest if pd.api.types.is_string_dtype(points[name])]


def _defaults() -> dict[str, object]:
    usual = IMPLIED | {"scenario": "random", "seed": 0, "model_version": MODEL_VERSION}
    # The random scenario comes last, so that its defaults, the paper's, are the ones kept.
    for group in (*SETTING_GROUPS, SCENARIO_KINDS["random"]):
        usual |= default_columns(group)
    return usual
