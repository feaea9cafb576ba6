"""Each scheme keeps its defining rule, and none passes the proven bound."""

import dataclasses
from functools import cache

import numpy as np
import pytest

import leoopt
from leoopt.compiled.table import table_source
from leoopt.instance import Instance
from leoopt.scheme.registry import SCHEMES, Scheme
from leoopt.scheme.solve import solve_problem
from leoopt.search.common_power import CommonPower
from leoopt.search.genetic import genetic_search
from leoopt.search.scoring import ConfigurationScorer
from tests.science.support import QUICK, assert_meets_every_constraint, random_channel

each_seed = pytest.mark.parametrize("seed", range(22))


@cache
def solved(seed):
    beyond = {"paths": True, "precoder": ("zf", "mrt", "rzf")[seed % 3]} if seed >= 16 else {}
    network = random_channel(seed, satellites=(2, 4), ues=(3, 6), n_rf=2 + seed % 2, **beyond)
    problem = Instance(network.scenario, network.system, seed, 0, QUICK)  # it keeps shared steps
    return network, {
        scheme: solve_problem(problem, scheme)
        for scheme in SCHEMES
        if scheme not in ("codesign", "hopping") or seed % 7 == 3  # they have tests of their own
    }


@each_seed
def test_every_plan_is_valid_and_within_the_bound(seed):
    _, results = solved(seed)
    assert results["exhaustive"].proven
    for scheme, result in results.items():
        if scheme == "codesign":  # the bound and these constraints are those of the paper's plans
            assert result.ee >= results["refined"].ee * (1 - 1e-9)
        elif scheme == "wmmse":  # free weights on the chains of dd_g
            assert (result.plan.rf_chains == results["dd_g"].plan.rf_chains).all()
            assert result.sum_rate >= results["dd_g"].sum_rate
        elif scheme == "hopping":
            assert results["fast"].ee <= result.ee <= result.schedule_bound
            assert results["exhaustive"].ee <= result.schedule_bound
            for plan in result.plan.plans:
                assert_meets_every_constraint(
                    dataclasses.replace(result, plan=plan), serves_all=False
                )
        else:
            assert_meets_every_constraint(result)
            assert result.ee <= results["exhaustive"].upper_bound
            assert result.ee <= results["exhaustive"].ee * (1 + 1e-6)
        assert (result.upper_bound is None) == (scheme != "exhaustive")
        assert 0 <= result.stage1_s + result.stage2_s <= result.runtime_s
    assert results["refined"].ee >= results["proposed"].ee


def assert_chains_go_round_by_demand(network, rf_chains):
    for chains in rf_chains[rf_chains.any(axis=1)]:
        by_demand = chains[np.argsort(-network.scenario.demands)]
        by_demand = by_demand[by_demand > 0]
        if network.system.architecture == "fc":
            assert by_demand.max() == 1
        else:
            assert by_demand.sum() == network.system.n_rf
            assert (np.diff(by_demand) <= 0).all()
            assert by_demand[0] - by_demand[-1] <= 1


@each_seed
def test_ce_nc_serves_each_ue_from_one_satellite(seed):
    network, results = solved(seed)
    rf_chains = results["ce_nc"].plan.rf_chains
    assert (np.count_nonzero(rf_chains, axis=0) == 1).all()
    assert_chains_go_round_by_demand(network, rf_chains)


@each_seed
def test_dd_g_links_while_chains_last(seed):
    network, results = solved(seed)
    rf_chains = results["dd_g"].plan.rf_chains
    expected = np.minimum(network.allowed.sum(axis=1), network.system.n_rf)
    np.testing.assert_array_equal(np.count_nonzero(rf_chains, axis=1), expected)
    assert_chains_go_round_by_demand(network, rf_chains)


def test_dd_g_gives_the_nearest_satellite_first_and_spare_links_to_the_neediest():
    def over_equator(radius_m, east_km):
        angles = np.array(east_km) / 6371
        return radius_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])

    scenario = leoopt.Scenario(
        over_equator(6871e3, [0, 200]),
        [[0, 0, 7e3]] * 2,
        over_equator(6371e3, [-80, 60, 230]),
        [1, 2, 1],
    )
    for demands, expected in (([3, 2, 1], [1, 0, 1]), ([2, 3, 1], [0, 1, 1])):
        result = leoopt.solve(
            dataclasses.replace(scenario, demands=demands), leoopt.System(n_rf=2), "dd_g"
        )
        assert result.plan.rf_chains.tolist() == [[1, 1, 0], expected]


@each_seed
def test_da_pa_spends_full_power_by_demand_on_the_links_of_proposed(seed):
    network, results = solved(seed)
    result, rf_chains = results["da_pa"], results["proposed"].plan.rf_chains
    np.testing.assert_array_equal(result.plan.rf_chains, rf_chains)
    expected_w = rf_chains.any(axis=1) * network.system.max_power_w
    np.testing.assert_allclose(result.satellite_tx_power_w, expected_w, rtol=1e-8)
    for per_demand, chains in zip(
        result.plan.power_w / network.scenario.demands, rf_chains, strict=True
    ):
        np.testing.assert_allclose(per_demand[chains > 0], per_demand.max())


@each_seed
def test_nonrobust_is_the_plan_of_proposed_without_phase_error(seed):
    network, results = solved(seed)
    ideal = dataclasses.replace(network.system, phase_variance=0)
    designed = leoopt.solve(network.scenario, ideal, seed=seed, ce=QUICK)
    np.testing.assert_array_equal(results["nonrobust"].plan.power_w, designed.plan.power_w)
    if network.system.phase_variance == 0:
        assert results["nonrobust"].ee == results["proposed"].ee
    else:
        assert results["nonrobust"].ee < designed.ee


@each_seed
def test_each_objective_wins_on_its_own_measure(seed):
    _, results = solved(seed)
    by_sum_rate, proposed = results["sum_rate_ee"], results["proposed"]
    per_watt = by_sum_rate.sum_rate / by_sum_rate.total_power_w
    assert by_sum_rate.trace[-1].best == pytest.approx(per_watt)
    assert per_watt >= 0.97 * proposed.sum_rate / proposed.total_power_w
    assert results["joint"].ee >= proposed.ee * (1 - 1e-6)


def test_genetic_algorithm_spends_exactly_the_budget_and_evolves():
    options = leoopt.CrossEntropyOptions(n_samples=5001, max_iterations=7)
    problem = Instance(leoopt.random_scenario(deployment=1), leoopt.System(), ce=options)
    generations = []

    class Watched(ConfigurationScorer):
        def scores(self, samples, floor=0.0):
            generations.append(super().scores(samples, floor))
            return generations[-1]

    scorer = Watched(table_source(problem.network), CommonPower(1e-6))
    found = genetic_search(problem, scorer)
    assert sum(map(len, generations)) == 5001 * 7
    assert len(found.trace) == 7
    assert found.trace[-1].best == np.concatenate(generations).max()
    assert np.median(generations[0]) < 0 < 0.9 * found.trace[-1].best < np.median(generations[-2])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("architecture", ["fc", "pc"])
def test_one_satellite_and_one_ue(scheme, architecture):
    scenario = leoopt.random_scenario(n_satellites=1, n_ues=1)
    result = leoopt.solve(
        scenario, leoopt.System(architecture=architecture, n_rf=1), scheme, ce=QUICK
    )
    assert result.plan.rf_chains.tolist() == [[1]]
    assert result.ee > 0


def pc_only(problem):
    assert problem.system.architecture == "pc"
    calls.append(problem)
    return SCHEMES["dd_g"].load()(problem)


calls = []


def test_a_scheme_meets_only_the_problem_that_it_was_given(monkeypatch):
    monkeypatch.setitem(SCHEMES, "pc_only", Scheme(f"{__name__}:pc_only"))
    scenario = leoopt.random_scenario()
    leoopt.solve(scenario, leoopt.System(architecture="pc"), "pc_only")
    assert [problem.scenario for problem in calls] == [scenario]
