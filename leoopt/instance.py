"""Everything that a scheme is given."""

import math
import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from leoopt.core.errors import InputError
from leoopt.core.options import CrossEntropyOptions, PowerOptions
from leoopt.core.settings import Group, Settings
from leoopt.core.system import System
from leoopt.model.goal import UTILITIES, Goal
from leoopt.model.network import Budget, Network
from leoopt.scenario.base import Scenario

# Works like the built-in `map`. The function is picklable, and the same object for a whole search.
Executor = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def service_range(goal: Goal) -> tuple[float, float]:
    """The services nu among which the solvers seek the greatest nu / P_tot.

    The least power is that at one fixed nu. The greatest service is a floor that no plan reaches.
    """
    floor = goal.floor * (1 + 1e-9)  # so that rounding cannot leave a plan under it
    ranges = {"ee": (floor, math.inf), "power": (floor, floor), "service": (math.inf, math.inf)}
    ranges |= dict.fromkeys(UTILITIES, (0.0, math.inf))  # for the searches that ignore them
    if goal.objective not in ranges:
        raise InputError(
            f"goal.objective is {goal.objective}, but there is no solver for it. Use one of "
            f"{', '.join(ranges)}."
        )
    return ranges[goal.objective]


def budget_for(network: Network, goal: Goal) -> Budget:
    """The network's budget, narrowed to the services that the goal allows."""
    low, high = service_range(goal)
    return network.budget._replace(min_service=low, max_service=high)


@dataclass(frozen=True, eq=False)
class Instance:
    """One deployment with the settings and seeds for solving it."""

    scenario: Scenario
    system: System
    seed: int = 0
    deployment: int = 0
    ce: CrossEntropyOptions = field(default_factory=CrossEntropyOptions)
    power: PowerOptions = field(default_factory=PowerOptions)
    # The scheme's own settings, where it declares any and they are not the defaults.
    settings: Settings | None = None
    goal: Goal = field(default_factory=Goal)
    executor: Executor = map
    # On the clock of `time.monotonic`. Searches cut themselves short when it has passed.
    deadline_s: float = math.inf
    # The outcome and seconds of each shared step so far. Problems given one dict share their steps.
    steps: dict[Hashable, tuple[object, float]] = field(default_factory=dict)

    @property
    def inputs(self) -> Hashable:
        """All that a plan depends on, but for the scheme and its own settings."""
        parts = (getattr(self.scenario, part.name) for part in fields(self.scenario))
        arrays = ((part.shape, part.tobytes()) for part in parts if isinstance(part, np.ndarray))
        has_gains = self.scenario.gain_db is not None
        settings = self.system, self.seed, self.deployment, self.ce, self.power, self.goal
        return *arrays, has_gains, *settings

    def own(self, group: type[Group]) -> Group:
        """The scheme's own settings."""
        return self.settings if isinstance(self.settings, group) else group()

    def out_of_time(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() > self.deadline_s

    @cached_property
    def network(self) -> Network:
        """The gains, allowed links, costs and limits that a scheme designs for."""
        return Network(self.scenario, self.system)

    @cached_property
    def budget(self) -> Budget:
        """The network's, for the goal."""
        return budget_for(self.network, self.goal)

    def but(self, **changes: Any) -> "Instance":
        """A changed copy. It shares the network, unless the scenario or the system is new."""
        changed = replace(self, **changes)
        if changed.scenario is self.scenario and changed.system is self.system:
            vars(changed)["network"] = self.network
        return changed
