"""Branch and bound against plain enumeration."""

import dataclasses

import numpy as np
import pytest

import leoopt
from leoopt.compiled.configurations import numbers_of
from leoopt.compiled.table import PortableTable, build_table, table_source
from leoopt.instance import Instance
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.proof.bounds import bounds_above, relax
from leoopt.proof.passes import prove
from leoopt.search.cover import find_cover
from leoopt.search.scoring import exact_scores
from tests.science.support import QUICK, covering_plans, random_channel

each_kind_of_path = pytest.mark.parametrize("paths", [False, True], ids=["paper", "drawn"])


def small_channel(seed, paths):
    n_rf, precoder = 2 + seed % 2, ("mrt", "rzf", "zf", "zf", "zf")[seed % 5] if paths else "zf"
    return random_channel(seed, (2, 5 - n_rf), (2, 4), paths, n_rf=n_rf, precoder=precoder)


def enumerated(network):
    """Every plan, worst first, with its efficiency at the best powers."""
    plans, table = covering_plans(network), build_table(table_source(network))
    samples = np.array([numbers_of(table.source.numbering, plan) for plan in plans])
    scores = exact_scores(table, samples, 0.0)
    return [plans[index] for index in np.argsort(scores)], np.sort(scores)


@each_kind_of_path
def test_proof_equals_enumeration_on_300_small_systems(paths, monkeypatch):
    for seed in range(300):
        # A third of the systems get the bounds of UEs that are too many to track.
        monkeypatch.setattr("leoopt.proof.bounds._MAX_TRACKED", 1 if seed % 3 == 0 else 12)
        network = small_channel(seed, paths)
        plans, scores = enumerated(network)
        # From the worst plan or the runner-up, so that the bounds have to let the best through.
        start = plans[0 if seed % 4 < 2 else max(0, len(plans) - 2)]
        portable = PortableTable(table_source(network))
        proof = prove(Instance(network.scenario, network.system), portable, start)
        power = PowerProblem.of(network, proof.rf_chains)
        found = power.efficiency(exact_amplitudes(power))
        assert found == pytest.approx(scores[-1], rel=1e-6), seed
        assert scores[-1] <= proof.upper_bound <= scores[-1] * 1.001, seed


@each_kind_of_path
def test_root_bounds_are_never_below_the_optimum(paths):
    for seed in range(300, 400):
        network, rng = small_channel(seed, paths), np.random.default_rng(seed)
        optimum, source = enumerated(network)[1][-1], table_source(network)
        for table in (build_table(source), build_table(source, limit_bytes=1)):
            for spread in (0, 0.3, 30):
                multipliers = 1 + spread * rng.random(len(network.allowed))
                start = optimum * rng.choice([0.1, 0.9, 0.9999])
                _, bound = bounds_above(table, relax(network, table, multipliers), start)
                assert optimum * (1 - 1e-8) <= bound < np.inf, seed


@pytest.mark.parametrize("n_passes", [0, 1, 2])
def test_a_proof_cut_short_keeps_a_true_bound(n_passes):
    scenario, system = leoopt.random_scenario(), leoopt.System(architecture="pc")
    optimum = leoopt.solve(scenario, system, "exhaustive", ce=QUICK)
    assert optimum.proven
    passes = []

    def runs_out(function, subtrees):
        passes.append(subtrees)
        late = subtrees[-1] if len(passes) <= n_passes else subtrees[-1]._replace(allowed_s=0)
        return map(function, [*subtrees[:-1], late])

    problem = Instance(scenario, system, executor=runs_out)
    portable = PortableTable(table_source(problem.network))
    proof = prove(problem, portable, optimum.plan.rf_chains)
    assert len(passes) > n_passes
    assert proof.upper_bound > 1.04 * optimum.ee

    poor = find_cover(problem.network)
    assert (
        prove(dataclasses.replace(problem, deadline_s=0), portable, poor).upper_bound > optimum.ee
    )


def test_no_time_or_no_table_means_no_claim_of_proof(monkeypatch):
    scenario, system = leoopt.random_scenario(), leoopt.System(architecture="pc")
    optimum = leoopt.solve(scenario, system, "exhaustive", ce=QUICK).ee
    hurried = leoopt.ExhaustiveOptions(time_limit_s=0.001)
    results = [leoopt.solve(scenario, system, "exhaustive", exhaustive=hurried)]
    assert sum(entry.stage == 1 for entry in results[0].trace) == 1
    monkeypatch.setattr("leoopt.core.limits.TABLE_BYTES", 50_000)
    results.append(leoopt.solve(scenario, system, "exhaustive", ce=QUICK))
    assert results[1].ee >= 0.98 * optimum
    for result in results:
        assert result.proven is False
        assert result.ee <= optimum * (1 + 1e-7) < result.upper_bound < np.inf
