"""Which links to use: maximise over the chains the optimum of `power.exact`.

Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983) accepts a move that loses d in log score
with the probability exp(-d / T). It cools several times, from random plans: a better plan often
swaps whole groups of UEs between satellites, which small moves rarely do. Effort is counted in
work, never in time, so the result depends on the seed alone.
"""

import math

import numpy as np

from leoopt.compiled.configurations import chains_of, numbers_of, rank
from leoopt.compiled.jit import inlined, kernel, uniform
from leoopt.compiled.table import GainTable
from leoopt.core.arrays import Ints
from leoopt.core.progress import progress
from leoopt.core.randomness import Stream, generator, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.power.duality import goal_value
from leoopt.power.exact import PowerSolver
from leoopt.search.cover import random_cover
from leoopt.search.moves import DRAWS_PER_MOVE, Moves, moves_from, propose
from leoopt.search.scoring import choose_sample, solver_for
from leoopt.search.visits import (
    BINDS,
    FIGURES,
    SCORE,
    Visits,
    circuit_loss,
    no_visits,
    overloads,
    stream_loss,
    visit,
)

# A temperature of 1 accepts, about one time in e, the loss of one UE's share of the efficiency.
_HOT, _COLD = 0.3, 0.02
_STEPS_PER_CYCLE = 10
_CYCLES = 16
# Work is counted in moves on a small plan: this many for each visible link at the paper's size.
_WORK_PER_LINK = 100_000
_MAX_WORK = 4e8

# Where power limits bind, the most loaded satellite sets the score, and good plans are rarer. A
# first descent shows that. The search then works harder, in cycles of at least this effort.
_PROBE_SHARE, _LIMITED_SHARE = 0.02, 0.2
_HARDER, _LEAST_CYCLE_EFFORT = 4.0, 0.07
# Most moves then leave that satellite alone, and change nothing. Only some of them are solved.
_NEUTRAL_GAPS, _NEUTRAL_SOLVED = 3, 0.15


def cooling_cycles(n_ues: int, most: int = _CYCLES) -> list[list[float]]:
    """The temperatures of each cycle, as relative losses. The last is a polish of the best."""
    # Restarts pay on small plans; a large one is better off cooling once, slowly.
    n_cycles = max(1, min(most, round(most * (10 / n_ues) ** 2)))
    cooling = np.geomspace(_HOT, _COLD, _STEPS_PER_CYCLE * most // n_cycles) / n_ues
    return [*([[*cooling.tolist(), 0.0]] * n_cycles), [_COLD / n_ues, 0.0]]


def anneal(
    problem: Instance, table: GainTable, rf_chains: Ints, effort: float, cooperative: bool = True
) -> tuple[Ints, tuple[TraceEntry, ...]]:
    """The best (L, K) chains found, on a table over the visible sets: `rf_chains` or better ones.

    Unless it is `cooperative`, no UE gains a second satellite.
    """
    network, numbering, n_ues = problem.network, table.source.numbering, rf_chains.shape[1]
    visits, solver = no_visits(numbers_of(numbering, rf_chains), n_ues), solver_for(table)
    moves, say = moves_from(network, numbering, rf_chains, cooperative), progress()
    seeds = problem.seed, problem.deployment, round(1000 * effort)
    rng = generator(Stream.RESTARTS, *seeds)

    def go_to(chains: Ints | None) -> None:
        if chains is not None:
            moves.chains[:], visits.trial[:] = chains, numbers_of(numbering, chains)

    def walk(cycle: int, step: int, temperature: float, gap: float, work: float) -> float:
        key, work = (
            kernel_key(Stream.ANNEALING, *seeds, cycle, step),
            work * (not problem.out_of_time()),
        )
        return _metropolis(
            table, moves, solver, visits, moves.chains.copy(), key, temperature, gap, work
        )

    enlargement = max(1, n_ues / 10) * max(1, numbering.n_rf / 4)
    work = effort * min(_WORK_PER_LINK * int(network.allowed.sum()) * enlargement, _MAX_WORK)
    # A small space needs no more moves than a few times its plans.
    most_work = 100 * math.prod(numbering.sizes.tolist())
    work = min(work, most_work)
    schedule, least_gap = cooling_cycles(n_ues), _COLD / n_ues
    walk(0, 0, 0.0, 0.0, 0.0)
    go_to(random_cover(network, rng))
    if walk(0, 1, 0.0, least_gap, _PROBE_SHARE * work) > _LIMITED_SHARE * _PROBE_SHARE * work:
        work = min(_HARDER * work, most_work)
        schedule = cooling_cycles(
            n_ues, min(_CYCLES, math.ceil(_HARDER * effort / _LEAST_CYCLE_EFFORT))
        )

    n_steps, n_done, trace = sum(map(len, schedule)), 0, []
    for cycle, temperatures in enumerate(schedule, 1):
        is_fresh = 1 < cycle < len(schedule)
        go_to(random_cover(network, rng) if is_fresh else chains_of(numbering, visits.best, n_ues))
        for step, temperature in enumerate(temperatures):
            # Scores need be no finer than the losses that are accepted anyway.
            n_done += 1
            gap = max(temperature / 2, least_gap) if n_done < n_steps else 0.0
            walk(cycle, step, temperature, gap, work / n_steps)
            say(f"The search for links is {n_done / n_steps:.0%} done.")
        trace.append(TraceEntry(3, cycle, goal_value(float(visits.best_score[0]))))
    return chains_of(numbering, visits.best, n_ues), tuple(trace)


@kernel
def _metropolis(
    table: GainTable,
    moves: Moves,
    solver: PowerSolver,
    visits: Visits,
    chains: Ints,
    key: np.uint64,
    temperature: float,
    gap: float,
    work: float,
) -> float:
    """Walk on from `visits.trial`, which has these `chains`. Returns the work on binding limits."""
    numbering, (n_satellites, n_ues) = table.source.numbering, moves.chains.shape
    # In units of a move on a small plan, as measured.
    move_work = 1 + (n_satellites + n_ues) / 40 + 5 * (not table.rows.complete)
    solve_work, limits_work, counter = 10 + n_ues**2 / 5, 0.0, 0
    visit(table, solver, visits, 0.0, gap)
    while work > limits_work:
        counter += DRAWS_PER_MOVE + 2
        work -= move_work
        n_changed, differs, went = propose(moves, key, counter), False, False
        changed = moves.changed[: abs(n_changed)]
        for satellite in changed[: max(n_changed, 0)]:
            visits.trial[satellite] = rank(numbering, satellite, moves.chains[satellite])
            differs |= visits.trial[satellite] != visits.sample[satellite]
        circuit_w = choose_sample(table, visits.trial, solver.streams) if differs else -1.0
        if circuit_w >= 0:
            allowed = -temperature * math.log(1 - uniform(key, counter - 1))
            floor = visits.current[FIGURES, SCORE] * math.exp(-allowed)
            loss = _estimated_loss(table, moves, solver, visits, chains, changed, circuit_w)
            is_neutral = visits.current[FIGURES, BINDS] > 0 and abs(loss) < _NEUTRAL_GAPS * gap
            if (
                loss < allowed
                and not (is_neutral and uniform(key, counter - 2) > _NEUTRAL_SOLVED)
                and not overloads(table, solver.streams, visits, circuit_w, floor)
            ):
                solver.n_steps[0] = solver.work.n_steps[0] = 0
                solved, went = visit(table, solver, visits, floor, gap)
                newton_steps = solver.work.n_steps[0] * (solver.work.first[n_ues] / n_ues) ** 2
                work -= 1 + solve_work * solved
                limits_work += solve_work * (
                    0.2 * solver.n_steps[0] + (0.3 + n_ues / 200) * newton_steps
                )
        source, target = (moves.chains, chains) if went else (chains, moves.chains)
        for satellite in changed:
            visits.trial[satellite] = visits.sample[satellite]
            for ue in numbering.members[satellite, : numbering.n_members[satellite]]:
                target[satellite, ue] = source[satellite, ue]
    return limits_work


@inlined
def _estimated_loss(
    table: GainTable,
    moves: Moves,
    solver: PowerSolver,
    visits: Visits,
    chains: Ints,
    changed: Ints,
    circuit_w: float,
) -> float:
    loss = circuit_loss(visits, circuit_w)
    for ue in range(moves.chains.shape[1]):
        touched = 0
        for satellite in changed:
            touched += moves.chains[satellite, ue] + chains[satellite, ue]
        if touched > 0:
            loss += stream_loss(table, solver.streams, visits, ue)
    return loss
