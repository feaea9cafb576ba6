"""The schemes that the paper compares."""

from functools import partial

from leoopt.core.options import PowerOptions
from leoopt.instance import Instance
from leoopt.model.goal import Goal
from leoopt.scheme.registry import without_phase_error
from leoopt.scheme.stages import (
    Selection,
    Solution,
    Stage2,
    choose_greedily,
    exact_power,
    fractional_power,
    full_power,
    relaxed_power,
    search_candidates,
    search_non_cooperative,
    two_stage,
)
from leoopt.scheme.timing import shared
from leoopt.search.genetic import genetic_search
from leoopt.search.scoring import exact_scores


def _for_goal(problem: Instance, own: Stage2) -> Stage2:
    """A scheme's own Stage 2 knows only the paper's goal."""
    return own if problem.goal.is_the_papers else exact_power


def _papers_links(problem: Instance) -> Selection:
    """The paper's Stage 1. Runs share it even if they differ in the groups that it ignores."""
    return shared(search_candidates)(problem.but(power=PowerOptions(), goal=Goal()))


@shared
def proposed(problem: Instance) -> Solution:
    """The paper's two-stage algorithm."""
    return two_stage(problem, _papers_links, _for_goal(problem, fractional_power))


def nonrobust(problem: Instance) -> Solution:
    """`proposed`, designed as if there were no phase error."""
    return proposed(problem.but(system=without_phase_error(problem.system)))


def ce_nc(problem: Instance) -> Solution:
    """No cooperation: one satellite for each UE."""
    return two_stage(problem, search_non_cooperative, _for_goal(problem, fractional_power))


def dd_g(problem: Instance) -> Solution:
    """Links chosen greedily by distance and demand."""
    return two_stage(problem, choose_greedily, _for_goal(problem, fractional_power))


def da_pa(problem: Instance) -> Solution:
    """The paper's links, at full power."""
    return two_stage(problem, _papers_links, full_power)


def ga_sdr(problem: Instance) -> Solution:
    """A genetic algorithm, then a semidefinite relaxation."""
    stage1 = partial(search_candidates, search=genetic_search)
    return two_stage(problem, stage1, _for_goal(problem, relaxed_power))


def sum_rate_ee(problem: Instance) -> Solution:
    """Both stages for the sum rate per watt, which ignores demand."""
    return two_stage(
        problem, partial(search_candidates, sum_rate=True), partial(fractional_power, sum_rate=True)
    )


def joint(problem: Instance) -> Solution:
    """The cross-entropy search with every sample scored at its exact best powers."""
    return two_stage(problem, partial(search_candidates, objective=exact_scores), exact_power)
