"""A deployment and a system, resolved once into what the solvers and the evaluator read.

They take the gains, the links that may be used, the architecture, the costs and the limits from
`Network` alone. So whatever changes one of those changes this module.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.system import System
from leoopt.propagation.base import gains_and_k
from leoopt.scenario.base import Scenario

NATS_PER_BIT = math.log(2)
# Mean-square error of the Lloyd-Max quantiser of a unit Gaussian, for 1 to 5 bits.
_LLOYD_MAX_DISTORTION = (0.3634, 0.1175, 0.03454, 0.009497, 0.002499)


def dac_gain(bits: int) -> float:
    """q of the additive quantisation noise model (Eq. 6)."""
    if bits <= len(_LLOYD_MAX_DISTORTION):
        return 1 - _LLOYD_MAX_DISTORTION[bits - 1]
    return 1 - math.pi * math.sqrt(3) / 2 * 4.0**-bits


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


class Budget(NamedTuple):
    """The demands, costs and limits of a network, in the form that kernels take.

    Attributes
    ----------
    demands : (K,), in nat/s/Hz
    idle_power_w : what the oscillators draw, which run on an idle satellite too (Eq. 18)
    chain_power_w : what one active RF chain draws, with its two DACs and its phase shifters. In a
        digital array it is what all N_t draw, which a satellite pays once
    min_service, max_service : the service nu that the goal allows; see `instance.budget_for`
    """

    demands: Floats
    max_power_w: float
    pa_efficiency: float
    idle_power_w: float
    chain_power_w: float
    min_service: float = 0.0
    max_service: float = math.inf


class Network:
    """What the gateway knows of L satellites, K UEs and the channels between them.

    Attributes
    ----------
    in_view : (L, K), the paths within the satellite's field of view
    allowed : (L, K), the links that a plan may use: those in view and not blocked and, under a
        handover rule, of its choice
    servers : (K, L), lists first the `n_servers` satellites that may serve each UE
    path_gain : (L, K), gamma; zero below the horizon
    rician_k : (L, K), kappa, as a ratio; zero where the path is blocked
    mean_gain : (L, K), the part of gamma that adds coherently, eta^2 upsilon kappa (Eq. 56)
    random_gain : (L, K), the rest of gamma, upsilon (1 + kappa (1 - eta^2)) (Eq. 57)
    fully_connected : whether every beam uses the whole array, as in FC and in a digital array
    max_paid : the most chains of a plan's `rf_chains` that one satellite pays `chain_power_w` for
    """

    def __init__(self, scenario: Scenario, system: System) -> None:
        self.scenario, self.system, self.geometry = scenario, system, scenario.geometry
        gain, k = self.path_gain, self.rician_k = gains_and_k(scenario, system)
        coherent = phase_coherence(system.phase_variance) ** 2
        self.mean_gain = gain * (coherent * k / (k + 1))
        self.random_gain = gain * ((1 + k * (1 - coherent)) / (k + 1))

        self.in_view = self.geometry.visible(system.max_off_nadir_deg)
        self.allowed = self.in_view & (gain > 0) & (k > 0)
        if scenario.serving is not None:
            self.allowed &= np.arange(scenario.n_satellites)[:, np.newaxis] == scenario.serving
        self.servers = np.ascontiguousarray(np.argsort(~self.allowed.T, axis=1, kind="stable"))
        self.n_servers = self.allowed.sum(axis=0)

        self.is_digital = system.architecture == "digital"
        self.fully_connected = system.architecture != "pc"
        self.elements_per_chain = system.shifters_per_chain or 1
        self.max_paid = 1 if self.is_digital else system.n_rf
        self._chains_per_paid = system.n_elements if self.is_digital else 1
        self.max_chains_per_link = 1 if self.fully_connected else system.n_rf
        self.dac_gain = dac_gain(system.dac_bits)
        dac_w = 1.5e-5 * 2.0**system.dac_bits + 9e-12 * system.sample_rate_hz * system.dac_bits
        rf_w = 2 * system.lowpass_w + 2 * system.mixer_w + system.hybrid_w
        chain_w = 2 * dac_w + rf_w + system.shifters_per_chain * system.shifter_power_w
        self.budget = Budget(
            demands=scenario.demands * NATS_PER_BIT,
            max_power_w=system.max_power_w,
            pa_efficiency=system.pa_efficiency,
            idle_power_w=scenario.n_satellites * system.oscillator_w,
            chain_power_w=chain_w * self._chains_per_paid,
        )

    @cached_property
    def responses(self) -> Complexes:
        """(L, K, N_t): the array response a of each path, x outer and y inner (Eq. 2)."""
        x, y = self.geometry.direction[..., :1], self.geometry.direction[..., 1:2]
        along_x = np.exp(-1j * np.pi * (x * np.arange(self.system.n_x)))
        along_y = np.exp(-1j * np.pi * (y * np.arange(self.system.n_y)))
        responses: Complexes = along_x[..., np.newaxis] * along_y[..., np.newaxis, :]
        return responses.reshape(*self.allowed.shape, -1)

    def with_ues(self, ues: Ints) -> "Network":
        """The network of these UEs alone, which must be in order."""
        if len(ues) == self.scenario.n_ues:
            return self
        return Network(self.scenario.with_ues(ues.tolist()), self.system)

    @property
    def assumed(self) -> "Network":
        """The network that plans are made for: this one, unless the scenario assumes another."""
        return self._assumed or self

    @cached_property
    def _assumed(self) -> "Network | None":
        assumed = self.scenario.assumed
        return Network(assumed, self.system) if assumed else None

    def _n_paid(self, rf_chains: Ints) -> Ints:
        return np.asarray(np.minimum(rf_chains.sum(axis=1), self.max_paid))

    def n_active_chains(self, rf_chains: Ints) -> int:
        """The real chains that are on in a plan with these (L, K) chains."""
        return int(self._n_paid(rf_chains).sum()) * self._chains_per_paid

    def chains_power_w(self, rf_chains: Ints) -> Floats:
        """(L, K): what these chains draw, by link. The links of a digital array share it evenly."""
        shares = self._n_paid(rf_chains) / np.maximum(rf_chains.sum(axis=1), 1)
        return np.asarray(rf_chains * shares[:, np.newaxis] * self.budget.chain_power_w)

    def circuit_power_w(self, rf_chains: Ints) -> float:
        """P_cir of a plan with these (L, K) chains (Eq. 18)."""
        n_paid = int(self._n_paid(rf_chains).sum())
        return self.budget.idle_power_w + n_paid * self.budget.chain_power_w
