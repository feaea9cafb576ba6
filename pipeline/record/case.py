"""What is run: a scheme at one point of the grid, and the hashes that identify its runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from leoopt.core.options import CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Settings
from leoopt.core.system import System
from leoopt.handover.passes import Pass, associated
from leoopt.handover.rules import Handover
from leoopt.model.goal import Goal
from leoopt.propagation.base import ChannelModel
from leoopt.scenario.base import Scenario, ScenarioSource
from leoopt.scenario.overhead import OverheadSource
from leoopt.scheme.own.scheme import OwnScheme
from leoopt.scheme.registry import declared
from leoopt.usercode.code import FrozenCode
from leoopt.usercode.function import OwnFunction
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
def _with_paths(
    bare: Scenario, system: System, channel: ChannelModel, seed: int, deployment: int
) -> Scenario:
    return channel.apply(bare, system, seed, deployment)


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
    handover: Handover = field(default_factory=Handover)

    @property
    def groups(self) -> list[Settings]:
        """The groups of settings that the result depends on."""
        groups = (self.system, self.source, self.channel, self.goal, self.ce, self.power, self.own)
        return [group for group in (*groups, self.handover) if group is not None]

    @property
    def functions(self) -> list[OwnFunction[FrozenCode]]:
        """All that the user has written of it."""
        found = (
            self.users,
            getattr(self.handover, "function", None),
            getattr(self.source, "own", None),
        )
        return [function for function in found if function]

    @property
    def follows_a_pass(self) -> bool:
        """Whether a handover rule chooses its satellites from a fleet."""
        return self._pass is not None

    def bare_scenario(self, deployment: int) -> Scenario:
        """One deployment under any handover rule, before the channel is applied to it."""
        if self._pass:
            return self._pass.scenario(deployment)
        files = tuple(self.files.items())
        of = _Deployment(self.source, files, self.seed, deployment, self.system.bandwidth_hz)
        seeds = self.seed, deployment
        return associated(_built(of), self.system, self._paths, self.handover, *seeds)

    def scenario(self, deployment: int) -> Scenario:
        """One deployment, with its paths."""
        bare = self.bare_scenario(deployment)
        return _with_paths(bare, self.system, self._paths, self.seed, deployment)

    @cached_property
    def _pass(self) -> Pass | None:
        if not (self.handover.rule and isinstance(self.source, OverheadSource)):
            return None
        terminals = self.source.terminals(self.seed, self.system.bandwidth_hz)
        return Pass.of(self.source, terminals, self.system, self._paths, self.handover, self.seed)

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
            *_unless_default(self.handover, Handover()),
        )

    @cached_property
    def point_key(self) -> str:
        """Shared by all schemes and deployments that have these settings."""
        draws = filter(None, [self.channel.fading_draws])
        return digest(self._setup_key, _canonical(self.ce), _canonical(self.power), *draws)

    @cached_property
    def key(self) -> str:
        """Shared by all deployments of this case."""
        return self._key_at(declared(self.scheme).version)

    def _key_at(self, version: int) -> str:
        own = _canonical(self.own) if self.own else ""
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

    def first_run_key(self, deployment: int) -> str:
        """The same for the scheme's first version, which is what the first release saved."""
        return digest(self._key_at(1), deployment)
