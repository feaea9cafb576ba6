"""The power solvers against a cone program, a grid and each other."""

import itertools

import numba
import numpy as np
import pytest

import leoopt
from leoopt.instance import Instance
from leoopt.model.channel import Channel
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.power import dinkelbach, interior
from leoopt.power.exact import best_power, empty_solver, exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.power.uplink import choose_all
from leoopt.scheme.stage1 import common_power_w
from leoopt.scheme.stage2 import fractional_power
from leoopt.scheme.stages import Selection
from tests.science.support import (
    QUICK,
    assert_meets_every_constraint,
    cone_program_optimum,
    random_chains,
    random_channel,
)


def best_possible(channel, rf_chains):
    power = PowerProblem.of(channel, rf_chains)
    return power.efficiency(exact_amplitudes(power))


@pytest.mark.parametrize("seed", range(20))
def test_link_form_matches_the_plain_evaluator(seed):
    channel, rng = random_channel(seed), np.random.default_rng(seed)
    rf_chains = random_chains(channel, rng)
    power, plan = (
        PowerProblem.of(channel, rf_chains),
        leoopt.Plan(rf_chains, rng.random(rf_chains.shape) * (rf_chains > 0)),
    )
    figures, amplitudes = evaluate_unchecked(channel, plan), power.amplitudes(plan.power_w)
    np.testing.assert_allclose(power.rates_nats(amplitudes) / np.log(2), figures.rates, rtol=1e-8)
    np.testing.assert_allclose(power.load_matrix @ amplitudes**2, figures.satellite_tx_power_w)
    np.testing.assert_allclose(power.efficiency(amplitudes), figures.ee, rtol=1e-8)


def test_exact_solver_matches_the_cone_program():
    n_binding = n_slack = n_with_idle_link = 0
    # With so little clutter, coherent interference can make a link's best power zero.
    clean = {"rician_k_db": 24, "phase_variance": 0, "dac_bits": 12}
    cases = [(seed, clean) for seed in (10, 25, 43, 64, 79, 83, 93, 108, 114, 118)]
    cases += [
        (seed, {"paths": True, "precoder": ("zf", "mrt", "rzf")[seed % 3]}) for seed in range(15)
    ]
    for seed, fixed in cases + [(seed, {}) for seed in range(50)]:
        channel = random_channel(seed, ues=(2, 7), **fixed)
        power = PowerProblem.of(channel, random_chains(channel, np.random.default_rng(seed)))
        amplitudes, expected = exact_amplitudes(power), cone_program_optimum(power)
        assert expected * (1 - 1e-7) <= power.efficiency(amplitudes) <= expected * (1 + 1e-4), seed
        load = (power.load_matrix @ amplitudes**2).max() / power.budget.max_power_w
        assert load <= 1
        n_binding, n_slack = n_binding + (load > 1 - 1e-5), n_slack + (load < 0.99)
        n_with_idle_link += (amplitudes < 1e-5 * amplitudes.max()).any()
    assert min(n_binding, n_slack, n_with_idle_link) >= 5


def test_proposed_on_200_varied_deployments():
    for seed in range(200):
        channel = random_channel(1000 + seed, satellites=(2, 7), ues=(1, 12))
        result = leoopt.solve(channel.scenario, channel.system, ce=QUICK)
        assert_meets_every_constraint(result)
        assert result.ee >= 0.999 * best_possible(channel, result.plan.rf_chains), seed
        stage1 = [entry.best for entry in result.trace if entry.stage == 1][-1]
        assert result.ee >= (stage1 or 0) * (1 - 1e-6), seed
        assert result.trace[-1].best == pytest.approx(result.ee, rel=1e-7), seed


def test_a_failing_solver_costs_nothing(monkeypatch):
    monkeypatch.setattr(dinkelbach, "solve_conic", lambda program: "solver_error")
    scenario, system = leoopt.random_scenario(), leoopt.System()
    result = leoopt.solve(scenario, system, ce=QUICK)
    assert result.ee == pytest.approx(
        best_possible(Channel(scenario, system), result.plan.rf_chains)
    )


@pytest.mark.parametrize("seed", range(30))
def test_sum_rate_step_matches_a_fine_grid(seed):
    channel = random_channel(seed, satellites=(1, 2), ues=(2, 3), n_rf=2)
    problem, rng = Instance(channel.scenario, channel.system), np.random.default_rng(seed)
    while np.count_nonzero(rf_chains := random_chains(channel, rng)) > 3:
        pass
    selection = Selection(rf_chains, common_power_w(problem, rf_chains, sum_rate=True))
    plan = leoopt.Plan(rf_chains, fractional_power(problem, selection, sum_rate=True).power_w)
    figures = leoopt.evaluate(channel.scenario, channel.system, plan)

    power = PowerProblem.of(channel, rf_chains)
    top_w = min(power.budget.max_power_w, 30 * power.circuit_w)
    axis = np.sqrt(top_w) * np.concatenate([[0], np.geomspace(1e-3, 1, 60)])
    grid = np.array(list(itertools.product(axis, repeat=len(power.links.ue)))).T
    grid /= np.sqrt(np.maximum(power.load_matrix @ grid**2 / top_w, 1))[power.links.satellite]
    parts = (power.disturbance_factor @ grid).reshape(power.n_ues, len(grid), -1)
    rates = np.log2(1 + (power.gain_matrix @ grid) ** 2 / (1 + np.sum(parts**2, axis=1)))
    total_w = power.circuit_w + power.links.beta @ grid**2 / power.budget.pa_efficiency
    on_grid = np.max(rates.sum(axis=0) / total_w)
    assert on_grid * 0.999 <= figures.sum_rate / figures.total_power_w <= on_grid * 1.01


def test_one_binding_limit_gives_what_the_interior_point_method_gives():
    solve_limited, n_direct, n_shared = (
        numba.njit(lambda *given: interior.solve_limited(*given)),
        0,
        0,
    )
    for seed in range(300):
        channel = random_channel(seed, ues=(2, 8), max_power_dbm=10 + seed % 20, noise_dbm=-110)
        power = PowerProblem.of(channel, random_chains(channel, np.random.default_rng(seed)))
        solver = empty_solver(power.n_satellites, power.n_ues, len(power.links.ue))
        streams, state = solver.streams, solver.state
        choose_all(streams, power.links)
        score = best_power(power.links, power.budget, power.circuit_w, solver, 0.0)
        if np.count_nonzero(state.tariffs > 1) == 1:
            n_direct, n_shared = n_direct + 1, n_shared + (streams.count.max() > 1)
            assert state.loads_w.max() == pytest.approx(power.budget.max_power_w, rel=1e-7)
            tariffs = state.tariffs.copy()
            limited = power.links, streams, power.budget, power.circuit_w, state, solver.work
            assert score == pytest.approx(solve_limited(*limited), rel=1e-7), seed
            np.testing.assert_allclose(tariffs, state.tariffs, rtol=1e-2)
    assert n_direct >= 60
    assert n_shared >= 30
