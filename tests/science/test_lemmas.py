"""Each step of docs/reference/proof.md on its own, against plans scored by the plain evaluator."""

import dataclasses
from functools import cache

import numba
import numpy as np
import pytest

import leoopt
from leoopt.compiled.configurations import numbers_of
from leoopt.compiled.simd import WIDTH, store
from leoopt.compiled.table import PortableTable, build_table, table_source
from leoopt.instance import Instance
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.power.exact import empty_solver, exact_amplitudes
from leoopt.power.mmse_links import choose_all
from leoopt.power.problem import PowerProblem
from leoopt.proof.bounds import bounds_above, relax, signal_needed, ue_cost
from leoopt.proof.passes import Subtree, SubtreeSearcher, prove
from leoopt.proof.tree import Leaf, cannot_reach, overloads
from leoopt.search.cover import find_cover
from tests.science.support import random_chains, random_channel

SEEDS = range(60)


@cache
def trial(seed):
    """A network, with a K for each path in two cases of three, its table, and multipliers."""
    precoder = ("zf", "zf", "mrt", "rzf")[seed % 4]
    network = random_channel(seed, ues=(2, 6), paths=seed % 3 > 0, precoder=precoder)
    rng = np.random.default_rng(seed)
    multipliers = 1 + rng.choice([0, 0.3, 30]) * rng.random(len(network.allowed))
    return network, build_table(table_source(network)), multipliers


def plans_of(seed, count=3):
    """Plans within the limits, at their best powers and at others, each with its figures."""
    network, rng = trial(seed)[0], np.random.default_rng(seed)
    for _ in range(count):
        rf_chains = random_chains(network, rng)
        power = PowerProblem.of(network, rf_chains)
        best = exact_amplitudes(power)
        for amplitudes in (best, 30 * best, best * rng.lognormal(0, 0.5, len(best))):
            plan = leoopt.Plan(rf_chains, power.power_w(power.within_limits(amplitudes)))
            yield plan, power, evaluate_unchecked(network, plan)


def rows_and_links(table, plan):
    rows = table.rows.first[:-1] + numbers_of(table.source.numbering, plan.rf_chains)
    return rows, [row * table.rows.width + np.arange(table.rows.n_links[row]) for row in rows]


def test_pricing_the_limits_never_raises_the_power():
    for seed in SEEDS:
        network, table, multipliers = trial(seed)
        relaxation, budget = relax(network, table, multipliers), table.source.budget
        for plan, _, figures in plans_of(seed):
            weighted_w = (
                budget.idle_power_w + relaxation.row_w[rows_and_links(table, plan)[0]].sum()
            )
            weighted_w += multipliers @ figures.satellite_tx_power_w / budget.pa_efficiency
            assert weighted_w <= figures.total_power_w * (1 + 1e-9), seed


@pytest.mark.parametrize("whole_table", [True, False])
def test_a_ue_costs_at_least_its_need_over_its_strength(whole_table):
    closest = 0.0
    for seed in SEEDS:
        network, table, multipliers = trial(seed)
        used = table if whole_table else build_table(table.source, limit_bytes=1)
        relaxation = relax(network, used, multipliers)
        for plan, power, figures in plans_of(seed):
            links, n_ues = power.links, power.n_ues
            own_ratio = links.interference[np.arange(len(links.ue)), links.ue] / links.gain**2
            assert (relaxation.self_ratio[links.ue] <= own_ratio * (1 + 1e-9)).all(), seed
            strengths = relaxation.max_snr_per_w[links.satellite, links.ue]
            drawn_w = plan.power_w[links.satellite, links.ue] * links.beta
            drawn_w *= relaxation.multipliers[links.satellite] / network.system.pa_efficiency
            sinr, n_links = 2**figures.rates - 1, np.bincount(links.ue)
            need = sinr / (1 - relaxation.self_ratio * sinr / n_links)
            share = need / np.bincount(links.ue, strengths) / np.bincount(links.ue, drawn_w, n_ues)
            assert ((share >= 0) & (share <= 1 + 1e-6)).all(), seed
            assert figures.min_normalized_rate <= relaxation.max_service, seed
            closest = max(closest, share.max())
    assert closest > 0.8


def test_the_interpolated_need_is_positive_and_below_the_curve_however_wide_the_cells():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        low = 10 ** rng.uniform(-4, 0.3)
        services = np.geomspace(low, low * 10 ** rng.uniform(0.01, 5), WIDTH)
        demands, self_ratio = 10 ** rng.uniform(-2, 1, 4), 10 ** rng.uniform(-4, 1.5, 4)
        need = signal_needed(services, demands, self_ratio, np.array([1, 2, 3]))
        assert (need >= 0).all()
        fine = np.geomspace(services[0], services[-1], 700)
        for ue, count in np.ndindex(4, 3):
            sinr = np.expm1(np.minimum(fine * demands[ue], 100))
            room = 1 - self_ratio[ue] * sinr / (count + 1)
            below = np.interp(fine, services, need[ue, count])[room > 0]
            assert (below <= sinr[room > 0] / room[room > 0] * (1 + 1e-9)).all(), seed


@numba.njit
def ue_costs(bounds, depth, n_links, snr_per_w, costs_w):
    for ue in range(len(n_links)):
        store(costs_w, ue, 0, ue_cost(bounds, depth, ue, n_links[ue], snr_per_w[ue]))


@pytest.mark.parametrize("n_tracked", [12, 1])
def test_no_partial_plan_is_bounded_above_a_plan_that_completes_it(n_tracked, monkeypatch):
    monkeypatch.setattr("leoopt.proof.bounds._MAX_TRACKED", n_tracked)
    closest = 0.0
    for seed in SEEDS:
        network, table, multipliers = trial(seed)
        relaxation = relax(network, table, multipliers)
        for plan, power, figures in plans_of(seed, 1):
            bounds, root_bound = bounds_above(table, relaxation, 0.999 * figures.ee)
            service = figures.min_normalized_rate
            assert figures.ee <= root_bound, seed
            assert bounds.services[0] <= service <= bounds.services[-1], seed
            rows, links = rows_and_links(table, plan)
            n_links, snr_per_w = np.zeros(power.n_ues, int), np.zeros(power.n_ues)
            fixed_w, costs_w = power.budget.idle_power_w, np.empty((power.n_ues, WIDTH))
            for depth, satellite in enumerate(bounds.order, start=1):
                n_links[table.links.ue[links[satellite]]] += 1
                snr_per_w[table.links.ue[links[satellite]]] += bounds.snr_per_w[links[satellite]]
                fixed_w += bounds.row_w[rows[satellite]]
                ue_costs(bounds, depth, n_links, snr_per_w, costs_w)
                rest_w = bounds.rest_w[depth * bounds.n_subsets + bounds.bit[n_links == 0].sum()]
                bound_w = np.interp(
                    service, bounds.services, fixed_w + costs_w.sum(axis=0) + rest_w
                )
                assert bound_w <= figures.total_power_w * (1 + 1e-9), (seed, depth)
                closest = max(closest, bound_w / figures.total_power_w)
    assert closest > 0.98


@numba.njit
def is_out(links, budget, solver, multipliers, circuit_w, active, efficiency, service):
    streams, state = solver.streams, solver.state
    leaf = Leaf(links, budget, streams, state.uplink_w, circuit_w, (0.0, np.inf))
    return (
        cannot_reach(leaf, active, multipliers, efficiency, 3000),
        overloads(links, budget, streams, state.loads_w, service),
    )


def test_a_whole_plan_is_never_ruled_out_at_what_it_reaches():
    n_out = np.zeros(2, int)
    for seed in SEEDS:
        multipliers = trial(seed)[2]
        for plan, power, figures in plans_of(seed, 1):
            solver = empty_solver(power.n_satellites, power.n_ues, 0)
            choose_all(solver.streams, power.links)
            active = plan.rf_chains.sum(axis=1)
            setup = power.links, power.budget, solver, multipliers, power.circuit_w, active
            reached = np.array([figures.ee, figures.min_normalized_rate])
            assert is_out(*setup, *reached * (1 - 1e-7)) == (False, False), seed
            n_out += is_out(*setup, *reached * 3)
    assert n_out.min() > len(SEEDS)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "field", ["snr_per_w", "max_snr_per_w", "self_ratio", "row_w", "max_service"]
)
def test_a_nan_rules_nothing_out(field):
    for seed in range(12):
        network = random_channel(seed, satellites=(2, 3), ues=(2, 3), n_rf=2)
        portable = PortableTable(table_source(network))
        problem = Instance(network.scenario, network.system)
        chains = prove(problem, portable, find_cover(network)).rf_chains
        power, table = PowerProblem.of(network, chains), portable.table
        optimum = power.efficiency(exact_amplitudes(power))

        relaxation = relax(network, table, np.ones(len(chains)))
        rows, links = rows_and_links(table, leoopt.Plan(chains, 0.0 * chains))
        own = np.flatnonzero(chains.any(axis=1))[seed % 2 - 1]
        ue = table.links.ue[links[own][0]]
        places = {"snr_per_w": links[own][0], "max_snr_per_w": (own, ue), "self_ratio": ue}
        spoiled = np.array(getattr(relaxation, field))
        spoiled[(places | {"row_w": rows[own]}).get(field, ())] = np.nan
        relaxation = dataclasses.replace(relaxation, **{field: spoiled[()]})

        assert bounds_above(table, relaxation, optimum / 2)[1] >= optimum, seed
        subtree = Subtree(optimum / 2, optimum / 2, 0, 1, np.inf, np.inf)
        assert SubtreeSearcher(portable, relaxation)(subtree).upper_bound >= optimum, seed
