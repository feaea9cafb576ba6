"""The model against 3GPP figures, simulation, SciPy and its own definitions."""

import dataclasses
import re

import numpy as np
import pytest
from scipy import stats

import leoopt
from leoopt.core.geometry import lines_of_sight
from leoopt.model.network import Network, dac_gain, phase_coherence
from leoopt.model.simulate import simulate_rates
from leoopt.propagation.base import free_space_gain
from tests.science.support import load_case, reference_cases

EARTH_M = 6371e3
PLANS = reference_cases("plans.json")


def geometry_at(altitude_km, elevation_deg):
    radius_m, elevation = EARTH_M + altitude_km * 1e3, np.radians(elevation_deg)
    angle = np.arccos(EARTH_M / radius_m * np.cos(elevation)) - elevation
    ue_m = EARTH_M * np.array([[np.cos(angle), np.sin(angle), 0]])
    geometry = lines_of_sight(np.array([[radius_m, 0, 0]]), np.array([[0, 0, 7e3]]), ue_m)
    assert geometry.elevation_deg[0, 0] == pytest.approx(elevation_deg)
    return geometry


@pytest.mark.parametrize(
    ("altitude_km", "carrier_hz", "loss_db"),
    [(600, 2e9, 159.1), (1200, 2e9, 164.5), (600, 20e9, 179.1)],
)
def test_free_space_loss_of_3gpp_38_821(altitude_km, carrier_hz, loss_db):
    gain = free_space_gain(geometry_at(altitude_km, 30).range_m, carrier_hz)
    assert -10 * np.log10(gain[0, 0]) == pytest.approx(loss_db, abs=0.1)


@pytest.mark.parametrize(("altitude_km", "range_km"), [(600, 1932), (1200, 3131)])
def test_slant_range_of_3gpp_38_821(altitude_km, range_km):
    assert geometry_at(altitude_km, 10).range_m[0, 0] / 1e3 == pytest.approx(range_km, abs=0.5)


@pytest.mark.parametrize("index", [0, 1, 2, 7, 8, 12, 15])
@pytest.mark.parametrize("phase_variance", [0, 0.6])
def test_closed_form_rate_matches_simulation(index, phase_variance):
    scenario, system = load_case(PLANS[index])
    system = dataclasses.replace(system, phase_variance=phase_variance)
    plan = leoopt.Plan(PLANS[index]["rf_chains"], PLANS[index]["power_w"])
    simulated = simulate_rates(scenario, system, plan, 40_000, np.random.default_rng(index))
    # A rate's standard error is at most 2 / sqrt(40,000) = 0.01 bit/s/Hz.
    np.testing.assert_allclose(simulated, leoopt.evaluate(scenario, system, plan).rates, atol=0.04)


@pytest.mark.parametrize("variance", [1e-8, 0.01, 0.5, 3, 100])
def test_phase_coherence_matches_scipy(variance):
    edge = min(np.pi / np.sqrt(variance), 30)
    expected = stats.truncnorm(-edge, edge, scale=np.sqrt(variance)).expect(np.cos)
    assert phase_coherence(variance) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 5])
def test_dac_distortion_matches_lloyds_algorithm(bits):
    levels = np.sqrt(3) * stats.norm.ppf((np.arange(2**bits) + 0.5) / 2**bits)
    for _ in range(300):
        edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
        masses = np.diff(stats.norm.cdf(edges))
        levels = -np.diff(stats.norm.pdf(edges)) / masses
    assert 1 - dac_gain(bits) == pytest.approx(1 - masses @ levels**2, rel=3e-3)


def test_adding_ues_keeps_the_earlier_ones():
    few, many = (leoopt.random_scenario(seed=3, deployment=2, n_ues=n) for n in (4, 300))
    np.testing.assert_array_equal(few.satellite_positions_m, many.satellite_positions_m)
    np.testing.assert_array_equal(few.ue_positions_m, many.ue_positions_m[:4])
    np.testing.assert_array_equal(few.demands, many.demands[:4])


def test_random_deployments_are_uniform_and_covered():
    scenario = leoopt.random_scenario(n_satellites=400, n_ues=1000)
    for positions_m in (scenario.satellite_positions_m, scenario.ue_positions_m):
        east_km = np.arctan2(positions_m[:, 1], positions_m[:, 0]) * 6371
        north_km = positions_m[:, 2] / np.linalg.norm(positions_m, axis=1) * 6371
        for values in (east_km, north_km):
            assert stats.kstest(values, stats.uniform(-350, 700).cdf).pvalue > 0.001
    assert stats.kstest(scenario.demands, stats.uniform(1.5, 1.5).cdf).pvalue > 0.001
    sparse = leoopt.random_scenario(n_satellites=2, n_ues=200, coverage_deg=10)
    off_nadir_deg = Network(sparse, leoopt.System()).geometry.off_nadir_deg.min(axis=0)
    assert 9.5 < off_nadir_deg.max() <= 10


@pytest.mark.parametrize(
    ("entry", "chains", "power_w", "message"),
    [
        ((1, 0), 1, 0.1, "only system.n_rf = 4 chains"),
        ((0, 0), 2, 0.1, "in FC a UE takes at most one"),
        ((4, 9), 1, 0.1, "UE 9 is not visible"),
        ((0, 0), 1, 11.0, "system.max_power_dbm allows 10 W"),
        ((0, 0), 1, -0.1, "power_w[0, 0] is -0.1"),
        ((0, 0), 1, np.nan, "power_w[0, 0] is nan"),
        ((0, 0), 0, 0.1, "0 on a link with no RF chain"),
        ((0, 0), 0.5, 0.1, "a whole number"),
    ],
)
def test_an_impossible_plan_is_refused(entry, chains, power_w, message):
    rf_chains, powers_w = np.array(PLANS[0]["rf_chains"], float), np.array(PLANS[0]["power_w"])
    rf_chains[entry], powers_w[entry] = chains, power_w
    with pytest.raises(leoopt.InputError, match=re.escape(message)):
        leoopt.evaluate(*load_case(PLANS[0]), leoopt.Plan(rf_chains, powers_w))


def test_an_unserved_ue_gives_no_efficiency():
    figures = leoopt.evaluate(*load_case(PLANS[0]), leoopt.Plan(*np.zeros((2, 5, 10))))
    assert (figures.ee, figures.total_power_w) == (0, pytest.approx(5 * 0.0225))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: leoopt.System(n_rf=0), "system.n_rf is 0, but must be a whole number from 1"),
        (lambda: leoopt.System(n_rf=2.5), "a whole number"),
        (lambda: leoopt.System(n_rf=True), "a whole number"),
        (lambda: leoopt.System(n_rf=10**400), "a whole number"),
        (lambda: leoopt.System(noise_dbm=float("nan")), "system.noise_dbm is nan"),
        (lambda: leoopt.System(architecture="fcc"), "Did you mean fc?"),
        (lambda: leoopt.System(ps_bits=5), "Set system.phase_shifter_w"),
        (lambda: leoopt.System(n_x=1, n_y=2), "must not exceed the 2 array elements"),
        (lambda: leoopt.random_scenario(n_ue=3), "Did you mean n_ues?"),
        (lambda: leoopt.random_scenario(seed=-1), "seed is -1"),
        (lambda: leoopt.random_scenario(demand_min=4), "must not exceed scenario.demand_max"),
        (lambda: leoopt.solve(*load_case(PLANS[0]), "refine"), "Did you mean refined?"),
    ],
)
def test_a_bad_setting_gets_its_rule(make, message):
    with pytest.raises(leoopt.InputError, match=re.escape(message)):
        make()
