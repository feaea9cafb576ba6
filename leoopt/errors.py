"""The errors that leoopt raises on purpose."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from leoopt.scenario.base import Scenario


class InputError(ValueError):
    """A setting, file or plan breaks a rule. The message names the value, rule and remedy."""


class InfeasibleError(Exception):
    """No plan serves every UE of this deployment. The message says why."""

    # Set by a scenario source that could still place satellites and UEs.
    scenario: "Scenario | None" = None
