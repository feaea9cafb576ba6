"""The score of a sample at its best common power level (problem P2, Algorithm 1).

At level P the SINR of UE k is a[k] P / (b[k] P + 1) (eq:52). In place of bisection, Newton steps
in log P go to the worst UE's peak, or to the kink where another UE becomes the worst.
"""

import math

import numpy as np

from leoopt.arrays import Floats, Ints
from leoopt.kernels import inlined, kernel
from leoopt.search.table import Table, row_of

# Below every sample that merely misses UEs.
NOT_OFFERED = -1e9

_SIGNAL, _CLUTTER, _RATE, _SLOPE = range(4)
_MAX_STEPS = 200
# What the amplifiers draw at the first level tried, as a share of the circuit power.
_FIRST_GUESS = 0.3


def common_power_scores(
    table: Table, samples: Ints, tolerance: float, sum_rate: bool = False, floor: float = 0.0
) -> tuple[Floats, Floats]:
    """The efficiency and the best level in W of samples that serve every UE.

    The efficiency is demand-aware, or with `sum_rate` the sum rate over the total power.
    One below `floor` may be only an upper bound.
    """
    n_ues = len(table.source.weights)
    scores, levels_w = np.empty(len(samples)), np.empty(len(samples))
    streams = np.empty((n_ues, samples.shape[1] + 1), dtype=np.int64)
    # The margin keeps the search's own error from lifting a score past its bound.
    goal = (tolerance, floor / (1 + tolerance + 1e-9))
    _score(table, samples, goal, sum_rate, np.empty((4, n_ues)), streams, scores, levels_w)
    return scores, levels_w


def shared_power_w(rf_chains: Ints, weights: Floats, level_w: float) -> Floats:
    """(L, K): each active satellite's `level_w`, split among its UEs in proportion to weight."""
    served = (rf_chains > 0) * weights
    totals = served.sum(axis=1, keepdims=True)
    power_w: Floats = level_w * served / np.where(totals > 0, totals, 1)
    return power_w


@kernel
def _score(
    table: Table,
    samples: Ints,
    goal: tuple[float, float],
    sum_rate: bool,
    terms: Floats,
    streams: Ints,
    scores: Floats,
    levels_w: Floats,
) -> None:
    rows, budget = table.rows, table.source.budget
    for sample in range(len(samples)):
        for ue in range(len(streams)):
            terms[_SIGNAL, ue] = terms[_CLUTTER, ue] = 0.0
            streams[ue, 0] = 0
        circuit_w, zeta_sum, zeta_max, offered = budget.idle_power_w, 0.0, 0.0, True
        for satellite in range(samples.shape[1]):
            row = row_of(table, satellite, samples[sample, satellite])
            offered &= rows.n_links[row] >= 0
            if rows.n_links[row] > 0:
                _add_row(table, row, terms, streams)
                circuit_w += rows.n_chains[row] * budget.chain_power_w
                zeta_sum += rows.zeta[row]
                zeta_max = max(zeta_max, rows.zeta[row])
        if not offered:
            scores[sample], levels_w[sample] = NOT_OFFERED, 0.0
            continue
        for ue in range(len(streams)):
            terms[_SIGNAL, ue] *= terms[_SIGNAL, ue]
        draw, ceiling_w = zeta_sum / budget.pa_efficiency, budget.max_power_w / zeta_max
        if sum_rate:
            found = _best_sum_rate(terms, circuit_w, draw, ceiling_w, goal)
        else:
            found = _best_min_rate(terms, budget.demands, circuit_w, draw, ceiling_w, goal)
        scores[sample], levels_w[sample] = found


@inlined
def _add_row(table: Table, row: int, terms: Floats, streams: Ints) -> None:
    """Add one satellite. `streams[u]` holds a count, then the links that carry u's stream."""
    rows, links, n_ues = table.rows, table.links, len(streams)
    for ue in range(n_ues):
        terms[_SIGNAL, ue] += rows.totals[row, 0, ue]
        terms[_CLUTTER, ue] += rows.totals[row, 1, ue]
    for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
        stream = links.ue[link]
        for position in range(streams[stream, 0]):
            other = streams[stream, position + 1]
            weight = 2 * rows.amplitude[link] * rows.amplitude[other]
            for ue in range(n_ues):
                terms[_CLUTTER, ue] += weight * (
                    links.leak_re[link, ue] * links.leak_re[other, ue]
                    + links.leak_im[link, ue] * links.leak_im[other, ue]
                )
        streams[stream, 0] += 1
        streams[stream, streams[stream, 0]] = link


@inlined
def log_one_plus(value: float) -> float:
    """log1p, by the faster log wherever that loses no digits that matter."""
    return math.log(1 + value) if value > 1e-3 else math.log1p(value)


@inlined
def _rate(signal: float, clutter: float, level_w: float) -> tuple[float, float, float]:
    """A UE's rate in nats, its derivative in log P, and P^2 times minus its second in P."""
    unwanted = clutter * level_w
    wanted = signal * level_w
    per_disturbance, per_total = 1 / (unwanted + 1), 1 / (unwanted + wanted + 1)
    slope = wanted * per_disturbance * per_total
    bend = slope * (unwanted * per_disturbance + (unwanted + wanted) * per_total)
    return log_one_plus(wanted * per_disturbance), slope, bend


@inlined
def _tangent_bound(rate: float, slope: float, circuit_w: float, amplifiers_w: float) -> float:
    """No level does better: the rate is concave in P, so it lies below its tangent."""
    return max((rate - slope) / circuit_w, slope / amplifiers_w)


@inlined
def _step_to_peak(rate: float, slope: float, bend: float, circuit_over_draw: float) -> float:
    """Newton's step in log P on log(slope (1 + P_cir / P_amp) / rate), which is 0 at the peak."""
    excess = slope * (1 + circuit_over_draw) / rate
    fall = bend / slope - 1 + slope / rate + circuit_over_draw / (1 + circuit_over_draw)
    return min(3.0, max(-3.0, math.log(excess) / max(fall, 1e-12)))


@inlined
def _advance(
    level_w: float, step: float, low_w: float, high_w: float, ceiling_w: float, n_steps: int
) -> float:
    """Take the step if it stays inside the bracket; else bisect, as ever more often in time."""
    target_w = min(level_w * math.exp(step), ceiling_w)
    if low_w < target_w < high_w and (n_steps < 12 or n_steps % 2 == 0):
        return target_w
    return (low_w + min(high_w, ceiling_w)) / 2


@inlined
def _best_min_rate(
    terms: Floats,
    demands: Floats,
    circuit_w: float,
    draw: float,
    ceiling_w: float,
    goal: tuple[float, float],
) -> tuple[float, float]:
    level_w, low_w, high_w = min(_FIRST_GUESS * circuit_w / draw, ceiling_w), 0.0, math.inf
    (tolerance, floor), n_steps = goal, 0
    while True:
        worst, least, worst_bend = 0, math.inf, 0.0
        for ue in range(len(demands)):
            rate, slope, bend = _rate(terms[_SIGNAL, ue], terms[_CLUTTER, ue], level_w)
            per_demand = 1 / demands[ue]
            terms[_RATE, ue], terms[_SLOPE, ue] = rate * per_demand, slope * per_demand
            if rate * per_demand < least:
                worst, least, worst_bend = ue, rate * per_demand, bend * per_demand
        if not least > 0:
            return 0.0, level_w
        bound = _tangent_bound(least, terms[_SLOPE, worst], circuit_w, draw * level_w)
        if bound < floor:
            return bound, level_w
        ratio = circuit_w / (draw * level_w)
        step = _step_to_peak(least, terms[_SLOPE, worst], worst_bend, ratio)
        low_w, high_w = (level_w, high_w) if step > 0 else (low_w, level_w)
        n_steps += 1
        if min(high_w, ceiling_w) - low_w <= tolerance * level_w or n_steps == _MAX_STEPS:
            return least / (circuit_w + draw * level_w), level_w

        # Stop at the kink with any UE whose own efficiency falls in this direction.
        for ue in range(len(demands)):
            lead, closing = terms[_RATE, ue] - least, terms[_SLOPE, worst] - terms[_SLOPE, ue]
            falls = (terms[_SLOPE, ue] * (1 + ratio) - terms[_RATE, ue]) * step < 0
            if falls and closing * step > lead:
                step = lead / closing
        # Newton's error is about the square of its last step, so that one needs no new logs.
        if step * step <= 0.1 * tolerance:
            target_w = min(level_w * (1 + step + step * step / 2), ceiling_w)
            step = step if target_w < ceiling_w else math.log(target_w / level_w)
            least = math.inf
            for ue in range(len(demands)):
                least = min(least, terms[_RATE, ue] + terms[_SLOPE, ue] * step)
            return least / (circuit_w + draw * target_w), target_w
        level_w = _advance(level_w, step, low_w, high_w, ceiling_w, n_steps)


@inlined
def _best_sum_rate(
    terms: Floats, circuit_w: float, draw: float, ceiling_w: float, goal: tuple[float, float]
) -> tuple[float, float]:
    level_w, low_w, high_w = min(_FIRST_GUESS * circuit_w / draw, ceiling_w), 0.0, math.inf
    (tolerance, floor), n_steps = goal, 0
    while True:
        total = total_slope = total_bend = 0.0
        for ue in range(terms.shape[1]):
            rate, slope, bend = _rate(terms[_SIGNAL, ue], terms[_CLUTTER, ue], level_w)
            total, total_slope, total_bend = total + rate, total_slope + slope, total_bend + bend
        if not total > 0:
            return 0.0, level_w
        bound = _tangent_bound(total, total_slope, circuit_w, draw * level_w) / math.log(2)
        if bound < floor:
            return bound, level_w
        step = _step_to_peak(total, total_slope, total_bend, circuit_w / (draw * level_w))
        low_w, high_w = (level_w, high_w) if step > 0 else (low_w, level_w)
        n_steps += 1
        if abs(step) <= tolerance or low_w == ceiling_w or n_steps == _MAX_STEPS:
            return total / math.log(2) / (circuit_w + draw * level_w), level_w
        level_w = _advance(level_w, step, low_w, high_w, ceiling_w, n_steps)
