"""`fast` beside `refined`, on 40 deployments of each architecture that were not used to tune it."""

import statistics

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.scheme.solve import warm_up

N_DEPLOYMENTS, SEED = 40, 1
# `refined` owes its result to its annealing, which is several times as long as that of `fast`.
FEW_SAMPLES = leoopt.CrossEntropyOptions(n_samples=10_000)
LOW_LIMITS_DBM = 20, 10


def measure(scenario, system, index, n_searches):
    """The time of `fast`, and its and `refined`'s share of the best that any search found."""
    yardstick = yardstick_s(repeats=1)
    fast, seconds = cpu_seconds(lambda: leoopt.solve(scenario, system, "fast", deployment=index))
    refined = [
        leoopt.solve(scenario, system, "refined", seed=seed, deployment=index, ce=FEW_SAMPLES).ee
        for seed in range(1, 1 + n_searches)
    ]
    best = max(fast.ee, *refined)
    return seconds / yardstick, 100 * fast.ee / best, 100 * refined[0] / best


def measure_all(system, n_searches):
    deployments = feasible_deployments(N_DEPLOYMENTS, system, SEED)
    return zip(*(measure(s, system, i, n_searches) for i, s in deployments), strict=True)


def run():
    warm_up("fast")
    figures = []
    for architecture in ("fc", "pc"):
        name = architecture.upper()
        times, shares, _ = measure_all(leoopt.System(architecture=architecture), n_searches=1)
        figures += [
            Figure(f"{name} time, median", statistics.median(times), "yardsticks", at_most=0.5),
            Figure(f"{name} of the best known, mean", statistics.mean(shares), "%", at_least=99.8),
            Figure(f"{name} of the best known, worst", min(shares), "%", at_least=98),
        ]
        for limit_dbm in LOW_LIMITS_DBM:
            system = leoopt.System(architecture=architecture, max_power_dbm=limit_dbm)
            times, *both = measure_all(system, n_searches=8)
            where = f"{name} at {limit_dbm} dBm"
            figures.append(Figure(f"{where}: time, median", statistics.median(times), "yardsticks"))
            for scheme, shares in zip(("fast", "refined"), both, strict=True):
                figures.append(Figure(f"{where}: {scheme}, mean", statistics.mean(shares), "%"))
                figures.append(Figure(f"{where}: {scheme}, worst", min(shares), "%"))
    return figures
