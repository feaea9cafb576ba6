"""The handover rules against enumeration and measured counts, the dish, and draws along a pass."""

import dataclasses
import itertools
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import leoopt
from leoopt.handover.assignment import Offer, best_assignment, best_sequence
from leoopt.handover.passes import Pass
from leoopt.handover.rules import handover_of
from leoopt.handover.sky import usable_links
from leoopt.model.simulate import simulate_rates
from leoopt.propagation.dish import dish_gain_dbi
from leoopt.propagation.kinds import channel_of
from leoopt.scenario.constellation import ConstellationSource
from leoopt.scenario.walker import WalkerSource
from leoopt.scheme.registry import SCHEMES

STARLINK = Path(__file__).parents[3] / "shared" / "data" / "starlink.tle"
SHELL = WalkerSource(step_s=15, altitude_km=550, phasing=39)
SYSTEM = leoopt.System()


def follow(source, handover, n_instants, system=SYSTEM, channel=None):
    terminals, model = source.terminals(0, None), channel_of(channel)
    own = Pass.of(source, terminals, system, model, handover_of(handover), 0)
    return [own.scenario(index) for index in range(n_instants)]


def servers(scenarios):
    return [[s.satellite_names[i] if i >= 0 else None for i in s.serving] for s in scenarios]


def n_handovers(sequence, last=None):
    """Of each UE, the changes among the satellites that it has had."""
    by_ue = zip(*([] if last is None else [last]), *sequence, strict=True)
    had = ([each for each in own if each not in (None, -1)] for own in by_ue)
    return sum(a != b for own in had for a, b in itertools.pairwise(own))


def costs_w(scenario, system=SYSTEM):
    """TIME.md's formula, from the positions alone."""
    offsets = scenario.satellite_positions_m[:, None] - scenario.ue_positions_m
    gain = 10**0.8 * (299_792_458 / (4 * np.pi * 2e9 * np.linalg.norm(offsets, axis=2))) ** 2
    return (2**scenario.demands - 1) * 1e-14 / (gain * 256 * system.pa_efficiency)


def energy_j(scenarios, step_s=15):
    return step_s * sum(costs_w(s)[s.serving, range(s.n_ues)].sum() for s in scenarios)


def choices(costs, capacity):
    """Every association of one instant that serves as many UEs as can be."""
    options = ([-1, *np.flatnonzero(np.isfinite(column))] for column in costs.T)
    valid = [
        each
        for each in itertools.product(*options)
        if all(each.count(satellite) <= capacity for satellite in range(len(costs)))
    ]
    fewest = min(each.count(-1) for each in valid)
    return [each for each in valid if each.count(-1) == fewest]


def offer_of(costs):
    links = np.nonzero(np.isfinite(costs))
    return Offer(*links, costs[links])


@pytest.mark.parametrize("seed", range(60))
def test_the_program_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    capacity, price = int(rng.integers(1, 3)), rng.choice([0, 0.3, 1, 50])
    costs = np.where(rng.random((4, 3, 3)) < 0.5, rng.random((4, 3, 3)), np.inf)
    last = rng.integers(-1, 4, 3)

    def total(sequence):
        links = ((t, s, k) for t, own in enumerate(sequence) for k, s in enumerate(own) if s >= 0)
        return sum(costs[link] for link in links) + price * n_handovers(sequence, last)

    options = [choices(own, capacity) for own in costs]
    offers, spots = list(map(offer_of, costs)), np.arange(3)
    found = list(map(tuple, best_sequence(offers, last, np.full(4, price), capacity, spots)))
    assert all(own in valid for own, valid in zip(found, options, strict=True))
    assert total(found) == pytest.approx(min(map(total, itertools.product(*options))), abs=1e-9)
    first = tuple(best_assignment(offers[0], capacity, spots))
    assert first in options[0]
    price = 0
    assert total([first]) == pytest.approx(min(total([each]) for each in options[0]))


def test_rounding_link_by_link_keeps_the_constraints_and_comes_near_the_optimum(monkeypatch):
    rng, last, prices, excess = np.random.default_rng(0), np.full(8, -1), np.full(10, 0.7), []
    for _ in range(12):
        costs = np.where(rng.random((10, 9, 8)) < 0.6, rng.random((10, 9, 8)), np.inf)
        totals = []
        for most in (10**9, 0):
            monkeypatch.setattr("leoopt.handover.assignment._MOST_FOR_BRANCHING", most)
            found = best_sequence(list(map(offer_of, costs)), last, prices, 1, np.arange(8))
            assert all(len(set(own) - {-1}) == 8 for own in found.tolist())
            links = costs[np.arange(10)[:, None], found, np.arange(8)]
            totals.append(links.sum() + 0.7 * n_handovers(found.tolist()))
        excess.append(totals[1] / totals[0] - 1)
    assert min(excess) > -1e-9 and 0 < max(excess) < 0.03


def whole_pass(source, n_instants, price_j):
    """The least energy and price of handovers, with the end of the pass known."""
    own = Pass.of(source, source.terminals(0, None), SYSTEM, channel_of(None), handover_of(None), 0)
    links = [own._view(index).links for index in range(n_instants)]
    offers = [Offer(each.satellite, each.ue, 15 * each.cost_w) for each in links]
    best = best_sequence(offers, np.full(10, -1), np.full(n_instants, price_j), 4, np.arange(10))
    used = (o.cost[o.satellite == own[o.ue]].sum() for o, own in zip(offers, best, strict=True))
    return sum(used) + price_j * n_handovers(best.tolist()), n_handovers(best.tolist())


@cache
def starlink():
    if not STARLINK.exists():
        pytest.skip("needs Starlink's orbits, which are not part of the project")
    sites, start = str(SHELL.default_sites()), "2026-05-30T12:00Z"
    return ConstellationSource(
        orbits=str(STARLINK), sites=sites, start=start, step_s=15, demand_min=2, demand_max=2
    )


@pytest.mark.parametrize(
    ("handover", "count"),
    [
        ("nearest", 177),
        ({"rule": "hysteresis", "margin_db": 100}, 121),
        ("longest", 56),
        ({"rule": "planned", "cost_j": 1e6}, 56),
    ],
)
def test_the_counts_that_were_measured_on_starlink(handover, count):
    assert n_handovers(servers(follow(starlink(), handover, 40))) == count
    assert whole_pass(starlink(), 40, 1e6)[1] == 56


@pytest.mark.parametrize("source", [lambda: SHELL, starlink], ids=["walker", "starlink"])
def test_planned_is_near_the_optimum_and_no_simple_rule_beats_it(source):
    def figures(handover):
        scenarios = follow(source(), handover, 40)
        return n_handovers(servers(scenarios)), energy_j(scenarios)

    prices_j = 0.1, 0.3, 1, 3, 10, 1e6
    planned = [figures({"rule": "planned", "cost_j": price_j}) for price_j in prices_j]
    for price_j, (count, spent_j) in zip(prices_j, planned, strict=True):
        ratio = (spent_j + price_j * count) / whole_pass(source(), 40, price_j)[0]
        # At 10 J it pays for handovers that save others after the end, which the optimum knows of.
        # On a pass of an hour, `make bench` holds every price to 2%.
        assert 1 - 1e-6 <= ratio <= (1.04 if price_j == 10 else 1.02)
    for rival in ("longest", *({"rule": "hysteresis", "margin_db": m} for m in (0.5, 1, 3, 9))):
        count, spent_j = figures(rival)
        assert any(own <= count and own_j <= spent_j * (1 + 1e-9) for own, own_j in planned)


@pytest.mark.parametrize("rule", ["nearest", "hysteresis", "longest", "planned"])
def test_a_rule_serves_as_many_as_can_be_within_the_capacity(rule):
    sparse = WalkerSource(step_s=20, satellites_per_plane=14, altitude_km=550)
    handover = {"rule": rule, "capacity": 2}
    most = follow(sparse, {"rule": "nearest", "capacity": 2}, 25)
    assert any((s.serving < 0).any() for s in most)
    for scenario, other in zip(follow(sparse, handover, 25), most, strict=True):
        served = np.flatnonzero(scenario.serving >= 0)
        assert len(served) == np.count_nonzero(other.serving >= 0)
        assert set(np.bincount(scenario.serving[served])) <= {1, 2}
        assert scenario.geometry.visible(35)[scenario.serving[served], served].all()


def test_hysteresis_leaves_only_a_satellite_that_is_lost_or_behind_by_the_margin():
    handover = {"rule": "hysteresis", "margin_db": 1, "capacity": 10}
    names, last, n_early = SHELL.fleet.names, None, 0
    for scenario in follow(SHELL, handover, 30):
        states = SHELL.fleet.states(scenario.instant)
        offsets = scenario.ue_positions_m - states.positions_m[:, None]
        range_m, radius_m = np.linalg.norm(offsets, axis=2), np.linalg.norm(states.positions_m[0])
        cosine = -np.einsum("lkc,lc->lk", offsets, states.positions_m) / range_m / radius_m
        loss_db = 20 * np.log10(range_m)
        loss_db[(cosine < np.cos(np.radians(35))) | (range_m > 2e6)] = np.inf
        expected = loss_db.argmin(axis=0)
        if last is not None:
            behind_db = loss_db[last, range(10)] - loss_db.min(axis=0)
            n_early += np.count_nonzero((behind_db > 1) & np.isfinite(behind_db))
            expected = np.where(behind_db <= 1, last, expected)
        assert servers([scenario])[0] == [names[index] for index in expected]
        last = expected
    assert n_early


def test_sites_at_one_spot_get_different_satellites():
    scenario = leoopt.random_scenario(n_ues=3, side_km=100)
    twins = dataclasses.replace(scenario, ue_positions_m=scenario.ue_positions_m[[0, 0, 1]])
    serving = leoopt.solve(twins, {}, "dd_g", handover="nearest").scenario.serving
    assert serving[0] != serving[1]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_keeps_to_the_links_of_the_rule(scheme):
    scenario = leoopt.random_scenario(n_satellites=3, n_ues=4, side_km=200)
    quick = {"ce": {"n_samples": 100, "max_iterations": 2}, "handover": {"rule": "nearest"}}
    result = leoopt.solve(scenario, {"architecture": "pc"}, scheme, **quick)
    chosen = np.array(scenario.satellite_names)[costs_w(scenario).argmin(axis=0)]
    assert servers([result.scenario])[0] == chosen.tolist()
    assert set(result.scenario.satellite_names) == set(chosen)
    assert np.argwhere(result.plan.linked.T)[:, 1].tolist() == result.scenario.serving.tolist()


@pytest.mark.parametrize(("scheme", "unserved"), [("hopping", "fail"), ("dd_g", "share")])
def test_a_satellite_may_serve_more_ues_than_it_has_chains_in_turns(scheme, unserved):
    scenario, handover = leoopt.walker_scenario(), {"rule": "longest", "capacity": 5}
    result = leoopt.solve(
        scenario, {"n_rf": 1}, scheme, handover=handover, goal={"unserved": unserved}
    )
    assert np.bincount(result.scenario.serving).max() > 1
    assert np.argwhere(result.plan.linked.T)[:, 1].tolist() == result.scenario.serving.tolist()


def test_a_link_outside_the_rule_is_refused():
    scenario = leoopt.random_scenario(n_satellites=2, n_ues=1, side_km=100)
    plan = leoopt.Plan([[1], [0]], [[1], [0]])
    with pytest.raises(leoopt.InputError, match="rule gives UE 0 to satellite 1"):
        leoopt.evaluate(dataclasses.replace(scenario, serving=[1]), SYSTEM, plan)
    with pytest.raises(leoopt.InputError, match=r"serving\[0\] is 2"):
        dataclasses.replace(scenario, serving=[2])


def test_solve_follows_the_pass_of_a_scenario_that_knows_it(caplog):
    scenario = leoopt.walker_scenario(step_s=15, altitude_km=550, phasing=39, deployment=7)
    result = leoopt.solve(scenario, {}, "dd_g", handover="longest")
    assert servers([result.scenario]) == servers(follow(SHELL, "longest", 8)[7:])
    assert servers([result.scenario]) != servers(follow(SHELL, "nearest", 8)[7:])
    moved = dataclasses.replace(scenario, satellite_positions_m=scenario.satellite_positions_m + 1)
    assert moved.origin() is None
    assert pickle.loads(pickle.dumps(scenario)).origin() is None


def test_3gpps_draws_hold_along_a_pass():
    source, channel = dataclasses.replace(SHELL, step_s=1), channel_of({"kind": "tr38811"})
    channel = dataclasses.replace(channel, environment="urban")

    def paths(scenarios):
        for index, bare in enumerate(scenarios):
            drawn = channel.apply(bare, SYSTEM, 0, index)
            if bare.serving is not None:
                assert np.isfinite(drawn.rician_k_db[bare.serving, range(10)]).all()
            rows = np.round(drawn.geometry.elevation_deg / 10)
            yield {
                (name, ue, rows[at, ue]): drawn.rician_k_db[at, ue]
                for at, name in enumerate(drawn.satellite_names)
                for ue in range(10)
            }

    def changed(scenarios):
        pairs = itertools.pairwise(paths(scenarios))
        return np.mean([a[path] != b[path] for a, b in pairs for path in a.keys() & b.keys()])

    assert changed(follow(source, "nearest", 12, channel=channel)) == 0
    assert changed([source.build(0, index) for index in range(12)]) > 0.5


@pytest.mark.parametrize(("diameter_m", "below_db"), [(0.6, 18.34), (1.2, 26.39)])
def test_a_dish_four_degrees_off_its_axis(diameter_m, below_db):
    system = leoopt.System(carrier_hz=10.7e9, dish_diameter_m=diameter_m)
    turn, radius_m = np.radians([0, 4]), 6.371e6
    positions = np.column_stack([radius_m + 5e5 * np.cos(turn), 5e5 * np.sin(turn), [0, 0]])
    scenario = leoopt.Scenario(
        positions, [[0, 0, 7e3]] * 2, [[radius_m, 0, 0]], [1], serving=np.array([0])
    )
    own_db, other_db = leoopt.Problem(scenario, system).gain_db[:, 0]
    assert own_db - other_db == pytest.approx(below_db, abs=0.005)
    # With a gain that grows as the loss in free space does, the carrier drops out.
    assert own_db == pytest.approx(8 + 7.7 + 20 * np.log10(diameter_m / (4 * np.pi * 5e5)))


def test_the_rest_of_a_dishs_pattern():
    angles = np.array([3.0, 10, 33, 34, 80, 81, 121])
    side = [29 - 25 * np.log10(angle) for angle in (3, 10, 33)]
    assert dish_gain_dbi(angles, 50) == pytest.approx([*side, -9, -9, -4, -9])
    assert dish_gain_dbi(angles[3:], 22) == pytest.approx([-9, -9, -5, -5])
    assert dish_gain_dbi(np.array([1.88]), 50) == pytest.approx(29 - 25 * np.log10(1.9))


def test_the_rule_sees_each_dish_pointed_and_the_simulation_agrees():
    system = leoopt.System(carrier_hz=20e9, dish_diameter_m=0.45, noise_dbm=-90)
    scenario = leoopt.random_scenario()
    result = leoopt.solve(scenario, system, "dd_g", handover="nearest")
    links = usable_links(scenario, system, channel_of(None), 0, 0)
    gain_db = result.scenario.gain_db[result.scenario.serving, range(10)]
    assert np.isclose(10 * np.log10(links.gain)[:, None], gain_db).any(axis=0).all()
    rates = simulate_rates(result.scenario, system, result.plan, 40_000, np.random.default_rng(0))
    assert rates == pytest.approx(result.rates, rel=0.03)


@pytest.mark.parametrize(
    ("system", "handover", "message"),
    [
        ({"dish_diameter_m": 4}, None, "needs a serving satellite"),
        ({"dish_diameter_m": 0.6}, "nearest", "2.998 to 14.99 m"),
        ({}, "neerest", "Did you mean nearest"),
        ({}, {"rule": "planned", "cost": 3}, "Did you mean cost_j"),
        ({}, {"margin_db": 1}, "no effect without a rule"),
        ({}, {"rule": "planned", "look_ahead_s": 1e6}, "1,000 times scenario.step_s"),
    ],
)
def test_bad_settings_are_refused(system, handover, message):
    with pytest.raises(leoopt.InputError, match=message):
        leoopt.solve(leoopt.walker_scenario(), system, "dd_g", handover=handover)
