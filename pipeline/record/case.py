"""What is run: a scheme at one point of the grid, and the hashes that identify its runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from leoopt.core.options import CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Settings
from leoopt.core.system import System
from leoopt.scenario.base import ScenarioSource
from leoopt.scheme.registry import SCHEMES
from leoopt.version import ALWAYS_HASHED, MODEL_VERSION


def digest(*parts: object) -> str:
    """128 bits of the SHA-256 of the parts' text."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]


@lru_cache(maxsize=4096)
def _canonical(settings: Settings, files: tuple[tuple[str, str], ...] = ()) -> str:
    always, defaults = ALWAYS_HASHED.get(settings.group, ()), settings.defaults()
    values = {k: v for k, v in settings.values().items() if k in always or v != defaults[k]}
    return json.dumps(values | dict(files), sort_keys=True)


@dataclass(frozen=True, eq=False)
class Case:
    """A scheme and all its settings. With a deployment's index, it is one run.

    Attributes
    ----------
    files : the SHA-256 of each input file, which stands for its path in every key
    own : the scheme's own settings, if it declares any
    """

    scheme: str
    seed: int
    source: ScenarioSource
    files: Mapping[str, str]
    system: System
    ce: CrossEntropyOptions
    power: PowerOptions
    own: Settings | None

    @property
    def groups(self) -> list[Settings]:
        """The groups of settings that the result depends on."""
        groups = (self.system, self.source, self.ce, self.power, self.own)
        return [group for group in groups if group is not None]

    @cached_property
    def _setup_key(self) -> str:
        scenario = _canonical(self.source, tuple(self.files.items()))
        return digest(MODEL_VERSION, self.seed, _canonical(self.system), self.source.kind, scenario)

    @cached_property
    def point_key(self) -> str:
        """Shared by all schemes and deployments that have these settings."""
        return digest(self._setup_key, _canonical(self.ce), _canonical(self.power))

    @cached_property
    def key(self) -> str:
        """Shared by all deployments of this case."""
        own, version = _canonical(self.own) if self.own else "", SCHEMES[self.scheme].version
        return digest(self.point_key, self.scheme, own, *[version] * (version != 1))

    def problem_key(self, deployment: int) -> str:
        """Shared by all runs that solve the same problem, whatever their method."""
        return digest(self._setup_key, deployment)

    def run_key(self, deployment: int) -> str:
        """The hash of all that determines one run's result."""
        return digest(self.key, deployment)
