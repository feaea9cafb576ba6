"""Simulated annealing over links, with every accepted plan at its exact best powers.

The prices of the current optimum give a first-order estimate of what a move would cost, which
turns most moves down without a solve. Effort is counted in work, never in time, so the result
depends on the seed alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leoopt.compiled.configurations import chains_of, numbers_of, rank
from leoopt.compiled.jit import inlined, inner, kernel, uniform
from leoopt.compiled.table import Table
from leoopt.core.arrays import Floats, Ints
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.power.exact import Solver
from leoopt.power.state import WORTH_W, goal_value
from leoopt.power.uplink import cheapest_split
from leoopt.search.exact_scores import choose_sample, exact_score, solver_for
from leoopt.search.moves import DRAWS_PER_MOVE, Moves, make_moves, propose

# A temperature of 1 accepts, about one time in e, the loss of one UE's share of the efficiency.
_HOT, _COLD = 0.3, 0.02
_STEPS_PER_CYCLE = 10
_CYCLES = 16
# Work is counted in moves on a small plan: this many for each visible link at the paper's size.
_WORK_PER_LINK = 100_000
_MAX_WORK = 4e8

_PRICE, _SIGNAL, _COST = range(3)
_SCORE, _CIRCUIT, _WORTH, _BEST = range(4)


class Effort(NamedTuple):
    """A share of the full work, and how many plain solves one with a binding limit counts as."""

    share: float
    binding_cost: float


# The cost overstates the time, but the plans of `refined` that users have stored depend on it.
FULL_EFFORT = Effort(1.0, 11.0)


class _Walk(NamedTuple):
    """The current plan with its multipliers, the plan being tried, and the best one so far."""

    chains: Ints
    sample: Ints
    trial: Ints
    best: Ints
    by_ue: Floats
    tariffs: Floats
    figures: Floats


def cooling_cycles(n_ues: int) -> list[list[float]]:
    """The temperatures of each cycle, as relative losses. The last is a polish of the best."""
    # Restarts pay on small plans; a large one is better off cooling once, slowly.
    n_cycles = max(1, min(_CYCLES, round(_CYCLES * (10 / n_ues) ** 2)))
    cooling = np.geomspace(_HOT, _COLD, _STEPS_PER_CYCLE * _CYCLES // n_cycles) / n_ues
    return [*([[*cooling.tolist(), 0.0]] * n_cycles), [_COLD / n_ues, 0.0]]


def anneal(
    problem: Instance,
    table: Table,
    rf_chains: Ints,
    effort: Effort = FULL_EFFORT,
    cooperative: bool = True,
    restart: Callable[[], Ints | None] = lambda: None,
) -> tuple[Ints, tuple[TraceEntry, ...]]:
    """The best (L, K) chains found from `rf_chains`, on a table over the visible sets.

    Unless it is `cooperative`, no UE gains a second satellite. Each cooling after the first begins
    at the plan that `restart` gives, or else where the last one ended.
    """
    visible, numbering = problem.channel.visible, table.source.numbering
    n_satellites, n_ues = visible.shape
    start = numbers_of(numbering, rf_chains)
    walk = _Walk(
        chains=np.array(rf_chains, order="C"),
        sample=start.copy(),
        trial=start.copy(),
        best=start,
        by_ue=np.zeros((3, n_ues)),
        tariffs=np.ones(n_satellites),
        figures=np.zeros(4),
    )
    moves, solver = make_moves(visible, numbering, cooperative), solver_for(table)
    # A small space needs no more moves than a few times its plans.
    n_plans = math.prod(numbering.sizes.tolist())
    enlargement = max(1, n_ues / 10) * max(1, numbering.n_rf / 4)
    work = effort.share * min(_WORK_PER_LINK * int(visible.sum()) * enlargement, _MAX_WORK)
    work = min(work, 200 * n_plans)
    schedule = cooling_cycles(n_ues)
    work_per_step = work / sum(map(len, schedule))

    trace = []
    for cycle, temperatures in enumerate(schedule):
        if cycle == len(schedule) - 1:
            walk.sample[:], walk.chains[:] = walk.best, chains_of(numbering, walk.best, n_ues)
        elif cycle and (fresh := restart()) is not None:
            walk.sample[:], walk.chains[:] = numbers_of(numbering, fresh), fresh
        for step, temperature in enumerate(temperatures):
            key = kernel_key(Stream.ANNEALING, problem.seed, problem.deployment, cycle, step)
            allowed = 0.0 if problem.out_of_time() else work_per_step
            _walk(table, moves, solver, walk, key, temperature, allowed, effort.binding_cost)
        trace.append(TraceEntry(3, cycle + 1, goal_value(float(walk.figures[_BEST]))))
    return chains_of(numbering, walk.best, n_ues), tuple(trace)


@kernel
def _walk(
    table: Table,
    moves: Moves,
    solver: Solver,
    walk: _Walk,
    key: np.uint64,
    temperature: float,
    work: float,
    binding_cost: float,
) -> None:
    numbering, (n_satellites, n_ues) = table.source.numbering, walk.chains.shape
    for satellite in range(n_satellites):
        walk.trial[satellite] = walk.sample[satellite]
        for ue in range(n_ues):
            moves.chains[satellite, ue] = walk.chains[satellite, ue]
    _adopt(table, solver, walk, exact_score(table, walk.trial, solver, 0.0))
    # In units of a move on a small plan, as measured.
    move_work = 1 + (n_satellites + n_ues) / 40 + 5 * (not table.rows.complete)
    solve_work = 10 + n_ues**2 / 5
    counter = 0
    while work > 0:
        counter += DRAWS_PER_MOVE + 1
        work -= move_work
        n_changed, accepted = propose(moves, key, counter), False
        for index in range(abs(n_changed)):
            satellite = moves.changed[index]
            walk.trial[satellite] = rank(numbering, satellite, moves.chains[satellite])
        loss_allowed = -temperature * math.log(1 - uniform(key, counter - 1))
        if n_changed > 0 and _estimated_loss(table, moves, solver, walk, n_changed) < loss_allowed:
            floor = walk.figures[_SCORE] * math.exp(-loss_allowed)
            score = exact_score(table, walk.trial, solver, floor)
            work -= solve_work * (binding_cost if max(solver.state.tariffs) > 1 else 1.0)
            if score > floor:
                _adopt(table, solver, walk, score)
                accepted = True
        source, target = (moves.chains, walk.chains) if accepted else (walk.chains, moves.chains)
        for index in range(abs(n_changed)):
            satellite = moves.changed[index]
            walk.trial[satellite] = walk.sample[satellite]
            for member in range(numbering.n_members[satellite]):
                ue = numbering.members[satellite, member]
                target[satellite, ue] = source[satellite, ue]


@inlined
def _estimated_loss(
    table: Table, moves: Moves, solver: Solver, walk: _Walk, n_changed: int
) -> float:
    """The relative fall in score, if rates and prices stayed as they are."""
    differs = False
    for index in range(n_changed):
        differs |= walk.trial[moves.changed[index]] != walk.sample[moves.changed[index]]
    streams = solver.streams
    circuit_w = choose_sample(table, walk.trial, streams) if differs else -1.0
    if circuit_w < 0:
        return math.inf
    radiated_w = 0.0
    for ue in range(len(streams.count)):
        touched = 0
        for index in range(n_changed):
            touched += (
                moves.chains[moves.changed[index], ue] + walk.chains[moves.changed[index], ue]
            )
        if touched > 0:
            cost = cheapest_split(table.links, streams, ue, walk.by_ue[_PRICE], walk.tariffs)
            radiated_w += walk.by_ue[_SIGNAL, ue] * (cost - walk.by_ue[_COST, ue])
    rise_w = circuit_w - walk.figures[_CIRCUIT] + radiated_w / table.source.budget.pa_efficiency
    loss: float = rise_w / walk.figures[_WORTH]
    return loss


@inner
def _adopt(table: Table, solver: Solver, walk: _Walk, score: float) -> None:
    """Make the plan just solved the current one."""
    state, is_best = solver.state, score > walk.figures[_BEST]
    for satellite in range(len(walk.sample)):
        walk.sample[satellite] = walk.trial[satellite]
        walk.tariffs[satellite] = state.tariffs[satellite]
        if is_best:
            walk.best[satellite] = walk.trial[satellite]
    walk.figures[_CIRCUIT] = choose_sample(table, walk.sample, solver.streams)
    for ue in range(len(state.prices)):
        walk.by_ue[_PRICE, ue], walk.by_ue[_SIGNAL, ue] = state.prices[ue], state.signals[ue]
        walk.by_ue[_COST, ue] = cheapest_split(
            table.links, solver.streams, ue, state.prices, state.tariffs
        )
    walk.figures[_SCORE], walk.figures[_WORTH] = score, state.figures[WORTH_W]
    walk.figures[_BEST] = max(walk.figures[_BEST], score)
