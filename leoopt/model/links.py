"""What each link brings to each UE, and the rates (Eq. 58, which is Eq. 14 without phase error).

A link is one satellite sending one UE's stream, with the amplitude x = sqrt(p). Inside the package,
rates are in nat/s/Hz.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np

from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.model.network import Network
from leoopt.model.precoding import Precoder

Numbers = TypeVar("Numbers", float, Floats)


class LinkGains(NamedTuple):
    """n links, ordered by UE and then by satellite, each at p = 1 W and in units of the noise.

    Attributes
    ----------
    satellite, ue : (n,), the two ends
    mean : (n, K), the mean amplitude at each UE (Eq. 56)
    spread : (n, K), the power that fading, phase error (Eq. 57) and DAC noise add at each UE
    beta : (n,), the watts radiated, DAC noise included (Eq. 63)
    """

    satellite: Ints
    ue: Ints
    mean: Complexes
    spread: Floats
    beta: Floats


def link_gains(network: Network, precoders: Sequence[Precoder]) -> LinkGains:
    """The links that these precoders, one for each satellite, make."""
    q, noise_w = network.dac_gain, network.system.noise_w
    by_satellite = []
    for satellite, precoder in enumerate(precoders):
        f_rf, f_bb = precoder.rf, precoder.baseband
        chain_to_ue = network.responses[satellite].conj() @ f_rf
        seen = (chain_to_ue @ f_bb * q).T  # a^H x, with x as in Eq. 8
        r_epsilon = q * (1 - q) * np.abs(f_bb.T) ** 2  # the DAC noise on each chain
        mean = np.sqrt(network.mean_gain[satellite]) * seen
        variance = network.random_gain[satellite] * np.abs(seen) ** 2
        dac_noise = network.path_gain[satellite] * (r_epsilon @ np.abs(chain_to_ue.T) ** 2)
        beta = 1 + network.elements_per_chain * r_epsilon.sum(axis=1)  # as ||x|| is 1
        ends = np.full(len(beta), satellite), precoder.ues
        by_satellite.append(
            (*ends, mean / np.sqrt(noise_w), (variance + dac_noise) / noise_w, beta)
        )
    gains = LinkGains(*map(np.concatenate, zip(*by_satellite, strict=True)))
    by_ue = np.argsort(gains.ue, kind="stable")
    return LinkGains._make(values[by_ue] for values in gains)


def rates_nats(gains: LinkGains, amplitudes: Floats) -> Floats:
    """(K,): each UE's rate."""
    own = np.eye(gains.mean.shape[1], dtype=np.bool_)
    # [u, k]: the links of stream u add up coherently at UE k.
    coherent = np.abs((own[:, gains.ue] * amplitudes) @ gains.mean) ** 2
    signal, interference = coherent[own], coherent.sum(axis=0, where=~own)
    sinr: Floats = signal / (interference + amplitudes**2 @ gains.spread + 1)
    return rate_at(sinr)


def rate_at(sinr: Numbers) -> Numbers:
    """The rate that a SINR carries."""
    return cast(Numbers, np.log1p(sinr))


def sinr_for(rate: Numbers) -> Numbers:
    """The SINR that a rate needs."""
    return cast(Numbers, np.expm1(rate))
