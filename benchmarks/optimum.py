"""`refined` and `exhaustive` at the paper's size: 20 deployments of each architecture, one core."""

import statistics
from typing import NamedTuple

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.scheme.solve import warm_up

N_DEPLOYMENTS = 20


class Outcome(NamedTuple):
    refined_yardsticks: float
    share_of_best: float
    gain: float
    repaired: bool
    proven: bool
    gap: float
    exhaustive_s: float


def measure(scenario, system, index):
    yardstick = yardstick_s(repeats=1)
    refined, seconds = cpu_seconds(
        lambda: leoopt.solve(scenario, system, "refined", deployment=index)
    )
    best = leoopt.solve(scenario, system, "exhaustive", deployment=index)
    # Stage 2 of `refined`'s trace is `proposed`.
    proposed_ee = [entry.best for entry in refined.trace if entry.stage == 2][-1]
    return Outcome(
        seconds / yardstick,
        100 * refined.ee / max(best.ee, refined.ee),
        100 * (refined.ee / proposed_ee - 1),
        refined.candidates_repaired,
        best.proven,
        100 * (best.upper_bound / best.ee - 1),
        best.runtime_s,
    )


def figures_of(name, outcomes, least_proven):
    yardsticks, shares, _, _, proven, _, seconds = zip(*outcomes, strict=True)
    gaps = [outcome.gap for outcome in outcomes if not outcome.proven] or [0]
    return [
        Figure(f"{name} refined, median", statistics.median(yardsticks), "yardsticks", at_most=15),
        Figure(
            f"{name} refined of the best known, mean", statistics.mean(shares), "%", at_least=99.5
        ),
        Figure(f"{name} refined of the best known, worst", min(shares), "%", at_least=98),
        Figure(f"{name} proven in 60 s", 100 * statistics.mean(proven), "%", at_least=least_proven),
        Figure(f"{name} gap of the unproven, median", statistics.median(gaps), "%", at_most=10),
        Figure(f"{name} exhaustive, median", statistics.median(seconds), "s"),
        Figure(f"{name} exhaustive, slowest", max(seconds), "s"),
    ]


def run():
    warm_up("exhaustive")
    figures, pooled = [], []
    for architecture, least_proven in (("fc", 90), ("pc", 50)):
        system = leoopt.System(architecture=architecture)
        outcomes = [measure(s, system, i) for i, s in feasible_deployments(N_DEPLOYMENTS, system)]
        figures += figures_of(architecture.upper(), outcomes, least_proven)
        pooled += outcomes
    for label, kept in (("all", (False, True)), ("sets intact", (False,)), ("repaired", (True,))):
        gains = [outcome.gain for outcome in pooled if outcome.repaired in kept]
        for statistic in (statistics.median, statistics.mean, max):
            name = f"gain over proposed, {label} ({len(gains)} runs), {statistic.__name__}"
            figures.append(Figure(name, statistic(gains), "%"))
    return figures
