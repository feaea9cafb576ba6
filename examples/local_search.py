"""A search in NumPy, with an option.

leoopt sweep scheme=proposed,examples/local_search.py:local_search options.kicks=0,100
"""

import numpy as np
from nearest import nearest

import leoopt


def local_search(problem: leoopt.Problem, *, kicks: int = 30) -> leoopt.Plan:
    """Climb from `nearest`. Then, `kicks` times, disturb the best chains so far and climb again."""
    moves = all_moves(problem.visible)
    best, best_ee = climb(problem, nearest(problem).rf_chains.astype(np.int8), moves)
    for _ in range(kicks):
        chains = best
        for _ in range(4):
            near = chains + moves
            chains = problem.rng.choice(near[problem.score(near) > 0])
        chains, ee = climb(problem, chains, moves)
        if ee > best_ee:
            best, best_ee = chains, ee
    return problem.best_power(best)


def all_moves(visible):
    """(n, L, K): each way to add a chain, drop one, move one or do nothing."""
    links = np.eye(visible.size, dtype=np.int8)[visible.ravel()].reshape(-1, *visible.shape)
    steps = np.concatenate([np.zeros_like(links[:1]), links])
    return (steps[:, np.newaxis] - steps).reshape(-1, *visible.shape)


def climb(problem, chains, moves):
    """Take the best move until none helps. Returns the chains and their energy efficiency."""
    ee = problem.score(chains, exact=True)
    while True:
        near = chains + moves
        scores = problem.score(near, exact=True, floor=ee)
        if scores.max() <= ee:
            return chains, ee
        chains, ee = near[scores.argmax()], scores.max()
