"""The errors that leoopt raises on purpose."""


class InputError(ValueError):
    """A setting, file or plan breaks a rule. The message names the value, rule and remedy.

    >>> leoopt.System(n_rf=0)
    Traceback (most recent call last):
    leoopt.core.errors.InputError: system.n_rf is 0, but must be a whole number
    from 1 to 64 (RF chains on each satellite).
    """


class InfeasibleError(Exception):
    """No plan serves every UE of this deployment. The message says why.

    >>> leoopt.solve(leoopt.random_scenario(n_satellites=1, n_ues=5), {"n_rf": 4}, "dd_g")
    Traceback (most recent call last):
    leoopt.core.errors.InfeasibleError: Too few RF chains: the 5 UEs ...
    """
