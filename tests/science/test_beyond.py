"""`fast` and `refined_nc` against known optima, and the steps that runs share."""

import dataclasses
import logging

import numpy as np
import pytest

import leoopt
from leoopt.instance import Instance
from leoopt.model.goal import Goal
from leoopt.model.network import Network
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.scheme.solve import solve_problem
from tests.science.support import (
    QUICK,
    covering_plans,
    load_case,
    random_channel,
    reference_cases,
)


def test_fast_is_near_the_reference_optima():
    cases = reference_cases("optima.json")
    shares = [leoopt.solve(*load_case(case), "fast").ee / case["ee"] for case in cases]
    assert np.mean(shares) >= 0.998
    assert min(shares) >= 0.98


def test_fast_finds_a_plan_in_which_two_satellites_have_swapped_their_ues():
    """Annealing from one start mostly ends 4% lower here, with rows 2 and 4 nearly exchanged."""
    scenario = leoopt.random_scenario(seed=2, deployment=18)
    system = leoopt.System(architecture="pc")
    rows = ("1010000000", "0000000000", "0000010300", "0101001000", "0000100021")
    power = PowerProblem.of(Network(scenario, system), np.array([[*map(int, row)] for row in rows]))
    known = power.efficiency(exact_amplitudes(power))
    for seed in range(6):
        assert leoopt.solve(scenario, system, "fast", seed=seed).ee >= known * (1 - 1e-6), seed


def test_refined_nc_is_the_best_plan_with_one_satellite_for_each_ue():
    n_cooperating = 0
    for seed in range(40):
        network = random_channel(seed, satellites=(2, 3), ues=(2, 3), n_rf=2)
        best = {True: 0.0, False: 0.0}
        for rf_chains in covering_plans(network):
            power = PowerProblem.of(network, rf_chains)
            is_single = bool(np.count_nonzero(rf_chains, axis=0).max() == 1)
            best[is_single] = max(best[is_single], power.efficiency(exact_amplitudes(power)))
        result = leoopt.solve(network.scenario, network.system, "refined_nc", ce=QUICK)
        assert (np.count_nonzero(result.plan.rf_chains, axis=0) == 1).all()
        assert result.ee == pytest.approx(best[True], rel=1e-6), seed
        n_cooperating += best[False] > 1.001 * best[True]
    assert n_cooperating >= 5


class CountingMap:
    n_rounds = 0

    def __call__(self, function, batches):
        self.n_rounds += 1
        return map(function, batches)


def problem_with(**changes):
    system = leoopt.System(architecture="pc")
    problem = Instance(leoopt.random_scenario(), system, ce=QUICK, executor=CountingMap())
    return dataclasses.replace(problem, **changes)


def test_runs_share_stage_1_and_give_the_plans_and_times_that_they_would_alone():
    problem = problem_with()
    first = solve_problem(problem, "proposed")
    # The shortest of the shared steps is Stage 1.
    n_rounds, stage1_s = problem.executor.n_rounds, min(s for _, s in problem.steps.values())
    assert first.stage1_s >= stage1_s > 0
    blurred = dataclasses.replace(problem.system, phase_variance=0.5)
    for scheme, changes in [
        ("da_pa", {}),
        ("refined", {}),
        ("nonrobust", {"system": blurred}),
        ("proposed", {"goal": Goal(min_service=0.1)}),
    ]:
        sharing = solve_problem(dataclasses.replace(problem, **changes), scheme)
        alone = solve_problem(problem_with(**changes), scheme)
        assert problem.executor.n_rounds == n_rounds
        assert (sharing.ee, sharing.trace) == (alone.ee, alone.trace)
        assert sharing.runtime_s >= sharing.stage1_s >= stage1_s


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 1},
        {"deployment": 1},
        {"scenario": leoopt.random_scenario(deployment=1)},
        {"system": leoopt.System(architecture="pc", phase_variance=0.5)},
        {"ce": dataclasses.replace(QUICK, smoothing=0.7)},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_runs_that_differ_share_nothing(changes):
    problem = problem_with()
    solve_problem(problem, "da_pa")
    n_rounds = problem.executor.n_rounds
    solve_problem(dataclasses.replace(problem, **changes), "da_pa")
    assert problem.executor.n_rounds >= n_rounds + QUICK.max_iterations


def test_refined_meets_a_floor_that_only_another_grouping_of_the_ues_can():
    scenario, given = leoopt.random_scenario(deployment=29), {"deployment": 29, "ce": QUICK}
    fast, refined = (
        leoopt.solve(scenario, {"architecture": "pc"}, scheme, goal={"min_service": 1}, **given)
        for scheme in ("fast", "refined")
    )
    assert refined.min_normalized_rate >= 1 and refined.ee >= fast.ee


def test_a_long_search_says_how_far_it_is(monkeypatch, caplog):
    monkeypatch.setattr("leoopt.core.progress._SECONDS_BETWEEN_NEWS", 0)
    monkeypatch.setattr(logging.getLogger("leoopt"), "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, "leoopt"):
        leoopt.solve(leoopt.random_scenario(n_satellites=2, n_ues=3), {}, "fast")
    assert caplog.messages[-1] == "The search for links is 100% done."
