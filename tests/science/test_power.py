"""The power solvers against a cone program, a grid and each other."""

import itertools
from functools import partial

import numba
import numpy as np
import pytest

import leoopt
from leoopt.instance import Instance, budget_for
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.model.goal import Goal
from leoopt.model.network import Network
from leoopt.power import dinkelbach, interior
from leoopt.power.exact import best_power, empty_solver, exact_amplitudes
from leoopt.power.mmse_links import choose_all
from leoopt.power.problem import PowerProblem
from leoopt.scheme.stages import Selection, common_power_w, fractional_power
from tests.science.support import (
    QUICK,
    assert_meets_every_constraint,
    cone_program_optimum,
    random_chains,
    random_channel,
)


def best_possible(network, rf_chains):
    power = PowerProblem.of(network, rf_chains)
    return power.efficiency(exact_amplitudes(power))


@pytest.mark.parametrize("seed", range(20))
def test_link_form_matches_the_plain_evaluator(seed):
    network, rng = random_channel(seed), np.random.default_rng(seed)
    rf_chains = random_chains(network, rng)
    power, plan = (
        PowerProblem.of(network, rf_chains),
        leoopt.Plan(rf_chains, rng.random(rf_chains.shape) * (rf_chains > 0)),
    )
    figures, amplitudes = evaluate_unchecked(network, plan), power.amplitudes(plan.power_w)
    np.testing.assert_allclose(power.rates_nats(amplitudes) / np.log(2), figures.rates, rtol=1e-8)
    np.testing.assert_allclose(power.load_matrix @ amplitudes**2, figures.satellite_tx_power_w)
    np.testing.assert_allclose(power.efficiency(amplitudes), figures.ee, rtol=1e-8)


def test_exact_solver_matches_the_cone_program():
    n_binding = n_slack = n_with_idle_link = 0
    # With so little self-interference, coherent interference can make a link's best power zero.
    clean = {"rician_k_db": 24, "phase_variance": 0, "dac_bits": 12}
    cases = [(seed, clean) for seed in (10, 25, 43, 64, 79, 83, 93, 108, 114, 118)]
    cases += [
        (seed, {"paths": True, "precoder": ("zf", "mrt", "rzf")[seed % 3]}) for seed in range(15)
    ]
    for seed, fixed in cases + [(seed, {}) for seed in range(50)]:
        network = random_channel(seed, ues=(2, 7), **fixed)
        power = PowerProblem.of(network, random_chains(network, np.random.default_rng(seed)))
        amplitudes, expected = exact_amplitudes(power), cone_program_optimum(power)
        assert expected * (1 - 1e-7) <= power.efficiency(amplitudes) <= expected * (1 + 1e-4), seed
        load = (power.load_matrix @ amplitudes**2).max() / power.budget.max_power_w
        assert load <= 1
        n_binding, n_slack = n_binding + (load > 1 - 1e-5), n_slack + (load < 0.99)
        n_with_idle_link += (amplitudes < 1e-5 * amplitudes.max()).any()
    assert min(n_binding, n_slack, n_with_idle_link) >= 5


def test_proposed_on_200_varied_deployments():
    for seed in range(200):
        network = random_channel(1000 + seed, satellites=(2, 7), ues=(1, 12))
        result = leoopt.solve(network.scenario, network.system, ce=QUICK)
        assert_meets_every_constraint(result)
        assert result.ee >= 0.999 * best_possible(network, result.plan.rf_chains), seed
        stage1 = [entry.best for entry in result.trace if entry.stage == 1][-1]
        assert result.ee >= (stage1 or 0) * (1 - 1e-6), seed
        assert result.trace[-1].best == pytest.approx(result.ee, rel=1e-7), seed


def test_only_algorithm_3_can_fall_back():
    flags = {
        scheme: leoopt.solve(leoopt.random_scenario(), {}, scheme, ce=QUICK).exact_fallback
        for scheme in ("dd_g", "da_pa")
    }
    assert flags == {"dd_g": False, "da_pa": None}


def test_a_failing_solver_costs_nothing(monkeypatch):
    monkeypatch.setattr(dinkelbach, "solve_conic", lambda program: "solver_error")
    scenario, system = leoopt.random_scenario(), leoopt.System()
    result = leoopt.solve(scenario, system, ce=QUICK)
    assert result.exact_fallback is True
    assert result.ee == pytest.approx(
        best_possible(Network(scenario, system), result.plan.rf_chains)
    )


@pytest.mark.parametrize("seed", range(30))
def test_sum_rate_step_matches_a_fine_grid(seed):
    network = random_channel(seed, satellites=(1, 2), ues=(2, 3), n_rf=2)
    problem, rng = Instance(network.scenario, network.system), np.random.default_rng(seed)
    while np.count_nonzero(rf_chains := random_chains(network, rng)) > 3:
        pass
    selection = Selection(rf_chains, common_power_w(problem, rf_chains, sum_rate=True))
    plan = leoopt.Plan(rf_chains, fractional_power(problem, selection, sum_rate=True).power_w)
    figures = leoopt.evaluate(network.scenario, network.system, plan)

    power = PowerProblem.of(network, rf_chains)
    top_w = min(power.budget.max_power_w, 30 * power.circuit_w)
    axis = np.sqrt(top_w) * np.concatenate([[0], np.geomspace(1e-3, 1, 60)])
    grid = np.array(list(itertools.product(axis, repeat=len(power.links.ue)))).T
    grid /= np.sqrt(np.maximum(power.load_matrix @ grid**2 / top_w, 1))[power.links.satellite]
    parts = (power.interference_factor @ grid).reshape(power.n_ues, len(grid), -1)
    rates = np.log2(1 + (power.gain_matrix @ grid) ** 2 / (1 + np.sum(parts**2, axis=1)))
    total_w = power.circuit_w + power.links.beta @ grid**2 / power.budget.pa_efficiency
    on_grid = np.max(rates.sum(axis=0) / total_w)
    assert on_grid * 0.999 <= figures.sum_rate / figures.total_power_w <= on_grid * 1.01


def test_one_binding_limit_gives_what_the_interior_point_method_gives():
    solve_limited, n_direct, n_shared = (
        numba.njit(lambda *given: interior.solve_limited(*given, True)),
        0,
        0,
    )
    for seed in range(300):
        network = random_channel(seed, ues=(2, 8), max_power_dbm=10 + seed % 20, noise_dbm=-110)
        power = PowerProblem.of(network, random_chains(network, np.random.default_rng(seed)))
        solver = empty_solver(power.n_satellites, power.n_ues, len(power.links.ue))
        streams, state = solver.streams, solver.state
        choose_all(streams, power.links)
        score = best_power(power.links, power.budget, power.circuit_w, solver, 0.0)
        if np.count_nonzero(state.multipliers > 1) == 1:
            n_direct, n_shared = n_direct + 1, n_shared + (streams.count.max() > 1)
            assert state.loads_w.max() == pytest.approx(power.budget.max_power_w, rel=1e-7)
            multipliers = state.multipliers.copy()
            setup = power.links, power.budget, power.circuit_w, state, solver.work
            limited = interior.PowerProgram(*setup)
            assert score == pytest.approx(solve_limited(limited, streams), rel=1e-7), seed
            np.testing.assert_allclose(multipliers, state.multipliers, rtol=1e-2)
    assert n_direct >= 60
    assert n_shared >= 30


@pytest.mark.parametrize("goal", [{}, {"objective": "service"}, {"min_service": 0.05}])
def test_an_early_stop_is_above_the_optimum_and_within_its_gap(goal):
    n_early = 0
    for seed in range(60):
        network = random_channel(seed, ues=(3, 8), max_power_dbm=10 + seed % 10, noise_dbm=-110)
        chains = random_chains(network, np.random.default_rng(seed))
        power = PowerProblem.of(network, chains, budget_for(network, Goal(**goal)))
        solver = empty_solver(power.n_satellites, power.n_ues, len(power.links.ue))
        choose_all(solver.streams, power.links)
        solve = partial(best_power, power.links, power.budget, power.circuit_w, solver, 0.0)
        exact = solve()
        solver.work.enough[:] = 0.0, np.inf, 0.01
        rough = solve()
        assert 1 - 1e-7 <= rough / exact <= 1.01, seed
        solver.work.enough[:] = 0.99 * exact, 0.99 * exact, 0.01
        assert solve() == exact, seed
        n_early += rough != exact
    assert n_early >= 5
