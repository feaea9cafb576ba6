"""The runs that a paper figure draws and its claims are judged on."""

from collections.abc import Callable, Iterable

import pandas as pd

from ...compare.comparison import CELL, is_few, shared_by
from ...compare.labels import key_of, value_text
from ...compare.runs import ExperimentRuns
from ...core.text import counted
from ...record.columns import Row
from ..exhibits.figure_runs import FigureRuns
from .checks import Ratio

ARCHITECTURES = ("fc", "pc")
# Lists are read for no more deployments than this, which bounds the report's memory.
MOST_DETAILED = 500


class Evidence:
    """An experiment's slice that is nearest to the paper's settings.

    A claim's comparison uses all the deployments that its two sides have, so more of them at a few
    points can settle it.

    Attributes
    ----------
    xs : the values of the axis, rising
    deployments : those that all cells with enough results share
    """

    def __init__(self, results: ExperimentRuns, points: pd.Index, axis: str | None) -> None:
        self.results, self.axis = results, axis
        self.sample = FigureRuns(results, points, axis, "ee")
        solved = self.sample.runs.dropna(subset="ee")
        counts = solved.groupby(CELL).ee.transform("size")
        enough = solved[~is_few(counts, solved.groupby(CELL).size().median())]
        self._shared = shared_by(enough, CELL, ["deployment"])
        self.deployments = sorted(self._shared.deployment.unique())
        settings = results.points.loc[points]
        xs = settings[axis].tolist() if axis else [0] * len(points)
        self._points = dict(zip(zip(settings.architecture, xs, strict=True), points, strict=True))
        self.xs: list[float] = sorted(set(xs))

    def shared_runs(self, scheme: str, architecture: str, x: float = 0) -> pd.DataFrame:
        """One cell's runs on the shared deployments; none if it has too few."""
        runs, point = self._shared, self._points.get((architecture, x), -1)
        return runs[(runs.point == point) & (runs.method == scheme)].set_index("deployment")

    def runs(self, scheme: str, architecture: str, x: float = 0) -> pd.DataFrame:
        """All of one cell's solved runs."""
        runs, point = self.sample.runs, self._points.get((architecture, x), -1)
        chosen = (runs.point == point) & (runs.method == scheme) & runs.ee.notna()
        return runs[chosen].set_index("deployment")

    def ee(self, scheme: str, architecture: str, x: float) -> pd.Series:
        """One cell's EE by deployment."""
        return self.runs(scheme, architecture, x).ee

    def rows(self, runs: pd.DataFrame) -> list[Row]:
        """The `deployment`, `ues` and `trace` of some runs."""
        return self.results.whole_rows(runs[:MOST_DETAILED], ["deployment", "ues", "trace"])

    def each(
        self, figure: Callable[[Row], float | None], scheme: str, architecture: str, x: float = 0
    ) -> pd.Series:
        """A figure of each of a cell's rows, by deployment."""
        rows = self.rows(self.runs(scheme, architecture, x))
        return pd.Series({row["deployment"]: figure(row) for row in rows}, dtype=float).dropna()

    def cells(self) -> Iterable[tuple[str, float]]:
        """Both architectures at every value of the axis."""
        return ((architecture, x) for architecture in ARCHITECTURES for x in self.xs)

    def best_x(self, architecture: str, among: Iterable[float]) -> float:
        """Where `proposed` has its highest mean EE."""
        means = {x: self.shared_runs("proposed", architecture, x).ee.mean() for x in among}
        return max(means, key=lambda x: means[x] if means[x] > 0 else 0, default=float("nan"))

    def at(self, architecture: str, x: float) -> str:
        """As in "PC, dac_bits=3"."""
        return f"{architecture.upper()}, {self.axis}={value_text(x)}"

    def schemes(self, top: str, bottom: str, architecture: str, x: float) -> Ratio:
        """One scheme's EE over another's."""
        label = f"{top} against {bottom} ({self.at(architecture, x)})"
        return Ratio(label, self.ee(top, architecture, x), self.ee(bottom, architecture, x))

    def step(self, architecture: str, top: float, bottom: float, scheme: str = "proposed") -> Ratio:
        """A scheme's EE at one value of the axis over that at another."""
        label = f"{self.axis}={value_text(top)} against {value_text(bottom)}"
        sides = (self.ee(scheme, architecture, x) for x in (top, bottom))
        return Ratio(f"{label} ({scheme}, {architecture.upper()})", *sides)

    def basis(self) -> str:
        """The deployments, the axis, and any setting that is not the paper's."""
        text = f"All points have {counted(len(self.deployments), 'deployment')}"
        if self.axis:
            values = self.xs if len(self.xs) <= 12 else [self.xs[0], "...", self.xs[-1]]
            text += f" at {key_of(self.axis)}={','.join(map(value_text, values))}"
        return f"{text}.{self.setup()}"

    def setup(self) -> str:
        """A sentence to append, if any setting is not the paper's."""
        unusual = self.results.unusual(self.sample.points[0], [self.axis])
        return f" Not the paper's settings: {unusual}." if unusual else ""


def normalized_rates(row: Row) -> list[float]:
    """Each UE's rate over its demand."""
    return [ue["rate"] / ue["demand"] for ue in row["ues"]]


def stage(row: Row, number: int) -> list[Row]:
    """One stage's entries of a row's trace."""
    return [entry for entry in row["trace"] if entry["stage"] == number]
