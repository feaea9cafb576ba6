"""Every value of the `scheme` config key."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from leoopt.core.settings import Rule

if TYPE_CHECKING:
    from leoopt.problem import Problem
    from leoopt.scheme.stages import Design


@dataclass(frozen=True)
class Scheme:
    """Where a scheme's function is. It is imported on first use, as numba and cvxpy are slow to.

    `uses_executor` says whether the scheme has batches of work that can be spread.
    """

    function: str
    uses_executor: bool = True

    def load(self) -> Callable[["Problem"], "Design"]:
        """The function itself."""
        return cast(Callable[["Problem"], "Design"], pkgutil.resolve_name(self.function))


SCHEMES = {
    "proposed": Scheme("leoopt.scheme.paper:proposed"),
    "ce_nc": Scheme("leoopt.scheme.paper:ce_nc"),
    "dd_g": Scheme("leoopt.scheme.paper:dd_g", uses_executor=False),
    "da_pa": Scheme("leoopt.scheme.paper:da_pa"),
    "ga_sdr": Scheme("leoopt.scheme.paper:ga_sdr", uses_executor=False),
    "nonrobust": Scheme("leoopt.scheme.paper:nonrobust"),
    "sum_rate_ee": Scheme("leoopt.scheme.paper:sum_rate_ee"),
    "joint": Scheme("leoopt.scheme.paper:joint"),
    "refined": Scheme("leoopt.scheme.beyond:refined"),
    "exhaustive": Scheme("leoopt.scheme.beyond:exhaustive"),
}


def check_scheme(name: object) -> str:
    """The scheme's name as the registry spells it, or `InputError` with the nearest one."""
    return str(Rule(str, "how the plan is designed", choices=tuple(SCHEMES)).check("scheme", name))
