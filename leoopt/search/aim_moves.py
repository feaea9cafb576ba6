"""Small random changes to the aims of a design. None depends on how the UEs are numbered."""

from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner, uniform
from leoopt.core.arrays import Ints
from leoopt.core.design import IDLE
from leoopt.core.system import System

_MAX_STEPS = 6
_DRAWS_PER_STEP = 7
DRAWS_PER_MOVE = _MAX_STEPS * _DRAWS_PER_STEP
# Chances that a step turns a chain off, that in PC it swaps two of a satellite's subarrays, that a
# UE which gains a chain gives up another, that a UE which loses its last gets the next step, and
# that a finished move goes on with one more step.
_TURN_OFF, _SWAP, _HAND_OVER, _REHOUSE, _CONTINUE = 0.12, 0.2, 0.7, 0.95, 0.35


class AimMoves(NamedTuple):
    """The chains that the last move changed, and their aims `before` it."""

    chain: Ints
    before: Ints
    swap_chance: float


def make_aim_moves(system: System) -> AimMoves:
    """Moves for this system. In FC, the order of a satellite's chains does not matter."""
    chain, before = np.zeros((2, 2 * _MAX_STEPS), dtype=np.int64)
    return AimMoves(chain, before, _SWAP * (system.architecture == "pc"))


@inner
def reaim(gains: ChainGains, moves: AimMoves, aims: Ints, key: np.uint64, counter: int) -> int:
    """Edit `aims`, and return how many chains changed."""
    n_edits, homeless, n_rf = 0, IDLE, gains.n_rf
    for draw in range(counter, counter + DRAWS_PER_MOVE, _DRAWS_PER_STEP):
        ue = homeless if homeless != IDLE else int(uniform(key, draw) * len(gains.n_senders))
        satellite = gains.senders[ue, int(uniform(key, draw + 1) * gains.n_senders[ue])]
        if n_edits and homeless == IDLE:  # go on where the move has been
            satellite = moves.chain[int(uniform(key, draw + 1) * n_edits)] // n_rf
        chain = satellite * n_rf + int(uniform(key, draw + 2) * n_rf)
        kind = uniform(key, draw + 3) if homeless == IDLE else 1.0
        evicted = aims[chain]
        if kind < moves.swap_chance:
            other = satellite * n_rf + int(uniform(key, draw + 4) * n_rf)
            n_edits = _aim(moves, aims, n_edits, chain, aims[other])
            n_edits = _aim(moves, aims, n_edits, other, evicted)
        elif kind < moves.swap_chance + _TURN_OFF:
            n_edits = _aim(moves, aims, n_edits, chain, IDLE)
        elif gains.row[chain, ue] >= 0:
            old = _chain_of(gains, aims, ue, uniform(key, draw + 4) / _HAND_OVER)
            if old >= 0:
                n_edits = _aim(moves, aims, n_edits, old, IDLE)
            n_edits = _aim(moves, aims, n_edits, chain, ue)
        lost_its_last = evicted != IDLE and _chain_of(gains, aims, evicted, 0.0) < 0
        homeless = evicted if lost_its_last and uniform(key, draw + 5) < _REHOUSE else IDLE
        if homeless == IDLE and n_edits and uniform(key, draw + 6) >= _CONTINUE:
            break
    n_changed = 0
    for edit in range(n_edits):
        if aims[moves.chain[edit]] != moves.before[edit]:
            moves.chain[n_changed], moves.before[n_changed] = moves.chain[edit], moves.before[edit]
            n_changed += 1
    return n_changed


@inlined
def undo(moves: AimMoves, aims: Ints, n_edits: int) -> None:
    """Take the last move back."""
    for edit in range(n_edits):
        aims[moves.chain[edit]] = moves.before[edit]


@inlined
def _aim(moves: AimMoves, aims: Ints, n_edits: int, chain: int, ue: int) -> int:
    is_new = True
    for edited in moves.chain[:n_edits]:
        is_new &= edited != chain
    if is_new:
        moves.chain[n_edits], moves.before[n_edits] = chain, aims[chain]
    aims[chain] = ue
    return n_edits + is_new


@inner
def _chain_of(gains: ChainGains, aims: Ints, ue: int, share: float) -> int:
    """The chain that is this far through those aimed at the UE; -1 past the last."""
    n_aimed = 0
    for picks in (False, True):
        skip = int(share * n_aimed)
        for satellite in gains.senders[ue, : gains.n_senders[ue]]:
            for chain in range(satellite * gains.n_rf, (satellite + 1) * gains.n_rf):
                if aims[chain] == ue:
                    if picks and skip == 0:
                        return chain
                    n_aimed, skip = n_aimed + 1, skip - 1
    return -1
