"""Pair each run with what `joint` and `exhaustive` found on the same problem."""

from collections import defaultdict
from collections.abc import Iterable

from pipeline.record.columns import Row

BOUND_COLUMNS = ("scheme", "status", "problem_key", "point_key", "ee", "upper_bound")
BOUNDING_SCHEMES = ("joint", "exhaustive")
GAPS = {
    "joint_ee": "gap_to_joint",
    "exhaustive_ee": "gap_to_exhaustive",
    "upper_bound": "gap_to_upper_bound",
}


class Bounds:
    """The bounds of an experiment's problems. The order in which rows are added does not matter."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self._joint: dict[str, dict[str, float]] = defaultdict(dict)
        self._exhaustive: dict[str, tuple[float, float]] = {}
        self.add(rows)

    def add(self, rows: Iterable[Row]) -> None:
        """Take note of the `joint` and `exhaustive` results among some rows."""
        for row in rows:
            problem = row["problem_key"]
            if row["status"] == "ok" and row["scheme"] == "joint":
                self._joint[problem][row["point_key"]] = row["ee"]
            elif row["status"] == "ok" and row["scheme"] == "exhaustive":
                ee, bound = self._exhaustive.get(problem, (row["ee"], row["upper_bound"]))
                self._exhaustive[problem] = max(ee, row["ee"]), min(bound, row["upper_bound"])

    def beside(self, row: Row) -> dict[str, float]:
        """A run's bounds, and its gap to each: 1 - ee / bound, negative where it does better."""
        if row["status"] != "ok":
            return {}
        values = {}
        if by_point := self._joint.get(row["problem_key"]):
            values["joint_ee"] = by_point.get(row["point_key"], max(by_point.values()))
        if found := self._exhaustive.get(row["problem_key"]):
            values["exhaustive_ee"], values["upper_bound"] = found
        gaps = {GAPS[name]: 1 - row["ee"] / bound for name, bound in values.items() if bound > 0}
        return values | gaps
