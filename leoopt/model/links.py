"""What each link of a plan brings to each UE. A link is one satellite sending one UE's stream."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.model.channel import Channel
from leoopt.model.hardware import dac_gain
from leoopt.model.precoding import Precoder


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


def link_gains(channel: Channel, precoders: Sequence[Precoder]) -> LinkGains:
    """The links that these precoders, one for each satellite, make."""
    q, noise_w = dac_gain(channel.system.dac_bits), channel.system.noise_w
    by_satellite = []
    for satellite, precoder in enumerate(precoders):
        f_rf, f_bb = precoder.rf, precoder.baseband
        chain_to_ue = channel.array_responses(satellite).conj() @ f_rf
        seen = (chain_to_ue @ f_bb * q).T  # a^H x, with x as in Eq. 8
        r_epsilon = q * (1 - q) * np.abs(f_bb.T) ** 2  # the DAC noise on each chain
        mean = np.sqrt(channel.mean_gain[satellite]) * seen
        variance = channel.random_gain[satellite] * np.abs(seen) ** 2
        dac_noise = channel.path_gain[satellite] * (r_epsilon @ np.abs(chain_to_ue.T) ** 2)
        beta = 1 + channel.system.shifters_per_chain * r_epsilon.sum(axis=1)  # as ||x|| is 1
        ends = np.full(len(beta), satellite), precoder.ues
        by_satellite.append(
            (*ends, mean / np.sqrt(noise_w), (variance + dac_noise) / noise_w, beta)
        )
    gains = LinkGains(*map(np.concatenate, zip(*by_satellite, strict=True)))
    by_ue = np.argsort(gains.ue, kind="stable")
    return LinkGains._make(values[by_ue] for values in gains)
