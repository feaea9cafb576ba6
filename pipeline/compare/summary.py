"""Compare the schemes of one sweep on the deployments that they all solved."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

import pyarrow as pa
import pyarrow.compute as pc

from ..record.columns import VARIANT_COLUMNS, Row
from ..record.reader import experiment_parts
from ..record.schema import SCHEMA
from .bounds import BOUND_COLUMNS, BOUNDING_SCHEMES, Bounds
from .methods import Methods
from .service import DEMAND_MET, SERVED, SERVICE

_AVERAGED = (SERVICE, SERVED, "mbit_per_joule", "runtime_s")
_COLUMNS = ("run_key", "deployment", *_AVERAGED, *VARIANT_COLUMNS, *BOUND_COLUMNS)


@dataclass
class Tally:
    """One scheme at one point, or at several.

    Attributes
    ----------
    values : each figure, on the deployments that every scheme solved
    deployments : which those are, in the same order, at one point
    n_short : how many of all its `ok` runs fall short of the demand
    """

    statuses: Counter[str] = field(default_factory=Counter)
    values: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    n_short: int = 0
    deployments: list[int] = field(default_factory=list)

    @property
    def n_compared(self) -> int:
        """The runs behind the means."""
        return len(self.values.get("ee", ()))

    def means(self) -> dict[str, float]:
        """The mean of each figure that all the compared runs have."""
        whole = {name: got for name, got in self.values.items() if len(got) == self.n_compared}
        if shares := self.values.get(SERVED):
            # A run that may drop no UE serves them all.
            whole[SERVED] = shares + [1.0] * (self.n_compared - len(shares))
        return {name: fmean(got) for name, got in whole.items()}


# By point key, then by scheme.
Summary = dict[str, dict[str, Tally]]


class Summariser:
    """Summarises the sweeps of one experiment."""

    def __init__(self, experiment_dir: Path) -> None:
        parts = [part.read(_COLUMNS) for part in experiment_parts(experiment_dir)]
        self._table = pa.concat_tables(parts or [SCHEMA.empty_table().select(_COLUMNS)])
        self._bounds = Bounds(self._rows("scheme", BOUNDING_SCHEMES))

    def _rows(self, column: str, values: Collection[str]) -> Iterator[Row]:
        chosen = self._table.filter(pc.is_in(self._table[column], pa.array(values, pa.string())))
        for batch in chosen.to_batches(max_chunksize=1000):
            yield from batch.to_pylist()

    def summarise(self, run_keys: Collection[str]) -> Summary:
        """The tallies of the stored runs among `run_keys`."""
        methods = Methods(self._rows("run_key", run_keys))
        summary: Summary = defaultdict(lambda: defaultdict(Tally))
        solved: dict[tuple[str, str], set[int]] = defaultdict(set)
        for row in self._rows("run_key", run_keys):
            scheme = methods.name(row)
            summary[row["point_key"]][scheme].statuses[row["status"]] += 1
            if row["status"] == "ok":
                solved[row["point_key"], scheme].add(row["deployment"])
                summary[row["point_key"]][scheme].n_short += row[SERVICE] < DEMAND_MET
        # A scheme that solved nothing at a point is left out, or it would empty the comparison.
        shared: dict[str, set[int]] = {}
        for (point, _), deployments in solved.items():
            shared[point] = shared.get(point, deployments) & deployments
        for row in self._rows("run_key", run_keys):
            if row["status"] == "ok" and row["deployment"] in shared[row["point_key"]]:
                scheme = methods.name(row)
                summary[row["point_key"]][scheme].deployments.append(row["deployment"])
                figures = {name: row[name] for name in ("ee", *_AVERAGED) if row[name] is not None}
                for name, value in (figures | self._bounds.beside(row)).items():
                    summary[row["point_key"]][scheme].values[name].append(value)
        return {point: dict(tallies) for point, tallies in summary.items()}


def pooled(points: Iterable[dict[str, Tally]]) -> dict[str, Tally]:
    """Each scheme over several points. Its means cover the points where every scheme has any."""
    points = list(points)
    solvers = {scheme for point in points for scheme, tally in point.items() if tally.n_compared}
    totals: dict[str, Tally] = defaultdict(Tally)
    for point in points:
        complete = all(scheme in point and point[scheme].n_compared for scheme in solvers)
        for scheme, tally in point.items():
            totals[scheme].statuses.update(tally.statuses)
            totals[scheme].n_short += tally.n_short
            for name, values in tally.values.items() if complete else ():
                totals[scheme].values[name] += values
    return dict(totals)
