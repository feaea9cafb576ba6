"""Where each RF chain should aim: maximise over the aims the optimum of `power.dual_newton`.

A few aims are enumerated, and more are searched by simulated annealing, as in `search.annealing`.
No move depends on how the UEs are numbered.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner, kernel, uniform
from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.design import IDLE
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.model.network import Budget, Network
from leoopt.power.dual_newton import WeightSolver, best_weights, weight_solver
from leoopt.power.duality import MARGINAL_W, SERVICE, goal_value
from leoopt.power.mmse_weights import mmse_gain, set_covariance, set_covariance_row
from leoopt.search.annealing import cooling_cycles

# Work is counted in moves on a small design: this many for each visible link at the paper's size.
_WORK_PER_LINK = 30_000
_MAX_WORK = 1e7
# Trying this many designs takes about as long as annealing over them.
_MOST_TRIED = 5000

_MAX_STEPS = 6
_DRAWS_PER_STEP = 7
DRAWS_PER_MOVE = _MAX_STEPS * _DRAWS_PER_STEP
# Chances that a step turns a chain off, that in PC it swaps two of a satellite's subarrays, that a
# UE which gains a chain gives up another, that a UE which loses its last gets the next step, and
# that a finished move goes on with one more step.
_TURN_OFF, _SWAP, _HAND_OVER, _SERVE_AGAIN, _CONTINUE = 0.12, 0.2, 0.7, 0.95, 0.35


BestAims = tuple[Ints, tuple[TraceEntry, ...]]

_SCORE, _BEST = range(2)


class AimMoves(NamedTuple):
    """The chains that the last move changed, and their aims `before` it."""

    chain: Ints
    before: Ints
    swap_chance: float


def aim_moves(network: Network) -> AimMoves:
    """Room for the moves on a network's aims."""
    chain, before = np.zeros((2, 2 * _MAX_STEPS), dtype=np.int64)
    return AimMoves(chain, before, 0.0 if network.fully_connected else _SWAP)


class _AimAnnealing(NamedTuple):
    """The best aims so far; and the current ones' M, and their cost of each stream."""

    best: Ints
    covariance: Complexes
    costs: Floats
    figures: Floats


def best_aims(problem: Instance, gains: ChainGains, aims: Ints) -> BestAims:
    """The best (L, N_RF) aims of all if they are few, or else those found from `aims`."""
    is_fc, choices, n_designs = problem.network.fully_connected, [], 1
    for seen in problem.network.allowed:
        targets = IDLE, *np.flatnonzero(seen).tolist()
        # In FC the order of a satellite's chains does not matter.
        in_any_order = itertools.combinations_with_replacement(targets, gains.n_rf)
        own = in_any_order if is_fc else itertools.product(targets, repeat=gains.n_rf)
        choices.append(list(itertools.islice(own, _MOST_TRIED + 1)))
        if (n_designs := n_designs * len(choices[-1])) > _MOST_TRIED:
            return anneal_aims(problem, gains, aims)
    solver, best = weight_solver(gains), 0.0
    for tried in map(np.array, itertools.product(*choices)):
        solver.beamformers.aims[:] = tried.ravel()
        if (score := best_weights(solver, problem.budget, best)) > best:
            best, aims = score, tried
    return aims, (TraceEntry(5, 1, goal_value(best)),)


def anneal_aims(problem: Instance, gains: ChainGains, aims: Ints) -> BestAims:
    """The best (L, N_RF) aims that annealing finds from `aims`."""
    visible, n_ues, budget = problem.network.allowed, problem.scenario.n_ues, problem.budget
    solver = weight_solver(gains)
    current = solver.beamformers.aims
    current[:] = aims.ravel()
    annealing = _AimAnnealing(
        current.copy(), solver.beamformers.covariance.copy(), np.zeros(n_ues), np.zeros(2)
    )
    moves = aim_moves(problem.network)
    enlargement = max(1, n_ues / 10) * max(1, gains.n_rf / 4)
    work = min(_WORK_PER_LINK * int(visible.sum()) * enlargement, _MAX_WORK)
    schedule = cooling_cycles(n_ues)
    work_per_step = work / sum(map(len, schedule))

    trace = []
    for cycle, temperatures in enumerate(schedule, 1):
        if cycle == len(schedule):
            current[:] = annealing.best
        for step, temperature in enumerate(temperatures):
            key = kernel_key(Stream.AIMS, problem.seed, problem.deployment, cycle, step)
            _metropolis(budget, moves, solver, annealing, key, temperature, work_per_step)
        trace.append(TraceEntry(5, cycle, goal_value(float(annealing.figures[_BEST]))))
    return annealing.best.reshape(aims.shape), tuple(trace)


@kernel
def _metropolis(
    budget: Budget,
    moves: AimMoves,
    solver: WeightSolver,
    annealing: _AimAnnealing,
    key: np.uint64,
    temperature: float,
    work: float,
) -> None:
    aims, n_ues, n_solves = solver.beamformers.aims, len(annealing.costs), solver.n_solves
    gains = solver.gains
    _accept(solver, annealing, best_weights(solver, budget, 0.0))
    # In units of a move on a small design, as measured.
    size = max(1, gains.n_rf / 4) ** 2
    move_work, solve_work = size * (0.8 + n_ues / 50), size * (4 + n_ues**2 / 15)
    counter = 0
    while work > 0:
        counter += DRAWS_PER_MOVE + 1
        n_edits, n_solves[0] = reaim(gains, moves, aims, key, counter), 0
        loss_allowed = -temperature * math.log(1 - uniform(key, counter - 1))
        score, floor = 0.0, annealing.figures[_SCORE] * math.exp(-loss_allowed)
        if _estimated_loss(budget, moves, solver, annealing, n_edits) < loss_allowed:
            score = best_weights(solver, budget, floor)
        if score > floor:
            _accept(solver, annealing, score)
        else:
            undo(moves, aims, n_edits)
            _update_covariance(moves, solver, annealing, n_edits)
        work -= move_work + solve_work * n_solves[0]


@inlined
def _update_covariance(
    moves: AimMoves, solver: WeightSolver, annealing: _AimAnnealing, n_edits: int
) -> None:
    aims, start, n_satellites = solver.beamformers.aims, solver.start, len(solver.free)
    for chain in moves.chain[:n_edits]:
        if aims[chain] != IDLE:
            set_covariance_row(solver.gains, aims, annealing.covariance, start, chain, n_satellites)


@inlined
def _estimated_loss(
    budget: Budget, moves: AimMoves, solver: WeightSolver, annealing: _AimAnnealing, n_edits: int
) -> float:
    """The relative fall in score, if received and uplink powers stayed as they are."""
    gains, aims, start, rise_w = solver.gains, solver.beamformers.aims, solver.start, 0.0
    if n_edits == 0:
        return math.inf
    for edit in range(n_edits):
        n_more = int(aims[moves.chain[edit]] != IDLE) - int(moves.before[edit] != IDLE)
        rise_w += n_more * budget.chain_power_w
    _update_covariance(moves, solver, annealing, n_edits)
    for ue in range(len(annealing.costs)):
        touched = False
        for chain in moves.chain[:n_edits]:
            touched |= gains.row[chain, ue] >= 0
        if touched:
            cost = 1 / mmse_gain(gains, solver.beamformers, annealing.covariance, ue)
            rise_w += start.received[ue] * (cost - annealing.costs[ue]) / budget.pa_efficiency
    loss: float = rise_w / start.figures[MARGINAL_W]
    return loss


@inner
def _accept(solver: WeightSolver, annealing: _AimAnnealing, score: float) -> None:
    """Make the design just solved the current one."""
    gains, state, start, aims = solver.gains, solver.state, solver.start, solver.beamformers.aims
    if score > annealing.figures[_BEST]:
        annealing.figures[_BEST] = score
        for chain in range(len(aims)):
            annealing.best[chain] = aims[chain]
    annealing.figures[_SCORE] = score
    start.figures[SERVICE], start.figures[MARGINAL_W] = (
        state.figures[SERVICE],
        state.figures[MARGINAL_W],
    )
    for satellite in range(len(state.multipliers)):
        start.multipliers[satellite] = state.multipliers[satellite]
    for ue in range(len(state.uplink_w)):
        start.uplink_w[ue], start.received[ue] = state.uplink_w[ue], state.received[ue]
    set_covariance(gains, aims, annealing.covariance, start)
    for ue in range(len(state.uplink_w)):
        annealing.costs[ue] = 1 / mmse_gain(gains, solver.beamformers, annealing.covariance, ue)


@inner
def reaim(gains: ChainGains, moves: AimMoves, aims: Ints, key: np.uint64, counter: int) -> int:
    """Edit `aims`, and return how many chains changed."""
    n_edits, unserved, n_rf = 0, IDLE, gains.n_rf
    for draw in range(counter, counter + DRAWS_PER_MOVE, _DRAWS_PER_STEP):
        ue = unserved if unserved != IDLE else int(uniform(key, draw) * len(gains.n_senders))
        satellite = gains.senders[ue, int(uniform(key, draw + 1) * gains.n_senders[ue])]
        if n_edits and unserved == IDLE:  # go on where the move has been
            satellite = moves.chain[int(uniform(key, draw + 1) * n_edits)] // n_rf
        chain = satellite * n_rf + int(uniform(key, draw + 2) * n_rf)
        kind = uniform(key, draw + 3) if unserved == IDLE else 1.0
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
        unserved = evicted if lost_its_last and uniform(key, draw + 5) < _SERVE_AGAIN else IDLE
        if unserved == IDLE and n_edits and uniform(key, draw + 6) >= _CONTINUE:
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
