"""Schedules: their figures, the best shares, taking turns, and `hopping`."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import optimize

import leoopt
from leoopt.model.network import Network
from leoopt.model.simulate import simulate_fading, simulate_rates
from leoopt.power.mmse_links import choose_all
from leoopt.power.problem import PowerProblem
from leoopt.power.sum_rate import maximise_sum_rate, sum_rate_solver
from leoopt.search.cover import fewest_groups, find_cover
from tests.science.support import (
    QUICK,
    load_case,
    random_chains,
    random_channel,
    random_system,
    reference_cases,
    with_random_paths,
)

CASES = reference_cases("schedules.json")
FIGURE = {"ee": "ee", "power": "total_power_w", "service": "min_normalized_rate"}
CROWD = leoopt.random_scenario(n_satellites=2, n_ues=7, side_km=300, demand_min=0.3, demand_max=0.6)
FEW_CHAINS = leoopt.System(n_rf=2, architecture="pc")


def stored(case):
    scenario, system = load_case(case)
    plans = []
    for slot in case["slots"]:
        chains, power_w = np.zeros((2, scenario.n_satellites, scenario.n_ues))
        for satellite, ue, count, watts in slot["links"]:
            chains[satellite, ue], power_w[satellite, ue] = count, watts
        plans.append(leoopt.Plan(chains, power_w))
    return scenario, system, leoopt.Schedule([slot["share"] for slot in case["slots"]], plans)


def better_by(objective, value, other):
    return other / value if objective == "power" else value / other


@pytest.mark.parametrize("case", CASES[:6], ids=lambda case: case["objective"])
def test_stored_schedules_score_as_the_reference_and_have_the_best_shares(case):
    scenario, system, schedule = stored(case)
    figures = leoopt.evaluate(scenario, system, schedule)
    np.testing.assert_allclose(figures.rates, case["rate"], rtol=1e-8)
    assert figures.total_power_w == pytest.approx(case["total_power_w"], rel=1e-8)
    problem = leoopt.Problem(scenario, system, goal={"objective": case["objective"]})
    again = problem.evaluate(problem.best_shares(schedule.plans[::-1]))
    assert getattr(again, FIGURE[case["objective"]]) == pytest.approx(case["value"], rel=1e-5)


def test_one_whole_slot_is_its_plan_and_the_rest_of_a_frame_is_idle():
    scenario, system = leoopt.random_scenario(), leoopt.System()
    plan = leoopt.solve(scenario, system, "da_pa", ce=QUICK).plan
    alone, whole, part = (
        leoopt.evaluate(scenario, system, each)
        for each in (plan, leoopt.Schedule([1, 0], [plan, plan]), leoopt.Schedule([0.25], [plan]))
    )
    np.testing.assert_equal(vars(whole), vars(alone))
    np.testing.assert_allclose(part.rates, alone.rates / 4)
    assert part.total_power_w == pytest.approx(alone.total_power_w / 4 + 0.75 * 5 * 0.0225)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s, p: ([0.7, 0.7], p[:2]), "add up to 1.4"),
        (lambda s, p: ([np.nan, 0.1], p[:2]), r"shares\[0\] is nan"),
        (lambda s, p: (s[1:], p), "one number for each of the 10 plans"),
        (lambda s, p: ([], []), "at least one"),
        (lambda s, p: ([1], [p[0].rf_chains]), r"plans\[0\] is of type ndarray"),
        (lambda s, p: (s[:2], [p[0], p[1].only(np.arange(3))]), r"plans\[1\] has shape \(5, 3\)"),
        (lambda s, p: (s, p), r"shares\[0\] is 0.3195.*multiple of 1/8"),
        (
            lambda s, p: ([0.5, 0.125], [p[0], leoopt.Plan(p[1].rf_chains, 99 * p[1].power_w)]),
            "In slot 1: Satellite . radiates",
        ),
    ],
)
def test_a_wrong_schedule_is_refused(change, message):
    scenario, system, schedule = stored(CASES[0])
    with pytest.raises(leoopt.InputError, match=message):
        wrong = leoopt.Schedule(*change(schedule.shares, schedule.plans))
        leoopt.evaluate(scenario, dataclasses.replace(system, frame_slots=8), wrong)


def test_simulation_agrees_with_a_schedule_of_designs():
    system, rng = dataclasses.replace(FEW_CHAINS, phase_variance=0.1), np.random.default_rng(0)
    result = leoopt.solve(CROWD, system, all_nearest_aims, goal={"unserved": "share"})
    assert isinstance(result.plan.plans[1], leoopt.Design)
    np.testing.assert_allclose(
        simulate_rates(CROWD, system, result.plan, 60_000, rng), result.rates, rtol=0.02
    )
    # The fading lasts for the frame, so cutting a slot in two changes nothing.
    plan = result.plan.plans[0]
    halves, whole = (
        simulate_fading(
            CROWD,
            FEW_CHAINS,
            leoopt.Schedule(shares, [plan] * len(shares)),
            500,
            np.random.default_rng(0),
        )
        for shares in ([0.125, 0.125], [0.25])
    )
    np.testing.assert_allclose(halves, whole)
    assert ((whole[1] > 0) & (whole[1] < 1)).any()


def all_nearest_aims(problem):
    chains = find_cover(Network(problem.scenario, problem.system))
    return problem.best_weights([[*np.flatnonzero(row), -1, -1][:2] for row in chains])


def test_the_sum_rate_solver_ends_where_another_optimiser_finds_no_way_up():
    n_limited = n_shared = 0
    for seed in range(60):
        network, rng = (
            random_channel(seed, (1, 3), (2, 5), paths=seed % 2),
            np.random.default_rng(seed),
        )
        power = PowerProblem.of(network, random_chains(network, rng))
        links, limit_w = power.links, power.budget.max_power_w
        solver = sum_rate_solver(power.n_satellites, power.n_ues, limit_w)
        solver.weights[:] = weights = (
            limit_w * 10 ** rng.uniform(-1, 3.5) * rng.uniform(0.3, 1, power.n_ues)
        )
        choose_all(streams := solver.streams, links)
        value = maximise_sum_rate(links, solver, -np.inf)
        chosen = np.arange(power.n_satellites) < streams.count[:, None]
        x = (streams.beamformer * np.sqrt(solver.received)[:, None])[chosen]

        def objective(x, weights=weights, power=power):
            return weights @ power.rates_nats(x) - power.links.beta @ x**2

        assert objective(x) == pytest.approx(value, rel=1e-7, abs=1e-12), seed
        load, unit = (power.load_matrix @ x**2).max() / limit_w, weights.sum()
        assert load <= 1, seed
        other = optimize.minimize(
            lambda z, scale=limit_w**0.5, unit=unit: -objective(z * scale) / unit,
            x / limit_w**0.5,
            bounds=[(0, None)] * len(x),
            constraints={"type": "ineq", "fun": lambda z, b=power.load_matrix: 1 - b @ z**2},
        )
        assert objective(power.within_limits(other.x * limit_w**0.5)) <= value * 1.002 + 1e-9, seed
        n_limited, n_shared = n_limited + (load > 0.999), n_shared + (streams.count.max() > 1)
    assert min(n_limited, n_shared) >= 20


@pytest.mark.parametrize(
    "goal", [{}, {"min_service": 1.6}, {"objective": "power"}, {"objective": "service"}]
)
def test_whole_slots_are_the_best_of_all_counts(goal):
    found = leoopt.solve(CROWD, FEW_CHAINS, "dd_g", goal={"unserved": "share"}).plan.plans
    plans = [*found, *(leoopt.Plan(plan.rf_chains, 3 * plan.power_w) for plan in found)]
    problem = leoopt.Problem(CROWD, dataclasses.replace(FEW_CHAINS, frame_slots=5), goal=goal)
    counts = [np.array(c) for c in itertools.product(range(4), repeat=4) if 2 <= sum(c) <= 5]
    best = max(problem.goal.merit(problem.evaluate(leoopt.Schedule(c / 5, plans))) for c in counts)
    assert problem.goal.merit(problem.evaluate(problem.best_shares(plans))) == pytest.approx(best)


def can_be_served(network, ues):
    try:
        return find_cover(network.with_ues(np.array(ues))).any()
    except leoopt.InfeasibleError:
        return False


def test_the_groups_are_the_fewest_and_even():
    sizes = set()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        scenario = leoopt.random_scenario(seed=seed, n_satellites=2, n_ues=5)
        # Every other one has UEs at one spot, which zero forcing cannot tell apart.
        places = scenario.ue_positions_m[rng.integers(3, size=5) if seed % 2 else np.arange(5)]
        scenario = dataclasses.replace(scenario, ue_positions_m=places)
        network = Network(scenario, leoopt.System(n_rf=int(rng.integers(1, 4))))
        subsets = [c for size in range(1, 6) for c in itertools.combinations(range(5), size)]
        servable = [set(ues) for ues in subsets if can_be_served(network, ues)]
        fewest, covered = 1, {frozenset(ues) for ues in servable}
        while frozenset(range(5)) not in covered:
            fewest, covered = fewest + 1, {done | ues for done in covered for ues in servable}
        groups = np.array(fewest_groups(network))
        assert len(groups) == fewest, seed
        assert (groups.sum(axis=0) == 1).all() and np.ptp(groups.sum(axis=1)) <= 1
        assert all(set(np.flatnonzero(group)) in servable for group in groups)
        sizes.add(fewest)
    assert sizes >= {1, 2, 3, 4}


def test_each_group_is_solved_at_so_many_times_its_demands():
    seen = []

    def watching(problem):
        seen.append(dict(zip(problem.scenario.ue_names, problem.scenario.demands, strict=True)))
        return all_nearest_aims(problem)

    far = np.vstack([CROWD.ue_positions_m, -CROWD.ue_positions_m[:1]])
    scenario = dataclasses.replace(
        CROWD, ue_positions_m=far, demands=[*CROWD.demands, 1], ue_names=()
    )
    result = leoopt.solve(
        scenario, FEW_CHAINS, watching, goal={"unserved": "share", "objective": "power"}
    )
    assert sorted(map(len, seen)) == [3, 4]
    assert seen[0] | seen[1] == dict(zip(CROWD.ue_names, 2 * CROWD.demands, strict=True))
    assert result.dropped_ues == (7,)
    np.testing.assert_allclose(result.rates[:7], CROWD.demands, rtol=1e-6)


def test_demands_at_the_ends_of_their_range_take_turns_too():
    scenario = dataclasses.replace(CROWD, demands=[0.001, 100, 1, 1, 1, 1, 1])
    goal = {"unserved": "share", "objective": "power", "min_service": 0.001}
    result = leoopt.solve(scenario, FEW_CHAINS, "dd_g", goal=goal)
    np.testing.assert_allclose(result.rates, 0.001 * scenario.demands, rtol=1e-6)


def test_with_one_group_sharing_is_dropping():
    shared, dropped = (
        leoopt.solve(CROWD, {}, "dd_g", goal={"unserved": rule}) for rule in ("share", "drop")
    )
    assert (type(shared.plan), shared.ee, shared.trace) == (leoopt.Plan, dropped.ee, dropped.trace)


def test_too_few_chains_or_slots_say_what_would_do():
    with pytest.raises(leoopt.InfeasibleError, match=r"goal.unserved=share or scheme=hopping"):
        leoopt.solve(CROWD, FEW_CHAINS, "fast")
    for scheme in ("fast", "hopping"):
        with pytest.raises(leoopt.InfeasibleError, match=r"frame_slots is 3.*Raise it to 4"):
            leoopt.solve(CROWD, {"n_rf": 1, "frame_slots": 3}, scheme, goal={"unserved": "share"})
        result = leoopt.solve(
            CROWD, {"n_rf": 1, "frame_slots": 4}, scheme, goal={"unserved": "share"}
        )
        assert result.plan.shares.tolist() == [0.25] * 4


@pytest.mark.parametrize("index", [0, 1, 2, 3, 9])
def test_hopping_reaches_the_reference(index):
    """benchmarks/hopping.py runs all the cases."""
    case, objective = CASES[index], CASES[index]["objective"]
    result = leoopt.solve(*load_case(case), "hopping", goal={"objective": objective})
    value = getattr(result, FIGURE[objective])
    assert better_by(objective, value, case["value"]) >= 0.995
    assert better_by(objective, value, case["bound"]) <= 1
    assert 0.97 <= better_by(objective, value, result.schedule_bound) <= 1
    assert better_by(objective, case["value"], result.schedule_bound) <= 1


def test_whole_slots_lose_little_at_a_floor_that_fills_the_frame():
    scenario, _ = load_case(CASES[13])
    result = leoopt.solve(scenario, {"frame_slots": 64}, "hopping", goal={"objective": "power"})
    assert result.total_power_w <= 1.03 * CASES[13]["value"]


def test_hopping_leaves_a_single_plan_that_is_nearly_as_good():
    setup = leoopt.random_scenario(deployment=2), {"architecture": "pc"}
    found, start = (
        leoopt.solve(*setup, scheme, deployment=2, goal={"objective": "power"})
        for scheme in ("hopping", "fast")
    )
    assert found.total_power_w < 0.98 * start.total_power_w


def outcome(*arguments, **settings):
    try:
        return leoopt.solve(*arguments, **settings)
    except leoopt.UnmetError as error:
        return error.result


def test_hopping_is_between_taking_turns_and_its_bound_on_any_system(seeds=range(18)):
    for seed in seeds:
        rng, objective = np.random.default_rng(seed), list(FIGURE)[seed % 3]
        system = random_system(
            rng,
            n_rf=1 + seed % 2,
            precoder=["zf", "mrt", "rzf"][seed // 3 % 3],
            frame_slots=[None, None, 9, None][seed % 4],
        )
        scenario = leoopt.random_scenario(
            seed=seed, n_satellites=2, n_ues=2 + seed % 5, side_km=400
        )
        scenario = with_random_paths(scenario, system, rng) if seed % 5 < 2 else scenario
        if not Network(scenario, system).allowed.any():
            continue
        floor = 0.05 if objective == "power" or seed % 2 else None
        goal = {"objective": objective, "min_service": floor, "unserved": "share"}
        found, again, turns = (
            outcome(scenario, system, s, goal=goal) for s in ("hopping", "hopping", "fast")
        )
        merit = leoopt.Problem(scenario, goal=goal).goal.merit
        assert merit(found) == merit(again) >= merit(turns), seed
        if merit(found)[0]:
            assert better_by(objective, abs(merit(found)[1]), found.schedule_bound) <= 1, seed


def test_hopping_over_a_few_ues_at_a_time_and_in_whole_slots(monkeypatch):
    monkeypatch.setattr("leoopt.scheme.hopping._NEIGHBOURS", 2)
    scenario = leoopt.random_scenario(n_satellites=2, n_ues=12, demand_min=0.2, demand_max=0.4)
    result = leoopt.solve(
        scenario, {"n_rf": 2, "frame_slots": 40}, "hopping", goal={"objective": "power"}
    )
    assert result.schedule_bound <= result.total_power_w <= 1.05 * result.schedule_bound


def test_a_scheme_that_builds_a_schedule_gets_every_ue_without_an_annotation():
    def one_by_one(problem):
        strongest = np.where(problem.visible, problem.gain_db, -np.inf).argmax(axis=0)
        slots = np.zeros((len(strongest), *problem.visible.shape))
        slots[np.arange(len(strongest)), strongest, np.arange(len(strongest))] = 1
        return problem.best_shares([leoopt.Plan(chains, chains) for chains in slots])

    scenario = leoopt.random_scenario(n_satellites=2, n_ues=9)
    assert len(leoopt.solve(scenario, {}, one_by_one).plan.plans) == 9
