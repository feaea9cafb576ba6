import numpy as np


def strongest(problem, *, backoff=1.0):
    """Each UE takes the strongest satellite that has a free chain."""
    chains = np.zeros(problem.visible.shape, dtype=int)
    for ue in np.argsort(problem.visible.sum(axis=0), kind="stable"):
        free = problem.visible[:, ue] & (chains.sum(axis=1) < problem.system.n_rf)
        chains[np.where(free, problem.gain_db[:, ue], -np.inf).argmax(), ue] = 1
    plan = problem.best_power(chains)
    return type(plan)(plan.rf_chains, backoff * plan.power_w)
