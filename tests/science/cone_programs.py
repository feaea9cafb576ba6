"""The optimum of each goal from cvxpy's cone programs, written from the signal model alone."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize

from leoopt.model.network import dac_gain
from leoopt.model.precoding import aimed_beams, design_precoders


class LeastPower:
    """The least total power at a service, where stream u has the chains' weights `bases[u] @ x_u`.

    The variables are real. `beams` holds each satellite's F_RF.
    """

    def __init__(self, network, beams, bases, nonnegative):
        system, q = network.system, dac_gain(network.system.dac_bits)
        self.network, n_ues = network, network.scenario.n_ues
        owner = np.repeat(np.arange(len(beams)), [rf.shape[1] for rf in beams])
        self.circuit_w = network.circuit_power_w(np.array([[rf.shape[1]] for rf in beams]))
        self.unit_w = min(system.max_power_w, self.circuit_w) / n_ues
        unit = np.sqrt(self.unit_w / system.shifters_per_chain)
        seen = np.hstack([network.responses[i].conj() @ rf for i, rf in enumerate(beams)])
        seen, same = seen / np.sqrt(system.noise_w), owner[:, None] == owner
        mean = q * np.sqrt(network.mean_gain[owner].T) * seen
        gram = linalg.block_diag(*(rf.conj().T @ rf for rf in beams))
        radiated = q**2 * gram + q * (1 - q) * np.diag(np.diag(gram))

        def root(forms):
            blocks = [(b.conj().T @ form @ b).real for b, form in zip(bases, forms, strict=True)]
            values, vectors = np.linalg.eigh(linalg.block_diag(*blocks))
            kept = values > 1e-15 * values.max()
            return unit * np.sqrt(values[kept, None]) * vectors.T[kept]

        x = cp.Variable(sum(basis.shape[1] for basis in bases), nonneg=nonnegative)
        received = linalg.block_diag(*((mean[k] @ bases[k]).real for k in range(n_ues))) * unit
        self.inverse_root = cp.Parameter(n_ues, nonneg=True)
        constraints = []
        for k in range(n_ues):
            path = np.outer(seen[k].conj(), seen[k])
            interference = q**2 * network.random_gain[owner, k] * path * same
            interference += q * (1 - q) * network.path_gain[owner, k] * np.diag(np.diag(path))
            leak = np.outer(mean[k].conj(), mean[k])
            unwanted = root([interference + leak * (u != k) for u in range(n_ues)]) @ x
            wanted = self.inverse_root[k] * (received[k] @ x)
            constraints.append(cp.norm(cp.hstack([unwanted, 1])) <= wanted)
        for satellite in set(owner):
            load = root([radiated * (owner == satellite)] * n_ues) / np.sqrt(system.max_power_w)
            constraints.append(cp.norm(load @ x) <= 1)
        amplitude = cp.norm(root([radiated] * n_ues) / np.sqrt(self.unit_w) @ x)
        self.program = cp.Problem(cp.Minimize(amplitude), constraints)

    def __call__(self, service):
        self.inverse_root.value = (2 ** (service * self.network.scenario.demands) - 1) ** -0.5
        try:
            with warnings.catch_warnings(action="ignore"):
                amplitude = self.program.solve(cp.CLARABEL)
        except cp.SolverError:
            return np.inf
        return self.circuit_w + amplitude**2 * self.unit_w / self.network.system.pa_efficiency

    def greatest_service(self):
        low, high = 1e-6, 30 / self.network.scenario.demands.max()
        while high / low > 1 + 1e-4:
            middle = np.sqrt(low * high)
            low, high = (middle, high) if self(middle) < np.inf else (low, middle)
        return low

    def greatest_efficiency(self, low, high):
        """Over the services from `low` to `high`."""
        found = optimize.minimize_scalar(
            lambda t: min(np.log(self(np.exp(t))), 1e3) - t,
            bounds=np.log([low, high]),
            options={"xatol": 2e-3},
        )
        return max(np.exp(-found.fun), low / self(low), high / self(high))


def with_free_weights(network, aims):
    beams = [aimed_beams(network, i, row) for i, row in enumerate(aims)]
    owner = np.nonzero(aims >= 0)[0]
    chains = [np.eye(len(owner))[:, visible[owner]] for visible in network.allowed.T]
    return LeastPower(network, beams, [np.hstack([each, 1j * each]) for each in chains], False)


def with_free_powers(network, rf_chains):
    precoders = design_precoders(network, rf_chains)
    columns = linalg.block_diag(*(precoder.baseband for precoder in precoders))
    columns = columns * np.sqrt(network.system.shifters_per_chain)
    ues = np.concatenate([precoder.ues for precoder in precoders])
    bases = [columns[:, ues == ue] for ue in range(network.scenario.n_ues)]
    return LeastPower(network, [precoder.rf for precoder in precoders], bases, True)


def assert_each_goal_is_solved(least_power, solved):
    """`solved(**goal)` gives the figures of the solver's plan. Returns those for the efficiency."""
    top, tolerance = least_power.greatest_service(), 5e-4
    for goal in ({"objective": "service"}, {"min_service": 1.02 * top}):
        assert solved(**goal).min_normalized_rate == pytest.approx(top, rel=tolerance)
    for share in (0.5, 0.97):
        figures = solved(objective="power", min_service=share * top)
        assert 1 <= figures.min_normalized_rate / (share * top) <= 1 + 1e-6
        assert figures.total_power_w == pytest.approx(least_power(share * top), rel=tolerance)
    figures = solved(min_service=0.9 * top)
    assert figures.min_normalized_rate >= 0.9 * top
    expected = least_power.greatest_efficiency(0.9 * top, top)
    assert figures.ee == pytest.approx(expected, rel=tolerance)
    figures = solved()
    expected = least_power.greatest_efficiency(top / 100, top)
    assert figures.ee == pytest.approx(expected, rel=tolerance)
    return figures
