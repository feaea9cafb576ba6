"""Runs a scheme, and scores its plan with the plain evaluator."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.limits import check_size
from leoopt.core.options import (
    DEPLOYMENT,
    SEED,
    CrossEntropyOptions,
    ExhaustiveOptions,
    Goal,
    PowerOptions,
)
from leoopt.core.plan import Plan
from leoopt.core.randomness import Stream, generator
from leoopt.core.system import System
from leoopt.model.evaluate import evaluate
from leoopt.model.simulate import simulate_fading
from leoopt.problem import Executor, Problem
from leoopt.propagation.kinds import channel_of
from leoopt.scenario.base import Scenario
from leoopt.scenario.random import random_scenario
from leoopt.scheme.registry import SCHEMES, check_scheme
from leoopt.scheme.result import Result, is_proven

if TYPE_CHECKING:
    from leoopt.scheme.stages import Design

# A group of settings, or a dict of them.
Given = Mapping[str, object] | None


def solve(
    scenario: Scenario,
    system: System | Given,
    scheme: str = "proposed",
    *,
    seed: int = 0,
    deployment: int = 0,
    ce: CrossEntropyOptions | Given = None,
    power: PowerOptions | Given = None,
    exhaustive: ExhaustiveOptions | Given = None,
    channel: str | Given = None,
    goal: Given = None,
    executor: Executor = map,
) -> Result:
    """Design a plan for one deployment.

    Parameters
    ----------
    seed, deployment : choose the random draws of the channel and the search, as in a sweep
    ce, power, exhaustive, goal : the config groups of the same names
    channel : its kind, or its config group with a `kind`
    executor : a `map` that may spread batches of samples; the result does not depend on it

    Raises
    ------
    InfeasibleError
        If no plan serves every UE.
    InputError
        If a setting breaks its rule, or the problem is past a size limit.
    """
    scheme, system, model = check_scheme(scheme), System.of(system), channel_of(channel)
    seeds = SEED.check_int("seed", seed), DEPLOYMENT.check_int("deployment", deployment)
    problem = Problem(
        model.apply(scenario, system, *seeds),
        system,
        *seeds,
        CrossEntropyOptions.of(ce),
        PowerOptions.of(power),
        ExhaustiveOptions.of(exhaustive),
        Goal.of(goal),
        executor,
    )
    return solve_problem(problem, scheme, model.fading_draws)


def solve_problem(problem: Problem, scheme: str, fading_draws: int = 0) -> Result:
    """`solve`, for a problem whose channel has been applied to its scenario."""
    scenario, system = problem.scenario, problem.system
    check_size(scenario.n_satellites, scenario.n_ues, system, problem.ce)
    try:
        design, runtime_s, dropped_ues = _design(problem, scheme)
    except InfeasibleError as error:
        raise InfeasibleError(scenario.explain_infeasible(str(error))) from None
    try:
        figures = evaluate(scenario, system, design.plan, dropped_ues=dropped_ues)
    except InputError as error:
        raise RuntimeError(f"Scheme {scheme} made a plan that is not valid. {error}") from error
    if np.count_nonzero(~design.plan.rf_chains.any(axis=0)) > len(dropped_ues or ()):
        raise RuntimeError(f"Scheme {scheme} made a plan that leaves a UE unserved.")
    ergodic_rates = outages = None
    if fading_draws:
        rng = generator(Stream.FADING, problem.seed, problem.deployment)
        ergodic_rates, outages = simulate_fading(scenario, system, design.plan, fading_draws, rng)
    return Result(
        **vars(figures),
        **vars(design),
        scenario=scenario,
        system=system,
        scheme=scheme,
        proven=is_proven(figures.ee, design.upper_bound),
        runtime_s=runtime_s,
        ergodic_rates=ergodic_rates,
        outages=outages,
    )


def _design(problem: Problem, scheme: str) -> tuple["Design", float, list[int] | None]:
    """A scheme's design, its time, and the dropped UEs, of which the scheme knows nothing."""
    from leoopt.scheme.stages import timed  # both load numba
    from leoopt.search.cover import servable_ues

    function = SCHEMES[scheme].load()
    warm_up(scheme)
    if problem.goal.unserved != "drop":
        return *timed(lambda: function(problem)), None
    served = servable_ues(problem.channel)
    smaller = replace(problem, scenario=problem.scenario.with_ues(np.flatnonzero(served).tolist()))
    design, runtime_s = timed(lambda: function(smaller))
    rf_chains, power_w = np.zeros((2, *problem.channel.visible.shape))
    rf_chains[:, served], power_w[:, served] = design.plan.rf_chains, design.plan.power_w
    whole = replace(design, plan=Plan(rf_chains, power_w))
    return whole, runtime_s, np.flatnonzero(~served).tolist()


@cache
def warm_up(scheme: str) -> None:
    """Import and compile what a scheme needs, if its declaration asks for that."""
    if SCHEMES[scheme].warms_up:
        scenario = random_scenario(n_satellites=2, n_ues=2, side_km=300)
        tiny = CrossEntropyOptions(n_samples=50, max_iterations=2)
        patient = ExhaustiveOptions(time_limit_s=1e6)  # compiling must not cut the proof short
        SCHEMES[scheme].load()(Problem(scenario, System(), ce=tiny, settings=patient))
