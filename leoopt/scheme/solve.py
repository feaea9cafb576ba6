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
from leoopt.scheme.result import Result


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
    from leoopt.scheme.stages import timed  # loads numba

    scheme = check_scheme(scheme)
    problem = Problem(
        scenario,
        system,
        SEED.check_int("seed", seed),
        DEPLOYMENT.check_int("deployment", deployment),
        ce or CrossEntropyOptions(),
        power or PowerOptions(),
        exhaustive or ExhaustiveOptions(),
        executor,
    )
    check_size(scenario.n_satellites, scenario.n_ues, system, problem.ce)
    warm_up(scheme)
    try:
        design, runtime_s = timed(lambda: SCHEMES[scheme].load()(problem))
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
        runtime_s=runtime_s,
    )


@cache
def warm_up(scheme: str) -> None:
    """Import and compile what a scheme needs, by running it once on a tiny problem."""
    scenario = random_scenario(n_satellites=2, n_ues=2, side_km=300)
    tiny = CrossEntropyOptions(n_samples=50, max_iterations=2)
    patient = ExhaustiveOptions(time_limit_s=1e6)
    SCHEMES[scheme].load()(Problem(scenario, System(), ce=tiny, exhaustive=patient))
