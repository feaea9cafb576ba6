"""Taking turns: any scheme serves any number of UEs, one group after another."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from leoopt.core.design import Design
from leoopt.core.plan import Plan
from leoopt.core.progress import progress
from leoopt.core.schedule import Schedule, as_schedule
from leoopt.instance import Instance
from leoopt.model.goal import FAIRNESS
from leoopt.power.shares import best_shares
from leoopt.scenario.base import MAX_DEMAND
from leoopt.scheme.stages import Solution
from leoopt.scheme.timing import timed
from leoopt.search.cover import fewest_groups


def shares_for_goal(problem: Instance, plans: Sequence[Plan | Design]) -> Schedule:
    """The best schedule of these slots."""
    problem.goal.check_schedules("A schedule")
    return best_shares(problem.network, problem.budget, plans, problem.goal.utility == FAIRNESS)


def take_turns(problem: Instance, scheme: Callable[[Instance], Solution]) -> Solution:
    """Solve each of G groups at G times its demands, and then set the shares for the goal."""
    groups, scenario, goal = fewest_groups(problem.network), problem.scenario, problem.goal
    if len(groups) == 1:
        return scheme(problem)
    # Where demands cannot rise so far, the floor does.
    factor = np.clip(MAX_DEMAND / scenario.demands.max() * (1 - 1e-12), 1, len(groups))
    if factor < len(groups) and goal.floor:
        highest = goal.rules()["min_service"].high
        goal = replace(goal, min_service=min(goal.floor * len(groups) / factor, highest))
    say, solutions, plans = progress(), [], list[Plan | Design]()
    for number, group in enumerate(groups, 1):
        part = scenario.with_ues(np.flatnonzero(group).tolist())
        part = replace(part, demands=part.demands * factor)
        whole_frame = replace(problem.system, frame_slots=None)
        solutions.append(scheme(problem.but(scenario=part, system=whole_frame, goal=goal)))
        plans += as_schedule(solutions[-1].plan.among(group)).plans
        say(f"Taking turns: {number} of {len(groups)} groups are solved.")
    schedule, shares_s = timed(lambda: shares_for_goal(problem, plans))

    def any_of(flag: str) -> bool | None:
        flags = {getattr(solution, flag) for solution in solutions} - {None}
        return any(flags) if flags else None

    stage1_s = sum(solution.stage1_s for solution in solutions)
    stage2_s = sum(solution.stage2_s for solution in solutions) + shares_s
    return Solution(
        schedule, (), stage1_s, stage2_s, any_of("candidates_repaired"), any_of("exact_fallback")
    )
