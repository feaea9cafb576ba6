"""The benchmarks' links: one satellite for each UE, or greedily by distance and demand."""

import numpy as np

from leoopt.compiled.configurations import Numbering, rank
from leoopt.compiled.jit import kernel
from leoopt.compiled.table import TableSource
from leoopt.core.arrays import Floats, Ints
from leoopt.model.network import Network
from leoopt.model.precoding import is_offered
from leoopt.search.cover import single_link_cover
from leoopt.search.scoring import ScoreFunction, Scorer


def by_falling_demand(demands: Floats) -> Ints:
    """The UEs, neediest first."""
    return np.argsort(-demands, kind="stable")


@kernel
def hand_out_spares(chains: Ints, order: Ints, n_spare: int) -> None:
    """Give the spare chains of an active satellite to its UEs, going round in `order`."""
    while n_spare > 0:
        for ue in order:
            if chains[ue] > 0 and n_spare > 0:
                chains[ue] += 1
                n_spare -= 1


def with_spare_chains(network: Network, rf_chains: Ints) -> Ints:
    """In PC, every active satellite uses all its chains, unless that would not be offered."""
    filled = rf_chains.copy()
    if network.max_chains_per_link > 1:
        order = by_falling_demand(network.scenario.demands)
        for satellite in np.flatnonzero(rf_chains.any(axis=1)):
            chains = rf_chains[satellite].copy()
            hand_out_spares(chains, order, network.system.n_rf - int(chains.sum()))
            if is_offered(network, int(satellite), chains):
                filled[satellite] = chains
    return filled


class AssignmentScorer(Scorer):
    """Variable k picks one of the satellites that see UE k."""

    def __init__(self, source: TableSource, objective: ScoreFunction, network: Network) -> None:
        super().__init__(source, objective, network.n_servers)
        self.options = network.servers

    def shortfalls(self, columns: Ints) -> Floats:
        """Minus the number of UEs beyond the satellites' chains."""
        scores, loads = np.empty(columns.shape[1]), np.empty(self.options.shape[1], dtype=np.int64)
        _mark_overloads(self.options, self.source.numbering.n_rf, columns, loads, scores)
        return scores

    def configurations(self, samples: Ints) -> Ints:
        """(n, L): the configurations in which these satellites serve these UEs."""
        n_ues, n_satellites = self.options.shape
        numbers = np.empty((len(samples), n_satellites), dtype=np.int64)
        chains = np.empty((n_satellites, n_ues), dtype=np.int64)
        order = by_falling_demand(self.source.budget.demands)
        _number_all(self.source.numbering, self.options, order, samples, chains, numbers)
        return numbers


@kernel
def _mark_overloads(options: Ints, n_rf: int, columns: Ints, loads: Ints, scores: Floats) -> None:
    for index in range(len(scores)):
        loads[:] = 0
        excess = 0
        for ue in range(len(options)):
            satellite = np.uint64(options[ue, np.uint64(columns[ue, index])])
            loads[satellite] += 1
            excess += loads[satellite] > n_rf
        scores[index] = -excess


@kernel
def _number_all(
    numbering: Numbering, options: Ints, order: Ints, samples: Ints, chains: Ints, numbers: Ints
) -> None:
    for index in range(len(samples)):
        chains[:] = 0
        loads = numbers[index]
        loads[:] = 0
        for ue in range(len(options)):
            satellite = options[ue, samples[index, ue]]
            chains[satellite, ue] = 1
            loads[satellite] += 1
        for satellite in range(len(chains)):
            if numbering.max_per_ue > 1 and loads[satellite] > 0:
                hand_out_spares(chains[satellite], order, numbering.n_rf - loads[satellite])
            numbers[index, satellite] = rank(numbering, satellite, chains[satellite])


def greedy_links(network: Network) -> Ints:
    """(L, K): each UE's nearest satellite, then further ones while chains last."""
    rf_chains = np.zeros(network.allowed.shape, dtype=np.int64)
    # UEs with the nearest satellites choose first, so that their numbering does not matter.
    nearest_m = np.where(network.allowed, network.geometry.range_m, np.inf).min(axis=0)
    if not all(_add_nearest(network, rf_chains, ue) for ue in np.argsort(nearest_m, kind="stable")):
        rf_chains = single_link_cover(network)
    wanting = by_falling_demand(network.scenario.demands).tolist()
    while wanting:
        wanting = [ue for ue in wanting if _add_nearest(network, rf_chains, ue)]
    return with_spare_chains(network, rf_chains)


def _add_nearest(network: Network, rf_chains: Ints, ue: int) -> bool:
    """Link the UE to the nearest further satellite that can take it, if there is one."""
    has_room = rf_chains.sum(axis=1) < network.system.n_rf
    able = network.allowed[:, ue] & has_room & (rf_chains[:, ue] == 0)
    for satellite in sorted(np.flatnonzero(able), key=network.geometry.range_m[:, ue].__getitem__):
        rf_chains[satellite, ue] = 1
        if is_offered(network, int(satellite), rf_chains[satellite]):
            return True
        rf_chains[satellite, ue] = 0
    return False
