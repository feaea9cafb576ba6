"""Seeded random problems, and slow but plain solutions to compare with."""

import dataclasses
import itertools
import json
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import optimize

import leoopt
from leoopt.model.network import Network
from leoopt.model.precoding import condition_number, is_offered
from leoopt.power.conic import solve_conic
from leoopt.propagation.tr38811 import Tr38811
from leoopt.search.cover import find_cover

REFERENCE = Path(__file__).parent / "reference"
QUICK = leoopt.CrossEntropyOptions(n_samples=2000, max_iterations=8)


def reference_cases(name):
    return json.loads((REFERENCE / name).read_text())


def load_case(case):
    return leoopt.load_scenario(REFERENCE / case["scenario"]), leoopt.System(**case["system"])


def random_system(rng, **fixed):
    choices = {
        "architecture": ["fc", "pc"],
        "n_x": [4, 8, 16],
        "n_y": [5, 16],
        "n_rf": [2, 3, 4, 5],
        "dac_bits": [1, 2, 4, 6, 12],
        "ps_bits": [1, 2, 3, 4],
        "max_power_dbm": [0, 15, 22, 28, 40, 60],
        "noise_dbm": [-120, -110, -110, -95],
        "rician_k_db": [0, 6, 12, 24],
        "phase_variance": [0, 0, 0.1, 1.0],
    }
    drawn = {key: values[rng.integers(len(values))] for key, values in choices.items()}
    return leoopt.System(**drawn | fixed)


def with_random_paths(scenario, system, rng):
    """3GPP's gains and blockage in any environment, with K anywhere from -10 to 40 dB."""
    environment = str(rng.choice(["rural", "suburban", "urban", "dense_urban"]))
    plain = leoopt.System()
    drawn = Tr38811(environment=environment).apply(scenario, plain, int(rng.integers(2**32)), 0)
    k_db = np.where(drawn.rician_k_db > -np.inf, rng.uniform(-10, 40, drawn.gain_db.shape), -np.inf)
    return dataclasses.replace(drawn, rician_k_db=k_db, drawn_for=system)


def random_channel(seed, satellites=(2, 5), ues=(2, 10), paths=False, **fixed):
    """A deployment that can be served, with a random system."""
    rng = np.random.default_rng(seed)
    while True:
        scenario = leoopt.random_scenario(
            seed=int(rng.integers(2**32)),
            n_satellites=rng.integers(satellites[0], satellites[1] + 1),
            n_ues=rng.integers(ues[0], ues[1] + 1),
            side_km=rng.choice([150, 400, 700]),
        )
        system = random_system(rng, **fixed)
        network = Network(with_random_paths(scenario, system, rng) if paths else scenario, system)
        try:
            find_cover(network)
        except leoopt.InfeasibleError:
            continue
        return network


def random_chains(network, rng):
    """Offered configurations that serve every UE, many of them from several satellites."""
    system, rf_chains = network.system, find_cover(network)
    for satellite, ue in rng.permutation(np.argwhere(network.allowed)):
        chains = rf_chains[satellite].copy()
        chains[ue] = 1 if system.architecture == "fc" else chains[ue] + 1
        conditioned = condition_number(network, satellite, chains) < 1e3
        if chains.sum() <= system.n_rf and conditioned and rng.random() < 0.7:
            rf_chains[satellite] = chains
    return rf_chains


def configurations(network, satellite):
    """Every offered row of `rf_chains` for one satellite, by plain enumeration."""
    system = network.system
    most = system.n_rf if system.architecture == "pc" else 1
    counts = [range(most + 1 if seen else 1) for seen in network.allowed[satellite]]
    rows = [np.array(row) for row in itertools.product(*counts) if sum(row) <= system.n_rf]
    return [row for row in rows if is_offered(network, satellite, row)]


def covering_plans(network):
    options = [configurations(network, index) for index in range(len(network.allowed))]
    plans = (np.array(rows) for rows in itertools.product(*options))
    return [rf_chains for rf_chains in plans if rf_chains.any(axis=0).all()]


def cone_program_optimum(power):
    """The optimum of P4 from the least-power cone program and a scalar search over nu."""
    n_ues, n_links = power.gain_matrix.shape
    unit = np.sqrt(min(power.budget.max_power_w, power.circuit_w) / n_links)
    x = cp.Variable(n_links, nonneg=True)
    inverse_root = cp.Parameter(n_ues, nonneg=True)
    factor = power.interference_factor.toarray().reshape(n_ues, n_links, n_links) * unit
    constraints = [
        cp.norm(cp.hstack([factor[k] @ x, 1]))
        <= inverse_root[k] * (power.gain_matrix[k] * unit @ x)
        for k in range(n_ues)
    ]
    constraints.append(power.load_matrix * unit**2 / power.budget.max_power_w @ x**2 <= 1)
    program = cp.Problem(cp.Minimize(power.links.beta @ x**2), constraints)
    found = [0.0]

    def loss(log_service):
        inverse_root.value = np.expm1(np.exp(log_service) * power.budget.demands) ** -0.5
        if solve_conic(program) not in cp.settings.SOLUTION_PRESENT:
            return np.exp(log_service)
        found.append(power.efficiency(power.within_limits(x.value * unit)))
        return -found[-1]

    at_equal_power = power.efficiency(power.within_limits(np.full(n_links, unit)))
    lowest = np.log(at_equal_power * power.circuit_w)
    optimize.minimize_scalar(
        loss, bounds=(lowest, lowest + 9), method="bounded", options={"xatol": 1e-6}
    )
    return max(found)


def assert_meets_every_constraint(result, serves_all=True):
    """Problem P0, checked on the precoders themselves."""
    system, plan = result.system, result.plan
    q = 1 - {1: 0.3634, 2: 0.1175, 3: 0.03454, 4: 0.009497, 5: 0.002499}.get(
        system.dac_bits, np.pi * np.sqrt(3) / 2 * 2.0 ** (-2 * system.dac_bits)
    )
    assert plan.rf_chains.any(axis=0).all() or not serves_all
    assert (plan.power_w >= 0).all()
    assert not plan.rf_chains[~Network(result.scenario, system).allowed].any()
    for satellite, precoder in enumerate(result.precoders()):
        rf, baseband, p = precoder.rf, precoder.baseband, plan.power_w[satellite, precoder.ues]
        assert len(precoder.ues) <= rf.shape[1] == plan.rf_chains[satellite].sum() <= system.n_rf
        assert (np.count_nonzero(rf, axis=0) == system.shifters_per_chain).all()
        if system.architecture == "pc":
            assert np.count_nonzero(rf, axis=1).max() <= 1
        np.testing.assert_allclose(rf[rf != 0] ** 2**system.ps_bits, -1, atol=1e-9)
        np.testing.assert_allclose(np.linalg.norm(q * rf @ baseband, axis=0), 1)
        signal = baseband @ np.diag(p) @ baseband.conj().T
        covariance = q**2 * signal + q * (1 - q) * np.diag(np.diag(signal))
        assert np.trace(rf.conj().T @ rf @ covariance).real <= system.max_power_w * (1 + 1e-7)
