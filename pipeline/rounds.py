"""The runs that a sweep asks for. With `precision`, they grow from round to round."""

from collections.abc import Container
from pathlib import Path

from .compare.precision import first_count, is_precise, next_count
from .compare.summary import Summariser
from .config.grid import Grid
from .record.case import Case


class Rounds:
    """Each point's deployments so far.

    Attributes
    ----------
    n_imprecise : the points that have all their deployments, and still miss the precision
    """

    def __init__(self, grid: Grid) -> None:
        self._precision: float | None = grid.config["precision"]
        self._cases = grid.cases
        self._most = {case.point_key: grid.n_deployments(case) for case in grid.cases}
        self._counts, self._open = dict(self._most), set[str]()
        if self._precision:
            first = first_count(self._precision)
            self._counts = {point: min(most, first) for point, most in self._most.items()}
            self._open = set(self._most)
        self.n_imprecise = 0

    def runs(self) -> list[tuple[Case, int]]:
        """Every (case, deployment) asked for so far."""
        return [(case, i) for case in self._cases for i in range(self._counts[case.point_key])]

    def run_keys(self) -> list[str]:
        """Their keys."""
        return [case.run_key(deployment) for case, deployment in self.runs()]

    def grow(self, folder: Path, done: Container[str]) -> None:
        """Judge each point whose runs are all stored, and give it more if it needs them."""
        judged = self._open
        while judged := self._complete(judged, done):
            keys = [case.run_key(i) for case, i in self.runs() if case.point_key in judged]
            summary = Summariser(folder).summarise(keys)
            for point in judged:
                assert self._precision
                if is_precise(summary[point].values(), self._precision):
                    self._open.remove(point)
                elif self._counts[point] == self._most[point]:
                    self._open.remove(point)
                    self.n_imprecise += 1
                else:
                    self._counts[point] = min(next_count(self._counts[point]), self._most[point])
            judged &= self._open

    def _complete(self, points: set[str], done: Container[str]) -> set[str]:
        """A point with a failed run waits for that, since its verdict might depend on it."""
        runs = self.runs() if points else []
        return points - {case.point_key for case, i in runs if case.run_key(i) not in done}
