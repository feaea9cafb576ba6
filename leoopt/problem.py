"""Everything that a scheme is given."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from leoopt.core.options import CrossEntropyOptions, Goal, PowerOptions
from leoopt.core.settings import Group, Settings
from leoopt.core.system import System
from leoopt.model.channel import Channel
from leoopt.scenario.base import Scenario

# Works like the built-in `map`. The function is picklable, and the same object for a whole search.
Executor = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class Problem:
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

    def own(self, group: type[Group]) -> Group:
        """The scheme's own settings."""
        return self.settings if isinstance(self.settings, group) else group()

    def out_of_time(self) -> bool:
        """Whether the deadline has passed."""
        return time.monotonic() > self.deadline_s

    @cached_property
    def channel(self) -> Channel:
        """The statistical channel of this deployment."""
        return Channel(self.scenario, self.system)
