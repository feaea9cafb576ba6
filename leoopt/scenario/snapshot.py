"""The scenario of one instant: which satellites are overhead, and which of them are taken."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InfeasibleError
from leoopt.core.geometry import lines_of_sight
from leoopt.scenario.base import Scenario, ScenarioSource
from leoopt.scenario.fleet import Fleet, States, format_instant
from leoopt.scenario.selection import SatelliteChoice, choose
from leoopt.scenario.sites import Sites

_SITES_AT_ONCE = 50


class Quota(NamedTuple):
    """The `scenario` keys that the choice of satellites depends on."""

    n_satellites: int
    sites_per_satellite: int
    coverage_deg: float


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot(Scenario):
    """A scenario whose satellites were chosen from many. `remark` says how well that went."""

    remark: str = ""
    _origin: tuple[ScenarioSource, int, Fleet] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_origin": None}  # a whole fleet is too much to send

    def origin(self) -> tuple[ScenarioSource, int] | None:
        """None once it has been given other satellites, another time or its own paths."""
        has_paths = self.gain_db is not None or self.rician_k_db is not None
        if not self._origin or has_paths or self.assumed:
            return None
        source, deployment, fleet = self._origin
        if not self.instant or self.instant != source.instant(deployment):
            return None
        is_same = np.isin(self.satellite_positions_m, fleet.states(self.instant).positions_m).all()
        return (source, deployment) if is_same else None

    def explain_infeasible(self, reason: str) -> str:
        """A search knows only the chosen satellites, so the remark comes first."""
        return f"{self.remark} Among those chosen: {reason}"


def take_snapshot(
    fleet: Fleet,
    sites: Sites,
    demands: Floats,
    instant: datetime,
    quota: Quota,
    origin: tuple[ScenarioSource, int],
) -> Snapshot:
    """The best choice of satellites, cover or not: the hardware decides what can be served."""
    states = fleet.states(instant)
    if not states.in_orbit.any():
        raise InfeasibleError(
            f"At {format_instant(instant)}, every satellite has decayed or is too far away, which "
            f"leaves unserved: {sites.describe(range(len(sites.names)))}. Use low orbits, and a "
            "scenario.start near their epoch."
        )
    candidates, costs = link_costs(states, sites.positions_m, quota.coverage_deg)
    nearby, same = sites.spots
    choice = choose(costs, quota.n_satellites, quota.sites_per_satellite, nearby)
    if (choice.servers < 0).any() and not np.array_equal(nearby, same):
        closer = choose(costs, quota.n_satellites, quota.sites_per_satellite, same)
        choice = closer if (closer.servers >= 0).all() else choice

    # Places left over go to the strongest of the other candidates, then to the nearest of all.
    by_strength = np.argsort(-(1 / costs).sum(axis=1), kind="stable")
    ranked = candidates[[*choice.satellites, *by_strength]].tolist()
    if len(candidates) < quota.n_satellites:
        ranked += _nearest(states, sites.positions_m.mean(axis=0), quota.n_satellites)
    taken = sorted(list(dict.fromkeys(ranked))[: quota.n_satellites])
    return Snapshot(
        states.positions_m[taken],
        states.velocities_m_s[taken],
        sites.positions_m,
        demands,
        tuple(fleet.names[index] for index in taken),
        sites.names,
        instant,
        _remark(sites, costs, choice, quota),
        (*origin, fleet),
    )


def link_costs(states: States, sites_m: Floats, coverage_deg: float) -> tuple[Ints, Floats]:
    """The C satellites that see a site, and (C, K) squared ranges, infinite where out of sight.

    Free-space loss, and so the power that a link needs, grows with the squared range.
    """
    found = []
    for first in range(0, len(sites_m), _SITES_AT_ONCE):
        block_m = sites_m[first : first + _SITES_AT_ONCE]
        # One product rules out the great majority, which are below every horizon.
        risen = block_m @ states.positions_m.T > np.sum(block_m**2, axis=1, keepdims=True)
        near = np.flatnonzero(risen.any(axis=0) & states.in_orbit)
        geometry = lines_of_sight(states.positions_m[near], states.velocities_m_s[near], block_m)
        satellite, site = np.nonzero(geometry.visible(coverage_deg))
        found.append((near[satellite], first + site, geometry.range_m[satellite, site]))
    satellite, site, range_m = map(np.concatenate, zip(*found, strict=True))
    candidates, rows = np.unique(satellite, return_inverse=True)
    costs = np.full((len(candidates), len(sites_m)), np.inf)
    costs[rows, site] = range_m**2
    return candidates, costs


def _nearest(states: States, point_m: Floats, count: int) -> list[int]:
    in_orbit = np.flatnonzero(states.in_orbit)
    distances_m = np.linalg.norm(states.positions_m[in_orbit] - point_m, axis=1)
    return list(map(int, in_orbit[np.argsort(distances_m, kind="stable")[:count]]))


def _remark(sites: Sites, costs: Floats, choice: SatelliteChoice, quota: Quota) -> str:
    angle = f"scenario.coverage_deg = {quota.coverage_deg:g}"
    capacity = f"scenario.sites_per_satellite = {quota.sites_per_satellite}"
    if (choice.servers >= 0).all():
        return (
            f"The satellites were chosen for {angle} and {capacity}; if system.max_off_nadir_deg "
            "or system.n_rf is lower, lower these to match."
        )
    seen = np.isfinite(costs).any(axis=0)
    left_out = seen & (choice.servers < 0)
    sentences = []
    if not seen.all():
        unseen = sites.describe(np.flatnonzero(~seen))
        sentences.append(f"Unserved, as no satellite has them within {angle}: {unseen}.")
    if left_out.any():
        sentences.append(
            f"Unserved by the best choice found of scenario.n_satellites = {quota.n_satellites} "
            f"from the {len(costs)} in view, with {capacity}: "
            f"{sites.describe(np.flatnonzero(left_out))}."
        )
    nearby = sites.spots[0]
    for label in np.unique(nearby[left_out]):
        if len(together := np.flatnonzero(nearby == label)) > 1:
            sentences.append(
                f"{sites.describe(together)} are at one spot, and need a satellite each."
            )
    return " ".join(sentences)
