"""`fast` beside `refined`, on 40 deployments of each architecture that were not used to tune it."""

import statistics

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.scheme.solve import warm_up

N_DEPLOYMENTS, SEED = 40, 1
# `refined` owes its result to its annealing, which is five times as long as that of `fast`.
FEW_SAMPLES = leoopt.CrossEntropyOptions(n_samples=10_000)


def measure(scenario, system, index):
    yardstick = yardstick_s(repeats=1)
    fast, seconds = cpu_seconds(lambda: leoopt.solve(scenario, system, "fast", deployment=index))
    best = leoopt.solve(scenario, system, "refined", seed=1, deployment=index, ce=FEW_SAMPLES)
    return seconds / yardstick, 100 * fast.ee / max(fast.ee, best.ee)


def run():
    warm_up("fast")
    figures = []
    for architecture in ("fc", "pc"):
        system, name = leoopt.System(architecture=architecture), architecture.upper()
        deployments = feasible_deployments(N_DEPLOYMENTS, system, SEED)
        times, shares = zip(*(measure(s, system, i) for i, s in deployments), strict=True)
        figures += [
            Figure(f"{name} time, median", statistics.median(times), "yardsticks", at_most=0.5),
            Figure(f"{name} of the best known, mean", statistics.mean(shares), "%", at_least=99.8),
            Figure(f"{name} of the best known, worst", min(shares), "%", at_least=98),
        ]
    return figures
