"""Which links or aims to use for an objective of `power.utility`.

It is simulated annealing, with the moves and the cooling of `search.moves` and `search.aiming`.
Each move is solved from the powers and weights of the plan before it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.configurations import rank
from leoopt.compiled.jit import inlined, kernel, uniform
from leoopt.compiled.table import GainTable
from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import IDLE
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.model.goal import FAIRNESS, SUM_RATE_PER_WATT
from leoopt.model.network import NATS_PER_BIT, Budget
from leoopt.power.duality import SERVICE_EXPONENT
from leoopt.power.sum_rate import SumRateSolver, sum_rate_solver
from leoopt.power.utility import (
    AimedChains,
    Utility,
    aimed_chains,
    utility_of_aims,
    utility_of_links,
)
from leoopt.search.aiming import DRAWS_PER_MOVE as DRAWS_PER_AIM_MOVE
from leoopt.search.aiming import AimMoves, BestAims, aim_moves, reaim
from leoopt.search.annealing import cooling_cycles
from leoopt.search.moves import DRAWS_PER_MOVE, Moves, moves_from, propose
from leoopt.search.scoring import choose_sample

# At the full effort and the paper's size. Larger plans get fewer, as each move costs more.
_LINK_MOVES, _AIM_MOVES = 20_000, 4000
# A fair solve is several weighted ones, so it counts for more.
_FAIR_COST = 1.5
_CURRENT, _BEST = range(2)


class _Annealing(NamedTuple):
    """The current choice and the best, with their U; and the solver's state at the current one."""

    choices: Ints
    values: Floats
    received: Floats
    weights: Floats
    multipliers: Floats


def anneal_links(
    problem: Instance, table: GainTable, rf_chains: Ints, share: float, cooperative: bool
) -> tuple[Ints, tuple[TraceEntry, ...]]:
    """The best (L, K) chains found from `rf_chains`, with a `share` of the full effort."""
    moves = moves_from(problem.network, table.source.numbering, rf_chains, cooperative)
    solver = sum_rate_solver(len(rf_chains), rf_chains.shape[1], problem.budget.max_power_w)
    arguments = table, moves, moves.chains.reshape(-1), np.zeros(len(rf_chains), np.int64), solver
    # `_anneal` thins the moves of a large plan, which would leave most UEs' links untried.
    n_moves = share * _LINK_MOVES * min(max(1, rf_chains.shape[1] / 10), 6) ** 1.5
    return _anneal(problem, rf_chains, 3, n_moves, _move_links, arguments)


def anneal_aims(problem: Instance, gains: ChainGains, aims: Ints) -> BestAims:
    """The best (L, N_RF) aims found from `aims`."""
    chains, solver = aimed_chains(gains, problem.budget.max_power_w)
    arguments = problem.budget, aim_moves(problem.network), chains, solver
    return _anneal(problem, aims, 5, _AIM_MOVES, _move_aims, arguments)


def _anneal(
    problem: Instance,
    start: Ints,
    stage: int,
    n_moves: float,
    move: Callable[..., None],
    arguments: tuple[object, ...],
) -> tuple[Ints, tuple[TraceEntry, ...]]:
    (n_satellites, n_ues), kind = problem.network.allowed.shape, problem.goal.utility
    exponent = 1.0 if kind == SUM_RATE_PER_WATT else SERVICE_EXPONENT
    weights = np.full(n_ues, problem.budget.chain_power_w / exponent + 1e-9)
    state = _Annealing(
        np.tile(start.ravel(), (2, 1)), np.zeros(2), np.zeros(n_ues), weights, np.ones(n_satellites)
    )
    cycles = cooling_cycles(n_ues)[-5:]
    n_links = int(problem.network.allowed.sum())
    n_moves = min(n_moves * min(1, 10 / n_ues), 100 * 2.0 ** min(n_links, 20))
    n_moves /= _FAIR_COST if kind == FAIRNESS else 1
    n_each = math.ceil(n_moves / sum(map(len, cycles)))

    def cooled() -> Iterator[TraceEntry]:
        for cycle, temperatures in enumerate(cycles, 1):
            if cycle == len(cycles):
                state.choices[_CURRENT] = state.choices[_BEST]
            for step, temperature in enumerate(temperatures):
                seeds = problem.seed, problem.deployment, stage, cycle, step
                key = kernel_key(Stream.UTILITY, *seeds)
                move(*arguments, state, kind, key, temperature, n_each)
            yield TraceEntry(stage, cycle, float(state.values[_BEST]) / NATS_PER_BIT)

    trace = tuple(cooled())
    return state.choices[_BEST].reshape(start.shape), trace


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def _floor(state: _Annealing, solver: SumRateSolver, move: int, loss: float) -> float:
    """Put the solver at the current choice, and return what a move must beat to be taken."""
    _copy(state.received, solver.received)
    _copy(state.weights, solver.weights)
    _copy(state.multipliers, solver.multipliers)
    solver.uplink_w[:] = 0.0
    floor: float = state.values[_CURRENT] * math.exp(-loss) if move else 0.0
    return floor


@inlined
def _accept(state: _Annealing, solver: SumRateSolver, choice: Ints, value: float) -> None:
    _copy(solver.received, state.received)
    _copy(solver.weights, state.weights)
    _copy(solver.multipliers, state.multipliers)
    for kept in (_CURRENT, _BEST):
        if kept == _CURRENT or value > state.values[_BEST]:
            state.values[kept] = value
            _copy(choice, state.choices[kept])


@kernel
def _move_links(
    table: GainTable,
    moves: Moves,
    chains: Ints,
    sample: Ints,
    solver: SumRateSolver,
    state: _Annealing,
    kind: int,
    key: np.uint64,
    temperature: float,
    n_moves: int,
) -> None:
    """`chains` is a flat view of those of `moves`."""
    for move in range(n_moves + 1):
        counter = (move + 1) * (DRAWS_PER_MOVE + 1)
        _copy(state.choices[_CURRENT], chains)
        if move > 0 and propose(moves, key, counter) <= 0:
            continue
        for satellite in range(len(sample)):
            sample[satellite] = rank(moves.numbering, satellite, moves.chains[satellite])
        circuit_w = choose_sample(table, sample, solver.streams)
        if circuit_w >= 0:
            loss = -temperature * math.log(1 - uniform(key, counter - 1))
            floor = _floor(state, solver, move, loss)
            utility = Utility(kind, table.source.budget.pa_efficiency, circuit_w)
            value = utility_of_links(table.links, solver, utility, floor)
            if value > floor:
                _accept(state, solver, chains, value)


@kernel
def _move_aims(
    budget: Budget,
    moves: AimMoves,
    chains: AimedChains,
    solver: SumRateSolver,
    state: _Annealing,
    kind: int,
    key: np.uint64,
    temperature: float,
    n_moves: int,
) -> None:
    aims = chains.beamformers.aims
    for move in range(n_moves + 1):
        counter, circuit_w = (move + 1) * (DRAWS_PER_AIM_MOVE + 1), budget.idle_power_w
        _copy(state.choices[_CURRENT], aims)
        if move > 0 and not reaim(chains.gains, moves, aims, key, counter):
            continue
        for aim in aims:
            circuit_w += budget.chain_power_w * (aim != IDLE)
        floor = _floor(state, solver, move, -temperature * math.log(1 - uniform(key, counter - 1)))
        utility = Utility(kind, budget.pa_efficiency, circuit_w)
        value = utility_of_aims(chains, solver, utility, floor)
        if value > floor:
            _accept(state, solver, aims, value)
