"""Pair each run with what the reference schemes found, and proved, on the same problem."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from leoopt.core.arrays import Floats
from leoopt.model.goal import OBJECTIVES
from leoopt.scheme.registry import SCHEMES

from ..record.reader import Part
from ..record.schema import METRICS, SCHEMA


class Gap(NamedTuple):
    """How far a run is behind a reference, as a share of the reference.

    Attributes
    ----------
    reference : the name under which the reference's value stands beside the run
    scheme : the scheme whose result that is. None for a proved bound, which is a column
    metric : what is compared. None for the run's own objective
    """

    reference: str
    scheme: str | None
    metric: str | None
    words: str

    def values(self, runs: pa.Table) -> tuple[Floats, Floats]:
        """What each `ok` run has of the metric, and the sign by which more of that is better."""
        values, signs = np.full(len(runs), np.nan), np.ones(len(runs))
        is_ok = pc.equal(runs["status"], "ok")
        for name, objective in OBJECTIVES.items():
            own = pc.and_(is_ok, pc.equal(runs["goal_objective"], name)).to_numpy(False)
            metric = self.metric or objective.metric
            values[own] = runs[metric].to_numpy(False)[own]
            signs[own] = -1 if METRICS[metric].less_is_better else 1
        return values, signs

    @property
    def meaning(self) -> str:
        """Its definition, for a reader of the column."""
        behind = f"1 - {self.metric} / {self.reference}"
        if self.metric is None:
            behind = f"share by which the objective is behind that of {self.words}"
        return f"{behind} on the same problem, so a gain is negative"


GAPS = {
    "gap_to_joint": Gap("joint_ee", "joint", "ee", "joint optimisation"),
    "gap_to_exhaustive": Gap("exhaustive_ee", "exhaustive", "ee", "exhaustive search"),
    "gap_to_upper_bound": Gap("upper_bound", None, "ee", "the upper bound"),
    "objective_gap_to_joint": Gap("joint_objective", "joint", None, "joint optimisation"),
    "gap_to_schedule_bound": Gap("schedule_bound", None, None, "the bound on schedules"),
}
# All that `Bounds.beside` can give.
BESIDE = (*(gap.reference for gap in GAPS.values()), *GAPS)
BOUNDING_SCHEMES = tuple(name for name, scheme in SCHEMES.items() if scheme.is_reference)
BOUND_COLUMNS = (
    *("scheme", "status", "problem_key", "point_key", "goal_objective"),
    *(objective.metric for objective in OBJECTIVES.values()),
    *(gap.reference for gap in GAPS.values() if gap.scheme is None),
)


@cache
def gaps_in(metric: str) -> list[str]:
    """The gaps that measure runs with this objective, one for each reference."""
    found: dict[str, str] = {}
    for name, gap in GAPS.items():
        if gap.metric in (metric, None):
            found.setdefault(gap.words, name)
    return list(found.values())


def telling_gap(
    figures: Mapping[str, float], metric: str, prefix: str = ""
) -> tuple[str, float] | None:
    """The name and value of the gap that says most: to a proved bound, or else to a scheme."""
    names = sorted(gaps_in(metric), key=lambda name: GAPS[name].scheme is not None)
    gaps = ((name, figures.get(prefix + name, math.nan)) for name in names)
    return next((gap for gap in gaps if not math.isnan(gap[1])), None)


class Bounds:
    """What the reference schemes found among some rows. Their order does not matter."""

    def __init__(self, tables: Iterable[pa.Table]) -> None:
        schemes = pa.array(BOUNDING_SCHEMES)
        tables = (t.select(BOUND_COLUMNS) for t in (*tables, SCHEMA.empty_table()))
        self._rows = pa.concat_tables(t.filter(pc.is_in(t["scheme"], schemes)) for t in tables)
        self._found: dict[str, dict[str, float]] = {}

    @classmethod
    def of(cls, parts: Iterable[Part]) -> "Bounds":
        """Those of an experiment's files."""
        return cls(part.read(BOUND_COLUMNS) for part in parts)

    def _references(self, gap: Gap) -> dict[str, float]:
        """By problem, and for a heuristic also by problem and point, to match a run's effort."""
        rows = self._rows
        rows = rows.filter(pc.equal(rows["scheme"], gap.scheme)) if gap.scheme else rows
        values, signs = gap.values(rows)
        if gap.scheme is None:
            values, signs = rows[gap.reference].to_numpy(False), -signs
        # The best result, or the tightest bound, comes last and stays.
        order = np.argsort(signs * values)[: np.count_nonzero(~np.isnan(values))]
        rows, found = rows.take(order), values[order].tolist()
        references = dict(zip(rows["problem_key"].to_pylist(), found, strict=True))
        if gap.scheme and not SCHEMES[gap.scheme].gives_bound:
            references |= zip(_efforts(rows), found, strict=True)
        return references

    def beside(self, runs: pa.Table, gaps: Iterable[str] = GAPS) -> dict[str, Floats]:
        """The runs' references, and their gap to each, which is negative where a run does better.

        NaN stands for none.
        """
        columns = {}
        for name in gaps:
            if name not in self._found:
                self._found[name] = self._references(GAPS[name])
            found, references = self._found[name], np.full(len(runs), np.nan)
            values, signs = GAPS[name].values(runs)
            if found:
                keys = zip(_efforts(runs), runs["problem_key"].to_pylist(), strict=True)
                references[:] = [found.get(own, found.get(problem)) for own, problem in keys]
                references[np.isnan(values)] = np.nan
            columns[GAPS[name].reference] = references
            columns[name] = (
                signs * (1 - values / np.where(references > 0, references, np.nan)) + 0.0
            )
        return columns


def _efforts(runs: pa.Table) -> list[str]:
    return list(pc.binary_join_element_wise(runs["problem_key"], runs["point_key"], "").to_pylist())


def gap_text(gap: float) -> str:
    """A gap in percent. A run that passes its reference has a gain over it."""
    return f"{-gap:.1%} gain" if gap <= -0.0005 else f"{gap:+z.1%}"
