"""The statistical channel: path gain, array response, Rician factor and phase error."""

import math
from functools import cache, cached_property

import numpy as np

from leoopt.core.arrays import Complexes, Floats
from leoopt.core.system import System
from leoopt.propagation.base import gains_and_k
from leoopt.scenario.base import Scenario


@cache
def phase_coherence(variance: float) -> float:
    """E[exp(-j Delta)] for a Gaussian of this variance cut to [-pi, pi] (Eq. 54)."""
    if variance == 0:
        return 1.0
    deviation = math.sqrt(variance)
    nodes, weights = np.polynomial.legendre.leggauss(96)
    # Beyond nine deviations the density is below rounding error.
    deviations = nodes * min(math.pi / deviation, 9)
    density = weights * np.exp(-(deviations**2) / 2)
    return float(density @ np.cos(deviations * deviation) / density.sum())


class Channel:
    """What the gateway knows of every satellite-UE channel.

    Attributes
    ----------
    in_view : (L, K), the paths within the satellite's field of view
    visible : (L, K), those of them that are not blocked, and so can serve
    path_gain : (L, K), gamma; zero below the horizon
    rician_k : (L, K), kappa, as a ratio; zero where the path is blocked
    coherence : eta-check; 1 without residual phase error
    """

    def __init__(self, scenario: Scenario, system: System) -> None:
        self.scenario, self.system = scenario, system
        self.geometry = scenario.geometry
        self.path_gain, self.rician_k = gains_and_k(scenario, system)
        self.in_view = self.geometry.visible(system.max_off_nadir_deg)
        self.visible = self.in_view & (self.path_gain > 0) & (self.rician_k > 0)
        self.coherence = phase_coherence(system.phase_variance)

    def array_responses(self, satellite: int) -> Complexes:
        """(K, N_t): the response a towards each UE, x outer and y inner (Eq. 2)."""
        direction = self.geometry.direction[satellite]
        along_x = np.exp(-1j * np.pi * np.outer(direction[:, 0], np.arange(self.system.n_x)))
        along_y = np.exp(-1j * np.pi * np.outer(direction[:, 1], np.arange(self.system.n_y)))
        responses: Complexes = along_x[:, :, np.newaxis] * along_y[:, np.newaxis, :]
        return responses.reshape(len(direction), -1)

    @cached_property
    def mean_gain(self) -> Floats:
        """(L, K): the part of gamma that adds coherently, eta^2 upsilon kappa (Eq. 56)."""
        return self.path_gain * (self.coherence**2 * self.rician_k / (self.rician_k + 1))

    @cached_property
    def random_gain(self) -> Floats:
        """(L, K): the rest of gamma, upsilon (1 + kappa (1 - eta^2)) (Eq. 57)."""
        share = (1 + self.rician_k * (1 - self.coherence**2)) / (self.rician_k + 1)
        return self.path_gain * share
