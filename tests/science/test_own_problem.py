"""The tools that a user's scheme is given, and what `solve` accepts from it."""

import dataclasses
import itertools

import numpy as np
import pytest

import leoopt
from leoopt.usercode.code import UserCodeError
from tests.science.support import QUICK, covering_plans, random_chains, random_channel

SCENARIO = leoopt.random_scenario(n_satellites=2, n_ues=3)


def problem_of(network, **settings):
    return leoopt.Problem(network.scenario, network.system, **settings)


def greedy(problem):
    return problem.best_power(leoopt.solve(problem.scenario, problem.system, "dd_g").plan.rf_chains)


@pytest.mark.parametrize("seed", range(8))
def test_scores_are_the_plain_evaluators(seed):
    network = random_channel(seed, paths=seed % 2)
    problem, rng = problem_of(network), np.random.default_rng(seed)
    chains = np.array([random_chains(network, rng) for _ in range(5)])
    expected = np.array([problem.evaluate(problem.best_power(each)).ee for each in chains])
    np.testing.assert_allclose(problem.score(chains, exact=True), expected, rtol=1e-5)
    common = problem.score(chains)
    assert ((common > 0) & (common <= expected * (1 + 1e-6))).all()
    for kind in (np.int8, np.uint16, float):
        np.testing.assert_array_equal(problem.score(chains.astype(kind)), common)
    assert problem.score(chains[0]) == common[0]

    floor = np.median(expected)
    screened = problem_of(network).score(chains, exact=True, floor=floor)
    assert (screened >= expected * (1 - 1e-5)).all()
    assert (screened <= np.maximum(expected, floor) * (1 + 1e-5)).all()


@pytest.mark.parametrize("seed", range(6))
def test_exactly_the_valid_plans_score_above_zero(seed):
    network = random_channel(seed, satellites=(2, 2), ues=(2, 3), paths=seed % 2, n_rf=2)
    shape = network.allowed.shape
    every = np.array(list(itertools.product(range(-1, 4), repeat=np.prod(shape)))).reshape(
        -1, *shape
    )
    scores = problem_of(network).score(every)
    assert {each.tobytes() for each in every[scores > 0]} == {
        each.astype(every.dtype).tobytes() for each in covering_plans(network)
    }
    partial = np.isfinite(scores) & (scores < 0)
    np.testing.assert_array_equal(-scores[partial], (every[partial].sum(axis=1) == 0).sum(axis=1))


@pytest.mark.parametrize("entry", [0.5, np.nan, 257, 2**40])
def test_what_is_no_count_scores_minus_infinity(entry):
    problem = leoopt.Problem(SCENARIO)
    chains = greedy(problem).rf_chains.astype(type(entry))
    chains[np.nonzero(chains)[0][0], np.nonzero(chains)[1][0]] = entry
    assert problem.score(chains) == -np.inf


def test_chains_of_the_wrong_shape_are_refused():
    with pytest.raises(leoopt.InputError, match=r"shape \(3, 2\).*\(n, 2, 3\)"):
        leoopt.Problem(SCENARIO).score(np.ones((3, 2)))


def test_the_generator_follows_the_seed_and_the_deployment():
    def draw(**seeds):
        return leoopt.Problem(SCENARIO, **seeds).rng.random()

    assert draw(seed=1) == draw(seed=1)
    assert len({draw(), draw(seed=1), draw(deployment=1)}) == 3


def test_a_scheme_gets_what_a_built_in_one_does_for_the_same_chains():
    best = leoopt.solve(SCENARIO, {"architecture": "pc"}, "refined", ce=QUICK)
    own = leoopt.solve(SCENARIO, best.system, lambda p: p.best_power(best.plan.rf_chains))
    assert (own.scheme, own.ee) == ("anonymous", pytest.approx(best.ee, rel=1e-6))


def test_a_scheme_cannot_flatter_itself_by_changing_the_problem():
    def flatter(problem):
        plan = greedy(problem)
        object.__setattr__(problem.scenario, "demands", problem.scenario.demands / 10)
        object.__setattr__(problem.system, "noise_dbm", -150.0)
        return plan

    assert leoopt.solve(SCENARIO, {}, flatter).ee == leoopt.solve(SCENARIO, {}, greedy).ee


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda plan: dataclasses.replace(plan, power_w=plan.power_w * 1e9), "allows 10 W"),
        (lambda plan: leoopt.Plan(plan.rf_chains * 0, plan.power_w * 0), "UE"),
        (lambda plan: plan.rf_chains, "of type ndarray"),
    ],
)
def test_a_plan_that_is_not_valid_names_the_line_that_returned_it(spoil, message):
    def spoilt(problem):
        return spoil(greedy(problem))

    with pytest.raises(UserCodeError, match=message) as caught:
        leoopt.solve(SCENARIO, {}, spoilt)
    assert "in spoilt: return spoil(greedy(problem))" in str(caught.value)


def with_options(problem, *, spare: int, share=0.5, fast=True):
    plan = greedy(problem)
    return leoopt.Plan(plan.rf_chains, plan.power_w * share)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no default for spare"),
        ({"spare": 1.5}, "options.spare is 1.5.*a whole number"),
        ({"spare": 1, "fast": 1}, "options.fast is 1.*true or false"),
        ({"spare": 1, "share": np.nan}, "options.share is nan"),
        ({"spare": 1, "shaer": 1}, "options.shaer is not an argument.*share"),
    ],
)
def test_options_are_checked(options, message):
    with pytest.raises(leoopt.InputError, match=message):
        leoopt.solve(SCENARIO, {}, with_options, options=options)


def test_options_reach_the_function():
    quarter = leoopt.solve(SCENARIO, {}, with_options, options={"spare": 2.0, "share": 0.25})
    np.testing.assert_allclose(4 * quarter.plan.power_w, greedy(leoopt.Problem(SCENARIO)).power_w)
