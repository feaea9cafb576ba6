"""Which links to use: maximise over the chains the optimum of `power.exact`.

Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983) accepts a move that loses d in log score
with the probability exp(-d / T). The Lagrange multipliers of the current optimum give d to first
order, which turns most moves down without a solve. Every move leaves every UE served. Effort is
counted in work, never in time, so the result depends on the seed alone.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leoopt.compiled.configurations import Numbering, chains_of, numbers_of, rank
from leoopt.compiled.jit import inlined, inner, kernel, uniform
from leoopt.compiled.table import GainTable
from leoopt.core.arrays import Floats, Ints
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.model.network import Network
from leoopt.power.duality import MARGINAL_W, goal_value
from leoopt.power.exact import PowerSolver
from leoopt.power.mmse_links import mmse_beamformer
from leoopt.search.scoring import choose_sample, exact_score, solver_for

# A temperature of 1 accepts, about one time in e, the loss of one UE's share of the efficiency.
_HOT, _COLD = 0.3, 0.02
_STEPS_PER_CYCLE = 10
_CYCLES = 16
# Work is counted in moves on a small plan: this many for each visible link at the paper's size.
_WORK_PER_LINK = 100_000
_MAX_WORK = 4e8

_MAX_EDITS = 8
_DRAWS_PER_EDIT = 5
DRAWS_PER_MOVE = _MAX_EDITS * _DRAWS_PER_EDIT
# Chances that an edit takes a chain away, that a UE which gains one leaves its other
# satellites, and that a finished move goes on with one more edit nearby.
_REMOVE, _HAND_OVER, _CONTINUE = 0.3, 0.6, 0.45


_UPLINK, _SIGNAL, _COST = range(3)
_SCORE, _CIRCUIT, _MARGINAL, _BEST = range(4)


class Effort(NamedTuple):
    """A share of the full work, and how many plain solves one with a binding limit counts as."""

    share: float
    binding_cost: float


# The cost overstates the time, but the plans of `refined` that users have stored depend on it.
FULL_EFFORT = Effort(1.0, 11.0)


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


class _LinkAnnealing(NamedTuple):
    """The current plan with its multipliers, the plan being tried, and the best one so far."""

    chains: Ints
    sample: Ints
    trial: Ints
    best: Ints
    by_ue: Floats
    multipliers: Floats
    figures: Floats


def cooling_cycles(n_ues: int) -> list[list[float]]:
    """The temperatures of each cycle, as relative losses. The last is a polish of the best."""
    # Restarts pay on small plans; a large one is better off cooling once, slowly.
    n_cycles = max(1, min(_CYCLES, round(_CYCLES * (10 / n_ues) ** 2)))
    cooling = np.geomspace(_HOT, _COLD, _STEPS_PER_CYCLE * _CYCLES // n_cycles) / n_ues
    return [*([[*cooling.tolist(), 0.0]] * n_cycles), [_COLD / n_ues, 0.0]]


def anneal(
    problem: Instance,
    table: GainTable,
    rf_chains: Ints,
    effort: Effort = FULL_EFFORT,
    cooperative: bool = True,
    restart: Callable[[], Ints | None] = lambda: None,
) -> tuple[Ints, tuple[TraceEntry, ...]]:
    """The best (L, K) chains found from `rf_chains`, on a table over the visible sets.

    Unless it is `cooperative`, no UE gains a second satellite. Each cooling after the first begins
    at the plan that `restart` gives, or else where the last one ended.
    """
    network, numbering = problem.network, table.source.numbering
    n_satellites, n_ues = network.allowed.shape
    start = numbers_of(numbering, rf_chains)
    annealing = _LinkAnnealing(
        chains=np.array(rf_chains, order="C"),
        sample=start.copy(),
        trial=start.copy(),
        best=start,
        by_ue=np.zeros((3, n_ues)),
        multipliers=np.ones(n_satellites),
        figures=np.zeros(4),
    )
    moves, solver = moves_from(network, numbering, rf_chains, cooperative), solver_for(table)
    # A small space needs no more moves than a few times its plans.
    n_plans = math.prod(numbering.sizes.tolist())
    enlargement = max(1, n_ues / 10) * max(1, numbering.n_rf / 4)
    work = effort.share * min(_WORK_PER_LINK * int(network.allowed.sum()) * enlargement, _MAX_WORK)
    work = min(work, 200 * n_plans)
    schedule = cooling_cycles(n_ues)
    work_per_step = work / sum(map(len, schedule))

    trace = []
    for cycle, temperatures in enumerate(schedule):
        if cycle == len(schedule) - 1:
            annealing.sample[:], annealing.chains[:] = (
                annealing.best,
                chains_of(numbering, annealing.best, n_ues),
            )
        elif cycle and (fresh := restart()) is not None:
            annealing.sample[:], annealing.chains[:] = numbers_of(numbering, fresh), fresh
        for step, temperature in enumerate(temperatures):
            key = kernel_key(Stream.ANNEALING, problem.seed, problem.deployment, cycle, step)
            allowed = 0.0 if problem.out_of_time() else work_per_step
            _metropolis(
                table, moves, solver, annealing, key, temperature, allowed, effort.binding_cost
            )
        trace.append(TraceEntry(3, cycle + 1, goal_value(float(annealing.figures[_BEST]))))
    return chains_of(numbering, annealing.best, n_ues), tuple(trace)


@kernel
def _metropolis(
    table: GainTable,
    moves: Moves,
    solver: PowerSolver,
    annealing: _LinkAnnealing,
    key: np.uint64,
    temperature: float,
    work: float,
    binding_cost: float,
) -> None:
    numbering, (n_satellites, n_ues) = table.source.numbering, annealing.chains.shape
    for satellite in range(n_satellites):
        annealing.trial[satellite] = annealing.sample[satellite]
        for ue in range(n_ues):
            moves.chains[satellite, ue] = annealing.chains[satellite, ue]
    _accept(table, solver, annealing, exact_score(table, annealing.trial, solver, 0.0))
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
            annealing.trial[satellite] = rank(numbering, satellite, moves.chains[satellite])
        loss_allowed = -temperature * math.log(1 - uniform(key, counter - 1))
        if (
            n_changed > 0
            and _estimated_loss(table, moves, solver, annealing, n_changed) < loss_allowed
        ):
            floor = annealing.figures[_SCORE] * math.exp(-loss_allowed)
            score = exact_score(table, annealing.trial, solver, floor)
            work -= solve_work * (binding_cost if max(solver.state.multipliers) > 1 else 1.0)
            if score > floor:
                _accept(table, solver, annealing, score)
                accepted = True
        source, target = (
            (moves.chains, annealing.chains) if accepted else (annealing.chains, moves.chains)
        )
        for index in range(abs(n_changed)):
            satellite = moves.changed[index]
            annealing.trial[satellite] = annealing.sample[satellite]
            for member in range(numbering.n_members[satellite]):
                ue = numbering.members[satellite, member]
                target[satellite, ue] = source[satellite, ue]


@inlined
def _estimated_loss(
    table: GainTable, moves: Moves, solver: PowerSolver, annealing: _LinkAnnealing, n_changed: int
) -> float:
    """The relative fall in score, if rates and multipliers stayed as they are."""
    differs = False
    for index in range(n_changed):
        differs |= annealing.trial[moves.changed[index]] != annealing.sample[moves.changed[index]]
    streams = solver.streams
    circuit_w = choose_sample(table, annealing.trial, streams) if differs else -1.0
    if circuit_w < 0:
        return math.inf
    radiated_w = 0.0
    for ue in range(len(streams.count)):
        touched = 0
        for index in range(n_changed):
            touched += (
                moves.chains[moves.changed[index], ue] + annealing.chains[moves.changed[index], ue]
            )
        if touched > 0:
            cost = mmse_beamformer(
                table.links, streams, ue, annealing.by_ue[_UPLINK], annealing.multipliers
            )
            radiated_w += annealing.by_ue[_SIGNAL, ue] * (cost - annealing.by_ue[_COST, ue])
    rise_w = (
        circuit_w - annealing.figures[_CIRCUIT] + radiated_w / table.source.budget.pa_efficiency
    )
    loss: float = rise_w / annealing.figures[_MARGINAL]
    return loss


@inner
def _accept(table: GainTable, solver: PowerSolver, annealing: _LinkAnnealing, score: float) -> None:
    """Make the plan just solved the current one."""
    state, is_best = solver.state, score > annealing.figures[_BEST]
    for satellite in range(len(annealing.sample)):
        annealing.sample[satellite] = annealing.trial[satellite]
        annealing.multipliers[satellite] = state.multipliers[satellite]
        if is_best:
            annealing.best[satellite] = annealing.trial[satellite]
    annealing.figures[_CIRCUIT] = choose_sample(table, annealing.sample, solver.streams)
    for ue in range(len(state.uplink_w)):
        annealing.by_ue[_UPLINK, ue], annealing.by_ue[_SIGNAL, ue] = (
            state.uplink_w[ue],
            state.received[ue],
        )
        annealing.by_ue[_COST, ue] = mmse_beamformer(
            table.links, solver.streams, ue, state.uplink_w, state.multipliers
        )
    annealing.figures[_SCORE], annealing.figures[_MARGINAL] = score, state.figures[MARGINAL_W]
    annealing.figures[_BEST] = max(annealing.figures[_BEST], score)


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
