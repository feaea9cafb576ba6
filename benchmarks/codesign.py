"""`codesign` at the paper's size: its time, its quality, its gain, and where that comes from."""

import itertools
import statistics
from unittest import mock

import numpy as np

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.compiled.chains import chain_gains
from leoopt.instance import Instance
from leoopt.model.evaluate import evaluate_unchecked
from leoopt.model.network import Network
from leoopt.model.precoding import as_design
from leoopt.power.dual_newton import best_design
from leoopt.scheme.solve import warm_up
from leoopt.search import aiming
from tests.science.support import load_case, reference_cases

N_DEPLOYMENTS = 20
# How much longer than `codesign` the second search is, which stands for the best known.
PATIENCE = 3


def efficiency(network, gains, aims):
    design = best_design(gains, network.budget, aims)
    return evaluate_unchecked(network, design).ee if design else 0.0


def best_order(network, gains, aims):
    """Tries every order of one satellite's chains after the other, until none helps."""
    best, before = efficiency(network, gains, aims), 0.0
    while best > before * (1 + 1e-9):
        before = best
        for satellite in range(len(aims)):
            for order in set(itertools.permutations(aims[satellite])):
                tried = aims.copy()
                tried[satellite] = order
                if (ee := efficiency(network, gains, tried)) > best:
                    best, aims = ee, tried
    return best, aims


def freed_in_turn(network, plan):
    """The efficiency as each rule of the paper is lifted, with the plan's chains for each UE."""
    own_streams, aims = chain_gains(network, plan.linked), as_design(network, plan).aims
    baseband = efficiency(network, own_streams, aims)
    order, aims = best_order(network, own_streams, aims)
    return baseband, order, best_order(network, chain_gains(network), aims)[0]


def second_opinion(scenario, system):
    """A longer search with other luck, from another plan, with the UEs numbered backwards."""
    backwards = scenario.with_ues(list(reversed(range(scenario.n_ues))))
    problem = Instance(backwards, system, seed=1)
    network, start = problem.network, leoopt.solve(backwards, system, "dd_g").plan
    gains, aims = chain_gains(network), as_design(network, start).aims
    with mock.patch.object(aiming, "_WORK_PER_LINK", PATIENCE * aiming._WORK_PER_LINK):
        aims, _ = aiming.anneal_aims(problem, gains, aims)
    return efficiency(network, gains, aims)


def measure(index, scenario, system):
    yardstick = yardstick_s(repeats=1)
    result, seconds = cpu_seconds(
        lambda: leoopt.solve(scenario, system, "codesign", deployment=index)
    )
    refined = leoopt.solve(scenario, system, "refined", deployment=index)
    proposed_ee = [entry.best for entry in refined.trace if entry.stage == 2][-1]
    steps = np.array([refined.ee, *freed_in_turn(Network(scenario, system), refined.plan)])
    best_known = max(result.ee, second_opinion(scenario, system), *steps)
    gains = 100 * (result.ee / np.array([proposed_ee, refined.ee]) - 1)
    parts = 100 * np.diff([*steps, result.ee]) / refined.ee
    return seconds / yardstick, 100 * result.ee / best_known, *gains, *parts


def quality(name, shares):
    return [
        Figure(f"{name}, of the best known, mean", statistics.mean(shares), "%", at_least=99.5),
        Figure(f"{name}, of the best known, worst", min(shares), "%", at_least=97),
    ]


def run():
    warm_up("codesign")
    shares = [
        100 * leoopt.solve(*load_case(case), "codesign").ee / case["ee"]
        for case in reference_cases("designs.json")
    ]
    figures = quality("reference designs", shares)
    for architecture in ("fc", "pc"):
        system, name = leoopt.System(architecture=architecture), architecture.upper()
        outcomes = [measure(*each, system) for each in feasible_deployments(N_DEPLOYMENTS, system)]
        yardsticks, shares, over_proposed, over_refined, *parts = zip(*outcomes, strict=True)
        figures += [
            Figure(f"{name} time, median", statistics.median(yardsticks), "yardsticks", at_most=30),
            *quality(name, shares),
        ]
        for scheme, gains in (("proposed", over_proposed), ("refined", over_refined)):
            figures += [
                Figure(f"{name} gain over {scheme}, {summary.__name__}", summary(gains), "%")
                for summary in (statistics.median, statistics.mean, min, max)
            ]
        figures += [
            Figure(f"{name} mean gain over refined from {cause}", statistics.mean(part), "points")
            for cause, part in zip(
                ("the baseband", "the order", "extra streams", "other aims"), parts, strict=True
            )
        ]
    return figures
