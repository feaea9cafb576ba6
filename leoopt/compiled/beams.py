"""Compiled link gains of one satellite, from beam responses computed once."""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.baseband import Baseband, BasebandWork, baseband_rule, baseband_work, power_of
from leoopt.compiled.configurations import Numbering
from leoopt.compiled.jit import inner
from leoopt.compiled.lanes import WIDTH, lane_numbers, load, repeated, store, where
from leoopt.compiled.links import Links
from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.errors import InputError
from leoopt.core.limits import MAX_RESPONSE_BYTES
from leoopt.model.channel import Channel
from leoopt.model.hardware import dac_gain
from leoopt.model.precoding import quantised_beams


class Beams(NamedTuple):
    """All that the gains of any configuration depend on. Gains are divided by the noise.

    Attributes
    ----------
    seen : (L, S * C * 3, K); what UE k receives from subarray s when it points at member c of
        the set: real part, imaginary part and squared magnitude. In FC, S is 1.
    overlap : (L, C, C), the inner products of the FC beams
    mean_amplitude, random_gain, path_gain : (L, K), as in `Channel`
    """

    seen: Floats
    overlap: Complexes
    mean_amplitude: Floats
    random_gain: Floats
    path_gain: Floats
    dac_gain: float
    shifters_per_chain: int
    fully_connected: bool
    baseband: Baseband


class BeamWork(NamedTuple):
    """Scratch space of `design_links`."""

    counts: Ints
    chain_member: Ints
    baseband: BasebandWork


def beam_responses(channel: Channel, numbering: Numbering) -> Beams:
    """Point every subarray at every UE of each set, and record what all UEs receive."""
    system = channel.system
    fully_connected = system.architecture == "fc"
    n_subarrays, width = (1 if fully_connected else system.n_rf), system.shifters_per_chain
    (n_satellites, set_size), n_ues = numbering.members.shape, channel.scenario.n_ues
    needed_bytes = n_satellites * set_size * (24 * n_subarrays * n_ues + 16 * set_size)
    if needed_bytes > MAX_RESPONSE_BYTES:
        raise InputError(
            f"The beam tables of this deployment need {needed_bytes / 1e6:,.0f} MB, but the limit "
            f"is {MAX_RESPONSE_BYTES / 1e6:,.0f} MB. Lower scenario.n_ues or system.n_rf."
        )
    seen = np.zeros((n_satellites, n_subarrays, set_size, 3, n_ues))
    overlap = np.zeros((n_satellites, set_size, set_size), dtype=np.complex128)
    for satellite, size in enumerate(numbering.n_members):
        responses = channel.array_responses(satellite)
        beams = quantised_beams(responses[numbering.members[satellite, :size]], system.ps_bits)
        overlap[satellite, :size, :size] = beams.conj() @ beams.T
        for subarray in range(n_subarrays):
            part = slice(subarray * width, (subarray + 1) * width)
            value = beams[:, part] @ responses[:, part].conj().T
            parts = [value.real, value.imag, np.abs(value) ** 2]
            seen[satellite, subarray, :size] = np.stack(parts, axis=1)
    return Beams(
        seen=seen.reshape(n_satellites, -1, n_ues),
        overlap=overlap,
        mean_amplitude=np.sqrt(channel.mean_gain / system.noise_w),
        random_gain=channel.random_gain / system.noise_w,
        path_gain=channel.path_gain / system.noise_w,
        dac_gain=dac_gain(system.dac_bits),
        shifters_per_chain=width,
        fully_connected=fully_connected,
        baseband=Baseband.of(system),
    )


def beam_work(numbering: Numbering) -> BeamWork:
    """Scratch space for satellites of this size."""
    return BeamWork(
        counts=np.zeros(numbering.members.shape[1], dtype=np.int64),
        chain_member=np.zeros(numbering.n_rf, dtype=np.int64),
        baseband=baseband_work(numbering.n_rf),
    )


@inner
def design_links(
    beams: Beams, numbering: Numbering, satellite: int, work: BeamWork, links: Links, first: int
) -> int:
    """Write the links of the configuration in `work.counts` to `links`, from index `first` on.

    Returns their number, or -1 if the configuration is not offered. The compiled twin of
    `leoopt.model.links.link_gains`.
    """
    seen, chain_member, n_ues = beams.seen[satellite], work.chain_member, beams.seen.shape[2]
    stride = 0 if beams.fully_connected else numbering.members.shape[1]
    n_links = n_chains = 0
    for member in range(numbering.n_members[satellite]):
        if work.counts[member] > 0:
            links.satellite[first + n_links] = satellite
            links.ue[first + n_links] = numbering.members[satellite, member]
            n_links += 1
        for _ in range(work.counts[member]):
            chain_member[n_chains] = member
            n_chains += 1
    for chain in range(n_chains):
        beam = 3 * (chain * stride + chain_member[chain])
        for row in range(n_links):
            ue = links.ue[first + row]
            work.baseband.effective[row, chain] = complex(seen[beam, ue], seen[beam + 1, ue])
    if not baseband_rule(beams.baseband, work.baseband, n_links, n_chains):
        return -1

    noise_share = (1 - beams.dac_gain) / beams.dac_gain
    for column in range(n_links):
        link, own, weights = first + column, links.ue[first + column], work.baseband.weights[column]
        weight_power = 0.0
        for chain in range(n_chains):
            weight_power += power_of(weights[chain])
        radiated = beams.shifters_per_chain * weight_power
        if beams.fully_connected:
            for chain in range(n_chains):
                for other in range(chain):
                    overlap = beams.overlap[satellite, chain_member[chain], chain_member[other]]
                    radiated += 2 * (weights[chain].conjugate() * overlap * weights[other]).real

        scale = 1 / math.sqrt(radiated)
        links.gain[link] = beams.mean_amplitude[satellite, own] * scale
        links.beta[link] = 1 + noise_share * beams.shifters_per_chain * weight_power / radiated
        for ue in range(0, n_ues, WIDTH):
            real = imaginary = by_chain = repeated(0.0)
            for chain in range(n_chains):
                weight, beam = weights[chain], 3 * (chain * stride + chain_member[chain])
                beam_re, beam_im = load(seen, beam, ue), load(seen, beam + 1, ue)
                real += weight.real * beam_re - weight.imag * beam_im
                imaginary += weight.real * beam_im + weight.imag * beam_re
                by_chain += power_of(weight) * load(seen, beam + 2, ue)
            elsewhere = (lane_numbers() < own - ue) | (lane_numbers() > own - ue)
            amplitude = where(elsewhere, load(beams.mean_amplitude, satellite, ue), 0.0)
            store(links.leak_re, link, ue, scale * amplitude * real)
            store(links.leak_im, link, ue, scale * amplitude * imaginary)
            stream = (amplitude * amplitude + load(beams.random_gain, satellite, ue)) * (
                real * real + imaginary * imaginary
            )
            dac_noise = noise_share * load(beams.path_gain, satellite, ue) * by_chain
            store(links.clutter, link, ue, scale * scale * (stream + dac_noise))
    return n_links
