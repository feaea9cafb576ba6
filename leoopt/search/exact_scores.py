"""The score of a sample at its exact best powers."""

import numpy as np

from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.table import Table, row_of
from leoopt.core.arrays import Floats, Ints
from leoopt.power.exact import Solver, best_power, empty_solver
from leoopt.power.uplink import Streams, add_links
from leoopt.search.common_power import NOT_OFFERED


def solver_for(table: Table) -> Solver:
    """Memory for any sample of this table."""
    n_satellites, n_ues = table.source.beams.path_gain.shape
    return empty_solver(n_satellites, n_ues, n_satellites * table.rows.width)


def exact_scores(table: Table, samples: Ints, floor: float) -> Floats:
    """The objective of `joint`: `exact_score` of each sample."""
    scores = np.empty(len(samples))
    # The margin covers the solvers' tolerance, so the floor never changes who is above it.
    _score_all(table, samples, solver_for(table), floor * (1 - 1e-6), scores)
    return scores


@inlined
def choose_sample(table: Table, sample: Ints, streams: Streams) -> float:
    """Put a sample's links in `streams`. Returns its circuit power; -1 if it is not offered."""
    rows, budget = table.rows, table.source.budget
    streams.count[:] = 0
    n_chains = 0
    for satellite in range(len(sample)):
        row = row_of(table, satellite, sample[satellite])
        if rows.n_links[row] < 0:
            return -1.0
        add_links(streams, table.links, row * rows.width, rows.n_links[row])
        n_chains += rows.n_chains[row]
    return budget.idle_power_w + n_chains * budget.chain_power_w


@kernel
def exact_score(table: Table, sample: Ints, solver: Solver, floor: float) -> float:
    """The optimum of P4 for a sample that serves every UE; up to `floor`, perhaps a bound."""
    circuit_w = choose_sample(table, sample, solver.streams)
    if circuit_w < 0:
        return NOT_OFFERED
    return best_power(table.links, table.source.budget, circuit_w, solver, floor)


@kernel
def _score_all(table: Table, samples: Ints, solver: Solver, floor: float, scores: Floats) -> None:
    for index in range(len(samples)):
        scores[index] = exact_score(table, samples[index], solver, floor)
