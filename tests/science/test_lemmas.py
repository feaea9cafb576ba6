"""Each step of docs/reference/proof.md on its own, against plans scored by the plain evaluator."""

import dataclasses
from functools import cache

import numba
import numpy as np
import pytest

import leoopt
from leoopt.compiled.configurations import numbers_of
from leoopt.compiled.lanes import WIDTH, store
from leoopt.compiled.table import PortableTable, build_table, table_source
from leoopt.instance import Instance
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.power.exact import empty_solver, exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.power.uplink import choose_all
from leoopt.proof.bounds import bounds_above, ue_cost
from leoopt.proof.leaf import cannot_reach, overloads
from leoopt.proof.passes import Subtree, SubtreeSearcher, prove
from leoopt.proof.relaxation import need_below, relax
from leoopt.search.cover import find_cover
from tests.science.support import random_chains, random_channel

SEEDS = range(60)


@cache
def trial(seed):
    """A channel, with a K for each path in two cases of three, its table, and random tariffs."""
    precoder = ("zf", "zf", "mrt", "rzf")[seed % 4]
    channel = random_channel(seed, ues=(2, 6), paths=seed % 3 > 0, precoder=precoder)
    rng = np.random.default_rng(seed)
    tariffs = 1 + rng.choice([0, 0.3, 30]) * rng.random(len(channel.visible))
    return channel, build_table(table_source(channel, channel.visible)), tariffs


def plans_of(seed, count=3):
    """Plans within the limits, at their best powers and at others, each with its figures."""
    channel, rng = trial(seed)[0], np.random.default_rng(seed)
    for _ in range(count):
        rf_chains = random_chains(channel, rng)
        power = PowerProblem.of(channel, rf_chains)
        best = exact_amplitudes(power)
        for amplitudes in (best, 30 * best, best * rng.lognormal(0, 0.5, len(best))):
            plan = leoopt.Plan(rf_chains, power.power_w(power.within_limits(amplitudes)))
            yield plan, power, evaluate_unchecked(channel, plan)


def rows_and_links(table, plan):
    rows = table.rows.first[:-1] + numbers_of(table.source.numbering, plan.rf_chains)
    return rows, [row * table.rows.width + np.arange(table.rows.n_links[row]) for row in rows]


def test_pricing_the_limits_never_raises_the_power():
    for seed in SEEDS:
        channel, table, tariffs = trial(seed)
        relaxation, budget = relax(channel, table, tariffs), table.source.budget
        for plan, _, figures in plans_of(seed):
            priced_w = budget.idle_power_w + relaxation.row_w[rows_and_links(table, plan)[0]].sum()
            priced_w += tariffs @ figures.satellite_tx_power_w / budget.pa_efficiency
            assert priced_w <= figures.total_power_w * (1 + 1e-9), seed


@pytest.mark.parametrize("whole_table", [True, False])
def test_a_ue_costs_at_least_its_need_over_its_strength(whole_table):
    closest = 0.0
    for seed in SEEDS:
        channel, table, tariffs = trial(seed)
        used = table if whole_table else build_table(table.source, limit_bytes=1)
        relaxation = relax(channel, used, tariffs)
        for plan, power, figures in plans_of(seed):
            links, n_ues = power.links, power.n_ues
            own_clutter = links.clutter[np.arange(len(links.ue)), links.ue] / links.gain**2
            assert (relaxation.self_clutter[links.ue] <= own_clutter * (1 + 1e-9)).all(), seed
            strengths = relaxation.strongest[links.satellite, links.ue]
            drawn_w = plan.power_w[links.satellite, links.ue] * links.beta
            drawn_w *= relaxation.tariffs[links.satellite] / channel.system.pa_efficiency
            sinr, n_links = 2**figures.rates - 1, np.bincount(links.ue)
            need = sinr / (1 - relaxation.self_clutter * sinr / n_links)
            share = need / np.bincount(links.ue, strengths) / np.bincount(links.ue, drawn_w, n_ues)
            assert ((share >= 0) & (share <= 1 + 1e-6)).all(), seed
            assert figures.min_normalized_rate <= relaxation.max_level, seed
            closest = max(closest, share.max())
    assert closest > 0.8


def test_the_interpolated_need_is_positive_and_below_the_curve_however_wide_the_cells():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        low = 10 ** rng.uniform(-4, 0.3)
        levels = np.geomspace(low, low * 10 ** rng.uniform(0.01, 5), WIDTH)
        demands, self_clutter = 10 ** rng.uniform(-2, 1, 4), 10 ** rng.uniform(-4, 1.5, 4)
        need = need_below(levels, demands, self_clutter, np.array([1, 2, 3]))
        assert (need >= 0).all()
        fine = np.geomspace(levels[0], levels[-1], 700)
        for ue, count in np.ndindex(4, 3):
            sinr = np.expm1(np.minimum(fine * demands[ue], 100))
            room = 1 - self_clutter[ue] * sinr / (count + 1)
            below = np.interp(fine, levels, need[ue, count])[room > 0]
            assert (below <= sinr[room > 0] / room[room > 0] * (1 + 1e-9)).all(), seed


@numba.njit
def ue_costs(bounds, depth, n_links, strength, costs_w):
    for ue in range(len(n_links)):
        store(costs_w, ue, 0, ue_cost(bounds, depth, ue, n_links[ue], strength[ue]))


@pytest.mark.parametrize("n_tracked", [12, 1])
def test_no_partial_plan_is_priced_above_a_plan_that_completes_it(n_tracked, monkeypatch):
    monkeypatch.setattr("leoopt.proof.bounds._MAX_TRACKED", n_tracked)
    closest = 0.0
    for seed in SEEDS:
        channel, table, tariffs = trial(seed)
        relaxation = relax(channel, table, tariffs)
        for plan, power, figures in plans_of(seed, 1):
            bounds, root_bound = bounds_above(table, relaxation, 0.999 * figures.ee)
            level = figures.min_normalized_rate
            assert figures.ee <= root_bound, seed
            assert bounds.levels[0] <= level <= bounds.levels[-1], seed
            rows, links = rows_and_links(table, plan)
            n_links, strength = np.zeros(power.n_ues, int), np.zeros(power.n_ues)
            fixed_w, costs_w = power.budget.idle_power_w, np.empty((power.n_ues, WIDTH))
            for depth, satellite in enumerate(bounds.order, start=1):
                n_links[table.links.ue[links[satellite]]] += 1
                strength[table.links.ue[links[satellite]]] += bounds.strength[links[satellite]]
                fixed_w += bounds.row_w[rows[satellite]]
                ue_costs(bounds, depth, n_links, strength, costs_w)
                rest_w = bounds.rest_w[depth * bounds.n_subsets + bounds.bit[n_links == 0].sum()]
                bound_w = np.interp(level, bounds.levels, fixed_w + costs_w.sum(axis=0) + rest_w)
                assert bound_w <= figures.total_power_w * (1 + 1e-9), (seed, depth)
                closest = max(closest, bound_w / figures.total_power_w)
    assert closest > 0.98


@numba.njit
def is_out(links, budget, solver, tariffs, circuit_w, limits_w, efficiency, level):
    reach = efficiency, (0.0, np.inf), 3000
    streams, state = solver.streams, solver.state
    return (
        cannot_reach(links, budget, streams, state.prices, tariffs, circuit_w, limits_w, *reach),
        overloads(links, budget, streams, state.loads_w, level),
    )


def test_a_whole_plan_is_never_ruled_out_at_what_it_reaches():
    n_out = np.zeros(2, int)
    for seed in SEEDS:
        tariffs = trial(seed)[2]
        for plan, power, figures in plans_of(seed, 1):
            solver = empty_solver(power.n_satellites, power.n_ues, 0)
            choose_all(solver.streams, power.links)
            active, max_w = plan.rf_chains.any(axis=1), power.budget.max_power_w
            limits_w = float(active.sum() * max_w), tariffs @ active * max_w
            setup = power.links, power.budget, solver, tariffs, power.circuit_w, limits_w
            reached = np.array([figures.ee, figures.min_normalized_rate])
            assert is_out(*setup, *reached * (1 - 1e-7)) == (False, False), seed
            n_out += is_out(*setup, *reached * 3)
    assert n_out.min() > len(SEEDS)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("field", ["strength", "strongest", "self_clutter", "row_w", "max_level"])
def test_a_nan_rules_nothing_out(field):
    for seed in range(12):
        channel = random_channel(seed, satellites=(2, 3), ues=(2, 3), n_rf=2)
        portable = PortableTable(table_source(channel, channel.visible))
        problem = Instance(channel.scenario, channel.system)
        chains = prove(problem, portable, find_cover(channel, channel.visible)).rf_chains
        power, table = PowerProblem.of(channel, chains), portable.table
        optimum = power.efficiency(exact_amplitudes(power))

        relaxation = relax(channel, table, np.ones(len(chains)))
        rows, links = rows_and_links(table, leoopt.Plan(chains, 0.0 * chains))
        own = np.flatnonzero(chains.any(axis=1))[seed % 2 - 1]
        ue = table.links.ue[links[own][0]]
        places = {"strength": links[own][0], "strongest": (own, ue), "self_clutter": ue}
        spoiled = np.array(getattr(relaxation, field))
        spoiled[(places | {"row_w": rows[own]}).get(field, ())] = np.nan
        relaxation = dataclasses.replace(relaxation, **{field: spoiled[()]})

        assert bounds_above(table, relaxation, optimum / 2)[1] >= optimum, seed
        subtree = Subtree(optimum / 2, optimum / 2, 0, 1, np.inf, np.inf)
        assert SubtreeSearcher(portable, relaxation)(subtree).upper_bound >= optimum, seed
