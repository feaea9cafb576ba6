"""The scalar search of problem P2 (Algorithm 1), on eight samples at once.

In place of bisection, Newton steps in log P go to the worst UE's peak, or to the kink where
another UE becomes the worst. A bracket guards them. No lane depends on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined
from leoopt.compiled.lanes import (
    WIDTH,
    Lanes,
    greater,
    lesser,
    load_whole,
    repeated,
    set_bits,
    store_whole,
    where,
)
from leoopt.compiled.rate import rate_curve
from leoopt.core.arrays import Floats
from leoopt.model.rate import NATS_PER_BIT

# Rows of `Block.power`: P_cir, the amplifiers' draw per watt of level, and P_eff.
CIRCUIT, DRAW, CEILING = range(3)

_MAX_STEPS = 200
_STEPS_BEFORE_BISECTING = 20
# What the amplifiers draw at the first level tried, as a share of the circuit power.
_FIRST_GUESS = 0.3


class Block(NamedTuple):
    """Eight samples, one per column. `signal` and `clutter` are a and b of Eq. 64, by UE."""

    signal: Floats
    clutter: Floats
    power: Floats
    rate: Floats
    slope: Floats


def empty_block(n_ues: int) -> Block:
    """Space for a block."""
    signal, clutter, rate, slope = np.empty((4, n_ues, WIDTH))
    return Block(signal, clutter, np.empty((3, WIDTH)), rate, slope)


@inlined
def best_level(
    block: Block, demands: Floats, tolerance: float, sum_rate: bool
) -> tuple[Lanes, Lanes]:
    """Each sample's best efficiency, and the level in W that gives it."""
    circuit_w, draw = load_whole(block.power, CIRCUIT, 0), load_whole(block.power, DRAW, 0)
    ceiling_w = load_whole(block.power, CEILING, 0)
    level_w = lesser(_FIRST_GUESS * circuit_w / draw, ceiling_w)
    low_w, high_w, efficiency = repeated(0.0), repeated(math.inf), repeated(0.0)
    searching = ceiling_w > 0
    for n_steps in range(_MAX_STEPS):
        rate, slope, bend = _throughput(block, demands, level_w, sum_rate)
        searching = searching & (rate > 0)
        # Newton's step on log(slope * P_tot / (rate * P_amplifiers)), which is 0 at the peak.
        spent = 1 + circuit_w / (draw * level_w)
        step = _near_log(slope * spent / rate) / greater(
            bend / slope + slope / rate - 1 / spent, 1e-12
        )
        step = greater(lesser(step, 1.5), -1.5)
        rising = step > 0
        low_w, high_w = where(rising, level_w, low_w), where(rising, high_w, level_w)
        if not sum_rate:
            step = _stop_at_kink(block, rate, slope, spent, step)
        target_w = lesser(level_w * (2 + step) / (2 - step), ceiling_w)

        # Newton's error is about the square of its last step, so that one needs no new logs.
        arrived = step * step <= 0.1 * tolerance
        stuck = lesser(high_w, ceiling_w) - low_w <= tolerance * level_w
        moved = where(arrived, _near_log(target_w / level_w), 0.0)
        reached = rate + slope * moved if sum_rate else _least_rate(block, moved)
        final_w = where(arrived, target_w, level_w)
        efficiency = where(searching, reached / (circuit_w + draw * final_w), efficiency)

        if n_steps < _STEPS_BEFORE_BISECTING or n_steps % 2 == 0:
            inside = (low_w < target_w) & (target_w < high_w)
            target_w = where(inside, target_w, (low_w + lesser(high_w, ceiling_w)) / 2)
        else:
            target_w = (low_w + lesser(high_w, ceiling_w)) / 2
        level_w = where(searching, where(arrived | stuck, final_w, target_w), level_w)
        searching = searching & ~(arrived | stuck)
        if set_bits(searching) == 0:
            break
    return efficiency, level_w


@inlined
def _near_log(ratio: Lanes) -> Lanes:
    """log to third order around 1, and the exact inverse of (2 + step) / (2 - step)."""
    return 2 * (ratio - 1) / (ratio + 1)


@inlined
def _throughput(
    block: Block, demands: Floats, level_w: Lanes, sum_rate: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """The numerator R of the efficiency, with P R' and -P^2 R''."""
    total = repeated(0.0 if sum_rate else math.inf)
    total_slope = total_bend = repeated(0.0)
    for ue in range(len(demands)):
        weight = 1 / (NATS_PER_BIT if sum_rate else demands[ue])
        wanted = load_whole(block.signal, ue, 0) * level_w
        unwanted = load_whole(block.clutter, ue, 0) * level_w
        rate, slope, bend = rate_curve(wanted, unwanted, weight)
        if sum_rate:
            total, total_slope, total_bend = total + rate, total_slope + slope, total_bend + bend
        else:
            store_whole(block.rate, ue, 0, rate)
            store_whole(block.slope, ue, 0, slope)
            worse = rate < total
            total, total_slope = where(worse, rate, total), where(worse, slope, total_slope)
            total_bend = where(worse, bend, total_bend)
    return total, total_slope, total_bend


@inlined
def _stop_at_kink(block: Block, least: Lanes, slope: Lanes, spent: Lanes, step: Lanes) -> Lanes:
    """Shorten the step to where it meets a UE whose own efficiency falls in that direction."""
    for ue in range(len(block.rate)):
        own_rate, own_slope = load_whole(block.rate, ue, 0), load_whole(block.slope, ue, 0)
        lead, closing = own_rate - least, slope - own_slope
        meets = ((own_slope * spent - own_rate) * step < 0) & (closing * step > lead)
        step = where(meets, lead / closing, step)
    return step


@inlined
def _least_rate(block: Block, step: Lanes) -> Lanes:
    least = repeated(math.inf)
    for ue in range(len(block.rate)):
        least = lesser(least, load_whole(block.rate, ue, 0) + load_whole(block.slope, ue, 0) * step)
    return least
