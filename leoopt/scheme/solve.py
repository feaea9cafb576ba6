"""Runs a scheme, and scores its plan with the plain evaluator."""

from functools import cache

from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.limits import check_size
from leoopt.core.options import (
    DEPLOYMENT,
    SEED,
    CrossEntropyOptions,
    ExhaustiveOptions,
    PowerOptions,
)
from leoopt.core.system import System
from leoopt.model.evaluate import evaluate
from leoopt.problem import Executor, Problem
from leoopt.scenario.base import Scenario
from leoopt.scenario.random import random_scenario
from leoopt.scheme.registry import SCHEMES, check_scheme
from leoopt.scheme.result import Result, is_proven


def solve(
    scenario: Scenario,
    system: System,
    scheme: str = "proposed",
    *,
    seed: int = 0,
    deployment: int = 0,
    ce: CrossEntropyOptions | None = None,
    power: PowerOptions | None = None,
    exhaustive: ExhaustiveOptions | None = None,
    executor: Executor = map,
) -> Result:
    """Design a plan for one deployment.

    Parameters
    ----------
    seed, deployment : choose the search's random draws, as in a sweep
    ce, power, exhaustive : the config groups of the same names
    executor : a `map` that may spread batches of samples; the result does not depend on it

    Raises
    ------
    InfeasibleError
        If no plan serves every UE.
    InputError
        If a setting breaks its rule, or the problem is past a size limit.
    """
    problem = Problem(
        scenario,
        system,
        SEED.check_int("seed", seed),
        DEPLOYMENT.check_int("deployment", deployment),
        ce or CrossEntropyOptions(),
        power or PowerOptions(),
        exhaustive,
        executor,
    )
    return solve_problem(problem, check_scheme(scheme))


def solve_problem(problem: Problem, scheme: str) -> Result:
    """`solve`, for a problem that is already put together."""
    from leoopt.scheme.stages import timed  # loads numba

    scenario, system = problem.scenario, problem.system
    check_size(scenario.n_satellites, scenario.n_ues, system, problem.ce)
    function = SCHEMES[scheme].load()
    warm_up(scheme)
    try:
        design, runtime_s = timed(lambda: function(problem))
    except InfeasibleError as error:
        raise InfeasibleError(scenario.explain_infeasible(str(error))) from None
    try:
        figures = evaluate(scenario, system, design.plan)
    except InputError as error:
        raise RuntimeError(f"Scheme {scheme} made a plan that is not valid. {error}") from error
    if not design.plan.rf_chains.any(axis=0).all():
        raise RuntimeError(f"Scheme {scheme} made a plan that leaves a UE unserved.")
    return Result(
        **vars(figures),
        **vars(design),
        scenario=scenario,
        system=system,
        scheme=scheme,
        proven=is_proven(figures.ee, design.upper_bound),
        runtime_s=runtime_s,
    )


@cache
def warm_up(scheme: str) -> None:
    """Import and compile what a scheme needs, if its declaration asks for that."""
    if SCHEMES[scheme].warms_up:
        scenario = random_scenario(n_satellites=2, n_ues=2, side_km=300)
        tiny = CrossEntropyOptions(n_samples=50, max_iterations=2)
        patient = ExhaustiveOptions(time_limit_s=1e6)  # compiling must not cut the proof short
        SCHEMES[scheme].load()(Problem(scenario, System(), ce=tiny, settings=patient))
