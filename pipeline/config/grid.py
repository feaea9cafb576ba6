"""A sweep's settings and cases, once they are checked."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from leoopt.core.settings import Value
from leoopt.scenario.base import ScenarioSource
from leoopt.usercode.code import FrozenCode

from ..record.case import Case
from ..record.remote.place import Place, locate
from .keys import (
    MlflowOptions,
    RayOptions,
)

Point = dict[str, Value]


def tied_points(
    points: Sequence[Mapping[str, Value]], values: Mapping[str, Sequence[Value]]
) -> list[Point]:
    """The combinations that the tied keys take; none if the grid has every combination.

    A config lists each key's values. That is the whole grid only if every combination was asked
    for, which is not so where one key follows another, or where two scenarios set a key
    differently. `values` has all the values of each key.
    A point lacks the keys of other kinds of scenario.
    """
    tied = [key for key, own in values.items() if len(own) > 1]
    rows = dict.fromkeys(tuple(point.get(key, ...) for key in tied) for point in points)
    for key in [key for key in tied if key != "scenario.kind"]:
        at = tied.index(key)
        others = Counter((*row[:at], *row[at + 1 :]) for row in rows if row[at] is not ...)
        if set(others.values()) == {len(values[key])}:
            rows = dict.fromkeys((*row[:at], *row[at + 1 :]) for row in rows)
            del tied[at]
    if tied in ([], ["scenario.kind"]):
        return []
    return [
        {key: value for key, value in zip(tied, row, strict=True) if value is not ...}
        for row in rows
    ]


@dataclass(frozen=True)
class Grid:
    """A checked sweep.

    Attributes
    ----------
    config : every key's value, or the list of its values where it is an axis
    points : the combinations taken by the keys whose values go together, if there are such keys
    sizes : L and K of each scenario, where they can be known
    code_files : the digest of each file that a function is named by
    """

    experiment: str
    overrides: tuple[str, ...]
    config: dict[str, Any]
    cases: list[Case]
    ray: RayOptions
    mlflow: MlflowOptions
    points: list[Point]
    sizes: dict[ScenarioSource, tuple[int, int] | None]
    code_files: dict[str, str]

    @property
    def place(self) -> Place:
        """This experiment's folder, or its prefix in a bucket."""
        return locate(self.config["output"]).child(self.experiment)

    @property
    def output(self) -> Path:
        """The folder of all experiments. For a bucket, that is its working copy."""
        return locate(self.config["output"]).path.expanduser()

    @property
    def folder(self) -> Path:
        """This experiment's folder."""
        return self.output / self.experiment

    @property
    def axes(self) -> dict[str, list[Value]]:
        """The keys that have several values."""
        return {key: values for key, values in self.config.items() if isinstance(values, list)}

    @property
    def inputs(self) -> dict[str, str]:
        """The digest of each of the user's input files, by its path as given."""
        files = {case.source: case.files for case in self.cases}
        return self.code_files | {
            path: digest
            for source, digests in files.items()
            for name, digest in digests.items()
            if (path := getattr(source, name))
        }

    @property
    def codes(self) -> dict[str, FrozenCode]:
        """The code of the user's functions, by its digest."""
        return {own.code.digest: own.code for case in self.cases for own in case.functions}

    def n_deployments(self, case: Case) -> int:
        """How many deployments a case is run on."""
        asked: int = self.config["deployments"]
        return min(asked, case.source.max_deployments or asked)

    def runs(self) -> Iterator[tuple[Case, int]]:
        """Every (case, deployment). With `precision`, a sweep may need only some."""
        return ((case, index) for case in self.cases for index in range(self.n_deployments(case)))
