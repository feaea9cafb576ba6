"""Link gains of any configuration: the compiled twin of `core.baseband` and `model.links`."""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.configurations import Numbering
from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.links import Links
from leoopt.compiled.simd import WIDTH, broadcast, lane_indices, load, store, where
from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.baseband import BASEBAND_RULES, MAX_CONDITION
from leoopt.core.errors import InputError
from leoopt.core.limits import MAX_RESPONSE_BYTES
from leoopt.core.system import System
from leoopt.model.network import Network
from leoopt.model.precoding import quantised_beams

_ZF, _MRT = map(list(BASEBAND_RULES).index, ("zf", "mrt"))


class Baseband(NamedTuple):
    """The system's rule, by its place in `BASEBAND_RULES`."""

    rule: int
    regularization: float

    @classmethod
    def of(cls, system: System) -> "Baseband":
        """The rule in the form that kernels take."""
        return cls(list(BASEBAND_RULES).index(system.precoder), system.rzf_regularization)


class BasebandWork(NamedTuple):
    """A rule reads H from `effective`, UEs by chains, and writes `weights` in that shape."""

    effective: Complexes
    weights: Complexes
    lower: Complexes
    inverse: Complexes
    basis: Complexes
    vectors: Complexes


def baseband_work(n_rf: int) -> BasebandWork:
    """Space for satellites of this size."""
    shapes = [(n_rf, n_rf)] * 4 + [(n_rf, 2 * n_rf), (2, n_rf)]
    return BasebandWork._make(np.zeros(shape, dtype=np.complex128) for shape in shapes)


@inlined
def power_of(value: complex) -> float:
    """The squared magnitude."""
    return value.real * value.real + value.imag * value.imag


@inner
def _spectral_norm(lower: Complexes, size: int, vectors: Complexes) -> float:
    """The largest singular value of a lower-triangular matrix, by power iteration."""
    for row in range(size):
        vectors[0, row] = complex(math.cos(row), math.sin(row))
    length = 1.0
    for _ in range(100):
        for row in range(size):
            total = 0j
            for column in range(row + 1):
                total += lower[row, column] * vectors[0, column]
            vectors[1, row] = total * (1 / length)
        length = 0.0
        for column in range(size):
            total = 0j
            for row in range(column, size):
                total += lower[row, column].conjugate() * vectors[1, row]
            vectors[0, column] = total
            length += power_of(total)
        length = math.sqrt(length)
    return math.sqrt(length)


@inlined
def _factorise(work: BasebandWork, n_links: int, n_chains: int) -> bool:
    """Turn H, in `work.basis`, into H = lower @ basis; False if H is too near singular.

    Gram-Schmidt on H keeps the digits that a Cholesky factor of H H^H would lose.
    """
    basis, lower, inverse = work.basis, work.lower, work.inverse
    lower_norm = inverse_norm = 0.0
    for row in range(n_links):
        for earlier in range(row):
            projection = 0j
            for chain in range(n_chains):
                projection += basis[row, chain] * basis[earlier, chain].conjugate()
            for chain in range(n_chains):
                basis[row, chain] -= projection * basis[earlier, chain]
            lower[row, earlier] = projection
            lower_norm += power_of(projection)
        remainder = 0.0
        for chain in range(n_chains):
            remainder += power_of(basis[row, chain])
        lower_norm += remainder
        if not remainder * MAX_CONDITION**2 * n_links > lower_norm:
            return False
        scale = 1 / math.sqrt(remainder)
        for chain in range(n_chains):
            basis[row, chain] *= scale
        lower[row, row] = 1 / scale
        inverse[row, row] = scale
        inverse_norm += scale * scale
        for column in range(row):
            total = 0j
            for middle in range(column, row):
                total += lower[row, middle] * inverse[middle, column]
            inverse[row, column] = total * -scale
            inverse_norm += power_of(inverse[row, column])
    # Frobenius norms bound the condition number from above, which nearly always settles it.
    if lower_norm * inverse_norm <= MAX_CONDITION**2:
        return True
    norm = _spectral_norm(lower, n_links, work.vectors)
    return norm * _spectral_norm(inverse, n_links, work.vectors) <= MAX_CONDITION


@inlined
def _invert(work: BasebandWork, n_links: int, n_chains: int, regularization: float) -> bool:
    """H^H (H H^H + loading I)^-1: the top of the pseudo-inverse of [H, sqrt(loading) I]."""
    trace, n_extra = 0.0, n_links * (regularization > 0)
    for link in range(n_links):
        for chain in range(n_chains):
            work.basis[link, chain] = work.effective[link, chain]
            trace += power_of(work.effective[link, chain])
    for link in range(n_extra):
        for extra in range(n_extra):
            root = math.sqrt(regularization * trace / n_links) if extra == link else 0.0
            work.basis[link, n_chains + extra] = root
    if not _factorise(work, n_links, n_chains + n_extra):
        return False
    for link in range(n_links):
        for chain in range(n_chains):
            weight = 0j
            for row in range(link, n_links):
                weight += work.basis[row, chain].conjugate() * work.inverse[row, link]
            work.weights[link, chain] = weight
    return True


@inlined
def baseband_rule(baseband: Baseband, work: BasebandWork, n_links: int, n_chains: int) -> bool:
    """Set weights that bring each link's own UE a gain of 1. False if they are not offered."""
    if baseband.rule == _MRT:
        for link in range(n_links):
            for chain in range(n_chains):
                work.weights[link, chain] = work.effective[link, chain].conjugate()
    elif not _invert(work, n_links, n_chains, baseband.regularization * (baseband.rule != _ZF)):
        return False
    for link in range(n_links if baseband.rule != _ZF else 0):  # zero forcing gives 1 as it is
        own = 0.0
        for chain in range(n_chains):
            own += (work.effective[link, chain] * work.weights[link, chain]).real
        for chain in range(n_chains):
            work.weights[link, chain] *= 1 / own
    return True


class Beams(NamedTuple):
    """All that the gains of any configuration depend on. Gains are divided by the noise.

    Attributes
    ----------
    seen : (L, S * C * 3, K); what UE k receives from subarray s when it points at member c of
        the set: real part, imaginary part and squared magnitude. In FC, S is 1.
    overlap : (L, C, C), the inner products of the FC beams
    mean_amplitude, random_gain, path_gain : (L, K), as in `Network`
    """

    seen: Floats
    overlap: Complexes
    mean_amplitude: Floats
    random_gain: Floats
    path_gain: Floats
    dac_gain: float
    shifters_per_chain: int
    fully_connected: bool
    is_digital: bool
    baseband: Baseband


class BeamWork(NamedTuple):
    """Scratch space of `design_links`."""

    counts: Ints
    chain_member: Ints
    baseband: BasebandWork


def beam_responses(network: Network, numbering: Numbering) -> Beams:
    """Point every subarray at every UE of each set, and record what all UEs receive."""
    system, fully_connected = network.system, network.fully_connected
    n_subarrays = 1 if fully_connected else system.n_rf
    width = system.n_elements // n_subarrays
    (n_satellites, set_size), n_ues = numbering.members.shape, network.scenario.n_ues
    needed_bytes = n_satellites * set_size * (24 * n_subarrays * n_ues + 16 * set_size)
    if needed_bytes > MAX_RESPONSE_BYTES:
        raise InputError(
            f"The beam tables of this deployment need {needed_bytes / 1e6:,.0f} MB, but the limit "
            f"is {MAX_RESPONSE_BYTES / 1e6:,.0f} MB. Lower scenario.n_ues or system.n_rf."
        )
    seen = np.zeros((n_satellites, n_subarrays, set_size, 3, n_ues))
    overlap = np.zeros((n_satellites, set_size, set_size), dtype=np.complex128)
    for satellite, size in enumerate(numbering.n_members):
        responses = network.responses[satellite]
        beams = responses[numbering.members[satellite, :size]]
        beams = beams if network.is_digital else quantised_beams(beams, system.ps_bits)
        overlap[satellite, :size, :size] = beams.conj() @ beams.T
        for subarray in range(n_subarrays):
            part = slice(subarray * width, (subarray + 1) * width)
            value = beams[:, part] @ responses[:, part].conj().T
            parts = [value.real, value.imag, np.abs(value) ** 2]
            seen[satellite, subarray, :size] = np.stack(parts, axis=1)
    return Beams(
        seen=seen.reshape(n_satellites, -1, n_ues),
        overlap=overlap,
        mean_amplitude=np.sqrt(network.mean_gain / system.noise_w),
        random_gain=network.random_gain / system.noise_w,
        path_gain=network.path_gain / system.noise_w,
        dac_gain=network.dac_gain,
        shifters_per_chain=width,
        fully_connected=fully_connected,
        is_digital=network.is_digital,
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
def _to_orthonormal(gram: Complexes, size: int) -> None:
    """Turn H H^H into its Cholesky factor, which is H in an orthonormal basis of its rows.

    A digital precoder lies in their span, so the rules can work on that small matrix.
    """
    for row in range(size):
        for column in range(row + 1):
            entry = gram[row, column]
            for middle in range(column):
                entry -= gram[row, middle] * gram[column, middle].conjugate()
            if column < row:
                pivot = gram[column, column].real
                gram[row, column], gram[column, row] = entry * (1 / pivot if pivot else 0.0), 0
            else:
                gram[row, row] = math.sqrt(entry.real * (entry.real > 1e-14 * gram[row, row].real))


@inner
def _from_orthonormal(work: BasebandWork, size: int) -> None:
    """Turn the weights in that basis into those of the served UEs' own responses."""
    for link in range(size):
        for row in range(size - 1, -1, -1):
            weight, pivot = work.weights[link, row], work.effective[row, row].real
            for later in range(row + 1, size):
                weight -= work.effective[later, row].conjugate() * work.weights[link, later]
            work.weights[link, row] = weight * (1 / pivot if pivot else 0.0)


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
    if beams.is_digital:
        _to_orthonormal(work.baseband.effective, n_links)
    if not baseband_rule(beams.baseband, work.baseband, n_links, n_chains):
        return -1
    if beams.is_digital:
        _from_orthonormal(work.baseband, n_links)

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
        # What the DACs' noise is a share of. A digital array's is the same in every direction.
        driven = radiated if beams.is_digital else beams.shifters_per_chain * weight_power

        scale = 1 / math.sqrt(radiated)
        links.gain[link] = beams.mean_amplitude[satellite, own] * scale
        links.beta[link] = 1 + noise_share * driven / radiated
        for ue in range(0, n_ues, WIDTH):
            real = imaginary = by_chain = broadcast(0.0)
            for chain in range(n_chains):
                weight, beam = weights[chain], 3 * (chain * stride + chain_member[chain])
                beam_re, beam_im = load(seen, beam, ue), load(seen, beam + 1, ue)
                real += weight.real * beam_re - weight.imag * beam_im
                imaginary += weight.real * beam_im + weight.imag * beam_re
                by_chain += power_of(weight) * load(seen, beam + 2, ue)
            by_chain = broadcast(driven) if beams.is_digital else by_chain
            elsewhere = (lane_indices() < own - ue) | (lane_indices() > own - ue)
            amplitude = where(elsewhere, load(beams.mean_amplitude, satellite, ue), 0.0)
            store(links.leak_re, link, ue, scale * amplitude * real)
            store(links.leak_im, link, ue, scale * amplitude * imaginary)
            stream = (amplitude * amplitude + load(beams.random_gain, satellite, ue)) * (
                real * real + imaginary * imaginary
            )
            dac_noise = noise_share * load(beams.path_gain, satellite, ue) * by_chain
            store(links.interference, link, ue, scale * scale * (stream + dac_noise))
    return n_links
