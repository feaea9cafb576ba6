"""Demand-aware, energy-efficient cooperative transmission design for LEO satellites.

What is exported here is the public interface. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING

from leoopt.version import __version__ as __version__

# Each name is imported on first use. The command line must set its variables before NumPy loads.
_EXPORTS = {
    "_pipeline.api.results": ("Results", "load_results"),
    "_pipeline.api.sweeping": ("sweep",),
    "_pipeline.core.errors": ("SweepError",),
    "core.design": ("Design",),
    "core.errors": ("InfeasibleError", "InputError"),
    "core.options": ("CrossEntropyOptions", "ExhaustiveOptions", "PowerOptions"),
    "core.plan": ("Plan",),
    "core.schedule": ("Schedule",),
    "core.system": ("System",),
    "handover.sky": ("Sky",),
    "model.evaluate": ("Evaluation", "evaluate"),
    "scenario.base": ("Scenario",),
    "scenario.constellation": ("constellation_scenario",),
    "scenario.file": ("load_scenario",),
    "scenario.random": ("random_scenario",),
    "scenario.walker": ("walker_scenario",),
    "scheme.own.problem": ("Problem",),
    "scheme.result": ("Result", "UnmetError"),
    "scheme.solve": ("solve",),
}

if TYPE_CHECKING:
    from leoopt._pipeline.api.results import Results, load_results
    from leoopt._pipeline.api.sweeping import sweep
    from leoopt._pipeline.core.errors import SweepError
    from leoopt.core.design import Design
    from leoopt.core.errors import InfeasibleError, InputError
    from leoopt.core.options import CrossEntropyOptions, ExhaustiveOptions, PowerOptions
    from leoopt.core.plan import Plan
    from leoopt.core.schedule import Schedule
    from leoopt.core.system import System
    from leoopt.handover.sky import Sky
    from leoopt.model.evaluate import Evaluation, evaluate
    from leoopt.scenario.base import Scenario
    from leoopt.scenario.constellation import constellation_scenario
    from leoopt.scenario.file import load_scenario
    from leoopt.scenario.random import random_scenario
    from leoopt.scenario.walker import walker_scenario
    from leoopt.scheme.own.problem import Problem
    from leoopt.scheme.result import Result, UnmetError
    from leoopt.scheme.solve import solve
else:
    _HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
    __all__ = ["__version__", *_HOMES]

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'leoopt' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"leoopt.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__():
        return __all__
