"""The pricing problem of column generation: the slot that is worth most at given weights w.

    maximise sum of w_k R_k - (P_tot - P_idle)   over the chains and their powers.

Simulated annealing moves single chains, and `power.sum_rate` sets the powers after each move.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.beams import Beams, BeamWork, beam_responses, beam_work, design_links
from leoopt.compiled.configurations import Numbering, number_configurations
from leoopt.compiled.jit import inlined, inner, kernel, uniform
from leoopt.compiled.links import Links
from leoopt.core.arrays import Floats, Ints
from leoopt.core.plan import Plan
from leoopt.model.network import Network
from leoopt.power.mmse_links import add_links
from leoopt.power.sum_rate import SumRateSolver, maximise_sum_rate, sum_rate_solver

_MAX_EDITS, _DRAWS_PER_EDIT = 4, 8
# Chances that an edit only frees chains, that it frees some although there is room, that a UE
# loses all its chains at once, that it leaves its other satellites, and that another edit follows.
_REMOVE, _REPLACE, _ALL, _HAND_OVER, _CONTINUE = 0.15, 0.5, 0.4, 0.75, 0.3
# The first temperature, as a share of the weighted rate of one link.
_HOT = 0.03


class Slot(NamedTuple):
    """A plan for a few of a network's `ues`, their rates in nat/s/Hz, and P_tot - P_idle."""

    ues: Ints
    rf_chains: Ints
    power_w: Floats
    rates: Floats
    drawn_w: float

    def plan(self, n_ues: int) -> Plan:
        """The same plan, for all UEs."""
        return Plan(self.rf_chains, self.power_w).among(np.isin(np.arange(n_ues), self.ues))


class _SlotAnnealing(NamedTuple):
    """The slot being tried, the current one and the best, in this order along the first axis.

    Each satellite has room for two sets of links. Those of a slot are at `first`, (2, L).
    `merit`, (L, K), is a rough weighted rate of each link, which guides the moves.
    """

    beams: Beams
    numbering: Numbering
    work: BeamWork
    links: Links
    chain_w: float
    chains: Ints
    first: Ints
    n_links: Ints
    received: Floats
    multipliers: Floats
    merit: Floats
    power_w: Floats
    sinr: Floats
    radiated_w: Floats


class SlotSearch:
    """Searches for slots among some of a network's UEs."""

    def __init__(self, network: Network, ues: Ints) -> None:
        self.ues, part = ues, network.with_ues(ues)
        (n_satellites, n_ues), self.budget = part.allowed.shape, part.budget
        numbering = number_configurations(part.allowed, part)
        self._gains = part.mean_gain * part.allowed * part.system.n_elements / part.system.noise_w
        self._solver = sum_rate_solver(n_satellites, n_ues, part.budget.max_power_w)
        self._annealing = _SlotAnnealing(
            beams=beam_responses(part, numbering),
            numbering=numbering,
            work=beam_work(numbering),
            links=Links.empty(2 * n_satellites * numbering.n_rf, n_ues),
            chain_w=part.budget.chain_power_w * part.budget.pa_efficiency,
            chains=np.zeros((3, n_satellites, n_ues), dtype=np.int64),
            first=np.tile(2 * numbering.n_rf * np.arange(n_satellites), (2, 1)),
            n_links=np.zeros((2, n_satellites), dtype=np.int64),
            received=np.zeros(n_ues),
            multipliers=np.ones(n_satellites),
            merit=np.zeros((n_satellites, n_ues)),
            power_w=np.zeros((n_satellites, n_ues)),
            sinr=np.zeros(n_ues),
            radiated_w=np.zeros(1),
        )

    def improve(self, start: Slot, weights: Floats, n_moves: int, key: np.uint64) -> Slot:
        """The best slot found from `start`, whose UEs must be among this search's."""
        annealing, at = self._annealing, np.searchsorted(self.ues, start.ues)
        annealing.chains[:], annealing.power_w[:] = 0, 0.0
        annealing.chains[0][:, at], annealing.power_w[:, at] = start.rf_chains, start.power_w
        self._solver.weights[:] = weights = weights[self.ues] * self.budget.pa_efficiency
        annealing.merit[:] = weights * np.log1p(
            self._gains * min(self.budget.max_power_w, annealing.chain_w)
        )
        _metropolis(annealing, self._solver, n_moves, key)
        lit = np.flatnonzero(annealing.chains[2].any(axis=0))
        chains, radiated_w = annealing.chains[2][:, lit], float(annealing.radiated_w[0])
        n_paid = int(np.minimum(chains.sum(axis=1), annealing.numbering.max_paid).sum())
        drawn_w = (n_paid * annealing.chain_w + radiated_w) / self.budget.pa_efficiency
        return Slot(
            self.ues[lit], chains, annealing.power_w[:, lit], np.log1p(annealing.sinr[lit]), drawn_w
        )


@kernel
def _metropolis(
    annealing: _SlotAnnealing, solver: SumRateSolver, n_moves: int, key: np.uint64
) -> None:
    links, chains = annealing.links, annealing.chains
    first, n_links = annealing.first, annealing.n_links
    (n_satellites, n_ues), n_rf = annealing.merit.shape, annealing.numbering.n_rf
    current = best = -math.inf
    annealing.multipliers[:], solver.uplink_w[:], hot = 1.0, 0.0, 0.0
    for move in range(n_moves + 1):
        counter = move * (_MAX_EDITS * _DRAWS_PER_EDIT + 1)
        if move > 0:
            _edit(annealing, key, counter + 1)
        solver.streams.count[:], n_chains, is_new, is_offered = 0, 0, move == 0, True
        for satellite in range(n_satellites):
            differs, n_own = move == 0, 0
            for member in range(annealing.numbering.n_members[satellite]):
                ue = annealing.numbering.members[satellite, member]
                annealing.work.counts[member] = count = chains[0, satellite, ue]
                n_own, differs = n_own + count, differs | (count != chains[1, satellite, ue])
            n_chains += min(n_own, annealing.numbering.max_paid)
            first[0, satellite], n_links[0, satellite] = first[1, satellite], n_links[1, satellite]
            if differs:
                # Its two places are 2 l N_RF and (2 l + 1) N_RF. This is the one not in use.
                first[0, satellite] = at = (4 * satellite + 1) * n_rf - first[1, satellite]
                n_links[0, satellite] = design_links(
                    annealing.beams, annealing.numbering, satellite, annealing.work, links, at
                )
            is_new, is_offered = is_new | differs, is_offered & (n_links[0, satellite] >= 0)
            add_links(solver.streams, links, first[0, satellite], n_links[0, satellite])
            solver.multipliers[satellite] = annealing.multipliers[satellite]
        for ue in range(n_ues):
            solver.received[ue] = (
                annealing.received[ue] if move else _start_received(annealing, solver, ue)
            )
        temperature, value = hot * (1 - move / max(n_moves, 1)), -math.inf
        floor = current + temperature * math.log(1 - uniform(key, counter))
        if is_new and is_offered:
            circuit_w = n_chains * annealing.chain_w
            value = maximise_sum_rate(links, solver, floor + circuit_w) - circuit_w
            hot = hot if move else _HOT * abs(value + circuit_w) / max(n_chains, 1)
        if value > floor:
            current = value
            for satellite in range(n_satellites):
                first[1, satellite] = first[0, satellite]
                n_links[1, satellite] = n_links[0, satellite]
                annealing.multipliers[satellite] = solver.multipliers[satellite]
            for ue in range(n_ues):
                annealing.received[ue] = solver.received[ue]
            if value > best and n_chains > 0:
                best = value
                _keep_best(annealing, solver)
        source, target = (0, 1) if value > floor else (1, 0)
        for satellite in range(n_satellites):
            for ue in range(n_ues):
                chains[target, satellite, ue] = chains[source, satellite, ue]


@inlined
def _start_received(annealing: _SlotAnnealing, solver: SumRateSolver, ue: int) -> float:
    amplitude, links = 0.0, annealing.links
    for link in solver.streams.link[ue, : solver.streams.count[ue]]:
        amplitude += links.gain[link] * math.sqrt(annealing.power_w[links.satellite[link], ue])
    return amplitude**2


@inlined
def _keep_best(annealing: _SlotAnnealing, solver: SumRateSolver) -> None:
    streams, links, annealing.radiated_w[0] = solver.streams, annealing.links, 0.0
    for ue in range(len(streams.count)):
        annealing.sinr[ue] = solver.received[ue] / solver.unwanted[ue]
        for satellite in range(len(annealing.power_w)):
            annealing.chains[2, satellite, ue] = annealing.chains[0, satellite, ue]
            annealing.power_w[satellite, ue] = 0.0
        for index in range(streams.count[ue]):
            link = streams.link[ue, index]
            power_w = streams.beamformer[ue, index] ** 2 * solver.received[ue]
            annealing.power_w[links.satellite[link], ue] = power_w
            annealing.radiated_w[0] += links.beta[link] * power_w


@inner
def _edit(annealing: _SlotAnnealing, key: np.uint64, counter: int) -> None:
    """Change the chains being tried. Of two UEs drawn, the one with the greater merit gains."""
    numbering, chains = annealing.numbering, annealing.chains[0]
    for draw in range(counter, counter + _MAX_EDITS * _DRAWS_PER_EDIT, _DRAWS_PER_EDIT):
        satellite = int(uniform(key, draw) * len(chains))
        members = numbering.members[satellite, : numbering.n_members[satellite]]
        if len(members) == 0:
            continue
        ue = members[int(uniform(key, draw + 1) * len(members))]
        rival = members[int(uniform(key, draw + 2) * len(members))]
        ue = ue if annealing.merit[satellite, ue] >= annealing.merit[satellite, rival] else rival
        kind, n_freed, n_active = uniform(key, draw + 3), 0, 0
        for member in members:
            n_active += chains[satellite, member]
        if kind < _REPLACE or n_active == numbering.n_rf:
            chain = int(uniform(key, draw + 4) * n_active)
            for loser in members:
                if 0 <= chain < chains[satellite, loser]:
                    n_freed = chains[satellite, loser] if uniform(key, draw + 5) < _ALL else 1
                    chains[satellite, loser] -= n_freed
                    break
                chain -= chains[satellite, loser]
        if kind >= _REMOVE:
            chains[satellite, ue] = min(
                chains[satellite, ue] + max(n_freed, 1), numbering.max_per_ue
            )
            for other in range(len(chains) if uniform(key, draw + 6) < _HAND_OVER else 0):
                chains[other, ue] *= other == satellite
        if uniform(key, draw + 7) >= _CONTINUE:
            break
