"""The large groups of kernels, which separate processes can compile at the same time.

Each function uses one group on a tiny problem.
"""

from leoopt.compiled.chains import chain_gains
from leoopt.compiled.table import build_table, table_source
from leoopt.core.plan import Plan
from leoopt.instance import Instance
from leoopt.model.precoding import as_design
from leoopt.power.dual_newton import best_design
from leoopt.power.exact import exact_amplitudes
from leoopt.power.problem import PowerProblem
from leoopt.scheme.stages import choose_greedily
from leoopt.search.aiming import best_aims
from leoopt.search.annealing import anneal
from leoopt.search.cover import single_link_cover


def exact_solver(problem: Instance) -> None:
    """The best powers of given links."""
    exact_amplitudes(PowerProblem.of(problem.network, single_link_cover(problem.network)))


def common_power(problem: Instance) -> None:
    """The table of configurations, and a plan's score at its best common power."""
    choose_greedily(problem)


def aiming(problem: Instance) -> None:
    """The best baseband weights, and the search over aims."""
    network, rf_chains = problem.network, single_link_cover(problem.network)
    gains, budget = chain_gains(network), problem.budget
    aims = as_design(network, Plan(rf_chains, rf_chains.astype(float))).aims
    best_design(gains, budget, best_aims(problem, gains, aims)[0])


def annealing(problem: Instance) -> None:
    """The search over links. It calls the first two groups."""
    table = build_table(table_source(problem.network))
    anneal(problem, table, single_link_cover(problem.network), effort=0.01)
