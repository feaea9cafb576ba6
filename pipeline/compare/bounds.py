"""Pair each run with what the reference schemes found, and proved, on the same problem."""

import math
from collections import defaultdict
from collections.abc import Iterable

from leoopt.scheme.registry import SCHEMES

from ..record.columns import Row

BOUND_COLUMNS = ("scheme", "status", "problem_key", "point_key", "ee", "upper_bound")
BOUNDING_SCHEMES = tuple(name for name, scheme in SCHEMES.items() if scheme.is_reference)
GAPS = {f"{name}_ee": f"gap_to_{name}" for name in BOUNDING_SCHEMES}
GAPS["upper_bound"] = "gap_to_upper_bound"


class Bounds:
    """The bounds of an experiment's problems. The order in which rows are added does not matter."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        # By problem and scheme, then by point.
        self._found: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
        self._proved: dict[str, float] = {}
        self.add(rows)

    def add(self, rows: Iterable[Row]) -> None:
        """Take note of the reference schemes' results among some rows."""
        for row in rows:
            if row["status"] != "ok" or row["scheme"] not in BOUNDING_SCHEMES:
                continue
            problem, bound = row["problem_key"], row["upper_bound"]
            # A heuristic is compared at the same effort where it can be. A proof holds for all.
            point = "" if SCHEMES[row["scheme"]].gives_bound else row["point_key"]
            found = self._found[problem, row["scheme"]]
            found[point] = max(found.get(point, 0.0), float(row["ee"]))
            if bound is not None:
                self._proved[problem] = min(self._proved.get(problem, math.inf), float(bound))

    def beside(self, row: Row) -> dict[str, float]:
        """A run's bounds, and its gap to each: 1 - ee / bound, negative where it does better."""
        if row["status"] != "ok":
            return {}
        values = {}
        for scheme in BOUNDING_SCHEMES:
            if found := self._found.get((row["problem_key"], scheme)):
                values[f"{scheme}_ee"] = found.get(row["point_key"], max(found.values()))
        if row["problem_key"] in self._proved:
            values["upper_bound"] = self._proved[row["problem_key"]]
        gaps = {GAPS[name]: 1 - row["ee"] / bound for name, bound in values.items() if bound > 0}
        return values | gaps


def gap_text(gap: float) -> str:
    """A gap in percent. A run that passes its reference has a gain over it."""
    return f"{-gap:.1%} gain" if gap <= -0.0005 else f"{gap:+z.1%}"
