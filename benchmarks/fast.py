"""`fast` and `refined` beside the best plan known, on deployments that were not used to tune them.

The best known also counts further runs of `fast`, with other seeds.
"""

import statistics

import numpy as np

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.model.goal import OBJECTIVES
from leoopt.scheme.solve import warm_up

N_DEPLOYMENTS, SEED, N_OTHER_SEEDS = 40, 3, 4
# `refined` owes its result to its annealing.
FEW_SAMPLES = leoopt.CrossEntropyOptions(n_samples=10_000)
SETTINGS = {
    "defaults": ({}, {}),
    "floor of 1": ({}, {"min_service": 1}),
    "20 dBm": ({"max_power_dbm": 20}, {}),
    "10 dBm": ({"max_power_dbm": 10}, {}),
}


def timed_ee(scenario, system, scheme, **settings):
    """An EE of 0 says that the floor is unmet."""

    def solve():
        try:
            return leoopt.solve(scenario, system, scheme, ce=FEW_SAMPLES, **settings).ee
        except leoopt.UnmetError:
            return 0.0

    return cpu_seconds(solve)


def quality(architecture, label):
    (hardware, goal), times, found = SETTINGS[label], [], []
    system = leoopt.System(architecture=architecture, **hardware)
    for index, scenario in feasible_deployments(N_DEPLOYMENTS, system, SEED):
        runs = [("fast", 0), ("refined", 0), *(("fast", 1 + n) for n in range(N_OTHER_SEEDS))]
        ees, seconds = zip(
            *(timed_ee(scenario, system, s, seed=n, deployment=index, goal=goal) for s, n in runs),
            strict=True,
        )
        times.append(seconds[0])
        found += [(ees[0] / max(ees), ees[1] / max(ees))] if max(ees) else []
    fast, refined = (100 * each for each in np.transpose(found))
    where, most = f"{architecture.upper()}, {label}:", 0.5 if label == "defaults" else None
    yardsticks = statistics.median(times) / yardstick_s()
    return [
        Figure(f"{where} fast's time, median", yardsticks, "yardsticks", at_most=most),
        Figure(f"{where} fast, mean", fast.mean(), "%", at_least=99.8 if most else 99.5),
        Figure(f"{where} fast, worst", fast.min(), "%", at_least=98 if most else 97),
        Figure(f"{where} refined, worst", refined.min(), "%", at_least=99),
        Figure(f"{where} refined below fast", int(sum(refined < fast)), "runs", at_most=0),
    ]


def goals(architecture, count, **size):
    """The time of `fast` for each objective, over that for `ee`."""
    system, seconds = leoopt.System(architecture=architecture), dict.fromkeys(OBJECTIVES, 0.0)
    for index, scenario in feasible_deployments(count, system, SEED, **size):
        for name in seconds:
            goal = {"objective": name}
            seconds[name] += timed_ee(scenario, system, "fast", deployment=index, goal=goal)[1]
    where = f"{architecture.upper()}, {scenario.n_ues} UEs: time for"
    ee_s = seconds.pop("ee")
    return [Figure(f"{where} {name}", s / ee_s, "x", at_most=5) for name, s in seconds.items()]


def run():
    warm_up("refined")
    goals("pc", 1)  # compiles
    figures = []
    for architecture in ("fc", "pc"):
        for label in SETTINGS:
            figures += quality(architecture, label)
        figures += goals(architecture, 10)
        figures += goals(architecture, 1, n_satellites=30, n_ues=60, side_km=1715)
    return figures
