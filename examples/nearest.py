"""A scheme of your own. Try it with `leoopt solve scheme=examples/nearest.py:nearest`."""

import numpy as np
from scipy.optimize import linear_sum_assignment

import leoopt


def nearest(problem: leoopt.Problem) -> leoopt.Plan:
    """Serve each UE from one satellite, on the strongest paths that the RF chains allow."""
    system = problem.system
    loss_db = np.where(problem.visible, -problem.gain_db, np.inf)  # satellites by UEs
    # With a row for each RF chain, no satellite gets more UEs than it has chains.
    rows, ues = linear_sum_assignment(np.repeat(loss_db, system.n_rf, axis=0))
    chains = np.zeros(problem.visible.shape, dtype=int)
    chains[rows // system.n_rf, ues] = 1
    return problem.best_power(chains)
