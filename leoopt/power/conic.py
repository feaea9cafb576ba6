"""Solves a cvxpy program, and says whether its answer can be used."""

import warnings

import cvxpy as cp

# Shorter steps and no equilibration rescue most programs on which Clarabel's defaults stall.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
)


def solve_conic(program: cp.Problem) -> str:
    """cvxpy's status: one in `cp.settings.SOLUTION_PRESENT` if the variables hold a solution."""
    for settings in _ATTEMPTS:
        try:
            with warnings.catch_warnings():
                # Callers score every solution themselves, so an inaccurate one does no harm.
                warnings.simplefilter("ignore")
                program.solve(solver=cp.CLARABEL, enforce_dpp=True, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if program.status != cp.USER_LIMIT:
            return str(program.status)
    return str(cp.SOLVER_ERROR)
