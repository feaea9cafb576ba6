"""The plans that an annealing has solved, and what the current one says about its neighbours.

Most moves lead to a plan that was seen before, or to one that is plainly worse. Neither is solved.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, uniform
from leoopt.compiled.links import sinr_for
from leoopt.compiled.table import GainTable
from leoopt.core.arrays import Floats, Ints
from leoopt.power.duality import MARGINAL_W, SERVICE, UNMET
from leoopt.power.exact import PowerSolver
from leoopt.power.interior import FLOOR, GAP, RECORD
from leoopt.power.mmse_links import Streams, mmse_beamformer
from leoopt.search.scoring import choose_sample, exact_score

# Rows of a plan's record. Those by UE are lambda, s, the cost of a unit of s, and the interference.
FIGURES, _UPLINK, _SIGNAL, _COST, _INTERFERENCE, _MULTIPLIERS = range(6)
# Its figures: a hash of the plan, its score, how far too high that may be, and so on.
_HASH, SCORE, _ERROR, _CIRCUIT, _MARGINAL, _AMPLIFIERS, BINDS = range(7)

_MAX_RECORDS, _MAX_BYTES = 2**15, 2**24
# A move is taken to leave at least this share of the interference, and of the amplifiers' draw.
_KEPT = 0.75


class Visits(NamedTuple):
    """Plans are given by their configurations, (L,): the current one, the next, and the best.

    Attributes
    ----------
    best_score : (1,)
    current : the record of `sample`
    records : of earlier plans, each in the place that its hash gives it
    """

    sample: Ints
    trial: Ints
    best: Ints
    best_score: Floats
    current: Floats
    records: Floats
    spare_w: Floats


def no_visits(start: Ints, n_ues: int) -> Visits:
    """Before the first solve."""
    record = np.zeros((_MULTIPLIERS + 1, max(n_ues, len(start), BINDS + 1)))
    records = np.zeros((min(_MAX_RECORDS, _MAX_BYTES // record.nbytes + 1), *record.shape))
    plans = start.copy(), start.copy(), start.copy()
    return Visits(*plans, np.zeros(1), record, records, np.zeros(len(start)))


@inner
def visit(
    table: GainTable, solver: PowerSolver, visits: Visits, floor: float, gap: float
) -> tuple[bool, bool]:
    """Go to the trial plan if its score, to a relative `gap`, is above `floor`.

    Returns whether it had to solve, and whether it went.
    """
    hashed, enough = 0.0, solver.work.enough
    for satellite, number in enumerate(visits.trial):
        hashed = (hashed + uniform(np.uint64(satellite), number + 1)) % 1.0
    record = visits.records[int(hashed * len(visits.records))]
    figures = record[FIGURES]
    solves = figures[_HASH] != hashed or (figures[SCORE] > floor and figures[_ERROR] > 10 * gap)
    if solves:
        n_steps = solver.work.n_steps[0]
        enough[FLOOR], enough[GAP] = floor, gap
        enough[RECORD] = max(floor, visits.best_score[0] * (1 + gap))
        figures[SCORE] = exact_score(table, visits.trial, solver, floor)
        figures[_HASH], figures[_ERROR] = hashed, math.inf
        if figures[SCORE] > floor:
            is_rough = solver.work.n_steps[0] > n_steps and figures[SCORE] < enough[RECORD]
            figures[_ERROR] = gap * is_rough
            figures[_CIRCUIT] = choose_sample(table, visits.trial, solver.streams)
            _note_optimum(table, solver, record)
    if not figures[SCORE] > floor:
        return solves, False
    sure = figures[SCORE] / (1 + figures[_ERROR])
    for satellite, number in enumerate(visits.trial):
        visits.sample[satellite] = number
        if sure > visits.best_score[0]:
            visits.best[satellite] = number
    visits.best_score[0] = max(visits.best_score[0], sure)
    for row in range(len(record)):
        for column in range(record.shape[1]):
            visits.current[row, column] = record[row, column]
    return solves, True


@inlined
def _note_optimum(table: GainTable, solver: PowerSolver, record: Floats) -> None:
    state, budget, figures = solver.state, table.source.budget, record[FIGURES]
    figures[_MARGINAL], figures[_AMPLIFIERS], figures[BINDS] = state.figures[MARGINAL_W], 0.0, 0.0
    for satellite, multiplier in enumerate(state.multipliers):
        record[_MULTIPLIERS, satellite] = multiplier
        figures[_AMPLIFIERS] += state.loads_w[satellite] / budget.pa_efficiency
        figures[BINDS] += multiplier > 1
    for ue, received in enumerate(state.received):
        sinr = sinr_for(state.figures[SERVICE] * budget.demands[ue])
        record[_UPLINK, ue], record[_SIGNAL, ue] = state.uplink_w[ue], received
        record[_INTERFERENCE, ue] = received / sinr - 1
        record[_COST, ue] = mmse_beamformer(
            table.links, solver.streams, ue, state.uplink_w, state.multipliers
        )


@inlined
def circuit_loss(visits: Visits, circuit_w: float) -> float:
    """The relative fall in score from a new circuit power, to first order."""
    figures = visits.current[FIGURES]
    loss: float = (circuit_w - figures[_CIRCUIT]) / figures[_MARGINAL]
    return loss


@inlined
def stream_loss(table: GainTable, streams: Streams, visits: Visits, ue: int) -> float:
    """The same from a UE's new links, if rates and Lagrange multipliers stayed as they are."""
    current = visits.current
    uplink_w = current[_UPLINK, : len(streams.count)]
    cost = mmse_beamformer(table.links, streams, ue, uplink_w, current[_MULTIPLIERS])
    rise_w = current[_SIGNAL, ue] * (cost - current[_COST, ue]) / table.source.budget.pa_efficiency
    loss: float = rise_w / current[FIGURES, _MARGINAL]
    return loss


@inlined
def overloads(
    table: GainTable, streams: Streams, visits: Visits, circuit_w: float, floor: float
) -> bool:
    """Whether new links lack the power for the service that the score `floor` needs.

    The multipliers cannot tell, as they price only the limits that bind already.
    """
    links, budget, current, spare_w = (
        table.links,
        table.source.budget,
        visits.current,
        visits.spare_w,
    )
    total_w = circuit_w + _KEPT * current[FIGURES, _AMPLIFIERS]
    service = floor / UNMET if floor < UNMET**0.5 else max(budget.min_service, floor * total_w)
    spare_w[:] = budget.max_power_w
    # A shared UE may have all that the others leave on its satellites.
    for is_shared in (False, True):
        for ue, count in enumerate(streams.count):
            if (count > 1) != is_shared:
                continue
            # Much interference is a matter of one close UE, which the move may take away.
            noise = 1 + _KEPT * min(current[_INTERFERENCE, ue], 1.0)
            needed, signal = sinr_for(service * budget.demands[ue]) * noise, 0.0
            for link in streams.link[ue, :count]:
                satellite, per_watt = (
                    links.satellite[link],
                    links.gain[link] ** 2 / links.beta[link],
                )
                signal += math.sqrt(spare_w[satellite] * per_watt)
                spare_w[satellite] -= 0.0 if is_shared else needed / per_watt
            if not signal * signal >= needed:
                return True
    return False
