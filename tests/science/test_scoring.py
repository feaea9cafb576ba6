"""The compiled tables and scores against the plain evaluator."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import leoopt
from leoopt.compiled.configurations import chains_of, number_configurations, numbers_of
from leoopt.compiled.table import build_table, offered_configurations, table_source
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.model.network import Network
from leoopt.model.precoding import condition_number
from leoopt.power.problem import PowerProblem
from leoopt.search.common_power import CommonPower, common_power_scores, shared_power_w
from leoopt.search.scoring import ConfigurationScorer
from tests.science.support import random_chains, random_channel


def plain_score(network, rf_chains, weights, common_w, sum_rate):
    plan = leoopt.Plan(rf_chains, shared_power_w(rf_chains, weights, common_w))
    figures = evaluate_unchecked(network, plan)
    return figures.sum_rate / figures.total_power_w if sum_rate else figures.ee


def assert_kernel_finds_the_best_level(network, rf_chains, sum_rate, limit_bytes=None):
    weights = np.ones(rf_chains.shape[1]) if sum_rate else network.scenario.demands
    table = build_table(table_source(network, weights=weights), limit_bytes)
    sample = numbers_of(table.source.numbering, rf_chains)[np.newaxis]
    (score,), (common_w,) = common_power_scores(table, sample, 1e-6, sum_rate)
    assert score == pytest.approx(
        plain_score(network, rf_chains, weights, common_w, sum_rate), rel=2e-7
    )

    at_one_watt = evaluate_unchecked(
        network, leoopt.Plan(rf_chains, shared_power_w(rf_chains, weights, 1))
    )
    ceiling_w = network.system.max_power_w / at_one_watt.satellite_tx_power_w.max()
    assert common_w <= ceiling_w * (1 + 1e-9)
    best = optimize.minimize_scalar(
        lambda log_w: -plain_score(network, rf_chains, weights, np.exp(log_w), sum_rate),
        bounds=(np.log(common_w) - 2, np.log(ceiling_w)),
        options={"xatol": 1e-6},
    )
    assert score >= -best.fun * (1 - 1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_kernel_matches_the_plain_evaluator(seed):
    network = random_channel(seed)
    rf_chains = random_chains(network, np.random.default_rng(seed))
    assert_kernel_finds_the_best_level(network, rf_chains, seed % 3 == 0, 1 if seed % 2 else None)


@pytest.mark.parametrize("precoder", ["zf", "mrt", "rzf"])
def test_the_compiled_links_are_the_plain_ones_on_any_path_and_with_any_precoder(precoder):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        settings = {"precoder": precoder, "rzf_regularization": 10 ** rng.uniform(-6, 6)}
        network = random_channel(seed, paths=True, **settings)
        rf_chains = random_chains(network, rng)
        table = build_table(table_source(network, rf_chains > 0))
        rows = table.rows.first[:-1] + numbers_of(table.source.numbering, rf_chains)
        used = [row * table.rows.width + i for row in rows for i in range(table.rows.n_links[row])]
        used.sort(key=table.links.ue.__getitem__)
        for compiled, plain in zip(
            table.links, PowerProblem.of(network, rf_chains).links, strict=True
        ):
            np.testing.assert_allclose(compiled[used], plain, rtol=1e-7, atol=1e-7, err_msg=seed)
        if seed < 8:
            assert_kernel_finds_the_best_level(network, rf_chains, False)


@pytest.mark.parametrize("limit_bytes", [None, 1])
def test_more_ues_than_bits_in_a_word(limit_bytes, monkeypatch):
    scenario = leoopt.random_scenario(seed=1, n_satellites=70, n_ues=130, side_km=3300)
    network = Network(scenario, leoopt.System(n_x=4, n_y=4, n_rf=6))
    rf_chains = random_chains(network, np.random.default_rng(0))
    assert_kernel_finds_the_best_level(network, rf_chains, False, 1)

    if limit_bytes:
        monkeypatch.setattr("leoopt.core.limits.TABLE_BYTES", limit_bytes)
    scorer = ConfigurationScorer(table_source(network, rf_chains > 0), CommonPower(1e-6))
    assert scorer.table.rows.complete == (limit_bytes is None)
    rf_chains[:, [0, 61, 62, 63, 64, 129]] = 0
    assert scorer.scores(numbers_of(scorer.source.numbering, rf_chains)[np.newaxis]) == -6


def test_a_score_does_not_depend_on_its_neighbours():
    network, rng = random_channel(4, satellites=(5, 5), n_rf=4), np.random.default_rng(0)
    table = build_table(table_source(network))
    plans = [random_chains(network, rng) for _ in range(21)]
    samples = np.array([numbers_of(table.source.numbering, plan) for plan in plans])
    alone = [common_power_scores(table, sample[np.newaxis], 1e-6)[0][0] for sample in samples]
    assert len(set(alone)) > 8
    assert common_power_scores(table, samples, 1e-6)[0].tolist() == alone


@pytest.mark.parametrize("tolerance", [1e-12, 1e-6, 0.1])
def test_a_floor_changes_no_score_above_it(tolerance):
    n_screened = 0
    for seed in range(40):
        network, rng = random_channel(seed), np.random.default_rng(seed)
        table = build_table(table_source(network))
        plans = [random_chains(network, rng) for _ in range(12)]
        samples = np.array([numbers_of(table.source.numbering, plan) for plan in plans])
        full = common_power_scores(table, samples, tolerance)[0]
        for floor in (*full, 1e9):
            scores = common_power_scores(table, samples, tolerance, floor=floor)[0]
            screened = scores != full
            assert (np.maximum(full, scores)[screened] < floor).all(), seed
            n_screened += screened.sum() * (floor < 1e9)
    assert n_screened > 500


@pytest.mark.parametrize(("architecture", "most"), [("fc", 1), ("pc", 3)])
def test_numbering_lists_each_configuration_once(architecture, most):
    sets = np.array([[True, False, True, True, False, True]])
    numbering = number_configurations(
        sets, Network(leoopt.random_scenario(), leoopt.System(architecture=architecture, n_rf=3))
    )
    counts = itertools.product(*(range(most + 1 if seen else 1) for seen in sets[0]))
    expected = [list(row) for row in counts if sum(row) <= 3]
    numbers = np.arange(numbering.sizes[0])
    assert chains_of(numbering, numbers, 6, np.zeros_like(numbers)).tolist() == expected
    assert [numbers_of(numbering, np.array([row]))[0] for row in expected] == numbers.tolist()


def test_offered_means_a_condition_number_up_to_a_million():
    base, system = leoopt.random_scenario(n_satellites=1, n_ues=4), leoopt.System(architecture="pc")
    conditions = []
    for apart_m in np.geomspace(1e-3, 100, 40):
        positions_m = base.ue_positions_m.copy()
        positions_m[1] = positions_m[0] + [0, apart_m, apart_m]
        scenario = leoopt.Scenario(
            base.satellite_positions_m, base.satellite_velocities_m_s, positions_m, base.demands
        )
        network = Network(scenario, system)
        table = build_table(table_source(network))
        offered = offered_configurations(table, 0)
        numbers = np.arange(len(offered))
        rows = chains_of(table.source.numbering, numbers, 4, np.zeros_like(numbers))
        condition = np.array([condition_number(network, 0, row) for row in rows])
        np.testing.assert_array_equal(offered, condition <= 1e6)
        conditions += condition.tolist()
    assert np.histogram(conditions, [8e5, 1e6, 1.25e6])[0].min() > 5
