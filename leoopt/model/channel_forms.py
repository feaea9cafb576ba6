"""The effective channel of some aims, as quadratic forms in the baseband weights."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Complexes, Ints
from leoopt.core.design import IDLE
from leoopt.model.network import Network
from leoopt.model.precoding import aimed_beams


@dataclass(frozen=True, eq=False)
class EffectiveChannel:
    """What the n chains that are on, `aims[aims >= 0]`, bring to K UEs, in units of the noise.

    With the weights v, (n, K), UE k has the signal `abs(mean[k] @ v[:, k]) ** 2`. In all it gets
    1 plus the sum over the streams u of `v[:, u].conj() @ covariance[k] @ v[:, u]`.

    Attributes
    ----------
    mean : (K, n), the mean channel m
    covariance : (K, n, n), Q, which is m^H m plus the fading, the phase error and the DAC noise
    radiated : (n, n), B; stream u radiates `v[:, u].conj() @ radiated @ v[:, u]` watts. It has one
        block for each satellite
    satellite : (n,), whose chain each is
    """

    mean: Complexes
    covariance: Complexes
    radiated: Complexes
    satellite: Ints


def effective_channel(network: Network, aims: Ints) -> EffectiveChannel:
    """The forms of (L, N_RF) aims."""
    q, noise_w, size = network.dac_gain, network.system.noise_w, np.count_nonzero(aims != IDLE)
    satellite, n_ues = np.nonzero(aims != IDLE)[0], network.scenario.n_ues
    mean = np.zeros((n_ues, size), np.complex128)
    covariance = np.zeros((n_ues, size, size), np.complex128)
    radiated = np.zeros((size, size), np.complex128)
    for own in np.unique(satellite):
        beams = aimed_beams(network, own, aims[own])
        block = slice(*np.searchsorted(satellite, [own, own + 1]))
        seen, gram = network.responses[own].conj() @ beams, beams.conj().T @ beams
        outer = seen.conj()[:, :, np.newaxis] * seen[:, np.newaxis]
        # A DAC's noise leaves through its own beam, which in a digital array is one element.
        apart = np.ones_like(gram) if network.is_digital else np.eye(len(gram))
        dac_seen = gram if network.is_digital else outer * apart
        gains = network.random_gain[own, :, None, None], network.path_gain[own, :, None, None]
        mean[:, block] = q * np.sqrt(network.mean_gain[own, :, np.newaxis] / noise_w) * seen
        covariance[:, block, block] = q * (q * gains[0] * outer + (1 - q) * gains[1] * dac_seen)
        radiated[block, block] = q * (q * gram + (1 - q) * gram * apart)
    covariance = covariance / noise_w + mean.conj()[:, :, np.newaxis] * mean[:, np.newaxis]
    return EffectiveChannel(mean, covariance, radiated, satellite)
