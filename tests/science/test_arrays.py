"""Digital arrays, beams that are aimed at wrong positions, and hot spots."""

import dataclasses

import numpy as np
import pytest

import leoopt
from leoopt.core.geometry import east_and_north
from leoopt.model.network import Network
from leoopt.model.simulate import simulate_rates
from leoopt.propagation.base import ChannelModel
from leoopt.scheme.registry import SCHEMES
from tests.science.support import QUICK, covering_plans, load_case, reference_cases

DIGITAL = leoopt.System(architecture="digital", n_x=8, n_y=8, n_rf=3, noise_dbm=-115)
each_case = pytest.mark.parametrize("case", reference_cases("arrays.json"))


def true_and_assumed(case):
    scenario, system = load_case(case)
    moved = {k.removeprefix("assumed_"): v for k, v in case.items() if k.startswith("assumed_")}
    return scenario, system, dataclasses.replace(scenario, **moved) if moved else None


@each_case
def test_figures_of_a_plan(case):
    scenario, system, assumed = true_and_assumed(case)
    plan = leoopt.Plan(case["rf_chains"], case["power_w"])
    figures = leoopt.evaluate(scenario, system, plan, assumed=assumed)
    np.testing.assert_allclose(figures.rates, case["rate"], rtol=1e-8)
    np.testing.assert_allclose(figures.satellite_tx_power_w, case["tx_power_w"], rtol=1e-8)
    np.testing.assert_allclose(figures.total_power_w, case["total_power_w"], rtol=1e-8)
    np.testing.assert_allclose(figures.ee, case["ee"], rtol=1e-8)
    problem = leoopt.Problem(assumed or scenario, system)
    best = problem.evaluate(problem.best_power(plan.rf_chains))
    np.testing.assert_allclose(best.ee, case["best_power_ee"], rtol=1e-3)


@each_case
def test_the_simulation_agrees_with_the_formula(case):
    scenario, system, assumed = true_and_assumed(case)
    plan = leoopt.Plan(case["rf_chains"], case["power_w"])
    setup = dataclasses.replace(scenario, assumed=assumed), system, plan
    rates = simulate_rates(*setup, 20_000, np.random.default_rng(0))
    np.testing.assert_allclose(rates, case["rate"], rtol=0.02)


def test_the_proved_optimum_of_a_digital_array_is_that_of_brute_force():
    for seed in range(3):
        scenario = leoopt.random_scenario(seed=seed, n_satellites=2, n_ues=4, side_km=250)
        problem = leoopt.Problem(scenario, DIGITAL)
        plans = map(problem.best_power, covering_plans(Network(scenario, DIGITAL)))
        best = max(problem.evaluate(plan).ee for plan in plans)
        result = leoopt.solve(scenario, DIGITAL, "exhaustive", ce=QUICK)
        assert result.proven
        assert result.ee == pytest.approx(best, rel=1e-6)
        hopping = leoopt.solve(scenario, DIGITAL, "hopping")
        assert best * (1 - 1e-6) <= hopping.ee <= hopping.schedule_bound


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "codesign"])
def test_a_digital_satellite_powers_all_its_chains_or_none(scheme):
    scenario = leoopt.random_scenario(seed=2, n_satellites=3, n_ues=4, side_km=250)
    result = leoopt.solve(scenario, DIGITAL, scheme, ce=QUICK)
    assert result.ee > 0
    if scheme != "hopping":
        assert result.plan.rf_chains.max() == 1
        assert result.active_chains == 64 * result.plan.rf_chains.any(axis=1).sum()


@pytest.mark.parametrize("scheme", ["dd_g", "fast", "codesign", "hopping", "wmmse"])
def test_a_scheme_designs_on_what_is_assumed_and_is_scored_on_the_truth(scheme):
    scenario = leoopt.random_scenario(seed=1, n_satellites=2, n_ues=4, side_km=250)
    system = leoopt.System()
    wrong = leoopt.solve(scenario, system, scheme, ce=QUICK, channel={"position_error_km": 20})
    believed = wrong.scenario.assumed
    fooled = leoopt.solve(believed, system, scheme, ce=QUICK)
    np.testing.assert_allclose(wrong.plan.power_w, fooled.plan.power_w)
    np.testing.assert_array_equal(wrong.scenario.ue_positions_m, scenario.ue_positions_m)
    assert wrong.ee == leoopt.evaluate(scenario, system, wrong.plan, assumed=believed).ee
    assert wrong.sum_rate < 0.99 * fooled.sum_rate


def test_errors_have_their_deviation_and_scale_with_it():
    scenario, system = leoopt.random_scenario(n_ues=1000), leoopt.System()

    def assumed(**settings):
        return ChannelModel(**settings).apply(scenario, system, 0, 0).assumed

    off_m = [
        assumed(position_error_km=km).ue_positions_m - scenario.ue_positions_m for km in (1, 2)
    ]
    np.testing.assert_allclose(off_m[1], 2 * off_m[0], atol=5)
    for direction in east_and_north(scenario.ue_positions_m):
        assert np.std((off_m[0] * direction).sum(axis=1)) == pytest.approx(1000, rel=0.07)
    back_m = scenario.satellite_positions_m - assumed(age_s=2).satellite_positions_m
    np.testing.assert_allclose(back_m, 2 * scenario.satellite_velocities_m_s, atol=1e-6)


def test_hot_spots_take_their_share_of_the_ues_and_leave_the_rest():
    size = {"n_ues": 600, "side_km": 300, "coverage_deg": 60}
    plain = leoopt.random_scenario(**size)
    crowded = leoopt.random_scenario(**size, hotspots=1, hotspot_km=10, hotspot_share=0.7)
    moved = (plain.ue_positions_m != crowded.ue_positions_m).any(axis=1)
    assert moved.mean() == pytest.approx(0.7, abs=0.06)
    assert np.sqrt(crowded.ue_positions_m[moved].var(axis=0).sum() / 2) == pytest.approx(1e4, 0.1)
    np.testing.assert_array_equal(plain.demands, crowded.demands)
    many, few = (leoopt.random_scenario(n_ues=n, hotspots=3, hotspot_km=200) for n in (50, 20))
    assert many.geometry.visible(35).any(axis=0).all()
    np.testing.assert_array_equal(many.ue_positions_m[:20], few.ue_positions_m)
