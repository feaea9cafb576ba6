"""Against the values of a separate implementation, at the tolerances that come with them."""

import numpy as np
import pytest

import leoopt
from leoopt.instance import Instance
from leoopt.model.network import Network
from leoopt.power.dinkelbach import dinkelbach
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.power.semidefinite import relax_and_recover
from leoopt.scheme.stages import common_power_w
from leoopt.search.cover import separated_sets
from tests.science.support import QUICK, load_case, reference_cases

each_plan = pytest.mark.parametrize("case", reference_cases("plans.json"))
OPTIMA = reference_cases("optima.json")


@each_plan
def test_candidate_sets(case):
    sets = separated_sets(Network(*load_case(case)), 7)
    assert [np.flatnonzero(row).tolist() for row in sets] == case["candidates_before_repair"]


@each_plan
def test_figures_of_a_plan(case):
    figures = leoopt.evaluate(*load_case(case), leoopt.Plan(case["rf_chains"], case["power_w"]))
    np.testing.assert_allclose(figures.rates, case["rate"], rtol=1e-8)
    np.testing.assert_allclose(figures.satellite_tx_power_w, case["tx_power_w"], rtol=1e-8)
    np.testing.assert_allclose(figures.total_power_w, case["total_power_w"], rtol=1e-8)
    np.testing.assert_allclose(figures.ee, case["ee"], rtol=1e-8)


@each_plan
def test_common_power(case):
    scenario, system = load_case(case)
    power_w = common_power_w(Instance(scenario, system), np.array(case["rf_chains"]))
    figures = leoopt.evaluate(scenario, system, leoopt.Plan(case["rf_chains"], power_w))
    np.testing.assert_allclose(power_w.sum(axis=1).max(), case["common_power_w"], rtol=1e-3)
    np.testing.assert_allclose(figures.ee, case["common_power_ee"], rtol=1e-6)


@each_plan
@pytest.mark.parametrize("method", ["exact", "dinkelbach", "relaxation"])
def test_best_power(case, method):
    problem, rf_chains = Instance(*load_case(case)), np.array(case["rf_chains"])
    power = PowerProblem.of(problem.network, rf_chains)
    start = power.amplitudes(common_power_w(problem, rf_chains))
    amplitudes = {
        "exact": lambda: exact_amplitudes(power),
        "dinkelbach": lambda: dinkelbach(power, start, problem.power).amplitudes,
        "relaxation": lambda: relax_and_recover(power, start, np.random.default_rng(0))[0],
    }[method]()
    plan = leoopt.Plan(rf_chains, power.power_w(amplitudes))
    ee = leoopt.evaluate(problem.scenario, problem.system, plan).ee
    np.testing.assert_allclose(ee, case["best_power_ee"], rtol=1e-6 if method == "exact" else 1e-3)


@pytest.mark.parametrize("case", OPTIMA, ids=lambda case: case["scenario"])
def test_refined_and_exhaustive_reach_the_best_known(case):
    limit = leoopt.ExhaustiveOptions(time_limit_s=600 if case["proven"] else 0.5)
    assert leoopt.solve(*load_case(case), "refined", ce=QUICK).ee >= 0.995 * case["ee"]
    result = leoopt.solve(*load_case(case), "exhaustive", ce=QUICK, exhaustive=limit)
    assert result.upper_bound >= max(result.ee, case["ee"])
    if case["proven"]:
        assert result.proven
        np.testing.assert_allclose(result.ee, case["ee"], rtol=1e-6)
        assert result.plan.rf_chains.tolist() == case["rf_chains"]
