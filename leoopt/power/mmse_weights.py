"""The MMSE beamformer of one stream in the dual uplink, over free complex weights v.

    minimise v^H M v   subject to   m v = 1,   M = sum of tau_l B_l + sum of lambda_k Q_k.

m is the mean channel to the stream's UE, v^H B_l v what satellite l radiates, and v^H Q_k v what
UE k receives. M is the uplink's covariance at the powers lambda and the multipliers tau of
`power.duality`. The solution is v = M^-1 m^H / (m M^-1 m^H), over the chains that may send it.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.chains import ChainGains
from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.simd import WIDTH, broadcast, lane_indices, load, reduce_add, store, where
from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.design import IDLE, Design
from leoopt.power.duality import RADIATED, TARGET, PowerState


class Beamformers(NamedTuple):
    """The aims, and each stream's weights for a unit of signal amplitude.

    Attributes
    ----------
    aims : (L N_RF,), by chain
    covariance : M, by chain; only the entries of active chains of partners are set
    count, chain, weight : (K,), (K, n), (K, n), the chains of each stream and its weights on them
    loads_w : (K, L), what each satellite radiates for a unit of each stream's signal
    """

    aims: Ints
    covariance: Complexes
    count: Ints  # type: ignore[assignment]
    chain: Ints
    weight: Complexes
    loads_w: Floats
    factors: Complexes

    def design(self, aims: Ints, received: Floats) -> Design:
        """The design of the (L, N_RF) aims in which each UE has this useful power."""
        weights = np.zeros((aims.size, len(received)), dtype=np.complex128)
        for ue, count in enumerate(self.count):
            weights[self.chain[ue, :count], ue] = self.weight[ue, :count] * np.sqrt(received[ue])
        return Design(aims, weights.reshape(*aims.shape, -1))


def empty_beamformers(gains: ChainGains) -> Beamformers:
    """All chains off."""
    (n_chains, n_ues), most = gains.row.shape, int(gains.n_senders.max()) * gains.n_rf
    return Beamformers(
        aims=np.full(n_chains, IDLE),
        covariance=np.zeros((n_chains, n_chains), dtype=np.complex128),
        count=np.zeros(n_ues, dtype=np.int64),
        chain=np.zeros((n_ues, most), dtype=np.int64),
        weight=np.zeros((n_ues, most), dtype=np.complex128),
        loads_w=np.zeros((n_ues, len(gains.partners))),
        factors=np.zeros((most, most), dtype=np.complex128),
    )


@inlined
def _weighted_product(
    real: Floats, imag: Floats, row: int, other: int, uplink_w: Floats
) -> complex:
    """The sum over the UEs of lambda times conj(amplitude of `row`) times amplitude of `other`."""
    total_re, total_im = broadcast(0.0), broadcast(0.0)
    for ue in range(0, len(uplink_w), WIDTH):
        uplink = load(uplink_w, 0, ue)
        one_re, one_im = uplink * load(real, row, ue), uplink * load(imag, row, ue)
        two_re, two_im = load(real, other, ue), load(imag, other, ue)
        total_re += one_re * two_re + one_im * two_im
        total_im += one_re * two_im - one_im * two_re
    return complex(reduce_add(total_re), reduce_add(total_im))


@inlined
def set_covariance_row(
    gains: ChainGains, aims: Ints, covariance: Complexes, state: PowerState, chain: int, end: int
) -> None:
    """Set an active chain's row and column of M, as far as the satellites before `end` go."""
    row, own = gains.row[chain, aims[chain]], chain // gains.n_rf
    uplink_w, multiplier = state.uplink_w, state.multipliers[own]
    for satellite in range(end):
        if not gains.partners[own, satellite]:
            continue
        for other in range(satellite * gains.n_rf, (satellite + 1) * gains.n_rf):
            if aims[other] == IDLE:
                continue
            other_row = gains.row[other, aims[other]]
            entry = _weighted_product(gains.steady_re, gains.steady_im, row, other_row, uplink_w)
            if satellite == own:
                entry += _weighted_product(
                    gains.random_re, gains.random_im, row, other_row, uplink_w
                )
                if other != chain:
                    entry += multiplier * gains.overlap[row, aims[other]]
            covariance[chain, other], covariance[other, chain] = entry, entry.conjugate()
    dac_noise = broadcast(0.0)
    for ue in range(0, len(uplink_w), WIDTH):
        dac_noise += load(uplink_w, 0, ue) * load(gains.dac_noise, row, ue)
    covariance[chain, chain] += reduce_add(dac_noise) + multiplier * gains.radiated_w


@inner
def set_covariance(gains: ChainGains, aims: Ints, covariance: Complexes, state: PowerState) -> None:
    """Set M."""
    for chain in range(len(aims)):
        if aims[chain] != IDLE:
            end = chain // gains.n_rf + 1
            set_covariance_row(gains, aims, covariance, state, chain, end)


@inlined
def mmse_gain(
    gains: ChainGains, beamformers: Beamformers, covariance: Complexes, stream: int
) -> float:
    """m M^-1 m^H, the signal that a watt buys; zero if no chain may send the stream.

    It leaves the Cholesky factor of M, and the stream's weights half solved.
    """
    aims, factors, size = beamformers.aims, beamformers.factors, 0
    chains, half = beamformers.chain[stream], beamformers.weight[stream]
    for satellite in gains.senders[stream, : gains.n_senders[stream]]:
        for chain in range(satellite * gains.n_rf, (satellite + 1) * gains.n_rf):
            if aims[chain] != IDLE:
                chains[size] = chain
                size += 1
    beamformers.count[stream], signal = size, 0.0
    for index in range(size):
        chain, row = chains[index], gains.row[chains[index], aims[chains[index]]]
        rest = complex(gains.steady_re[row, stream], -gains.steady_im[row, stream])
        pivot = covariance[chain, chain].real
        for column in range(index):
            entry = covariance[chain, chains[column]]
            for middle in range(column):
                entry -= factors[index, middle] * factors[column, middle].conjugate()
            scale = factors[column, column].real
            factors[index, column] = entry = complex(entry.real * scale, entry.imag * scale)
            pivot -= entry.real**2 + entry.imag**2
            rest -= entry * half[column]
        # A chain that only repeats the others, to rounding, gets no weight.
        scale = 1 / math.sqrt(pivot) if pivot > 1e-12 * covariance[chain, chain].real else 0.0
        factors[index, index] = scale
        half[index] = complex(rest.real * scale, rest.imag * scale)
        signal += half[index].real ** 2 + half[index].imag ** 2
    return signal


@inner
def update_weights(gains: ChainGains, beamformers: Beamformers, state: PowerState) -> float:
    """Give every stream its MMSE beamformer at the state's lambda. Returns the watts saved."""
    set_covariance(gains, beamformers.aims, beamformers.covariance, state)
    saving_w = 0.0
    for stream in range(len(state.uplink_w)):
        cost = set_weights(gains, beamformers, state, stream)
        spent = state.uplink_w[stream] / state.by_ue[TARGET, stream]
        saving_w += state.received[stream] * (spent - cost)
    return saving_w


@inlined
def set_weights(
    gains: ChainGains, beamformers: Beamformers, state: PowerState, stream: int
) -> float:
    """Give one stream its MMSE beamformer for the M that is set. Returns v^H M v."""
    factors, weights = beamformers.factors, beamformers.weight[stream]
    signal = mmse_gain(gains, beamformers, beamformers.covariance, stream)
    for index in range(beamformers.count[stream] - 1, -1, -1):
        weights[index] = value = weights[index] * factors[index, index].real
        for column in range(index):
            weights[column] -= factors[index, column].conjugate() * value
        weights[index] = value * (1 / signal)
    _measure(gains, beamformers, stream, state.coupling)
    state.by_ue[RADIATED, stream] = cost = weighted_load_w(beamformers, stream, state.multipliers)
    for ue in range(len(state.uplink_w)):
        cost += state.uplink_w[ue] * state.coupling[stream, ue]
    return cost


@inlined
def weighted_load_w(beamformers: Beamformers, stream: int, multipliers: Floats) -> float:
    """What a unit of the stream's signal radiates, times the multipliers."""
    total = broadcast(0.0)
    for satellite in range(0, len(multipliers), WIDTH):
        total += load(multipliers, 0, satellite) * load(beamformers.loads_w, stream, satellite)
    total_w: float = reduce_add(total)
    return total_w


@inlined
def _measure(gains: ChainGains, beamformers: Beamformers, stream: int, coupling: Floats) -> None:
    """Set what a unit of the stream's signal radiates, and adds to each UE's interference."""
    aims, size = beamformers.aims, beamformers.count[stream]
    chains, weights = beamformers.chain[stream], beamformers.weight[stream]
    for ue in range(0, len(coupling), WIDTH):
        steady_re = steady_im = random_re = random_im = total = broadcast(0.0)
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
                random_re = random_im = broadcast(0.0)
        leak = steady_re * steady_re + steady_im * steady_im
        is_own = (lane_indices() + ue > stream - 0.5) & (lane_indices() + ue < stream + 0.5)
        store(coupling, stream, ue, total + where(is_own, broadcast(0.0), leak))
    beamformers.loads_w[stream] = 0.0
    for index in range(size):
        satellite, weight = chains[index] // gains.n_rf, weights[index]
        row, together = gains.row[chains[index], aims[chains[index]]], weight * gains.radiated_w
        for other in range(index - 1, -1, -1):
            if chains[other] < satellite * gains.n_rf:
                break
            together += 2 * gains.overlap[row, aims[chains[other]]] * weights[other]
        beamformers.loads_w[stream, satellite] += (weight.conjugate() * together).real
