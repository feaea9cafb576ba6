"""Every value of the `scheme` config key, with all that the pipeline needs to know of it."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, cast

from leoopt.core.errors import InputError
from leoopt.core.limits import no_free_aims
from leoopt.core.options import ExhaustiveOptions
from leoopt.core.settings import Rule, Settings
from leoopt.core.system import System
from leoopt.instance import Instance, service_range
from leoopt.model.goal import Goal

if TYPE_CHECKING:
    from leoopt.scheme.stages import Solution


@dataclass(frozen=True)
class Scheme:
    """One scheme's declaration.

    Attributes
    ----------
    function : where it is. It is imported on first use, as numba and cvxpy are slow to
    uses_executor : whether it has batches of work that can be spread
    settings : its own group of config keys, which it finds in `Instance.settings`
    is_reference : whether other runs are stored beside it, with their gap to it
    gives_bound : whether it proves an `upper_bound`, which it can for the paper's goal only
    makes_schedules : whether it takes any number of UEs, and so need not take turns
    aims_chains : whether it searches over the aims of a hybrid array
    warms_up : whether to run it once on a tiny PC problem, so that its time leaves out loading
    parts : those of `PARTS` that it calls
    stage1_system : if it starts from the paper's Stage 1, the system that it gives to that. Runs
        with the same Stage 1 are sent to one worker, which does it once
    version : part of its run keys. Raise it when the same inputs would give another plan
    label : its name in figures and sentences, if that is not its key
    """

    function: str
    uses_executor: bool = True
    settings: type[Settings] | None = None
    is_reference: bool = False
    gives_bound: bool = False
    makes_schedules: bool = False
    aims_chains: bool = False
    warms_up: bool = False
    parts: tuple[str, ...] = ()
    stage1_system: Callable[[System], System] | None = None
    version: int = 1
    label: str = ""

    def load(self) -> Callable[[Instance], "Solution"]:
        """The function itself."""
        return cast(Callable[[Instance], "Solution"], pkgutil.resolve_name(self.function))


def without_phase_error(system: System) -> System:
    """The system that `nonrobust` designs for."""
    return replace(system, phase_variance=0)


# In the order in which they are best compiled.
PARTS = _EXACT, _COMMON, _AIMING, _ANNEALING = tuple(
    f"leoopt.scheme.parts:{name}"
    for name in ("exact_solver", "common_power", "aiming", "annealing")
)
_SOLVES, _ANNEALS = (_COMMON, _EXACT), (_COMMON, _EXACT, _ANNEALING)

_compiled = partial(Scheme, warms_up=True, parts=(_COMMON,))
_from_stage1 = partial(_compiled, stage1_system=lambda system: system)

SCHEMES = {
    "proposed": _from_stage1("leoopt.scheme.paper:proposed", label="Proposed"),
    "ce_nc": _compiled("leoopt.scheme.paper:ce_nc", label="Non-cooperative (CE-NC)"),
    "dd_g": _compiled("leoopt.scheme.paper:dd_g", label="Greedy (DD-G)", uses_executor=False),
    "da_pa": _from_stage1("leoopt.scheme.paper:da_pa", label="Full power (DA-PA)"),
    "ga_sdr": _compiled(
        "leoopt.scheme.paper:ga_sdr", label="Genetic (GA-SDR)", uses_executor=False
    ),
    "nonrobust": _compiled(
        "leoopt.scheme.paper:nonrobust", label="Non-robust", stage1_system=without_phase_error
    ),
    "sum_rate_ee": _compiled("leoopt.scheme.paper:sum_rate_ee", label="Sum-rate design"),
    "joint": _compiled(
        "leoopt.scheme.paper:joint", label="Joint optimisation", is_reference=True, parts=_SOLVES
    ),
    "refined": _from_stage1(
        "leoopt.scheme.beyond:refined", label="Refined", parts=_ANNEALS, version=2
    ),
    "refined_nc": _compiled(
        "leoopt.scheme.beyond:refined_nc",
        label="Refined, non-cooperative",
        parts=_ANNEALS,
        version=2,
    ),
    "fast": _compiled(
        "leoopt.scheme.beyond:fast", label="Fast", parts=_ANNEALS, uses_executor=False, version=2
    ),
    "codesign": _from_stage1(
        "leoopt.scheme.beyond:codesign",
        label="Co-design (beyond the paper)",
        parts=PARTS,
        aims_chains=True,
        version=2,
    ),
    "wmmse": Scheme(
        "leoopt.scheme.beyond:wmmse", label="WMMSE", uses_executor=False, warms_up=True
    ),
    "hopping": _compiled(
        "leoopt.scheme.hopping:hopping",
        label="Beam hopping",
        uses_executor=False,
        is_reference=True,
        makes_schedules=True,
        version=2,
        parts=_ANNEALS,
    ),
    "exhaustive": _compiled(
        "leoopt.scheme.beyond:exhaustive",
        label="Exhaustive search",
        settings=ExhaustiveOptions,
        is_reference=True,
        gives_bound=True,
        version=2,
        parts=_ANNEALS,
    ),
}


# Any other name is that of a user's scheme. What warms up for it is the tools that it is given.
_OWN = _compiled("leoopt.scheme.own.problem:use_every_tool", uses_executor=False, parts=_SOLVES)
_MEANING = "how the plan is designed; your own is FILE.py:FUNCTION"


def declared(name: str) -> Scheme:
    """The declaration of a built-in scheme, or the one that all users' schemes share."""
    return SCHEMES.get(name, _OWN)


def check_scheme(name: object) -> str:
    """The scheme's name as the registry spells it, or `InputError` with the nearest one."""
    return str(Rule(str, _MEANING, choices=tuple(SCHEMES)).check("scheme", name))


def check_goal(name: str, goal: Goal, system: System) -> None:
    """Raise `InputError` if a scheme cannot work towards this goal on this system."""
    if declared(name).aims_chains and system.architecture == "digital":
        raise no_free_aims(f"scheme={name}")
    if declared(name).makes_schedules:
        goal.check_schedules(f"scheme={name}")
    if name in SCHEMES:
        service_range(goal)
    if declared(name).gives_bound and not goal.is_the_papers:
        key = "min_service" if goal.objective == "ee" else "objective"
        raise InputError(
            f"goal.{key} is {getattr(goal, key)}, but scheme={name} proves bounds only for the "
            "greatest efficiency with no floor on service. Use scheme=refined instead."
        )
