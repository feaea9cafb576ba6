"""Demand-aware, energy-efficient cooperative transmission design for LEO satellites.

What is exported here is the public interface. Everything else may change between releases.
"""

from leoopt.errors import InfeasibleError, InputError
from leoopt.model.evaluate import Evaluation, evaluate
from leoopt.options import CrossEntropyOptions, ExhaustiveOptions, PowerOptions
from leoopt.plan import Plan
from leoopt.result import Result
from leoopt.scenario.base import Scenario
from leoopt.scenario.file import load_scenario
from leoopt.scenario.random import random_scenario
from leoopt.scheme.solve import solve
from leoopt.system import System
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
