"""A floor on service, the least power and the greatest service, on the paper's kind of plan."""

import numpy as np
import pytest

import leoopt
from leoopt.instance import budget_for
from leoopt.model.goal import OBJECTIVES, Goal
from leoopt.model.network import Network
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from tests.science.cone_programs import assert_each_goal_is_solved, with_free_powers
from tests.science.support import (
    QUICK,
    covering_plans,
    load_case,
    random_chains,
    random_channel,
    reference_cases,
)

GOALS = [
    {"min_service": 0.9},
    {"objective": "power", "min_service": 0.9},
    {"objective": "service"},
]


def best_figures(network, rf_chains, **goal):
    power = PowerProblem.of(network, rf_chains, budget_for(network, Goal(**goal)))
    plan = leoopt.Plan(rf_chains, power.power_w(exact_amplitudes(power)))
    return leoopt.evaluate(network.scenario, network.system, plan)


@pytest.mark.parametrize("case", reference_cases("links.json"), ids=lambda case: case["scenario"])
def test_least_power_matches_the_reference(case):
    network, service = Network(*load_case(case)), case["service"]
    got = best_figures(network, np.array(case["rf_chains"]), objective="power", min_service=service)
    assert got.total_power_w == pytest.approx(case["least_total_power_w"], rel=1e-3)
    assert service <= got.min_normalized_rate <= service * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_each_goal_matches_the_cone_program(seed):
    network = random_channel(seed, satellites=(2, 4), ues=(2, 5), paths=seed % 3 == 0)
    rf_chains = random_chains(network, np.random.default_rng(seed))
    assert_each_goal_is_solved(
        with_free_powers(network, rf_chains),
        lambda **goal: best_figures(network, rf_chains, **goal),
    )


@pytest.mark.parametrize("seed", range(12))
def test_refined_equals_enumeration_and_is_unmet_only_where_no_plan_exists(seed):
    network = random_channel(seed, satellites=(2, 2), ues=(2, 3), paths=seed % 2 == 0, n_rf=2)
    plans, setup = covering_plans(network), (network.scenario, network.system, "refined")
    top = max(
        best_figures(network, each, objective="service").min_normalized_rate for each in plans
    )
    best = leoopt.solve(*setup, ce=QUICK, goal={"objective": "service"})
    assert best.min_normalized_rate == pytest.approx(top, rel=1e-4)
    for objective in ("ee", "power"):
        for share in (0.3, 0.9, 0.999):
            goal = {"objective": objective, "min_service": share * top}
            tried = (best_figures(network, each, **goal) for each in plans)
            met = [each for each in tried if each.min_normalized_rate >= share * top]
            result = leoopt.solve(*setup, ce=QUICK, goal=goal)
            assert result.min_normalized_rate >= share * top
            assert result.ee == pytest.approx(max(each.ee for each in met), rel=1e-5)
        with pytest.raises(leoopt.UnmetError) as caught:
            leoopt.solve(*setup, ce=QUICK, goal={"objective": objective, "min_service": 1.01 * top})
        reached = caught.value.result.min_normalized_rate
        assert reached == pytest.approx(top, rel=1e-4)
        assert f"{reached:.4g}" in str(caught.value)


@pytest.mark.parametrize("scheme", ["proposed", "ce_nc", "dd_g", "ga_sdr", "joint"])
def test_the_papers_schemes_keep_their_links_and_get_the_goals_powers(scheme):
    scenario = leoopt.random_scenario(n_satellites=3, n_ues=4, side_km=500)
    setup, network = (scenario, leoopt.System(), scheme), Network(scenario, leoopt.System())
    rf_chains = leoopt.solve(*setup, ce=QUICK).plan.rf_chains
    for goal in GOALS:
        result = leoopt.solve(*setup, ce=QUICK, goal=goal)
        np.testing.assert_array_equal(result.plan.rf_chains, rf_chains)
        assert result.ee == best_figures(network, rf_chains, **goal).ee


@pytest.mark.parametrize("scheme", ["da_pa", "sum_rate_ee"])
def test_schemes_that_are_defined_by_their_powers_keep_them(scheme):
    setup = leoopt.random_scenario(n_satellites=3, n_ues=4, side_km=500), leoopt.System(), scheme
    plain = leoopt.solve(*setup, ce=QUICK)
    assert leoopt.solve(*setup, ce=QUICK, goal={"objective": "service"}).ee == plain.ee
    with pytest.raises(leoopt.UnmetError):
        leoopt.solve(*setup, ce=QUICK, goal={"min_service": plain.min_normalized_rate + 0.01})


@pytest.mark.parametrize("goal", GOALS)
def test_the_proof_refuses_a_goal_that_it_cannot_bound(goal):
    with pytest.raises(leoopt.InputError, match=r"exhaustive.*refined"):
        leoopt.solve(leoopt.random_scenario(), leoopt.System(), "exhaustive", goal=goal)


def test_the_least_power_is_for_the_whole_demand_unless_a_floor_is_set():
    setup = leoopt.random_scenario(n_satellites=3, n_ues=4, side_km=500), leoopt.System(), "dd_g"
    result = leoopt.solve(*setup, goal={"objective": "power"})
    np.testing.assert_allclose(result.rates, result.scenario.demands, rtol=1e-6)
    with pytest.raises(leoopt.InputError, match=r"goal.min_service is 0"):
        Goal(objective="power", min_service=0)


def test_an_objective_without_a_solver_is_refused(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "new", OBJECTIVES["ee"])
    goal = Goal()
    object.__setattr__(goal, "objective", "new")
    problem = leoopt.Problem(leoopt.random_scenario())
    for attempt in (
        lambda: leoopt.solve(problem.scenario, {}, "fast", goal=goal),
        lambda: budget_for(Network(problem.scenario, problem.system), goal),
    ):
        with pytest.raises(leoopt.InputError, match="is new, but there is no solver for it"):
            attempt()
