"""Demand-aware, energy-efficient cooperative transmission design for LEO satellites.

What is exported here is the public interface. Everything else may change between releases.
"""

from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.options import CrossEntropyOptions, ExhaustiveOptions, PowerOptions
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.evaluate import Evaluation, evaluate
from leoopt.scenario.base import Scenario
from leoopt.scenario.file import load_scenario
from leoopt.scenario.random import random_scenario
from leoopt.scheme.result import Result
from leoopt.scheme.solve import solve
from leoopt.version import __version__

__all__ = [
    "CrossEntropyOptions",
    "Evaluation",
    "ExhaustiveOptions",
    "InfeasibleError",
    "InputError",
    "Plan",
    "PowerOptions",
    "Result",
    "Scenario",
    "System",
    "__version__",
    "evaluate",
    "load_scenario",
    "random_scenario",
    "solve",
]
