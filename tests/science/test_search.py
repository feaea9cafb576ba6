"""Sampling, the cross-entropy search, candidate sets and covers."""

import dataclasses
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import leoopt
from leoopt.compiled.table import table_source
from leoopt.core.randomness import Stream, kernel_key
from leoopt.instance import Instance
from leoopt.model.network import Network
from leoopt.search.common_power import CommonPower
from leoopt.search.cover import candidate_sets, find_cover, separated_sets
from leoopt.search.cross_entropy import cross_entropy, elite_size, quartiles, top_indices
from leoopt.search.sampling import draw, make_sampler
from leoopt.search.scoring import ConfigurationScorer, exact_scores
from tests.science.support import (
    QUICK,
    assert_meets_every_constraint,
    covering_plans,
    random_system,
)


def test_draws_follow_the_distributions_independently():
    one, other = np.array([0.5, 0, 0.3, 0.2]), np.random.default_rng(0).dirichlet(np.ones(9))
    sampler = make_sampler(np.array([0, 4, 13]), np.concatenate([one, other]), 200_000)
    samples = draw(sampler, np.uint64(7), 0, 200_000)
    counts = np.bincount(samples[:, 0] * 9 + samples[:, 1], minlength=36)
    expected = np.outer(one, other).ravel() * len(samples)
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 0.001
    np.testing.assert_array_equal(draw(sampler, np.uint64(7), 1234, 5), samples[1234:1239])


@pytest.mark.parametrize("seed", range(30))
def test_top_indices_and_quartiles_match_a_stable_sort(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 7, 5000, 60_000]))
    scores = rng.integers(-3, rng.choice([0, 20, 10**9]), size).astype(float)
    if seed % 5 == 0:
        scores[:: size // 4096 + 1] += 1e10  # misleads the preview
    count = int(rng.integers(1, size + 1))
    expected = np.sort(np.argsort(-scores, kind="stable")[:count])
    np.testing.assert_array_equal(top_indices(scores, count), expected)
    assert quartiles(scores) == pytest.approx(np.quantile(scores, [0.25, 0.5, 0.75]), rel=1e-12)


def test_elite_size_is_the_ceiling_of_the_exact_product():
    assert [elite_size(0.07, 100), elite_size(0.1, 15), elite_size(1e-9, 3)] == [7, 2, 1]


def distribution_of(sampler):
    sizes = np.diff(sampler.first)
    aliases = sampler.alias + np.repeat(sampler.first[:-1], sizes)
    return (sampler.keep + np.bincount(aliases, 1 - sampler.keep, len(aliases))) / sizes.repeat(
        sizes
    )


def literal_search(problem, source, objective, samplers):
    """Algorithm 2 as printed, with no cache and no floor.

    It checks the search's samplers and draws from them, as rounding would reorder its own.
    """
    options, sizes = problem.ce, source.numbering.sizes
    scorer, first = ConfigurationScorer(source, objective), np.concatenate([[0], np.cumsum(sizes)])
    rho, n_elite, rounds = scorer.initial_probabilities(), options.n_samples // 10, []
    for round_ in range(options.max_iterations):
        key = kernel_key(Stream.CROSS_ENTROPY, problem.seed, problem.deployment, round_, 0)
        np.testing.assert_allclose(distribution_of(samplers[key]), rho, rtol=1e-5)
        samples = draw(samplers[key], key, 0, options.n_samples)
        scores = np.array([-np.sum(~scorer.rf_chains(row).any(axis=0)) for row in samples], float)
        scores[scores == 0] = objective(scorer.table, samples[scores == 0], 0.0)
        elite = np.argsort(-scores, kind="stable")[:n_elite]
        rho = (
            0.5 * rho
            + 0.5 * np.bincount((samples[elite] + first[:-1]).ravel(), minlength=len(rho)) / n_elite
        )
        rounds.append(scores[elite][scores[elite] >= 0])
    return rounds


@pytest.mark.parametrize("objective", [CommonPower(1e-6), exact_scores])
@pytest.mark.parametrize(("architecture", "max_power_dbm"), [("fc", 40), ("pc", 40), ("pc", 22)])
@pytest.mark.parametrize("n_samples", [20, 600])
def test_every_elite_is_that_of_the_literal_algorithm(
    objective, architecture, max_power_dbm, n_samples
):
    samplers = {}

    def recording_map(function, batches):
        samplers.update({batch.key: batch.sampler for batch in batches})
        return map(function, batches)

    problem = Instance(
        leoopt.random_scenario(deployment=1, n_ues=7),
        leoopt.System(architecture=architecture, max_power_dbm=max_power_dbm),
        seed=5,
        deployment=1,
        ce=leoopt.CrossEntropyOptions(n_samples=n_samples, max_iterations=12),
        executor=recording_map,
    )
    source = table_source(problem.network)
    trace = cross_entropy(problem, ConfigurationScorer(source, objective)).trace
    rounds = literal_search(problem, source, objective, samplers)
    assert trace[-1].best == np.concatenate(rounds).max()
    for entry, elite in zip(trace, rounds, strict=True):
        expected = np.quantile(elite, [0.25, 0.5, 0.75]).tolist() if len(elite) else [None] * 3
        assert [entry.elite_q1, entry.elite_median, entry.elite_q3] == pytest.approx(
            expected, rel=1e-12
        )


def backwards_through_pickle(function, items):
    return [pickle.loads(pickle.dumps(function))(item) for item in list(items)[::-1]][::-1]


@pytest.mark.parametrize("scheme", ["da_pa", "ce_nc", "exhaustive"])
def test_result_does_not_depend_on_the_executor_or_the_table_size(scheme, monkeypatch):
    def solve(executor=map, seed=0):
        result = leoopt.solve(
            leoopt.random_scenario(n_satellites=4, n_ues=7),
            leoopt.System(architecture="pc"),
            scheme,
            seed=seed,
            ce=leoopt.CrossEntropyOptions(n_samples=130_000, max_iterations=2),
            executor=executor,
        )
        return result.trace, result.plan.power_w.tolist(), result.upper_bound

    expected = solve()
    assert solve(backwards_through_pickle) == expected
    with ThreadPoolExecutor(3) as threads:
        assert solve(threads.map) == expected
    if scheme == "da_pa":
        assert solve(seed=1) != expected
        monkeypatch.setattr("leoopt.core.limits.TABLE_BYTES", 20_000)
        monkeypatch.setattr("leoopt.search.score_cache._MAX_SLOTS", 2**10)
        assert solve() == expected


def test_a_search_that_draws_no_plan_still_returns_one():
    hopeless = leoopt.CrossEntropyOptions(n_samples=1, max_iterations=1)
    result = leoopt.solve(leoopt.random_scenario(), leoopt.System(), ce=hopeless)
    assert result.trace[0].best is None
    assert result.ee > 0
    assert_meets_every_constraint(result)


def test_candidate_sets_are_widened_only_when_needed():
    kinds = set()
    for deployment, side_km in itertools.product(range(30), (700, 250)):
        scenario = leoopt.random_scenario(deployment=deployment, side_km=side_km)
        network = Network(scenario, leoopt.System(n_rf=2 if side_km < 700 else 4))
        separated = separated_sets(network, 7)
        with_orphans = separated | (network.allowed & ~separated.any(axis=0))
        for kind, sets in enumerate((separated, with_orphans, network.allowed)):
            try:
                find_cover(network, sets)
            except leoopt.InfeasibleError:
                continue
            candidates = candidate_sets(network, 7)
            np.testing.assert_array_equal(candidates.sets, sets)
            assert candidates.repaired == (kind > 0)
            kinds.add(kind)
            break
    assert kinds == {0, 1, 2}


@pytest.mark.parametrize("rematches", [1, 40])
def test_infeasible_exactly_when_enumeration_finds_no_plan(rematches, monkeypatch):
    monkeypatch.setattr("leoopt.search.cover._REMATCHES", rematches)
    rng, reasons = np.random.default_rng(0), set()
    for seed in range(150):
        base = leoopt.random_scenario(
            seed=seed, n_satellites=2, n_ues=4, side_km=350, coverage_deg=40
        )
        # Some UEs stand at one spot, where a matching alone would not see the trouble.
        positions_m = base.ue_positions_m[rng.integers(4, size=4)]
        scenario = dataclasses.replace(base, ue_positions_m=positions_m)
        system = random_system(rng, n_rf=int(rng.integers(2, 4)))
        try:
            assert_meets_every_constraint(leoopt.solve(scenario, system, "da_pa", ce=QUICK))
            reason = ""
        except leoopt.InfeasibleError as error:
            reason = str(error)
            assert "ue" in reason
        assert bool(reason) == (not covering_plans(Network(scenario, system)))
        reasons.add(reason[:12])
    assert reasons == {"", "No satellite", "Too few RF c", "Zero forcing"}


def test_too_many_configurations_are_refused_by_name():
    scenario = leoopt.random_scenario(n_ues=60)
    with pytest.raises(leoopt.InputError, match=r"system.n_rf = 32.*configurations.*limit"):
        leoopt.solve(scenario, leoopt.System(architecture="pc", n_rf=32))


@pytest.mark.parametrize("architecture", ["fc", "pc"])
def test_the_cut_changes_no_result_wherever_it_lies(architecture, monkeypatch):
    """With the widest margin every sample contends. With a negative one, too few do at first."""
    scenario, found = leoopt.random_scenario(n_satellites=3, n_ues=5, side_km=300), []
    monkeypatch.setattr("leoopt.search.cross_entropy.BATCH_SIZE", 1000)
    for margin in (1000, 4, -2):
        monkeypatch.setattr("leoopt.search.cross_entropy._MARGIN", margin)
        result = leoopt.solve(
            scenario, {"architecture": architecture}, "da_pa", ce={"n_samples": 4500}
        )
        found.append((result.trace, result.plan.rf_chains.tolist()))
    assert found[0] == found[1] == found[2]
