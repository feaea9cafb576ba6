"""What 3GPP's channel costs: the time of a run with it, over the time with the paper's."""

import statistics
from functools import partial

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments
from leoopt.scheme.solve import warm_up

N_DEPLOYMENTS = 8


def ratio(scheme, system, index, scenario):
    solve = partial(leoopt.solve, scenario, system, scheme, deployment=index)
    _, drawn_s = cpu_seconds(lambda: solve(channel="tr38811", goal={"unserved": "drop"}))
    return drawn_s / cpu_seconds(solve)[1]


def run():
    figures = []
    for scheme in ("proposed", "refined"):
        warm_up(scheme)
        for architecture in ("fc", "pc"):
            system = leoopt.System(architecture=architecture)
            deployments = feasible_deployments(N_DEPLOYMENTS, system)
            median = statistics.median(ratio(scheme, system, *each) for each in deployments)
            name = f"{scheme}, {architecture.upper()}, median"
            figures.append(Figure(name, median, "times", at_most=1.5))
    return figures
