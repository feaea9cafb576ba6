"""Apply a rule: to the instants of a pass one after the other, or to a scenario with no past."""

import threading
from collections import Counter, deque
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.progress import progress
from leoopt.core.system import System
from leoopt.handover.rules import Handover, OwnRule
from leoopt.handover.sky import Outlook, Sky, UsableLinks, no_past, usable_links
from leoopt.propagation.base import ChannelModel, warn_once
from leoopt.scenario.base import MAX_SATELLITES, NO_SATELLITE, PATH_RANGES_DB, Scenario
from leoopt.scenario.overhead import OverheadSource, Terminals

# No gain or cost depends on these, so systems that differ only in them share their passes.
_UNSEEN: dict[str, Any] = {"n_rf": 1} | {
    name: getattr(System, name)
    for name in ("architecture", "dac_bits", "max_power_dbm", "precoder", "phase_variance")
}


_passes = WeakValueDictionary[Hashable, "Pass"]()
# Keeps them alive for a caller who solves one instant after the other.
_recent = deque["Pass"](maxlen=16)


class _Setup(NamedTuple):
    """All that the links along a pass depend on. A file may have changed under the same path."""

    source: OverheadSource
    digests: tuple[str, ...]
    terminals: Terminals
    system: System
    channel: ChannelModel
    seed: int


class _View(NamedTuple):
    """The links of an instant, and the (C,) satellites in view with their (C, 6) states."""

    links: UsableLinks
    satellites: Ints
    states: Floats


# The rules of a grid go through the instants side by side.
@lru_cache(maxsize=256)
def _view(setup: _Setup, index: int) -> _View:
    from leoopt.scenario.snapshot import link_costs

    source, _, terminals, system, channel, seed = setup
    states = source.candidates.states(source.instant(index))
    # A rule knows no more of the geometry than a scheme does.
    known = states._replace(positions_m=channel.assumed_satellites_m(*states[:2]))
    sites_m = channel.assumed_ues_m(terminals.positions_m, seed, index)
    satellites = link_costs(known, sites_m, system.max_off_nadir_deg)[0]
    vectors = np.hstack([states.positions_m[satellites], states.velocities_m_s[satellites]])
    found = [UsableLinks(*np.zeros((2, 0), np.int64), *np.zeros((3, 0)))]
    for first in range(0, len(satellites), MAX_SATELLITES):
        part = slice(first, first + MAX_SATELLITES)
        # Along a pass, every instant has the channel's draws of the first.
        scenario = _scenario(setup, index, satellites[part], vectors[part])
        scenario = channel.assumed(scenario, seed, index) or scenario
        links = usable_links(scenario, system, channel, seed, 0)
        found.append(links._replace(satellite=satellites[part][links.satellite]))
    links = UsableLinks._make(map(np.concatenate, zip(*found, strict=True)))
    return _View(links, satellites, vectors)


def _scenario(
    setup: _Setup, index: int, satellites: Ints, states: Floats, serving: Ints | None = None
) -> Scenario:
    source, terminals = setup.source, setup.terminals
    names = tuple(source.candidates.names[each] for each in satellites.tolist())
    ues = terminals.positions_m, terminals.demands, names, terminals.names
    return Scenario(states[:, :3], states[:, 3:], *ues, source.instant(index), serving=serving)


def _in_use(serving: Ints) -> tuple[Ints, Ints]:
    """The satellites that serve, and each UE's index among them."""
    satellites = np.unique(serving[serving != NO_SATELLITE])
    if not len(satellites):
        raise InfeasibleError(
            "The handover rule found no satellite for any UE: none is within "
            "system.max_off_nadir_deg with a clear path."
        )
    return satellites, np.where(serving == NO_SATELLITE, serving, satellites.searchsorted(serving))


def _limits(handover: Handover, system: System, positions_m: Floats) -> tuple[int, Ints]:
    """The capacity, and the spots. UEs that take turns may share a satellite from one spot."""
    from leoopt.scenario.sites import NEARBY_M, spots_within

    capacity = handover.capacity or system.n_rf
    return capacity, spots_within(positions_m, NEARBY_M if capacity <= system.n_rf else 0)


class Pass:
    """The instants of one rule from deployment 0 on, associated as far as they are asked for."""

    def __init__(self, setup: _Setup, handover: Handover, system: System) -> None:
        self._setup, self._handover, self._system = setup, handover, system
        self._choose, self._last = handover.chooser(), no_past(len(setup.terminals.names))
        self._views: dict[int, _View] = {}
        self._settled: list[tuple[Ints, Floats]] = []
        self._lock, self._error = threading.Lock(), list[BaseException]()

    @classmethod
    def of(
        cls,
        source: OverheadSource,
        terminals: Terminals,
        system: System,
        channel: ChannelModel,
        handover: Handover,
        seed: int,
    ) -> "Pass":
        """One that is shared by all who would get the same association."""
        handover.check_step(source.step_s)
        plain = replace(system, **_UNSEEN)
        digests = tuple(source.file_digests().values())
        setup = _Setup(source, digests, terminals, plain, replace(channel, fading_draws=0), seed)
        key = setup, handover, system if isinstance(handover, OwnRule) else system.n_rf
        if (found := _passes.get(key)) is None or found._error:
            found = _passes[key] = cls(setup, handover, system)
            _recent.append(found)
        return found

    @cached_property
    def _limits(self) -> tuple[int, Ints]:
        return _limits(self._handover, self._system, self._setup.terminals.positions_m)

    def scenario(self, deployment: int) -> Scenario:
        """The satellites that serve at one instant, with the column `serving`."""
        say = progress()
        with self._lock:
            while len(self._settled) <= deployment:
                if self._error:  # a rule's state is unknown after that, so the pass cannot go on
                    raise self._error[0].with_traceback(None)
                try:
                    self._advance()
                except BaseException as error:
                    self._error.append(error)
                    raise
                say(f"Handover: the first {len(self._settled):,} instants are associated.")
            self._setup.source.warn_of_age(deployment)
        serving, states = self._settled[deployment]
        satellites, serving = _in_use(serving)
        return _scenario(self._setup, deployment, satellites, states, serving)

    def _view(self, index: int) -> _View:
        if index not in self._views:
            self._views[index] = _view(self._setup, index)
        return self._views[index]

    def _advance(self) -> None:
        now, (source, _, terminals, *_, seed) = len(self._settled), self._setup
        outlook = Outlook(
            now, source.step_s, lambda n: self._view(now + n).links, self._last, *self._limits
        )
        names = source.candidates.names.__getitem__, terminals.names
        for serving in self._choose(outlook, partial(Sky, outlook, *names, self._system, seed)):
            view = self._views.pop(len(self._settled))
            self._settled.append((serving, view.states[np.isin(view.satellites, serving)]))
            self._last = np.where(serving == NO_SATELLITE, self._last, serving)


def associated(
    scenario: Scenario,
    system: System,
    channel: ChannelModel,
    handover: Handover,
    seed: int,
    deployment: int,
) -> Scenario:
    """The scenario under a rule, before its channel is applied. With no rule it stays as it is.

    One that `walker_scenario` or `constellation_scenario` made knows its fleet and its past.
    """
    if handover.rule is None:
        return scenario
    if scenario.serving is not None:
        raise InputError(
            f"handover.rule is {handover.rule}, but the scenario already says which satellite is "
            "serving each UE. Leave out one of the two."
        )
    source, index = scenario.origin() or (None, 0)
    if isinstance(source, OverheadSource):
        terminals = Terminals(scenario.ue_positions_m, scenario.demands, scenario.ue_names)
        return Pass.of(source, terminals, system, channel, handover, seed).scenario(index)
    return _nearest(scenario, system, channel, handover, seed, deployment)


def _nearest(
    scenario: Scenario,
    system: System,
    channel: ChannelModel,
    handover: Handover,
    seed: int,
    deployment: int,
) -> Scenario:
    """Every rule, where there is no past."""
    from leoopt.handover.assignment import Offer, best_assignment  # SciPy is slow to import

    if handover.rule != "nearest":
        warn_once(
            f"handover.rule={handover.rule} acts as nearest here, since only a constellation or "
            "walker scenario has a past."
        )
    # A channel's draws go by a satellite's name, and must not change as its namesakes are left out.
    seen: Counter[str] = Counter()
    names = []
    for name in scenario.satellite_names:
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    scenario = replace(scenario, satellite_names=tuple(names))
    channel.check_scenario(scenario, system)
    known = channel.assumed(scenario, seed, deployment) or scenario.assumed or scenario
    links = usable_links(known, system, channel, seed, 0 if scenario.instant else deployment)
    offer = Offer(links.satellite, links.ue, links.cost_w)
    limits = _limits(handover, system, scenario.ue_positions_m)
    satellites, serving = _in_use(best_assignment(offer, *limits))
    return _served_by(scenario, satellites, serving)


def _served_by(scenario: Scenario, satellites: Ints, serving: Ints) -> Scenario:
    matrices = {name: getattr(scenario, name) for name in PATH_RANGES_DB}
    paths: dict[str, Any] = {k: v[satellites] for k, v in matrices.items() if v is not None}
    return replace(
        scenario,
        satellite_positions_m=scenario.satellite_positions_m[satellites],
        satellite_velocities_m_s=scenario.satellite_velocities_m_s[satellites],
        satellite_names=tuple(scenario.satellite_names[index] for index in satellites),
        serving=serving,
        assumed=scenario.assumed and _served_by(scenario.assumed, satellites, serving),
        **paths,
    )
