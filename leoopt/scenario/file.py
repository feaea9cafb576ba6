"""Scenarios from JSON or YAML files."""

import glob
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from leoopt.core.errors import InputError
from leoopt.core.files import read_bytes
from leoopt.core.settings import Rule, setting
from leoopt.scenario.base import Scenario, ScenarioSource
from leoopt.scenario.io.scenario_file import parse_scenario
from leoopt.scenario.io.text import digest

MAX_FILE_BYTES = 2_000_000
_ENDINGS = (".json", ".yaml", ".yml")


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from the JSON or YAML file at `path`.

    The file has a list `satellites` of {position_m, velocity_m_s} and a list `ues` of
    {position_m, demand}, each with an optional `name`. Vectors are Earth-fixed, in metres and
    m/s; demands are in bit/s/Hz. It may also have the matrices `gain_db` and `rician_k_db`,
    satellites by UEs, in which null stands for minus infinity.

    >>> from pathlib import Path
    >>> _ = Path("demo.yaml").write_text('''
    ... satellites: [{position_m: [6871000, 0, 0], velocity_m_s: [0, 7600, 0]}]
    ... ues: [{position_m: [6371000, 0, 0], demand: 2, name: ship}]''')
    >>> leoopt.load_scenario("demo.yaml").ue_names
    ('ship',)
    """
    return parse_scenario(read_bytes(path, MAX_FILE_BYTES), path)


def files_in(path: str | Path) -> list[Path] | None:
    """The scenario files of a folder or a pattern, sorted by name. None if it is neither."""
    place = os.path.expanduser(path)  # noqa: PTH111 (Path's raises for an unknown user)
    if os.path.isdir(place):  # noqa: PTH112 (and this one for a long name)
        pattern = f"{glob.escape(place)}/*"
    elif os.path.lexists(pattern := place) or glob.escape(place) == place:
        return None
    found = map(Path, sorted(glob.glob(pattern)))  # noqa: PTH207 (it takes absolute patterns)
    return [file for file in found if file.suffix.lower() in _ENDINGS and not file.is_dir()]


def folder_digest(files: dict[Path, bytes]) -> str:
    """What stands for several files in run keys. Their names set their order, so they count."""
    return digest(ascii([(file.name, digest(own)) for file, own in files.items()]).encode())


@dataclass(frozen=True, kw_only=True)
class FileSource(ScenarioSource):
    """One deployment for each file."""

    kind: ClassVar[str] = "file"

    path: str | None = setting(
        None,
        Rule(
            str,
            "JSON or YAML scenario file, or a folder or pattern of them",
            optional=True,
            label="scenario file",
        ),
    )

    @cached_property
    def _loaded(self) -> tuple[list[tuple[Scenario, str | None]], str]:
        """Each scenario with its name among several, and the digest of what they were read from."""
        if not self.path:
            raise InputError("scenario=file needs a file: add scenario.path=FILE (JSON or YAML).")
        if (paths := files_in(self.path)) is None:
            content = read_bytes(self.path, MAX_FILE_BYTES)
            return [(parse_scenario(content, self.path), None)], digest(content)
        if not paths:
            raise InputError(
                f"scenario.path is {self.path!r}, but no file there ends in {', '.join(_ENDINGS)}. "
                f"Relative paths start from {Path.cwd()}."
            )
        files = {path: read_bytes(path, MAX_FILE_BYTES) for path in paths}
        top = os.path.commonpath([path.parent for path in paths])
        named = ((parse_scenario(v, k), k.relative_to(top).as_posix()) for k, v in files.items())
        return list(named), folder_digest(files)

    @property
    def max_deployments(self) -> int:
        """The number of files."""
        return len(self._loaded[0])

    def build(self, seed: int, deployment: int, bandwidth_hz: float | None = None) -> Scenario:
        """A file's scenario, whatever the seed."""
        return self._loaded[0][deployment % self.max_deployments][0]

    def file_of(self, deployment: int) -> str | None:
        """Its name in the folder."""
        return self._loaded[0][deployment % self.max_deployments][1]

    def file_digests(self) -> dict[str, str]:
        """The digest of the scenario file, or of all together."""
        return {"path": self._loaded[1]}
