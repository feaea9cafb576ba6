"""Simulated annealing over the chains' aims, with every accepted design at its best weights.

As in `leoopt.search.annealing`, the prices of the current optimum turn most moves down without a
solve, and effort is counted in work, so the result depends on the seed alone.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner, kernel, uniform
from leoopt.compiled.links import Budget
from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.design import IDLE
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.power.state import LEVEL, WORTH_W, goal_value
from leoopt.power.steering import price_all, price_chain, reach
from leoopt.power.weights import WeightSolver, best_weights, weight_solver
from leoopt.search.aim_moves import DRAWS_PER_MOVE, AimMoves, make_aim_moves, reaim, undo
from leoopt.search.annealing import cooling_cycles

# Work is counted in moves on a small design: this many for each visible link at the paper's size.
_WORK_PER_LINK = 30_000
_MAX_WORK = 1e7
# Trying this many designs takes about as long as annealing over them.
_MOST_TRIED = 5000

Found = tuple[Ints, tuple[TraceEntry, ...]]

_SCORE, _BEST = range(2)


class _Walk(NamedTuple):
    """The best aims so far; and the current ones' M, and their cost of each stream."""

    best: Ints
    form: Complexes
    costs: Floats
    figures: Floats


def best_aims(problem: Instance, gains: ChainGains, budget: Budget, aims: Ints) -> Found:
    """The best (L, N_RF) aims of all if they are few, or else those found from `aims`."""
    is_fc, choices, n_designs = problem.system.architecture == "fc", [], 1
    for seen in problem.channel.visible:
        targets = IDLE, *np.flatnonzero(seen).tolist()
        # In FC the order of a satellite's chains does not matter.
        in_any_order = itertools.combinations_with_replacement(targets, gains.n_rf)
        own = in_any_order if is_fc else itertools.product(targets, repeat=gains.n_rf)
        choices.append(list(itertools.islice(own, _MOST_TRIED + 1)))
        if (n_designs := n_designs * len(choices[-1])) > _MOST_TRIED:
            return anneal_aims(problem, gains, budget, aims)
    solver, best = weight_solver(gains), 0.0
    for tried in map(np.array, itertools.product(*choices)):
        solver.directions.aims[:] = tried.ravel()
        if (score := best_weights(gains, budget, solver, best)) > best:
            best, aims = score, tried
    return aims, (TraceEntry(5, 1, goal_value(best)),)


def anneal_aims(problem: Instance, gains: ChainGains, budget: Budget, aims: Ints) -> Found:
    """The best (L, N_RF) aims that annealing finds from `aims`."""
    visible, n_ues = problem.channel.visible, problem.scenario.n_ues
    solver = weight_solver(gains)
    current = solver.directions.aims
    current[:] = aims.ravel()
    walk = _Walk(current.copy(), solver.directions.form.copy(), np.zeros(n_ues), np.zeros(2))
    moves = make_aim_moves(problem.system)
    enlargement = max(1, n_ues / 10) * max(1, gains.n_rf / 4)
    work = min(_WORK_PER_LINK * int(visible.sum()) * enlargement, _MAX_WORK)
    schedule = cooling_cycles(n_ues)
    work_per_step = work / sum(map(len, schedule))

    trace = []
    for cycle, temperatures in enumerate(schedule, 1):
        if cycle == len(schedule):
            current[:] = walk.best
        for step, temperature in enumerate(temperatures):
            key = kernel_key(Stream.AIMS, problem.seed, problem.deployment, cycle, step)
            _walk(gains, budget, moves, solver, walk, key, temperature, work_per_step)
        trace.append(TraceEntry(5, cycle, goal_value(float(walk.figures[_BEST]))))
    return walk.best.reshape(aims.shape), tuple(trace)


@kernel
def _walk(
    gains: ChainGains,
    budget: Budget,
    moves: AimMoves,
    solver: WeightSolver,
    walk: _Walk,
    key: np.uint64,
    temperature: float,
    work: float,
) -> None:
    aims, n_ues, n_balances = solver.directions.aims, len(walk.costs), solver.work.n_balances
    _adopt(gains, solver, walk, best_weights(gains, budget, solver, 0.0))
    # In units of a move on a small design, as measured.
    size = max(1, gains.n_rf / 4) ** 2
    move_work, balance_work = size * (0.8 + n_ues / 50), size * (4 + n_ues**2 / 15)
    counter = 0
    while work > 0:
        counter += DRAWS_PER_MOVE + 1
        n_edits, n_balances[0] = reaim(gains, moves, aims, key, counter), 0
        loss_allowed = -temperature * math.log(1 - uniform(key, counter - 1))
        score, floor = 0.0, walk.figures[_SCORE] * math.exp(-loss_allowed)
        if _estimated_loss(gains, budget, moves, solver, walk, n_edits) < loss_allowed:
            score = best_weights(gains, budget, solver, floor)
        if score > floor:
            _adopt(gains, solver, walk, score)
        else:
            undo(moves, aims, n_edits)
            _price_edits(gains, moves, solver, walk, n_edits)
        work -= move_work + balance_work * n_balances[0]


@inlined
def _price_edits(
    gains: ChainGains, moves: AimMoves, solver: WeightSolver, walk: _Walk, n_edits: int
) -> None:
    aims, prices, tariffs = solver.directions.aims, solver.start.prices, solver.start.tariffs
    for chain in moves.chain[:n_edits]:
        if aims[chain] != IDLE:
            price_chain(gains, aims, walk.form, prices, tariffs, chain, len(tariffs))


@inlined
def _estimated_loss(
    gains: ChainGains,
    budget: Budget,
    moves: AimMoves,
    solver: WeightSolver,
    walk: _Walk,
    n_edits: int,
) -> float:
    """The relative fall in score, if signals and prices stayed as they are."""
    aims, start, rise_w = solver.directions.aims, solver.start, 0.0
    if n_edits == 0:
        return math.inf
    for edit in range(n_edits):
        n_more = int(aims[moves.chain[edit]] != IDLE) - int(moves.before[edit] != IDLE)
        rise_w += n_more * budget.chain_power_w
    _price_edits(gains, moves, solver, walk, n_edits)
    for ue in range(len(walk.costs)):
        touched = False
        for chain in moves.chain[:n_edits]:
            touched |= gains.row[chain, ue] >= 0
        if touched:
            cost = 1 / reach(gains, solver.directions, walk.form, ue)
            rise_w += start.signals[ue] * (cost - walk.costs[ue]) / budget.pa_efficiency
    loss: float = rise_w / start.figures[WORTH_W]
    return loss


@inner
def _adopt(gains: ChainGains, solver: WeightSolver, walk: _Walk, score: float) -> None:
    """Make the design just solved the current one."""
    state, start, aims = solver.state, solver.start, solver.directions.aims
    if score > walk.figures[_BEST]:
        walk.figures[_BEST] = score
        for chain in range(len(aims)):
            walk.best[chain] = aims[chain]
    walk.figures[_SCORE] = score
    start.figures[LEVEL], start.figures[WORTH_W] = state.figures[LEVEL], state.figures[WORTH_W]
    for satellite in range(len(state.tariffs)):
        start.tariffs[satellite] = state.tariffs[satellite]
    for ue in range(len(state.prices)):
        start.prices[ue], start.signals[ue] = state.prices[ue], state.signals[ue]
    price_all(gains, aims, walk.form, start)
    for ue in range(len(state.prices)):
        walk.costs[ue] = 1 / reach(gains, solver.directions, walk.form, ue)
