"""Scenarios from a JSON or YAML file."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from leoopt.core.errors import InputError
from leoopt.core.settings import Rule, setting
from leoopt.scenario.base import Scenario, ScenarioSource
from leoopt.scenario.io.scenario_file import parse_scenario
from leoopt.scenario.io.text import digest, read_bytes

MAX_FILE_BYTES = 2_000_000


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from JSON or YAML.

    The file has a list `satellites` of {position_m, velocity_m_s} and a list `ues` of
    {position_m, demand}, each with an optional `name`. Vectors are Earth-fixed, in metres and
    m/s; demands are in bit/s/Hz. It may also have the matrices `gain_db` and `rician_k_db`,
    satellites by UEs, in which null stands for minus infinity.
    """
    return parse_scenario(read_bytes(path, MAX_FILE_BYTES), path)


@dataclass(frozen=True, kw_only=True)
class FileSource(ScenarioSource):
    """The one deployment in a file."""

    kind: ClassVar[str] = "file"
    max_deployments: ClassVar[int | None] = 1

    path: str | None = setting(
        None, Rule(str, "JSON or YAML scenario file", optional=True, label="scenario file")
    )

    @cached_property
    def _loaded(self) -> tuple[Scenario, str]:
        """One read gives both, so that the digest is that of the scenario."""
        if not self.path:
            raise InputError("scenario=file needs a file: add scenario.path=FILE (JSON or YAML).")
        content = read_bytes(self.path, MAX_FILE_BYTES)
        return parse_scenario(content, self.path), digest(content)

    def build(self, seed: int, deployment: int, bandwidth_hz: float | None = None) -> Scenario:
        """The file's scenario, whatever the seed."""
        return self._loaded[0]

    def file_digests(self) -> dict[str, str]:
        """The digest of the scenario file."""
        return {"path": self._loaded[1]}
