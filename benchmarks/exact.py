"""The exact power solver beside Algorithm 3, and `joint` at the paper's size, on one core."""

import statistics

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.instance import Instance
from leoopt.power.dinkelbach import dinkelbach
from leoopt.power.exact import best_power, empty_solver
from leoopt.power.mmse_links import choose_all
from leoopt.power.problem import PowerProblem
from leoopt.scheme.solve import warm_up
from leoopt.scheme.stages import search_candidates

N_DEPLOYMENTS = 10
REPEATS = 200


def exact_seconds(power):
    """One solve from a cold start, called from Python."""
    links = power.links
    solver = empty_solver(power.n_satellites, power.n_ues, len(links.ue))
    choose_all(solver.streams, links)
    arguments = (links, power.budget, power.circuit_w, solver, 0.0)
    best_power(*arguments)
    return cpu_seconds(lambda: [best_power(*arguments) for _ in range(REPEATS)])[1] / REPEATS


def measure(scenario, system, index):
    yardstick = yardstick_s(repeats=1)
    problem = Instance(scenario, system, deployment=index)
    selection = search_candidates(problem)
    power = PowerProblem.of(problem.network, selection.rf_chains)
    limited = PowerProblem.of(
        Instance(
            scenario, leoopt.System(architecture=system.architecture, max_power_dbm=20)
        ).network,
        selection.rf_chains,
    )
    start = power.amplitudes(selection.power_w)
    cvxpy_s = cpu_seconds(lambda: dinkelbach(power, start, problem.power))[1]
    joint_s = cpu_seconds(lambda: leoopt.solve(scenario, system, "joint", deployment=index))[1]
    seconds = (exact_seconds(power), exact_seconds(limited), cvxpy_s, joint_s)
    return [value / yardstick for value in seconds]


def run():
    warm_up("proposed")
    warm_up("joint")
    figures = []
    for architecture in ("fc", "pc"):
        system, name = leoopt.System(architecture=architecture), architecture.upper()
        rows = [measure(s, system, i) for i, s in feasible_deployments(N_DEPLOYMENTS, system)]
        exact, limited, cvxpy, joint = map(statistics.median, zip(*rows, strict=True))
        figures += [
            Figure(f"{name} exact solver, median", 1 / exact, "per yardstick", at_least=5000),
            Figure(
                f"{name} exact solver with a binding limit (20 dBm)",
                1 / limited,
                "per yardstick",
                at_least=15000,
            ),
            Figure(f"{name} Algorithm 3 in cvxpy, median", 1 / cvxpy, "per yardstick"),
            Figure(f"{name} joint, median", joint, "yardsticks", at_most=150),
        ]
    return figures
