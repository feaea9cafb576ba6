"""The bound on schedules: each step of its proof, and the whole against brute force."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import leoopt
from leoopt.instance import budget_for
from leoopt.model.evaluate import slot_figures
from leoopt.model.goal import Goal
from leoopt.model.links import link_gains
from leoopt.model.precoding import design_precoders
from leoopt.proof import schedules
from leoopt.proof.schedules import SLOPE, TOUCH, LoneLinks, best_alone, lone_links, schedule_bound
from tests.science.support import configurations, random_chains, random_channel

TINY = leoopt.CrossEntropyOptions(n_samples=20, max_iterations=1)


def envelope(s):
    return np.where(s < TOUCH, SLOPE * s, np.log1p(s**2))


def random_slot(seed):
    network = random_channel(seed, paths=seed % 2, precoder=["zf", "mrt", "rzf"][seed % 3])
    rng = np.random.default_rng(seed)
    chains = random_chains(network, rng)
    gains = link_gains(network, design_precoders(network, chains))
    power_w = np.zeros(chains.shape)
    most_w = network.budget.max_power_w / gains.beta / network.system.n_rf
    power_w[gains.satellite, gains.ue] = most_w * 10 ** rng.uniform(-3, 0, len(most_w))
    return network, leoopt.Plan(chains, power_w), gains


def test_the_envelope_is_concave_and_above_the_rate():
    s = np.linspace(0, 30, 30001)
    assert (envelope(s) >= np.log1p(s**2) - 1e-15).all()
    assert (np.diff(envelope(s), 2) <= 1e-12).all()
    assert pytest.approx(2 * TOUCH / (1 + TOUCH**2), rel=1e-12) == SLOPE


def test_a_rate_is_at_most_the_sum_over_its_links_alone():
    n_shared = 0
    for seed in range(60):
        network, plan, gains = random_slot(seed)
        own, power_w = (np.arange(len(gains.ue)), gains.ue), plan.power_w[gains.satellite, gains.ue]
        s = np.abs(gains.mean[own]) * np.sqrt(power_w / (1 + gains.spread[own] * power_w))
        rates = slot_figures(network, plan).rates * np.log(2)
        assert (np.sqrt(np.expm1(rates)) <= np.bincount(gains.ue, s) * (1 + 1e-9)).all(), seed
        assert (rates <= np.bincount(gains.ue, envelope(s)) * (1 + 1e-9)).all(), seed
        n_shared += np.bincount(gains.ue).max() > 1
    assert n_shared >= 30


def test_a_link_alone_gets_its_best_power():
    rng = np.random.default_rng(0)
    snr_per_w, ratio, weights = 10 ** rng.uniform([-2, -5, -3], [4, 1, 5], (500, 3)).T
    links = LoneLinks(
        np.arange(500)[:, None],
        snr_per_w[:, None].copy(),
        ratio[:, None].copy(),
        np.ones(500, int),
        1,
    )
    best_alone(links, weights.copy(), 10.0, found := np.empty((2, 500, 1)))
    grid_w = np.geomspace(1e-12, 10, 4000)[:, None]
    s = np.sqrt(snr_per_w * grid_w / (1 + ratio * snr_per_w * grid_w))
    best, value = (
        (weights * envelope(s) - grid_w).max(axis=0),
        weights * found[0, :, 0] - found[1, :, 0],
    )
    assert (value >= best * (1 - 1e-12)).all()
    np.testing.assert_allclose(value, best, rtol=1e-4, atol=1e-11)


@pytest.mark.parametrize("n_listed", [0, 10**9])
def test_no_slot_is_worth_more_than_its_satellites_best_configurations(n_listed, monkeypatch):
    monkeypatch.setattr(schedules, "_MAX_LISTED_LINKS", n_listed)
    for seed in range(40):
        (network, plan, gains), rng = random_slot(seed), np.random.default_rng(seed)
        budget, figures = network.budget, slot_figures(network, plan)
        weights = 10 ** rng.uniform(-1, 3) * rng.random(network.scenario.n_ues)
        most_w = 0.0
        for satellite in np.flatnonzero(network.allowed.any(axis=1)):
            links, limit_w = lone_links(network, satellite), rng.choice([0, 3.0])
            most_w += limit_w + schedules.best_configurations(links, budget, weights, limit_w)[
                0
            ].max(initial=0)
            for link in np.flatnonzero(gains.satellite == satellite):
                ue = gains.ue[link]
                signal, own = abs(gains.mean[link, ue]) ** 2, (links.ue == ue)
                stronger = links.snr_per_w >= signal / gains.beta[link] * (1 - 1e-6)
                cleaner = links.ratio <= gains.spread[link, ue] / signal * (1 + 1e-6)
                assert (own & stronger & cleaner).any(), seed
        assert weights @ figures.rates * np.log(2) - figures.drawn_w(budget) <= most_w, seed


def every_slot(network):
    """Rates over demands, and P_tot - P_idle, of all chains at a grid of powers."""
    budget, n_ues, options = network.budget, network.scenario.n_ues, []
    levels_w = np.unique(
        np.minimum(
            [0.03, 0.3, 1.0] * np.array([budget.chain_power_w, budget.chain_power_w, np.inf]),
            budget.max_power_w,
        )
    )
    for satellite in range(len(network.allowed)):
        own = []
        for row in configurations(network, satellite):
            chains = np.outer(np.arange(len(network.allowed)) == satellite, row)
            gains = link_gains(network, design_precoders(network, chains))
            for radiated_w in itertools.product(levels_w, repeat=len(gains.ue)):
                radiated_w = np.array(radiated_w) / max(sum(radiated_w) / budget.max_power_w, 1)
                streams = np.zeros((n_ues, n_ues), complex)
                streams[gains.ue] = gains.mean * np.sqrt(radiated_w / gains.beta)[:, None]
                drawn_w = row.sum() * budget.chain_power_w + radiated_w.sum() / budget.pa_efficiency
                own.append((streams, radiated_w / gains.beta @ gains.spread, drawn_w))
        options.append([np.array(part) for part in zip(*own, strict=True)])
    streams, spread, drawn_w = (
        (one[:, None] + two).reshape(-1, *one.shape[1:]) for one, two in zip(*options, strict=True)
    )
    received = np.abs(streams) ** 2
    signal = np.einsum("skk->sk", received)
    return np.log1p(signal / (received.sum(axis=1) - signal + spread + 1)) / budget.demands, drawn_w


def brute_force(services, drawn_w, idle_w, goal):
    """The goal's figure over those slots, by Dinkelbach's method; None below its floor."""
    unit = services.max(axis=0).min()
    rows = np.block(
        [[-services.T / unit, np.ones((services.shape[1], 1))], [np.ones(len(drawn_w)), 0]]
    )

    def solved(ratio, low, high):
        bounds = [(0, None)] * len(drawn_w) + [(low / unit, high / unit)]
        x = optimize.linprog(
            np.append(ratio * drawn_w / unit, -1), rows, np.eye(len(rows))[-1], bounds=bounds
        ).x
        return x[-1] * unit, idle_w + x[:-1] @ drawn_w

    service, power_w = solved(0, 0, np.inf)
    if goal.objective == "service" or service < goal.floor:
        return None if goal.floor else service
    if goal.objective == "power":
        return solved(1 / power_w * service, goal.floor, goal.floor)[1]
    for _ in range(3):
        service, power_w = solved(service / power_w, goal.floor, np.inf)
    return service / power_w


def test_no_schedule_and_no_plan_passes_the_bound(monkeypatch, n_systems=200, every=10):
    closeness = {"ee": [], "power": [], "service": []}
    for seed in range(n_systems):
        monkeypatch.setattr(schedules, "_MAX_LISTED_LINKS", 0 if seed % 7 == 3 else 10**6)
        fixed = {"n_rf": 1 + seed // 3 % 2, "precoder": ["zf", "mrt", "rzf"][seed // 6 % 3]}
        network = random_channel(seed, (2, 2), (1, 3), paths=seed // 2 % 2, **fixed)
        services, drawn_w = every_slot(network)
        unit, objective = services.max(axis=0).min(), list(closeness)[seed % 3]
        floor = None if seed % 2 and objective == "ee" else min(unit / 4, 1000)
        goal = Goal(objective=objective, min_service=floor)
        bound = schedule_bound(network, budget_for(network, goal), unit)[0]
        if best := brute_force(services, drawn_w, network.budget.idle_power_w, goal):
            closeness[objective].append(bound / best if objective == "power" else best / bound)
            assert closeness[objective][-1] <= 1 + 1e-7, seed
        if seed % every == 0:
            plan = leoopt.solve(network.scenario, network.system, "exhaustive", ce=TINY)
            assert plan.ee <= schedule_bound(network, network.budget, unit)[0], seed
    # A bound that is far off would pass too.
    assert all(len(own) > 50 and max(own) > 0.98 for own in closeness.values())
