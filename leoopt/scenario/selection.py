"""Chooses L of the C satellites that see some of K sites.

A choice is scored by its best assignment, which gives each site one chosen satellite that sees
it, and each satellite a limited number of sites. Serving more sites comes first, then a smaller
sum of the links' costs. Costs are (C, K), and infinite where a satellite does not see a site.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from leoopt.core.arrays import Floats, Ints

# Up to this many links the integer program finds the cheapest cover; beyond, the first it meets.
_MAX_LINKS_TO_OPTIMISE = 1000
_TIME_LIMIT_S = 60.0


class SatelliteChoice(NamedTuple):
    """At most L satellites, and for each of K sites the one that serves it, or -1."""

    satellites: list[int]
    servers: Ints


def choose(costs: Floats, n_satellites: int, capacity: int, spots: Ints) -> SatelliteChoice:
    """A cover if there is one, else the best choice that the quick search found.

    Parameters
    ----------
    capacity : the most sites that one satellite takes
    spots : (K,) labels; sites that share one need different satellites
    """
    n_sites = len(spots)
    if not len(costs):
        return SatelliteChoice([], np.full(n_sites, -1))
    quick = _GreedyExchange(costs, capacity).run(n_satellites)
    # Of the sites at one spot that were given one satellite, only the first is served.
    firsts = np.unique(quick.servers * n_sites + spots, return_index=True)[1]
    servers = np.full(n_sites, -1)
    servers[firsts] = quick.servers[firsts]
    hopeless = n_sites > n_satellites * capacity or not np.isfinite(costs).any(axis=0).all()
    if hopeless or (servers >= 0).all():
        return SatelliteChoice(quick.satellites, servers)
    return exact_cover(costs, n_satellites, capacity, spots) or SatelliteChoice(
        quick.satellites, servers
    )


def exact_cover(
    costs: Floats, n_satellites: int, capacity: int, spots: Ints
) -> SatelliteChoice | None:
    """A cover by integer programming, or None where there is none."""
    n_candidates, n_sites = costs.shape
    satellite, site = np.nonzero(np.isfinite(costs))
    n_links = len(site)

    def sums(groups: Ints, count: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(n_links), (groups, np.arange(n_links))), (count, n_links))

    # One variable for each link, then one for each candidate.
    beams, beam = np.unique(satellite * n_sites + spots[site], return_inverse=True)
    taken = sparse.eye_array(n_candidates, format="csr")
    matrix = sparse.block_array(
        [
            [sums(site, n_sites), None],
            [sums(satellite, n_candidates), -capacity * taken],
            [sums(beam, len(beams)), -taken[beams // n_sites]],
            [None, np.ones((1, n_candidates))],
        ]
    )
    lower = np.r_[np.ones(n_sites), np.full(n_candidates + len(beams) + 1, -np.inf)]
    upper = np.r_[np.ones(n_sites), np.zeros(n_candidates + len(beams)), n_satellites]
    link_costs = costs[satellite, site]
    solution = optimize.milp(
        np.r_[link_costs / link_costs.min(), np.zeros(n_candidates)],
        integrality=1,
        bounds=(0, 1),
        constraints=optimize.LinearConstraint(matrix, lower, upper),
        options={"mip_rel_gap": int(n_links > _MAX_LINKS_TO_OPTIMISE), "time_limit": _TIME_LIMIT_S},
    )
    if solution.status == 2:  # proven infeasible
        return None
    if not solution.success:
        raise RuntimeError(
            f"The search for {n_satellites} satellites that cover {n_sites} sites did not finish: "
            f"{solution.message} Raise scenario.n_satellites, or use fewer sites."
        )
    used = solution.x[:n_links] > 0.5
    servers = np.empty(n_sites, dtype=np.int64)
    servers[site[used]] = satellite[used]
    return SatelliteChoice(np.unique(servers).tolist(), servers)


class _GreedyExchange:
    """Adds the satellite that helps most, L times, then exchanges one while that helps."""

    def __init__(self, costs: Floats, capacity: int) -> None:
        self.n_sites = costs.shape[1]
        self.capacity = min(capacity, self.n_sites)
        seen = np.isfinite(costs)
        # An unserved site costs more than all links together.
        self.penalty = costs[seen].max() * (self.n_sites + 1)
        self.savings = np.where(seen, self.penalty - costs, 0.0)

    def run(self, n_satellites: int) -> SatelliteChoice:
        chosen: list[int] = []
        total = 0.0
        while len(chosen) < n_satellites and (better := self._add_one(chosen, total)):
            total, chosen = better
        # The oldest member makes way for the best newcomer, until none of them has to.
        unchanged = 0
        while unchanged < len(chosen):
            if better := self._add_one(chosen[1:], total):
                (total, chosen), unchanged = better, 1
            else:
                chosen, unchanged = chosen[1:] + chosen[:1], unchanged + 1
        chosen.sort()
        slots, sites, saved = self._assign(chosen)
        servers = np.full(self.n_sites, -1)
        servers[sites[saved > 0]] = np.array(chosen)[slots[saved > 0] // self.capacity]
        return SatelliteChoice(np.unique(servers[servers >= 0]).tolist(), servers)

    def _assign(self, chosen: list[int]) -> tuple[Ints, Ints, Floats]:
        by_slot = self.savings[chosen].repeat(self.capacity, axis=0)
        slots, sites = optimize.linear_sum_assignment(by_slot, maximize=True)
        return slots, sites, by_slot[slots, sites]

    def _add_one(self, chosen: list[int], to_beat: float) -> tuple[float, list[int]] | None:
        """The saving and members with one more satellite, if that beats the given saving."""
        _, sites, saved = self._assign(chosen)
        now = np.zeros(self.n_sites)
        now[sites] = saved
        # A newcomer saves at least what it gains on the sites that it would take over.
        gains = np.sort(np.maximum(self.savings - now, 0), axis=1)
        estimates = gains[:, -self.capacity :].sum(axis=1)
        estimates[chosen] = -1
        newcomer = int(estimates.argmax())
        if newcomer in chosen:
            return None
        total = self._assign([*chosen, newcomer])[2].sum()
        beyond_rounding = total > to_beat + 1e-10 * self.penalty
        return (total, [*chosen, newcomer]) if beyond_rounding else None
