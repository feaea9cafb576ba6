"""Runs a scheme, and scores its plan with the plain evaluator."""

import logging
import pkgutil
from contextlib import ExitStack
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
    PowerOptions,
)
from leoopt.core.randomness import Stream, generator
from leoopt.core.settings import Given
from leoopt.core.system import System
from leoopt.handover.passes import associated
from leoopt.handover.rules import handover_of
from leoopt.instance import Executor, Instance
from leoopt.model.evaluate import evaluate_checked
from leoopt.model.goal import Goal
from leoopt.model.precoding import as_sent
from leoopt.model.simulate import simulate_fading
from leoopt.propagation.kinds import channel_of
from leoopt.scenario.base import Scenario
from leoopt.scenario.random import random_scenario
from leoopt.scheme.own.scheme import SCHEME, OwnScheme, frozen_scheme, live_scheme
from leoopt.scheme.registry import SCHEMES, check_goal, check_scheme, declared
from leoopt.scheme.result import Result, UnmetError, is_proven
from leoopt.usercode.code import Code, Function
from leoopt.usercode.function import is_own
from leoopt.usercode.options import unknown_option

if TYPE_CHECKING:
    from leoopt.scheme.stages import Solution

# A built-in scheme's name, or a user's scheme.
Chosen = str | OwnScheme[Code]


def solve(
    scenario: Scenario,
    system: System | Given,
    scheme: str | Function = "proposed",
    *,
    seed: int = 0,
    deployment: int = 0,
    ce: CrossEntropyOptions | Given = None,
    power: PowerOptions | Given = None,
    exhaustive: ExhaustiveOptions | Given = None,
    channel: str | Given = None,
    goal: Given = None,
    handover: str | Function | Given = None,
    options: Given = None,
    executor: Executor = map,
) -> Result:
    """Design a plan for one deployment, and return it with its figures as a `Result`.

    >>> scenario = leoopt.random_scenario(n_satellites=2, n_ues=3)
    >>> result = leoopt.solve(scenario, leoopt.System(), "dd_g", goal={"min_service": 1.5})
    >>> round(result.ee, 3), round(result.min_normalized_rate, 2)
    (0.067, 1.5)

    Parameters
    ----------
    scenario : the satellites and UEs, as from `random_scenario` or `load_scenario`
    system : a `System`, or a dict of its settings
    scheme : a built-in one's name, or your own: a function from a `Problem` to a `Plan`,
        "FILE.py:FUNCTION" or "MODULE:FUNCTION"
    seed, deployment : choose the random draws of the channel and the search, as in a sweep
    ce, power, exhaustive : `CrossEntropyOptions`, `PowerOptions` and `ExhaustiveOptions`, or dicts
    goal : a dict of the `goal` config keys: `objective`, `min_service` and `unserved`
    channel : its kind, or its config group with a `kind`
    handover : a rule, or its config group with a `rule`. The result's scenario then has the
        satellites that serve. The rule follows the whole fleet from deployment 0 on, if the
        scenario comes from `walker_scenario` or `constellation_scenario`
    options : the keyword arguments of your own scheme
    executor : a `map` that may spread batches of samples; the result does not depend on it

    Raises
    ------
    InfeasibleError
        If no plan serves every UE.
    UnmetError
        A kind of `InfeasibleError`, if the scheme's plan is below the goal's floor on service.
    InputError
        If a setting breaks its rule, or the problem is past a size limit.
    """
    chosen, system, model = _chosen(scheme, options), System.of(system), channel_of(channel)
    seeds = SEED.check_int("seed", seed), DEPLOYMENT.check_int("deployment", deployment)
    scenario = associated(scenario, system, model, handover_of(handover), *seeds)
    problem = Instance(
        model.apply(scenario, system, *seeds),
        system,
        *seeds,
        CrossEntropyOptions.of(ce),
        PowerOptions.of(power),
        ExhaustiveOptions.of(exhaustive),
        Goal.of(goal),
        executor,
    )
    if origin := scenario.origin():
        origin[0].warn_of_mismatch(system, takes_turns(chosen, problem.goal))
    return solve_problem(problem, chosen, model.fading_draws)


def _chosen(scheme: str | Function, options: Given) -> Chosen:
    if is_own(scheme):
        own = live_scheme(scheme) if callable(scheme) else frozen_scheme(scheme)
        return own.with_options(options or {})
    if options:
        raise InputError(unknown_option(SCHEME, next(iter(options)), []))
    return check_scheme(scheme)


def name_of(scheme: Chosen) -> str:
    """What results call a scheme."""
    return scheme if isinstance(scheme, str) else scheme.name


def solve_problem(problem: Instance, scheme: Chosen, fading_draws: int = 0) -> Result:
    """`solve`, for a problem whose channel has been applied to its scenario."""
    scenario, system, name = problem.scenario, problem.system, name_of(scheme)
    check_size(scenario.n_satellites, scenario.n_ues, system, problem.ce)
    check_goal(name, problem.goal, system)
    network = problem.network
    if scenario.assumed:
        problem = problem.but(scenario=scenario.assumed)
    try:
        answer, runtime_s, dropped_ues = _answer(problem, scheme)
    except InfeasibleError as error:
        raise InfeasibleError(scenario.explain_infeasible(str(error))) from None
    try:
        figures = evaluate_checked(network, answer.plan, dropped_ues)
    except InputError as error:
        raise RuntimeError(f"Scheme {name} made a plan that is not valid. {error}") from error
    if np.count_nonzero(~answer.plan.linked.any(axis=0)) > len(dropped_ues or ()):
        raise RuntimeError(f"Scheme {name} made a plan that leaves a UE unserved.")
    service = figures.min_normalized_rate
    if scenario.assumed:  # the goal is judged there, and a bound would hold only there
        service = evaluate_checked(problem.network, answer.plan, dropped_ues).min_normalized_rate
        answer = replace(answer, upper_bound=None, schedule_bound=None)
    ergodic_rates = outages = None
    if fading_draws:
        rng = generator(Stream.FADING, problem.seed, problem.deployment)
        ergodic_rates, outages = simulate_fading(scenario, system, answer.plan, fading_draws, rng)
    result = Result(
        **vars(figures),
        **vars(replace(answer, plan=as_sent(network, answer.plan))),
        scenario=scenario,
        system=system,
        scheme=name,
        proven=is_proven(figures.ee, answer.upper_bound),
        runtime_s=runtime_s,
        ergodic_rates=ergodic_rates,
        outages=outages,
    )
    if not problem.goal.is_met(service):
        raise UnmetError(
            f"The best service that {name} found is {service:.4g}, but the goal asks for "
            f"{problem.goal.floor:g}.",
            result,
            service,
        )
    return result


def _answer(problem: Instance, scheme: Chosen) -> tuple["Solution", float, list[int] | None]:
    """A scheme's answer, its time, and the dropped UEs, of which the scheme knows nothing."""
    from leoopt.search.cover import seen_ues, servable_ues  # it loads numba

    warm_up(name_of(scheme))
    if problem.goal.unserved == "fail":
        return *_timed_answer(problem, scheme), None
    served = (servable_ues if problem.goal.unserved == "drop" else seen_ues)(problem.network)
    smaller = problem.but(scenario=problem.scenario.with_ues(np.flatnonzero(served).tolist()))
    in_turns = problem.goal.unserved == "share" and not makes_schedules(scheme)
    answer, runtime_s = (_in_turns if in_turns else _timed_answer)(smaller, scheme)
    whole = replace(answer, plan=answer.plan.among(served))
    return whole, runtime_s, np.flatnonzero(~served).tolist()


def makes_schedules(scheme: Chosen) -> bool:
    """Whether it takes any number of UEs."""
    return (SCHEMES[scheme] if isinstance(scheme, str) else scheme).makes_schedules


def takes_turns(scheme: Chosen, goal: Goal) -> bool:
    """Whether a satellite may serve more UEs than it has chains."""
    return goal.unserved == "share" or makes_schedules(scheme)


def _in_turns(problem: Instance, scheme: Chosen) -> tuple["Solution", float]:
    from leoopt.scheme.timing import timed
    from leoopt.scheme.turns import take_turns

    return timed(lambda: take_turns(problem, lambda group: _timed_answer(group, scheme)[0]))


def _timed_answer(problem: Instance, scheme: Chosen) -> tuple["Solution", float]:
    from leoopt.scheme.timing import timed

    if not isinstance(scheme, str):
        return scheme.design(problem)
    function = SCHEMES[scheme].load()
    return timed(lambda: function(problem))


def warm_up(scheme: str) -> None:
    """Import and compile what a scheme needs, if its declaration asks for that."""
    if declared(scheme).warms_up:
        run_on_tiny_problem(declared(scheme).function)


@cache
def run_on_tiny_problem(function: str) -> None:
    """Call "MODULE:FUNCTION" once in this process, which compiles or loads its kernels."""
    # Any smaller, and `codesign` would try every design and leave its annealing uncompiled.
    scenario = random_scenario(n_satellites=3, n_ues=3, side_km=200)
    tiny = CrossEntropyOptions(n_samples=50, max_iterations=2)
    patient = ExhaustiveOptions(time_limit_s=1e6)  # compiling must not cut the proof short
    problem = Instance(scenario, System(architecture="pc"), ce=tiny, settings=patient)
    log = logging.getLogger("leoopt")
    with ExitStack() as stack:  # compiling takes so long that a search would report its progress
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.WARNING)
        pkgutil.resolve_name(function)(problem)
