"""The schemes that the paper compares."""

from leoopt.problem import Problem
from leoopt.scheme.stage1 import search_candidates
from leoopt.scheme.stage2 import fractional_power, full_power
from leoopt.scheme.stages import Design, two_stage


def proposed(problem: Problem) -> Design:
    """The paper's two-stage algorithm."""
    return two_stage(problem, search_candidates, fractional_power)


def da_pa(problem: Problem) -> Design:
    """The paper's links, at full power."""
    return two_stage(problem, search_candidates, full_power)
