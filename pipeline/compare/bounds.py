"""Pair each run with what the reference schemes found, and proved, on the same problem."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from leoopt.model.goal import OBJECTIVES
from leoopt.scheme.registry import SCHEMES

from ..record.columns import Row
from ..record.schema import METRICS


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

    def metric_of(self, row: Row) -> str:
        """The column of a run that is compared."""
        return self.metric or OBJECTIVES[row["goal_objective"]].metric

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
}
# All that `Bounds.beside` can give.
BESIDE = (*(gap.reference for gap in GAPS.values()), *GAPS)
BOUNDING_SCHEMES = tuple(name for name, scheme in SCHEMES.items() if scheme.is_reference)
BOUND_COLUMNS = (
    *("scheme", "status", "problem_key", "point_key", "goal_objective"),
    *(objective.metric for objective in OBJECTIVES.values()),
    *(gap.reference for gap in GAPS.values() if gap.scheme is None),
)


def gaps_in(metric: str) -> list[str]:
    """The gaps that measure runs with this objective, one for each reference."""
    found: dict[str, str] = {}
    for name, gap in GAPS.items():
        if gap.metric in (metric, None):
            found.setdefault(gap.words, name)
    return list(found.values())


class Bounds:
    """The bounds of an experiment's problems. The order in which rows are added does not matter."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        # By problem, gap and point. The sign is such that more is better.
        self._found: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
        self.add(rows)

    def add(self, rows: Iterable[Row]) -> None:
        """Take note of the reference schemes' results among some rows."""
        for row in rows:
            if row["status"] != "ok" or row["scheme"] not in BOUNDING_SCHEMES:
                continue
            # A heuristic is compared at the same effort where it can be. A proof holds for all.
            point = "" if SCHEMES[row["scheme"]].gives_bound else row["point_key"]
            for name, gap in GAPS.items():
                metric = gap.metric_of(row)
                value = row[metric if gap.scheme else gap.reference]
                if value is not None and gap.scheme in (None, row["scheme"]):
                    found = self._found[row["problem_key"]].setdefault(name, {})
                    signed: float = _sign(metric) * value
                    key = point if gap.scheme else ""
                    found[key] = (max if gap.scheme else min)(found.get(key, signed), signed)

    def beside(self, row: Row) -> dict[str, float]:
        """A run's references, and its gap to each, which is negative where it does better."""
        values = {}
        known = self._found.get(row["problem_key"], {}) if row["status"] == "ok" else {}
        for name, found in known.items():
            metric = GAPS[name].metric_of(row)
            sign = _sign(metric)
            reference = sign * found.get(row["point_key"], max(found.values()))
            values[GAPS[name].reference] = reference
            if reference > 0:
                values[name] = sign * (1 - row[metric] / reference)
        return values


def _sign(metric: str) -> int:
    return -1 if METRICS[metric].less_is_better else 1


def gap_text(gap: float) -> str:
    """A gap in percent. A run that passes its reference has a gain over it."""
    return f"{-gap:.1%} gain" if gap <= -0.0005 else f"{gap:+z.1%}"
