"""The weighted sum rate less the radiated power, over the beamformers x of fixed links or aims.

    maximise sum of w_k log(1 + SINR_k(x)) - sum of P_tx,l(x)   subject to   P_tx,l(x) <= P_max.

The KKT conditions are those of `power.duality`, with the uplink powers
lambda_k = w_k s_k / (D_k (D_k + s_k)) for the received power s and the interference plus noise D.
Interference pricing (Huang, Berry and Honig, 2006) solves them one stream at a time: the MMSE
beamformer at lambda, then the best s at that cost. It ends where WMMSE does, at a local optimum,
but in a few sweeps even at a high SINR. The sum of the rates' logarithms is the same problem with
w_k in inverse proportion to UE k's rate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel, template
from leoopt.compiled.links import Links, rate_at
from leoopt.compiled.simd import WIDTH, load, store
from leoopt.core.arrays import Floats
from leoopt.power.mmse_links import Streams, empty_streams, mmse_beamformer, stream_interference

Gains = TypeVar("Gains")

_MAX_SWEEPS, _TOLERANCE = 60, 1e-7
# Loads aim this far below the limit.
_MARGIN = 1 - 1e-10


class SumRateSolver(NamedTuple):
    """The chosen links, the weights in watts for each nat/s/Hz, and the solver's memory.

    Link i of stream k has the amplitude `streams.beamformer[k, i] * sqrt(received[k])`.

    Attributes
    ----------
    received, uplink_w, multipliers, coupling : as in `PowerState`; the first three are the start
    unwanted : (K,), D
    others, cost_w : (K,), D without the stream's own part, and the cost of a unit of s
    loads_w : (K, L), what each satellite radiates for a unit of s
    shift : (K, L), how fast a shared stream leaves a satellite as its multiplier rises
    fair_w : (1,); if above 0, the weight of each rate's logarithm, which then sets `weights`
    """

    streams: Streams
    weights: Floats
    max_power_w: float
    received: Floats
    uplink_w: Floats
    multipliers: Floats
    coupling: Floats
    unwanted: Floats
    others: Floats
    cost_w: Floats
    loads_w: Floats
    shift: Floats
    fair_w: Floats


def sum_rate_solver(n_satellites: int, n_ues: int, max_power_w: float) -> SumRateSolver:
    """Memory for plans of this size, with no links chosen."""
    weights, received, uplink_w, *by_ue = np.zeros((6, n_ues))
    start = received, uplink_w, np.ones(n_satellites), np.zeros((n_ues, n_ues))
    streams, by_link = empty_streams(n_satellites, n_ues), np.zeros((2, n_ues, n_satellites))
    memory = *start, *by_ue, *by_link, np.zeros(1)
    return SumRateSolver._make((streams, weights, max_power_w, *memory))


@inlined
def best_snr(gain: float, ratio: float) -> float:
    """The z >= 0 that maximises gain * log(1 + z / (1 + ratio z)) - z."""
    root = math.sqrt(1 + 4 * ratio * (ratio + 1) * gain)
    return max(2 * (gain - 1) / (2 * ratio + 1 + root), 0.0)


@inner
def _fair_snr(gain: float, ratio: float) -> float:
    """The z that maximises gain * log(log(1 + z / (1 + ratio z))) - z, by Newton's method."""
    z = gain / math.sqrt(1 + ratio * (ratio + 1) * gain)
    for _ in range(20):
        unwanted, total = 1 + ratio * z, 1 + (ratio + 1) * z
        product = math.log1p(z / unwanted) * unwanted * total
        step = math.log(gain / product) / (z / product + 2 - 1 / unwanted - 1 / total)
        z *= math.exp(step)
        if not abs(step) > 1e-4:
            break
    return z


@kernel
def maximise_sum_rate(links: Links, solver: SumRateSolver, floor: float) -> float:
    """`ascend`, over the amplitudes of the links chosen in the solver."""
    return ascend(_set_beamformer, links, solver, floor)


@template
def ascend(
    set_beamformer: Callable[[Gains, SumRateSolver, int], None],
    gains: Gains,
    solver: SumRateSolver,
    floor: float,
) -> float:
    """The objective at the solver's last powers, which keep the limits.

    `set_beamformer` sets a stream's `coupling`, `cost_w`, `loads_w` and `shift`. It gives up early
    where the objective seems to stay below `floor`.
    """
    counts, received, unwanted = solver.streams.count, solver.received, solver.unwanted
    unwanted[:] = 1.0
    for ue in range(len(counts)):
        start, received[ue] = received[ue], 0.0
        if counts[ue] > 0:
            set_beamformer(gains, solver, ue)
            _set_received(solver, ue, start)
    value, fair_w, step = -math.inf, solver.fair_w[0], 1.0
    for sweep in range(_MAX_SWEEPS):
        for ue in range(len(counts)):
            if counts[ue] > 0:
                _switch_off(solver, ue)
                set_beamformer(gains, solver, ue)
                _set_received(solver, ue, _best_received(solver, ue, solver.cost_w[ue]))
        for satellite in range(len(solver.multipliers)):
            _update_multiplier(solver, satellite, step)
        for satellite in range(len(solver.multipliers)):
            _keep_limit(solver, satellite)
        before, value, scale = value, 0.0, 0.0
        for ue in range(len(counts)):
            if counts[ue] > 0:
                rate = rate_at(received[ue] / unwanted[ue])
                scale += fair_w or solver.weights[ue] * rate
                value -= received[ue] * sum(solver.loads_w[ue])
                if fair_w:
                    value += fair_w * math.log(rate + 1e-100)
        value += scale
        if fair_w and value < before:  # satellites that share streams can overshoot in turn
            step = max(0.6 * step, 0.2)
        change = abs(value - before)
        if not change > _TOLERANCE * scale or (sweep > 0 and value + 3 * change < floor):
            break
    return value


@inlined
def _set_beamformer(links: Links, solver: SumRateSolver, ue: int) -> None:
    streams = solver.streams
    cost_w = mmse_beamformer(links, streams, ue, solver.uplink_w, solver.multipliers)
    stream_interference(links, streams, ue, solver.coupling[ue])
    solver.loads_w[ue] = 0.0
    for index in range(streams.count[ue]):
        link, amplitude = streams.link[ue, index], streams.beamformer[ue, index]
        part = max(links.gain[link] * amplitude, 1e-12)
        solver.loads_w[ue, links.satellite[link]] = load_w = links.beta[link] * amplitude**2
        solver.shift[ue, links.satellite[link]] = load_w * (1 - part) / (part * cost_w)
    solver.cost_w[ue] = max(cost_w - solver.uplink_w[ue] * solver.coupling[ue, ue], 1e-14 * cost_w)


@inner
def _set_received(solver: SumRateSolver, stream: int, new: float) -> None:
    rise, solver.received[stream] = new - solver.received[stream], new
    if solver.fair_w[0]:
        sinr = new / (solver.unwanted[stream] + rise * solver.coupling[stream, stream])
        solver.weights[stream] = solver.fair_w[0] / (math.log1p(sinr) + 1e-100)
    for ue in range(0, len(solver.received), WIDTH):
        unwanted = load(solver.unwanted, 0, ue) + rise * load(solver.coupling, stream, ue)
        wanted = load(solver.received, 0, ue)
        store(solver.unwanted, 0, ue, unwanted)
        uplink_w = load(solver.weights, 0, ue) * wanted / (unwanted * (unwanted + wanted))
        store(solver.uplink_w, 0, ue, uplink_w)


@inlined
def _best_received(solver: SumRateSolver, ue: int, cost_w: float) -> float:
    others: float = solver.others[ue]
    if solver.fair_w[0]:
        return others * _fair_snr(solver.fair_w[0] / (cost_w * others), solver.coupling[ue, ue])
    return others * best_snr(solver.weights[ue] / (cost_w * others), solver.coupling[ue, ue])


@inlined
def _switch_off(solver: SumRateSolver, ue: int) -> None:
    solver.others[ue] = max(solver.unwanted[ue] - solver.received[ue] * solver.coupling[ue, ue], 1)
    for other in range(len(solver.unwanted)):
        solver.unwanted[other] -= solver.received[ue] * solver.coupling[ue, other]
    solver.received[ue] = 0.0


@inlined
def _update_multiplier(solver: SumRateSolver, satellite: int, share: float) -> None:
    """Go a `share` of the way to the multiplier that just keeps the limit, by a guarded secant."""
    old = new = last = solver.multipliers[satellite]
    low, high, last_excess = 0.0, math.inf, 0.0
    for _ in range(40):
        load_w = 1e-300
        for ue in range(len(solver.received)):
            if solver.streams.count[ue] > 0 and solver.loads_w[ue, satellite] > 0:
                left = 1 / max(1 + (new - old) * solver.shift[ue, satellite], 0.1)
                unit_w = solver.loads_w[ue, satellite] * left
                cost_w = max(solver.cost_w[ue] + (new - old) * unit_w, unit_w)
                load_w += _best_received(solver, ue, cost_w) * unit_w * left
        if new == 1 and load_w <= solver.max_power_w:
            break
        excess = math.log(load_w / solver.max_power_w)
        if abs(excess) < 1e-6:
            break
        low, high = (new, high) if excess > 0 else (low, new)
        slope = math.log(new / last) / (last_excess - excess)
        step = excess * (slope if slope > 0 else 2.0)
        last, last_excess, new = new, excess, max(new * math.exp(min(max(step, -5), 5)), 1.0)
        if not low < new < high:
            new = math.sqrt(max(low, 1.0) * high)
    if share < 1:
        new = old * (new / old) ** share
    solver.multipliers[satellite] = new
    for ue in range(len(solver.received) if new != old else 0):
        if solver.streams.count[ue] == 1 and solver.loads_w[ue, satellite] > 0:
            unit_w = solver.loads_w[ue, satellite]
            cost_w = max(solver.cost_w[ue] + (new - old) * unit_w, unit_w)
            _set_received(solver, ue, _best_received(solver, ue, cost_w))


@inlined
def _keep_limit(solver: SumRateSolver, satellite: int) -> None:
    """Scale the satellite's streams down if it is over its limit."""
    load_w, limit_w = 0.0, solver.max_power_w * _MARGIN
    for ue in range(len(solver.received)):
        load_w += solver.received[ue] * solver.loads_w[ue, satellite]
    for ue in range(len(solver.received) if load_w > limit_w else 0):
        if solver.received[ue] * solver.loads_w[ue, satellite] > 0:
            _set_received(solver, ue, solver.received[ue] * limit_w / load_w)
