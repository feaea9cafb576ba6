"""Random edits of a plan's chains, for the searches over links. Every UE stays served."""

from typing import NamedTuple

import numpy as np

from leoopt.compiled.configurations import Numbering
from leoopt.compiled.jit import inlined, inner, uniform
from leoopt.core.arrays import Ints
from leoopt.model.network import Network

_MAX_EDITS = 8
_DRAWS_PER_EDIT = 5
DRAWS_PER_MOVE = _MAX_EDITS * _DRAWS_PER_EDIT
# Chances that an edit takes a chain away, that a UE which gains one leaves its other
# satellites, and that a finished move goes on with one more edit nearby.
_REMOVE, _HAND_OVER, _CONTINUE = 0.2, 0.4, 0.6


class Moves(NamedTuple):
    """The plan being edited, and the satellites that the last move changed.

    `servers`, (K, L), lists the `n_servers` satellites that see each UE. Unless moves are
    `cooperative`, a UE that gains a chain always leaves its other satellite.
    """

    numbering: Numbering
    servers: Ints
    n_servers: Ints
    chains: Ints
    changed: Ints
    unserved: Ints
    cooperative: bool


def moves_from(network: Network, numbering: Numbering, rf_chains: Ints, cooperative: bool) -> Moves:
    """Moves that edit a copy of these chains."""
    changed, unserved = np.zeros(len(rf_chains), np.int64), np.zeros(_MAX_EDITS + 1, np.int64)
    edited, servers = np.array(rf_chains, order="C"), (network.servers, network.n_servers)
    return Moves(numbering, *servers, edited, changed, unserved, cooperative)


@inner
def propose(moves: Moves, key: np.uint64, counter: int) -> int:
    """Edit `moves.chains`. Returns how many satellites changed, negated if a UE is left out.

    An edit adds or removes one chain. A full satellite first takes one from another UE, and a UE
    that loses its last chain gets the next edit.
    """
    numbering, chains = moves.numbering, moves.chains
    n_changed = n_unserved = 0
    for edit in range(_MAX_EDITS):
        draw = counter + edit * _DRAWS_PER_EDIT
        was_unserved = n_unserved > 0
        if was_unserved or edit == 0:
            n_unserved -= was_unserved
            ue = (
                moves.unserved[n_unserved]
                if was_unserved
                else int(uniform(key, draw) * chains.shape[1])
            )
            satellite = moves.servers[ue, int(uniform(key, draw + 1) * moves.n_servers[ue])]
        else:
            satellite = moves.changed[int(uniform(key, draw) * n_changed)]
            member = int(uniform(key, draw + 1) * numbering.n_members[satellite])
            ue = numbering.members[satellite, member]
        n_changed = _note(moves.changed, n_changed, satellite)

        kind = uniform(key, draw + 2)
        adds = was_unserved or (kind >= _REMOVE and chains[satellite, ue] < numbering.max_per_ue)
        load = _load(moves, satellite)
        if load == numbering.n_rf or (load > 0 and not adds):
            loser = _owner(moves, satellite, int(uniform(key, draw + 3) * load))
            chains[satellite, loser] -= 1
            if not (adds and loser == ue) and not _is_served(moves, loser):
                moves.unserved[n_unserved] = loser
                n_unserved += 1
        if adds and chains[satellite, ue] < numbering.max_per_ue:
            chains[satellite, ue] += 1
            if kind >= 1 - (1 - _REMOVE) * _HAND_OVER or not moves.cooperative:
                for other in moves.servers[ue, : moves.n_servers[ue]]:
                    if other != satellite and chains[other, ue] > 0:
                        chains[other, ue] = 0
                        n_changed = _note(moves.changed, n_changed, other)
        if n_unserved == 0 and uniform(key, draw + 4) >= _CONTINUE:
            break
    return n_changed if n_unserved == 0 else -n_changed


@inlined
def _note(changed: Ints, n_changed: int, satellite: int) -> int:
    for index in range(n_changed):
        if changed[index] == satellite:
            return n_changed
    changed[n_changed] = satellite
    return n_changed + 1


@inlined
def _load(moves: Moves, satellite: int) -> int:
    load = 0
    for member in range(moves.numbering.n_members[satellite]):
        load += moves.chains[satellite, moves.numbering.members[satellite, member]]
    return load


@inlined
def _owner(moves: Moves, satellite: int, chain: int) -> int:
    """The UE that has this active chain."""
    member = -1
    while chain >= 0:
        member += 1
        chain -= moves.chains[satellite, moves.numbering.members[satellite, member]]
    ue: int = moves.numbering.members[satellite, member]
    return ue


@inlined
def _is_served(moves: Moves, ue: int) -> bool:
    n_chains = 0
    for index in range(moves.n_servers[ue]):
        n_chains += moves.chains[moves.servers[ue, index], ue]
    return n_chains > 0
