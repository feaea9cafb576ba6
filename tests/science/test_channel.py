"""Paths beyond the paper's: against reference values, 3GPP's figures and simulation."""

import csv
import dataclasses
import itertools
import re
import sys
from functools import cache

import numpy as np
import pytest
from scipy import stats

import leoopt
from leoopt.model.budget import link_budgets
from leoopt.model.network import Network
from leoopt.model.simulate import simulate_fading, simulate_rates
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.propagation import tr38811
from leoopt.propagation.tr38811 import Tr38811
from leoopt.search.cover import servable_ues
from tests.science.support import (
    QUICK,
    configurations,
    load_case,
    random_chains,
    random_channel,
    reference_cases,
    with_random_paths,
)

EARTH_M = 6371e3
ENVIRONMENTS = ("suburban", "rural", "urban", "dense_urban")
HANDHELD = {"carrier_hz": 2e9, "bandwidth_hz": 30e6, "noise_figure_db": 7}
VSAT = {"carrier_hz": 20e9, "bandwidth_hz": 400e6, "noise_figure_db": 1.2}
VSAT |= {"antenna_temperature_k": 150, "ue_gain_dbi": 39.7}


@pytest.mark.parametrize("case", reference_cases("links.json"), ids=lambda case: case["scenario"])
def test_reference_links(case):
    setup = *load_case(case), leoopt.Plan(case["rf_chains"], case["power_w"])
    figures = leoopt.evaluate(*setup)
    np.testing.assert_allclose(figures.rates, case["rate"], rtol=1e-8)
    np.testing.assert_allclose(figures.satellite_tx_power_w, case["tx_power_w"], rtol=1e-8)
    assert figures.ee == pytest.approx(case["ee"], rel=1e-8)
    power = PowerProblem.of(Network(*setup[:2]), setup[2].rf_chains)
    assert power.efficiency(exact_amplitudes(power)) == pytest.approx(
        case["best_power_ee"], rel=1e-5
    )
    ergodic_rates, outages = simulate_fading(*setup, 40_000, np.random.default_rng(0))
    # Four standard errors, at a deviation of 1.5 bit/s/Hz and of 0.5.
    np.testing.assert_allclose(ergodic_rates, case["ergodic_rate"], atol=0.03)
    np.testing.assert_allclose(outages, case["outage"], atol=0.011)


@pytest.mark.parametrize("seed", range(9))
def test_the_formula_matches_simulation_on_drawn_channels(seed):
    rng, precoder = np.random.default_rng(seed), ("zf", "mrt", "rzf")[seed % 3]
    network = random_channel(seed, paths=True, precoder=precoder, max_power_dbm=40, noise_dbm=-110)
    power = PowerProblem.of(network, rf_chains := random_chains(network, rng))
    plan = leoopt.Plan(
        rf_chains, power.power_w(power.within_limits(rng.random(len(power.links.ue))))
    )
    setup = network.scenario, network.system, plan
    rates = leoopt.evaluate(*setup).rates
    np.testing.assert_allclose(simulate_rates(*setup, 40_000, rng), rates, atol=0.04)
    assert (simulate_fading(*setup, 4000, rng)[0] > rates - 0.04).all()


def overhead(elevations_deg, altitude_km=600, latitude_deg=0, n_satellites=1):
    """Satellites at one place, and UEs west of it that see them at these elevations."""
    radius_m, elevations = EARTH_M + altitude_km * 1e3, np.radians(elevations_deg)
    angles = np.arccos(EARTH_M / radius_m * np.cos(elevations)) - elevations
    cos, sin = np.cos(np.radians(latitude_deg)), np.sin(np.radians(latitude_deg))
    up, west = np.array([cos, 0, sin]), np.array([0, -1, 0])
    ues_m = EARTH_M * (np.outer(np.cos(angles), up) + np.outer(np.sin(angles), west))
    satellites = [radius_m * up] * n_satellites, [7e3 * west] * n_satellites
    return leoopt.Scenario(*satellites, ues_m, np.ones(len(angles)))


@pytest.mark.parametrize(
    ("terminal", "eirp_dbm", "losses_db", "margin_db", "noise_dbm", "cnr_db"),
    [
        (HANDHELD, 78.8, (159.1, 0.1, 2.2), 3, -92.20, 6.6),
        (VSAT, 60, (179.1, 0.5, 0.3), 0, -88.74, 8.5),
    ],
    ids=["SC9", "SC6"],
)
def test_link_budgets_of_3gpp_38_821(terminal, eirp_dbm, losses_db, margin_db, noise_dbm, cnr_db):
    one_element = {"n_x": 1, "n_y": 1, "n_rf": 1, "max_off_nadir_deg": 60}
    system = leoopt.System(**one_element, **terminal, sat_gain_dbi=eirp_dbm - 30)
    assert system.noise_dbm == pytest.approx(noise_dbm, abs=0.005)
    model, scenario = Tr38811(blockage=False, shadowing=False), overhead([30])
    network = Network(model.apply(scenario, system, 0, 0), system)
    paths, one_watt = model.paths(scenario, system, 0, 0), leoopt.Plan([[1]], [[1]])
    (lines,) = link_budgets(network, paths, one_watt).values()
    losses = [-lines[name] for name in ("free-space loss", "gas", "scintillation")]
    assert losses == pytest.approx(losses_db, abs=0.06)
    # The report sets a margin aside for shadowing, where the product draws it.
    assert lines["received over noise"] - margin_db == pytest.approx(cnr_db, abs=0.1)
    assert 10 * np.log10(network.path_gain / system.noise_w) == pytest.approx(
        lines["received over noise"]
    )


@cache
def table_rows(environment, band):
    with open(tr38811.__file__.replace(".py", ".csv")) as file:  # noqa: PTH123
        rows = [
            r for r in csv.DictReader(file) if (r["environment"], r["band"]) == (environment, band)
        ]
    return {int(row["elevation_deg"]): {k: float(row[k]) for k in list(row)[3:]} for row in rows}


@pytest.mark.parametrize("environment", ENVIRONMENTS)
@pytest.mark.parametrize("band", ["S", "Ka"])
def test_many_paths_follow_the_table(environment, band):
    nearest = {2: 10, 14.9: 10, 15.1: 20, 30: 30, 44: 40, 50: 50, 56: 60, 70: 70, 84: 80, 86: 90}
    scenario = overhead(np.repeat(list(nearest), 100), n_satellites=40)
    system = leoopt.System(carrier_hz=5.9e9 if band == "S" else 6e9)
    drawn = Tr38811(environment=environment, atmosphere=False).apply(scenario, system, 3, 0)
    excess_db = drawn.gain_db - 10 * np.log10(Network(scenario, system).path_gain)
    for index, row_deg in enumerate(nearest.values()):
        row, own = table_rows(environment, band)[row_deg], slice(100 * index, 100 * index + 100)
        gains_db, k_db = excess_db[:, own].ravel(), drawn.rician_k_db[:, own].ravel()
        clear = k_db > -np.inf
        assert stats.binomtest(clear.sum(), len(clear), row["los_probability"]).pvalue > 1e-5
        assert -10 <= k_db[clear].min() <= k_db[clear].max() <= 40
        k = stats.norm(row["k_mean_db"], row["k_sigma_db"])
        for end, share in ((-10, k.cdf(-10)), (40, k.sf(40))):
            assert stats.binomtest((k_db == end).sum(), clear.sum(), share).pvalue > 1e-5
        inside = (k.cdf(k_db[clear & (k_db > -10) & (k_db < 40)]) - k.cdf(-10)) / (
            k.cdf(40) - k.cdf(-10)
        )
        for sample, expected in (
            (gains_db[clear], stats.norm(0, row["shadowing_los_db"])),
            (gains_db[~clear], stats.norm(-row["clutter_db"], row["shadowing_nlos_db"])),
            (inside, stats.uniform),
        ):
            assert len(sample) < 2 or stats.kstest(sample, expected.cdf).pvalue > 1e-5
        assert (
            abs(stats.spearmanr(gains_db[clear], k_db[clear]).statistic) < 4.5 / clear.sum() ** 0.5
        )


def test_every_scheme_setting_and_environment_meets_the_same_luck():
    def solved(scheme="dd_g", n_ues=4, environment="suburban", deployment=0, **system):
        scenario = leoopt.random_scenario(n_satellites=6, n_ues=n_ues)
        channel = {"kind": "tr38811", "environment": environment}
        options = {"ce": QUICK, "channel": channel, "goal": {"unserved": "drop"}}
        return leoopt.solve(scenario, system, scheme, deployment=deployment, **options).scenario

    first = solved()
    for other in (solved("da_pa"), solved(architecture="pc", n_rf=2, dac_bits=3), solved(n_ues=7)):
        np.testing.assert_array_equal(other.gain_db[:, :4], first.gain_db)
        np.testing.assert_array_equal(other.rician_k_db[:, :4], first.rician_k_db)
    np.testing.assert_array_equal(solved(environment="rural").gain_db, first.gain_db)
    assert not np.isin(solved(deployment=1).gain_db, first.gain_db).any()

    many, system = leoopt.random_scenario(n_satellites=30, n_ues=60), leoopt.System()
    suburb, city = (
        Tr38811(environment=e).apply(many, system, 0, 0) for e in ("suburban", "dense_urban")
    )
    assert np.isneginf(city.rician_k_db[np.isneginf(suburb.rician_k_db)]).all()


def test_each_switch_takes_out_its_own_effect():
    scenario, system = overhead([30, 60], latitude_deg=19, n_satellites=50), leoopt.System()
    off = {"blockage": False, "shadowing": False, "atmosphere": False, "k_factor": "system"}
    paper, bare = (
        Network(each, system) for each in (scenario, Tr38811(**off).apply(scenario, system, 0, 0))
    )
    np.testing.assert_allclose(bare.path_gain, paper.path_gain, rtol=1e-12)
    np.testing.assert_allclose(bare.rician_k, paper.rician_k, rtol=1e-12)
    mean_db = Tr38811(**off | {"k_factor": "mean"}).paths(scenario, system, 0, 0).rician_k_db
    assert (mean_db == [table_rows("suburban", "S")[e]["k_mean_db"] for e in (30, 60)]).all()
    for latitude_deg, expected_db in ((19, -2.2), (-19, -2.2), (23, 0)):
        terms_db = Tr38811().paths(overhead([90], latitude_deg=latitude_deg), system, 0, 0).terms_db
        assert terms_db["scintillation"] == pytest.approx(expected_db, abs=1e-3)
        assert terms_db["gas"] == pytest.approx(-0.035)


def test_rain_is_iturs_at_each_ues_place():
    with np.errstate():
        itur = pytest.importorskip("itur", reason="needs the extra `rain`")
    scenario = overhead([30, 70, 50], latitude_deg=5, n_satellites=2)
    paths = Tr38811(rain_percent=0.1).paths(scenario, leoopt.System(**VSAT), 0, 0)
    for ue, elevation_deg in enumerate((30, 70, 50)):
        x, y, z = scenario.ue_positions_m[ue]
        place = np.degrees([np.arcsin(z / EARTH_M), np.arctan2(y, x)])
        rain = itur.rain_attenuation(*place, 20, elevation_deg, p=0.1)
        expected_db = (rain + itur.cloud_attenuation(*place, elevation_deg, 20, 1)).value
        assert -paths.terms_db["rain and cloud"][:, ue] == pytest.approx(expected_db, rel=0.02)


def test_rain_without_its_package_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "itur", None)
    with pytest.raises(leoopt.InputError, match="pip install itur"):
        leoopt.solve(overhead([90]), {}, channel={"kind": "tr38811", "rain_percent": 1})


def test_the_element_pattern_and_the_figures_in_mbit():
    elevation_deg = np.degrees(np.arccos(np.sin(np.radians(34.9999)) * (EARTH_M + 600e3) / EARTH_M))
    scenario = overhead([90, elevation_deg])
    system = leoopt.System(element_pattern="tr38901", bandwidth_hz=2e6)
    ratio = Network(scenario, system).path_gain / Network(scenario, leoopt.System()).path_gain
    assert 8 + 10 * np.log10(ratio[0]) == pytest.approx([8, 4.52], abs=0.005)
    result = leoopt.solve(scenario, system, "dd_g")
    for same in (scenario, result.scenario):
        assert leoopt.evaluate(same, system, result.plan).ee == pytest.approx(result.ee, rel=1e-12)
    assert result.rates_mbps == pytest.approx(2 * result.rates)
    assert result.sum_rate_mbps == pytest.approx(2 * result.sum_rate)
    assert result.mbit_per_joule == pytest.approx(2 * result.sum_rate / result.total_power_w)


def test_a_terminals_noise_follows_its_bandwidth():
    handheld = leoopt.System(**HANDHELD)
    assert dataclasses.replace(handheld, bandwidth_hz=0.5e6).noise_dbm == pytest.approx(
        -110, abs=0.02
    )
    assert dataclasses.replace(handheld, noise_figure_db=None).noise_dbm == -110
    assert leoopt.System(**HANDHELD, noise_dbm=float(handheld.noise_dbm)) == handheld


def test_a_blocked_path_interferes_but_cannot_serve():
    base, system = overhead([90, 75], n_satellites=2), leoopt.System(n_x=2, n_y=2, n_rf=1)
    k_db, plan = [[12, -np.inf], [12, 12]], leoopt.Plan(np.eye(2), np.eye(2))
    rates = [
        leoopt.evaluate(
            dataclasses.replace(base, gain_db=[[-140, gain_db], [-140, -140]], rician_k_db=k_db),
            system,
            plan,
        ).rates
        for gain_db in (-140, -np.inf)
    ]
    assert rates[0][0] == rates[1][0]
    assert rates[0][1] < 0.5 * rates[1][1]
    with pytest.raises(leoopt.InputError, match="the path to UE 1 is blocked"):
        leoopt.evaluate(
            dataclasses.replace(base, rician_k_db=k_db), system, leoopt.Plan(*[1 - np.eye(2)] * 2)
        )
    with pytest.raises(leoopt.InfeasibleError, match="No satellite has a clear path to ue1"):
        leoopt.solve(dataclasses.replace(base, rician_k_db=[[12, -np.inf]] * 2), system, "dd_g")


def test_the_fewest_ues_are_dropped():
    n_dropped = []
    for seed in range(60):
        rng, system = np.random.default_rng(seed), leoopt.System(n_rf=2, n_x=4, n_y=4)
        scenario = leoopt.random_scenario(
            seed=seed, n_satellites=2, n_ues=3 + seed % 3, side_km=500
        )
        if seed % 2:  # three UEs at one spot, which no satellite can tell apart
            spots_m = scenario.ue_positions_m[[0, 0, 0, *range(3, scenario.n_ues)]]
            scenario = dataclasses.replace(scenario, ue_positions_m=spots_m)
        network = Network(with_random_paths(scenario, system, rng), system)
        plans = itertools.product(*(configurations(network, index) for index in range(2)))
        groups = {tuple(np.any(rows, axis=0)) for rows in plans}
        if network.allowed.any():
            served = servable_ues(network)
            assert tuple(served) in groups, seed
            assert served.sum() == max(map(sum, groups)), seed
            n_dropped.append(np.count_nonzero(~served))
    assert {0, 1, 2} <= set(n_dropped)


def test_dropped_ues_get_nothing_and_count_for_nothing():
    scenario, system = leoopt.random_scenario(n_satellites=2, n_ues=6), leoopt.System(n_rf=2)
    options = {"channel": {"kind": "tr38811", "fading_draws": 200}, "goal": {"unserved": "drop"}}
    results = [
        leoopt.solve(scenario, system, s, ce=QUICK, **options) for s in ("dd_g", "exhaustive")
    ]
    assert results[0].dropped_ues == results[1].dropped_ues
    for result in results:
        dropped, kept = list(result.dropped_ues), np.flatnonzero(result.plan.rf_chains.any(axis=0))
        assert (len(dropped), result.served_share) == (2, pytest.approx(4 / 6))
        assert not result.rates[dropped].any()
        assert (result.outages[dropped] == 1).all()
        plan = leoopt.Plan(result.plan.rf_chains[:, kept], result.plan.power_w[:, kept])
        alone = leoopt.evaluate(result.scenario.with_ues(kept), system, plan)
        assert (result.ee, result.rate_margin) == pytest.approx((alone.ee, alone.rate_margin))
    assert results[1].proven
    with pytest.raises(leoopt.InputError, match="UEs that have no link"):
        leoopt.evaluate(result.scenario, system, result.plan, dropped_ues=kept[:1].tolist())


def own(**matrices):
    return dataclasses.replace(overhead([90, 70]), **matrices)


def solved_again(**system):
    return leoopt.solve(leoopt.solve(own(), {}, "dd_g", channel="tr38811").scenario, system)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: own(gain_db=[[-150], [-150]]), "shape (2, 1), but must have shape (1, 2)"),
        (lambda: own(gain_db=[[-150, 150]]), "gain_db[0][1] is 150, but must be from -300 to -1"),
        (lambda: own(gain_db=[[1e-15, 1e-15]]), "a ratio must be turned into dB"),
        (lambda: own(gain_db=[[np.nan, -150]]), "gain_db[0][0] is nan"),
        (lambda: own(rician_k_db=[[None, 3]]), "-inf in Python"),
        (lambda: own(rician_k_db=[[np.inf, 3]]), "rician_k_db[0][0] is inf"),
        (
            lambda: leoopt.solve(own(rician_k_db=[[3, 3]]), {}, channel="tr38811"),
            "its own rician_k_db",
        ),
        (
            lambda: leoopt.solve(own(gain_db=[[-150] * 2]), {"element_pattern": "tr38901"}),
            "own gain_db",
        ),
        (lambda: solved_again(carrier_hz=3e9), "gains were made for 2000000000.0"),
        (lambda: leoopt.solve(own(), {}, channel={"environment": "urban"}), "Add kind='tr38811'"),
        (lambda: leoopt.solve(own(), {"carrier_hz": 6e10}, channel="tr38811"), "only up to 4e+10"),
        (lambda: leoopt.solve(own(), {}, ce={"n_sample": 3}), "Did you mean n_samples?"),
        (lambda: leoopt.solve(own(), {}, ce=3), "must be a CrossEntropyOptions or a dict"),
        (lambda: Tr38811(blockage=2), "must be true or false"),
        (lambda: leoopt.System(noise_figure_db=7), "Set system.bandwidth_hz"),
        (lambda: leoopt.System(antenna_temperature_k=150), "has no effect alone"),
        (lambda: leoopt.System(**HANDHELD, noise_dbm=-100), "Set only one of the two"),
    ],
)
def test_a_bad_link_gets_its_rule(make, message):
    with pytest.raises(leoopt.InputError, match=re.escape(message)):
        make()
