"""The errors that leoopt raises on purpose."""


class InputError(ValueError):
    """A setting, file or plan breaks a rule. The message names the value, rule and remedy."""


class InfeasibleError(Exception):
    """No plan serves every UE of this deployment. The message says why."""
