"""Designs with free aims and weights: their scores, their solver, and the search for them."""

import dataclasses
import itertools
from functools import partial

import numpy as np
import pytest

import leoopt
from leoopt.compiled.chains import chain_gains
from leoopt.instance import Instance, budget_for
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.model.goal import Goal
from leoopt.model.network import Network, dac_gain
from leoopt.model.precoding import aims_in_order, as_design
from leoopt.model.simulate import simulate_rates
from leoopt.power.dual_newton import best_design
from leoopt.search.aiming import anneal_aims, best_aims
from tests.science.cone_programs import assert_each_goal_is_solved, with_free_weights
from tests.science.support import QUICK, load_case, random_chains, random_channel, reference_cases

DESIGNS = reference_cases("designs.json")
SMALL = (
    leoopt.random_scenario(n_satellites=2, n_ues=4, side_km=300),
    leoopt.System(architecture="pc"),
)


def design_of(case):
    weights = np.array(case["baseband_re"]) + 1j * np.array(case["baseband_im"])
    return leoopt.Design(case["aim"], weights)


def best_figures(network, aims, gains=None, **goal):
    design = best_design(gains or chain_gains(network), budget_for(network, Goal(**goal)), aims)
    return design and leoopt.evaluate(network.scenario, network.system, design)


def random_aims(network, rng):
    rf_chains = random_chains(network, rng)
    return np.array([rng.permutation(aims_in_order(row, network.system.n_rf)) for row in rf_chains])


@pytest.mark.parametrize("case", DESIGNS, ids=lambda case: case["scenario"])
def test_the_best_known_designs_score_as_the_reference_says(case):
    scenario, system = load_case(case)
    figures = leoopt.evaluate(scenario, system, design_of(case))
    np.testing.assert_allclose(figures.rates, case["rate"], rtol=1e-8)
    np.testing.assert_allclose(figures.satellite_tx_power_w, case["tx_power_w"], rtol=1e-8)
    assert figures.ee == pytest.approx(case["ee"], rel=1e-8)
    solved = best_figures(Network(scenario, system), np.array(case["aim"]))
    assert solved.ee == pytest.approx(case["ee"], rel=1e-5)


def test_codesign_reaches_a_best_known_design():
    result = leoopt.solve(*load_case(DESIGNS[7]), "codesign", ce=QUICK)
    assert result.ee >= DESIGNS[7]["ee"] * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_a_plan_written_as_a_design_scores_the_same(seed):
    network = random_channel(seed, paths=seed % 2, precoder=("zf", "mrt", "rzf")[seed % 3])
    rf_chains = random_chains(network, rng := np.random.default_rng(seed))
    plan = leoopt.Plan(rf_chains, rng.random(rf_chains.shape) * (rf_chains > 0))
    own, written = (evaluate_unchecked(network, each) for each in (plan, as_design(network, plan)))
    for name in ("rates", "satellite_tx_power_w", "total_power_w", "active_chains"):
        np.testing.assert_allclose(getattr(written, name), getattr(own, name), rtol=1e-9)


def test_the_weights_match_the_cone_program():
    counts = np.zeros(4, dtype=int)
    for seed in range(10):
        network = random_channel(seed, satellites=(2, 4), ues=(2, 5), paths=seed % 3 == 0)
        aims, system = random_aims(network, np.random.default_rng(seed)), network.system
        solved = partial(best_figures, network, aims)
        figures = assert_each_goal_is_solved(with_free_weights(network, aims), solved)
        binds = figures.satellite_tx_power_w.max() > 0.999 * system.max_power_w
        counts += binds, not binds, system.phase_variance > 0, system.dac_bits <= 2
    assert counts.min() >= 2


@pytest.mark.parametrize("seed", range(3))
def test_a_designs_rates_match_the_simulation(seed):
    network = random_channel(seed, ues=(3, 5), paths=seed == 0, dac_bits=2, phase_variance=0.3)
    aims = random_aims(network, rng := np.random.default_rng(seed))
    design = best_design(chain_gains(network), network.budget, aims)
    setup = network.scenario, network.system, design
    simulated = simulate_rates(*setup, 100_000, rng)
    np.testing.assert_allclose(simulated, leoopt.evaluate(*setup).rates, rtol=0.03, atol=0.004)


@pytest.mark.parametrize("seed", range(6))
def test_codesign_equals_enumeration_and_is_unmet_only_where_no_design_exists(seed):
    network = random_channel(seed, satellites=(2, 2), ues=(2, 3), paths=seed % 2 == 0, n_rf=2)
    choices = [[-1, *np.flatnonzero(seen)] for seen in network.allowed for _ in range(2)]
    every = [np.reshape(aims, (2, 2)) for aims in itertools.product(*choices)]
    gains = chain_gains(network)

    def tried(**goal):
        return filter(None, (best_figures(network, aims, gains, **goal) for aims in every))

    def solve(**goal):
        return leoopt.solve(network.scenario, network.system, "codesign", ce=QUICK, goal=goal)

    top = max(each.min_normalized_rate for each in tried(objective="service"))
    assert solve(objective="service").min_normalized_rate == pytest.approx(top, rel=2e-4)
    for objective, share in (("ee", 0), ("ee", 0.999), ("power", 0.8)):
        goal = {"objective": objective, "min_service": share * top}
        met = [each.ee for each in tried(**goal) if each.min_normalized_rate >= share * top]
        assert solve(**goal).ee == pytest.approx(max(met), rel=2e-4)
    with pytest.raises(leoopt.UnmetError) as caught:
        solve(min_service=1.01 * top)
    assert caught.value.result.min_normalized_rate == pytest.approx(top, rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_annealing_finds_the_aims_that_trying_all_finds(seed):
    network = random_channel(seed, satellites=(2, 2), ues=(3, 3), n_rf=3, max_power_dbm=40)
    problem = Instance(network.scenario, network.system)
    setup = (
        problem,
        chain_gains(network),
        random_aims(network, np.random.default_rng(seed)),
    )
    (_, (tried,)), (_, annealed) = best_aims(*setup), anneal_aims(*setup)
    assert annealed[-1].best == pytest.approx(tried.best, rel=1e-5)


def test_the_numbering_of_the_ues_matters_to_refined_but_not_to_codesign():
    scenario, system = SMALL
    found = {"refined": [], "codesign": []}
    for order, scheme in itertools.product(([0, 1, 2, 3], [2, 0, 3, 1]), found):
        found[scheme].append(leoopt.solve(scenario.with_ues(order), system, scheme, ce=QUICK).ee)
    assert np.ptp(found["refined"]) > 0.01 * max(found["refined"])
    assert np.ptp(found["codesign"]) < 1e-6 * max(found["codesign"])
    assert min(found["codesign"]) > max(found["refined"])


def test_a_result_holds_its_whole_design_and_a_seed_fixes_it():
    result, again = (leoopt.solve(*SMALL, "codesign", ce=QUICK) for _ in range(2))
    design, q = result.plan, dac_gain(result.system.dac_bits)
    np.testing.assert_array_equal(design.weights, again.plan.weights)
    assert leoopt.evaluate(*SMALL, design).ee == result.ee
    for satellite, precoder in enumerate(result.precoders()):
        active = design.aims[satellite] >= 0
        weights = precoder.baseband * np.sqrt(design.power_w[satellite, precoder.ues])
        np.testing.assert_allclose(weights, design.weights[satellite][active][:, precoder.ues])
        np.testing.assert_allclose(np.linalg.norm(q * precoder.rf @ precoder.baseband, axis=0), 1)
        subarrays = np.abs(precoder.rf).argmax(axis=0) // result.system.shifters_per_chain
        np.testing.assert_array_equal(subarrays, np.flatnonzero(active))


def test_dropped_ues_get_no_aim_and_no_weight():
    scenario, system = SMALL
    k_db = np.full((2, 4), 12.0)
    k_db[:, 1] = -np.inf
    blocked = dataclasses.replace(scenario, rician_k_db=k_db)
    result = leoopt.solve(blocked, system, "codesign", ce=QUICK, goal={"unserved": "drop"})
    alone = leoopt.solve(scenario.with_ues([0, 2, 3]), system, "codesign", ce=QUICK)
    assert (result.dropped_ues, result.rates[1]) == ((1,), 0)
    assert 1 not in result.plan.aims
    assert result.ee == pytest.approx(alone.ee, rel=1e-9)


def test_two_beams_that_cancel_still_radiate_their_dac_noise():
    scenario, system = SMALL[0], leoopt.System(dac_bits=1)
    weights = np.zeros((2, 4, 4))
    weights[0, :2, 0] = 0.01, -0.01
    figures = leoopt.evaluate(scenario, system, leoopt.Design([[0, 0, -1, -1], [-1] * 4], weights))
    assert figures.tx_power_w == pytest.approx(0.6366 * 0.3634 * 256 * 2e-4)
    assert figures.sum_rate < 1e-12


@pytest.mark.parametrize(
    ("aim", "weight", "n_rf", "words"),
    [
        (0.5, 0, 4, r"aims\[0, 0\] is 0.5, but must be a UE from 0 to 9"),
        (10, 0, 4, r"aims\[0, 0\] is 10"),
        (-1, 0.1, 4, r"weights\[0, 0, 1\].*0 on a chain that is off"),
        (4, np.nan, 4, "must be finite"),
        (4, 0, 3, "system.n_rf"),
        (1, 0, 4, r"aims\[0\] is \[1, -1, -1, -1\], but UE 1 is not visible"),
        (4, 0.01, 4, r"weights\[0\] sends to UEs \[1\], but UE 1 is not visible"),
    ],
)
def test_a_design_that_cannot_be_built_is_refused(aim, weight, n_rf, words):
    aims, weights = np.full((5, n_rf), -1.0), np.zeros((5, n_rf, 10))
    aims[0, 0], weights[0, 0, 1] = aim, weight
    with pytest.raises(leoopt.InputError, match=words):
        leoopt.evaluate(*load_case(DESIGNS[0]), leoopt.Design(aims, weights))


def test_a_design_over_the_power_limit_is_refused():
    loud = leoopt.Design(DESIGNS[0]["aim"], 10 * design_of(DESIGNS[0]).weights)
    with pytest.raises(leoopt.InputError, match=r"system\.max_power_dbm"):
        leoopt.evaluate(*load_case(DESIGNS[0]), loud)
