"""What is run: a scheme at one point of the grid, and the hashes that identify its runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from leoopt.core.options import CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Settings
from leoopt.core.system import System
from leoopt.model.goal import Goal
from leoopt.propagation.base import ChannelModel
from leoopt.scenario.base import Scenario, ScenarioSource
from leoopt.scheme.own.scheme import OwnScheme
from leoopt.scheme.registry import declared
from leoopt.usercode.code import FrozenCode
from leoopt.version import ALWAYS_HASHED, MODEL_VERSION


def digest(*parts: object) -> str:
    """128 bits of the SHA-256 of the parts' text."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]


@lru_cache(maxsize=4096)
def _canonical(settings: Settings, files: tuple[tuple[str, str], ...] = ()) -> str:
    always, defaults = ALWAYS_HASHED.get(settings.group, ()), settings.defaults()
    values = {k: v for k, v in settings.values().items() if k in always or v != defaults[k]}
    return json.dumps(values | dict(files), sort_keys=True)


def _unless_default(settings: Settings, default: Settings) -> list[str]:
    """A group that is newer than the first release is hashed only once it is used."""
    name = getattr(settings, "kind", settings.group)
    return [] if settings == default else [name, _canonical(settings)]


class _Deployment(NamedTuple):
    """All that a scenario depends on. A file may have changed under the same path."""

    source: ScenarioSource
    files: tuple[tuple[str, str], ...]
    seed: int
    deployment: int
    bandwidth_hz: float | None


# Runs of one deployment follow each other, and most of them share their geometry and their paths.
@lru_cache(maxsize=256)
def _built(of: _Deployment) -> Scenario:
    return of.source.build(of.seed, of.deployment, of.bandwidth_hz)


@lru_cache(maxsize=256)
def _with_paths(of: _Deployment, system: System, channel: ChannelModel) -> Scenario:
    return channel.apply(_built(of), system, of.seed, of.deployment)


@dataclass(frozen=True, eq=False)
class Case:
    """A scheme and all its settings. With a deployment's index, it is one run.

    Attributes
    ----------
    files : the SHA-256 of each input file, which stands for its path in every key
    own : the scheme's own settings, if it declares any
    users : the code and the options of the scheme, if it is a user's
    """

    scheme: str
    seed: int
    source: ScenarioSource
    files: Mapping[str, str]
    system: System
    channel: ChannelModel
    goal: Goal
    ce: CrossEntropyOptions
    power: PowerOptions
    own: Settings | None
    users: OwnScheme[FrozenCode] | None = None

    @property
    def groups(self) -> list[Settings]:
        """The groups of settings that the result depends on."""
        groups = (self.system, self.source, self.channel, self.goal, self.ce, self.power, self.own)
        return [group for group in groups if group is not None]

    def bare_scenario(self, deployment: int) -> Scenario:
        """One deployment, before the channel is applied to it."""
        return _built(self._deployment(deployment))

    def scenario(self, deployment: int) -> Scenario:
        """One deployment, with its paths."""
        return _with_paths(self._deployment(deployment), self.system, self._paths)

    def _deployment(self, index: int) -> _Deployment:
        files = tuple(self.files.items())
        return _Deployment(self.source, files, self.seed, index, self.system.bandwidth_hz)

    @cached_property
    def _paths(self) -> ChannelModel:
        """The channel without what only measures a plan, and so poses no other problem."""
        return replace(self.channel, fading_draws=0)

    @cached_property
    def _setup_key(self) -> str:
        scenario = _canonical(self.source, tuple(self.files.items()))
        first = MODEL_VERSION, self.seed, _canonical(self.system), self.source.kind, scenario
        return digest(
            *first,
            *_unless_default(self._paths, ChannelModel()),
            *_unless_default(self.goal, Goal()),
        )

    @cached_property
    def point_key(self) -> str:
        """Shared by all schemes and deployments that have these settings."""
        draws = filter(None, [self.channel.fading_draws])
        return digest(self._setup_key, _canonical(self.ce), _canonical(self.power), *draws)

    @cached_property
    def key(self) -> str:
        """Shared by all deployments of this case."""
        own, version = _canonical(self.own) if self.own else "", declared(self.scheme).version
        code = (self.users.code.digest, self.users.options_json) if self.users else ()
        return digest(self.point_key, self.scheme, own, *([] if version == 1 else [version]), *code)

    @cached_property
    def family(self) -> str:
        """Shared by the cases that start from the same Stage 1 on each deployment."""
        if (system_for := declared(self.scheme).stage1_system) is None:
            return self.key
        goal, power = Goal(unserved=self.goal.unserved), PowerOptions()
        system, channel = system_for(self.system), self._paths
        return replace(self, system=system, channel=channel, goal=goal, power=power).point_key

    def problem_key(self, deployment: int) -> str:
        """Shared by all runs that solve the same problem, whatever their method."""
        return digest(self._setup_key, deployment)

    def run_key(self, deployment: int) -> str:
        """The hash of all that determines one run's result."""
        return digest(self.key, deployment)
