"""The virtual uplink with free weights: the best direction of one stream, at given prices.

With the prices and tariffs of `leoopt.power.uplink`, weights v cost v^H M v, whichever stream they
carry. If m is the mean channel to a UE, the cheapest way to bring it a unit of signal is
v = M^-1 m^H / (m M^-1 m^H), over the chains that may send its stream.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.lanes import WIDTH, lane_numbers, lane_sum, load, repeated, store, where
from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.design import IDLE
from leoopt.power.state import RADIATED, TARGET, PowerState


class Directions(NamedTuple):
    """The aims, and each stream's weights for a unit of signal amplitude.

    Attributes
    ----------
    aims : (L N_RF,), by chain
    form : M, by chain; only the entries of active chains of partners are set
    count, chain, weight : (K,), (K, n), (K, n), the chains of each stream and its weights on them
    loads_w : (K, L), what each satellite radiates for a unit of each stream's signal
    """

    aims: Ints
    form: Complexes
    count: Ints  # type: ignore[assignment]
    chain: Ints
    weight: Complexes
    loads_w: Floats
    factors: Complexes


def empty_directions(gains: ChainGains) -> Directions:
    """All chains off."""
    (n_chains, n_ues), most = gains.row.shape, int(gains.n_senders.max()) * gains.n_rf
    return Directions(
        aims=np.full(n_chains, IDLE),
        form=np.zeros((n_chains, n_chains), dtype=np.complex128),
        count=np.zeros(n_ues, dtype=np.int64),
        chain=np.zeros((n_ues, most), dtype=np.int64),
        weight=np.zeros((n_ues, most), dtype=np.complex128),
        loads_w=np.zeros((n_ues, len(gains.partners))),
        factors=np.zeros((most, most), dtype=np.complex128),
    )


@inlined
def _priced(real: Floats, imag: Floats, row: int, other: int, prices: Floats) -> complex:
    """The sum over the UEs of price times conj(amplitude of `row`) times amplitude of `other`."""
    total_re, total_im = repeated(0.0), repeated(0.0)
    for ue in range(0, len(prices), WIDTH):
        price = load(prices, 0, ue)
        one_re, one_im = price * load(real, row, ue), price * load(imag, row, ue)
        two_re, two_im = load(real, other, ue), load(imag, other, ue)
        total_re += one_re * two_re + one_im * two_im
        total_im += one_re * two_im - one_im * two_re
    return complex(lane_sum(total_re), lane_sum(total_im))


@inlined
def price_chain(
    gains: ChainGains,
    aims: Ints,
    form: Complexes,
    prices: Floats,
    tariffs: Floats,
    chain: int,
    end: int,
) -> None:
    """Set an active chain's row and column of M, as far as the satellites before `end` go."""
    row, own = gains.row[chain, aims[chain]], chain // gains.n_rf
    for satellite in range(end):
        if not gains.partners[own, satellite]:
            continue
        for other in range(satellite * gains.n_rf, (satellite + 1) * gains.n_rf):
            if aims[other] == IDLE:
                continue
            other_row = gains.row[other, aims[other]]
            entry = _priced(gains.steady_re, gains.steady_im, row, other_row, prices)
            if satellite == own:
                entry += _priced(gains.random_re, gains.random_im, row, other_row, prices)
                if other != chain:
                    entry += tariffs[own] * gains.overlap[row, aims[other]]
            form[chain, other], form[other, chain] = entry, entry.conjugate()
    dac_noise = repeated(0.0)
    for ue in range(0, len(prices), WIDTH):
        dac_noise += load(prices, 0, ue) * load(gains.dac_noise, row, ue)
    form[chain, chain] += lane_sum(dac_noise) + tariffs[own] * gains.radiated_w


@inner
def price_all(gains: ChainGains, aims: Ints, form: Complexes, state: PowerState) -> None:
    """Set M."""
    for chain in range(len(aims)):
        if aims[chain] != IDLE:
            end = chain // gains.n_rf + 1
            price_chain(gains, aims, form, state.prices, state.tariffs, chain, end)


@inlined
def reach(gains: ChainGains, directions: Directions, form: Complexes, stream: int) -> float:
    """m M^-1 m^H, the signal that a watt buys; zero if no chain may send the stream.

    It leaves the Cholesky factor of M, and the stream's weights half solved.
    """
    aims, factors, size = directions.aims, directions.factors, 0
    chains, half = directions.chain[stream], directions.weight[stream]
    for satellite in gains.senders[stream, : gains.n_senders[stream]]:
        for chain in range(satellite * gains.n_rf, (satellite + 1) * gains.n_rf):
            if aims[chain] != IDLE:
                chains[size] = chain
                size += 1
    directions.count[stream], signal = size, 0.0
    for index in range(size):
        chain, row = chains[index], gains.row[chains[index], aims[chains[index]]]
        rest = complex(gains.steady_re[row, stream], -gains.steady_im[row, stream])
        pivot = form[chain, chain].real
        for column in range(index):
            entry = form[chain, chains[column]]
            for middle in range(column):
                entry -= factors[index, middle] * factors[column, middle].conjugate()
            scale = factors[column, column].real
            factors[index, column] = entry = complex(entry.real * scale, entry.imag * scale)
            pivot -= entry.real**2 + entry.imag**2
            rest -= entry * half[column]
        # A chain that only repeats the others, to rounding, gets no weight.
        scale = 1 / math.sqrt(pivot) if pivot > 1e-12 * form[chain, chain].real else 0.0
        factors[index, index] = scale
        half[index] = complex(rest.real * scale, rest.imag * scale)
        signal += half[index].real ** 2 + half[index].imag ** 2
    return signal


@inner
def steer(gains: ChainGains, directions: Directions, state: PowerState) -> float:
    """Give every stream its best direction at the state's prices. Returns the watts saved."""
    price_all(gains, directions.aims, directions.form, state)
    factors, saving_w = directions.factors, 0.0
    for stream in range(len(state.prices)):
        signal, weights = (
            reach(gains, directions, directions.form, stream),
            directions.weight[stream],
        )
        for index in range(directions.count[stream] - 1, -1, -1):
            weights[index] = value = weights[index] * factors[index, index].real
            for column in range(index):
                weights[column] -= factors[index, column].conjugate() * value
            weights[index] = value * (1 / signal)
        _measure(gains, directions, stream, state.coupling)
        state.by_ue[RADIATED, stream] = cost = priced_load_w(directions, stream, state.tariffs)
        for ue in range(len(state.prices)):
            cost += state.prices[ue] * state.coupling[stream, ue]
        spent = state.prices[stream] / state.by_ue[TARGET, stream]
        saving_w += state.signals[stream] * (spent - cost)
    return saving_w


@inlined
def priced_load_w(directions: Directions, stream: int, tariffs: Floats) -> float:
    """What a unit of the stream's signal radiates, at the tariffs."""
    total = repeated(0.0)
    for satellite in range(0, len(tariffs), WIDTH):
        total += load(tariffs, 0, satellite) * load(directions.loads_w, stream, satellite)
    total_w: float = lane_sum(total)
    return total_w


@inlined
def _measure(gains: ChainGains, directions: Directions, stream: int, coupling: Floats) -> None:
    """Set what a unit of the stream's signal radiates, and adds to each UE's disturbance."""
    aims, size = directions.aims, directions.count[stream]
    chains, weights = directions.chain[stream], directions.weight[stream]
    for ue in range(0, len(coupling), WIDTH):
        steady_re = steady_im = random_re = random_im = total = repeated(0.0)
        for index in range(size):
            row = gains.row[chains[index], aims[chains[index]]]
            real, imag = weights[index].real, weights[index].imag
            gain_re, gain_im = load(gains.steady_re, row, ue), load(gains.steady_im, row, ue)
            steady_re += real * gain_re - imag * gain_im
            steady_im += real * gain_im + imag * gain_re
            gain_re, gain_im = load(gains.random_re, row, ue), load(gains.random_im, row, ue)
            random_re += real * gain_re - imag * gain_im
            random_im += real * gain_im + imag * gain_re
            total += (real * real + imag * imag) * load(gains.dac_noise, row, ue)
            if index + 1 == size or chains[index + 1] // gains.n_rf != chains[index] // gains.n_rf:
                total += random_re * random_re + random_im * random_im
                random_re = random_im = repeated(0.0)
        leak = steady_re * steady_re + steady_im * steady_im
        is_own = (lane_numbers() + ue > stream - 0.5) & (lane_numbers() + ue < stream + 0.5)
        store(coupling, stream, ue, total + where(is_own, repeated(0.0), leak))
    directions.loads_w[stream] = 0.0
    for index in range(size):
        satellite, weight = chains[index] // gains.n_rf, weights[index]
        row, together = gains.row[chains[index], aims[chains[index]]], weight * gains.radiated_w
        for other in range(index - 1, -1, -1):
            if chains[other] < satellite * gains.n_rf:
                break
            together += 2 * gains.overlap[row, aims[chains[other]]] * weights[other]
        directions.loads_w[stream, satellite] += (weight.conjugate() * together).real
