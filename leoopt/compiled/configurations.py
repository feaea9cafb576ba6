"""Numbers a satellite's configurations (Eq. 30), so that none has to be listed.

A configuration gives each UE of the satellite's set a count of RF chains. They are numbered in
lexicographic order, so 0 is the idle satellite.
"""

from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, kernel
from leoopt.core.arrays import Bools, Ints
from leoopt.core.limits import too_many_configurations
from leoopt.model.network import Network

_MAX_NUMBER = 2**62


class Numbering(NamedTuple):
    """The configurations of L satellites, each over a set of at most C UEs.

    Attributes
    ----------
    members : (L, C), each set's UEs in index order, padded with -1
    n_members, sizes : (L,), each satellite's UEs and configurations
    ways : (C + 1, N_RF + 1); ways[i, r] counts the ways to give i UEs at most r chains
    max_paid : as in `Network`
    """

    members: Ints
    n_members: Ints
    sizes: Ints
    ways: Ints
    n_rf: int
    max_per_ue: int
    max_paid: int


def number_configurations(sets: Bools, network: Network) -> Numbering:
    """The numbering over `sets`, an (L, K) mask of the UEs that each satellite may serve."""
    n_members = sets.sum(axis=1)
    members = np.full((len(sets), max(1, n_members.max())), -1)
    members[np.arange(members.shape[1]) < n_members[:, np.newaxis]] = np.nonzero(sets)[1]
    system, max_per_ue = network.system, network.max_chains_per_link
    ways = [[1] * (system.n_rf + 1)]
    for _ in range(members.shape[1]):
        fewer = ways[-1]
        ways.append([sum(fewer[max(0, r - max_per_ue) : r + 1]) for r in range(len(fewer))])
    if (total := sum(ways[count][-1] for count in n_members)) > _MAX_NUMBER:
        raise too_many_configurations(total, _MAX_NUMBER, system)
    counts = np.array(ways)
    most = system.n_rf, max_per_ue, network.max_paid
    return Numbering(members, n_members, counts[n_members, -1], counts, *most)


@inlined
def unrank(numbering: Numbering, satellite: int, number: int, counts: Ints) -> None:
    """Write the chains of each member of the set, in configuration `number`, to `counts`."""
    size, free = numbering.n_members[satellite], numbering.n_rf
    for member in range(size):
        count = 0
        while number >= numbering.ways[size - member - 1, free]:
            number -= numbering.ways[size - member - 1, free]
            free -= 1
            count += 1
        counts[member] = count


@inlined
def rank(numbering: Numbering, satellite: int, chains: Ints) -> int:
    """The number of the configuration that gives `chains[k]` chains to UE k."""
    size, free, number = numbering.n_members[satellite], numbering.n_rf, 0
    for member in range(size):
        for _ in range(chains[numbering.members[satellite, member]]):
            number += numbering.ways[size - member - 1, free]
            free -= 1
    return number


@kernel
def _unrank_all(numbering: Numbering, satellites: Ints, numbers: Ints, counts: Ints) -> None:
    for index in range(len(numbers)):
        unrank(numbering, satellites[index], numbers[index], counts[index])


@kernel
def _rank_all(numbering: Numbering, rf_chains: Ints, numbers: Ints) -> None:
    for satellite in range(len(numbers)):
        numbers[satellite] = rank(numbering, satellite, rf_chains[satellite])


def chains_of(
    numbering: Numbering, numbers: Ints, n_ues: int, satellites: Ints | None = None
) -> Ints:
    """(n, K): the chains per UE of n configurations; by default, one for each satellite."""
    satellites = np.arange(len(numbers)) if satellites is None else satellites
    counts = np.zeros((len(numbers), numbering.members.shape[1]), dtype=np.int64)
    _unrank_all(numbering, satellites, np.array(numbers, dtype=np.int64), counts)
    # The padding of `members` lands in a spare last column.
    chains = np.zeros((len(numbers), n_ues + 1), dtype=np.int64)
    np.put_along_axis(chains, numbering.members[satellites], counts, axis=1)
    return chains[:, :-1].copy()


def numbers_of(numbering: Numbering, rf_chains: Ints) -> Ints:
    """(L,): the number of each satellite's configuration in a plan."""
    numbers = np.zeros(len(rf_chains), dtype=np.int64)
    _rank_all(numbering, np.array(rf_chains, dtype=np.int64, order="C"), numbers)
    return numbers
