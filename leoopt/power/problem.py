"""Problem P4 as matrices: over x = sqrt(p), SINR_k = (G x)_k^2 / D_k(x) and P_tx = B x^2.

D_k is UE k's interference plus noise, in units of the noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from leoopt.compiled.links import Links
from leoopt.core.arrays import Floats, Ints
from leoopt.model.links import link_gains, rate_at
from leoopt.model.network import Budget, Network
from leoopt.model.precoding import design_precoders

# Keeps rounding from pushing a satellite over its limit.
_LIMIT_MARGIN = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class PowerProblem:
    """Problem P4: the n links of a plan, whose powers remain to be set."""

    links: Links
    budget: Budget
    circuit_w: float
    n_satellites: int

    @classmethod
    def of(cls, network: Network, rf_chains: Ints, budget: Budget | None = None) -> "PowerProblem":
        """The problem for these chains; for the paper's goal, unless a `budget` is given."""
        gains = link_gains(network, design_precoders(network, rf_chains))
        circuit_w = network.circuit_power_w(rf_chains)
        return cls(Links.of(gains), budget or network.budget, circuit_w, len(rf_chains))

    @property
    def n_ues(self) -> int:
        """K."""
        return len(self.budget.demands)

    @cached_property
    def gain_matrix(self) -> Floats:
        """(K, n): times x, it gives each UE's signal amplitude (Eq. 44)."""
        matrix: Floats = (self.links.ue == np.arange(self.n_ues)[:, np.newaxis]) * self.links.gain
        return matrix

    @cached_property
    def load_matrix(self) -> Floats:
        """(L, n): times x^2, it gives each satellite's radiated power."""
        own = self.links.satellite == np.arange(self.n_satellites)[:, np.newaxis]
        matrix: Floats = own * self.links.beta
        return matrix

    @cached_property
    def stream_forms(self) -> list[Floats]:
        """For each stream, with m links: (K, m, m), its quadratic form in each D_k."""
        forms = []
        for stream in range(self.n_ues):
            own = self.links.ue == stream
            leak = np.stack([self.links.leak_re[own].T, self.links.leak_im[own].T], axis=2)
            form = leak @ leak.transpose(0, 2, 1)
            form[:, np.arange(own.sum()), np.arange(own.sum())] = self.links.interference[own].T
            forms.append(form)
        return forms

    @cached_property
    def interference_factor(self) -> sparse.csr_array:
        """(K n, n): D_k is 1 plus the squared norm of the k-th n rows times x."""
        n_links = len(self.links.ue)
        roots, rows, columns = [], [], []
        for stream, form in enumerate(self.stream_forms):
            values, vectors = np.linalg.eigh(form)
            own = np.flatnonzero(self.links.ue == stream)
            ue, row, column = np.meshgrid(np.arange(self.n_ues), own, own, indexing="ij")
            root = np.sqrt(np.maximum(values, 0))[..., np.newaxis] * vectors.transpose(0, 2, 1)
            roots.append(root.ravel())
            rows.append((ue * n_links + row).ravel())
            columns.append(column.ravel())
        return sparse.csr_array(
            (np.concatenate(roots), (np.concatenate(rows), np.concatenate(columns))),
            shape=(self.n_ues * n_links, n_links),
        )

    def interference_plus_noise(self, amplitudes: Floats) -> Floats:
        """(K,): D_k, from the very matrix that the cone programs are given."""
        parts = (self.interference_factor @ amplitudes).reshape(self.n_ues, -1)
        interference_plus_noise: Floats = 1 + np.sum(parts**2, axis=1)
        return interference_plus_noise

    def rates_nats(self, amplitudes: Floats) -> Floats:
        """(K,): each UE's rate (Eq. 43)."""
        return rate_at(
            (self.gain_matrix @ amplitudes) ** 2 / self.interference_plus_noise(amplitudes)
        )

    def total_power_w(self, amplitudes: Floats) -> float:
        """P_tot."""
        return self.circuit_w + float(self.links.beta @ amplitudes**2) / self.budget.pa_efficiency

    def efficiency(self, amplitudes: Floats) -> float:
        """The demand-aware objective of P4, in 1/W."""
        least = float(np.min(self.rates_nats(amplitudes) / self.budget.demands))
        return least / self.total_power_w(amplitudes)

    def within_limits(self, amplitudes: Floats) -> Floats:
        """The amplitudes, made non-negative and scaled down on any satellite over its limit."""
        amplitudes = np.maximum(amplitudes, 0)
        load = self.load_matrix @ amplitudes**2 / (self.budget.max_power_w * _LIMIT_MARGIN)
        scaled: Floats = amplitudes / np.sqrt(np.maximum(load, 1))[self.links.satellite]
        return scaled

    def amplitudes(self, power_w: Floats) -> Floats:
        """(n,): x from the (L, K) powers of a plan."""
        amplitudes: Floats = np.sqrt(power_w[self.links.satellite, self.links.ue])
        return amplitudes

    def power_w(self, amplitudes: Floats) -> Floats:
        """(L, K): the powers of a plan from x."""
        power_w = np.zeros((self.n_satellites, self.n_ues))
        power_w[self.links.satellite, self.links.ue] = amplitudes**2
        return power_w
