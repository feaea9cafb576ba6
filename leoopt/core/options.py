"""The `ce`, `power` and `exhaustive` config keys."""

from dataclasses import dataclass
from typing import ClassVar

from leoopt.core.docstrings import lists_fields
from leoopt.core.settings import Rule, Settings, setting

SEED = Rule(int, "base of every random draw", low=0, high=2**32 - 1)
DEPLOYMENT = Rule(int, "index of the deployment", low=0, high=2**31 - 1)


@lists_fields
@dataclass(frozen=True, kw_only=True)
class CrossEntropyOptions(Settings):
    """Stage 1: the cross-entropy search and its candidate sets.

    >>> scenario = leoopt.random_scenario(n_satellites=2, n_ues=3)
    >>> quick = leoopt.CrossEntropyOptions(n_samples=100, max_iterations=5)
    >>> round(leoopt.solve(scenario, {}, "proposed", ce=quick).ee, 3)
    0.095
    """

    group: ClassVar[str] = "ce"

    n_samples: int = setting(1_000_000, Rule(int, "samples in a round", low=1, high=50_000_000))
    elite_ratio: float = setting(0.1, Rule(float, "share of samples in the elite", "", 1e-9, 1))
    smoothing: float = setting(0.5, Rule(float, "weight of the elite in an update", "", 1e-9, 1))
    max_iterations: int = setting(20, Rule(int, "rounds of the search", low=1, high=1000))
    min_separation_deg: float = setting(
        7.0,
        Rule(
            float,
            "least angle between two candidate UEs of a satellite",
            "deg",
            0,
            180,
            label="least separation of candidates",
        ),
    )
    power_tolerance: float = setting(
        1e-6,
        Rule(
            float,
            "relative tolerance of the common power level",
            "",
            1e-12,
            0.1,
            label="common power tolerance",
        ),
    )


@lists_fields
@dataclass(frozen=True, kw_only=True)
class PowerOptions(Settings):
    """Stage 2: the iteration caps of Algorithm 3.

    >>> scenario = leoopt.random_scenario(n_satellites=2, n_ues=3)
    >>> patient = leoopt.PowerOptions(max_dinkelbach_iterations=20)
    >>> round(leoopt.solve(scenario, {}, "dd_g", power=patient).ee, 3)
    0.076
    """

    group: ClassVar[str] = "power"

    max_dinkelbach_iterations: int = setting(
        5, Rule(int, "outer iterations", low=1, high=1000, label="Dinkelbach iterations")
    )
    max_transform_iterations: int = setting(
        10,
        Rule(
            int,
            "quadratic-transform iterations in each outer one",
            low=1,
            high=1000,
            label="quadratic-transform iterations",
        ),
    )


@lists_fields
@dataclass(frozen=True, kw_only=True)
class ExhaustiveOptions(Settings):
    """The `exhaustive` scheme, which proves how far its plan can be from the optimum.

    >>> scenario = leoopt.random_scenario(n_satellites=2, n_ues=3)
    >>> limit = leoopt.ExhaustiveOptions(time_limit_s=600)
    >>> leoopt.solve(scenario, {}, "exhaustive", exhaustive=limit).proven
    True
    """

    group: ClassVar[str] = "exhaustive"

    time_limit_s: float = setting(60.0, Rule(float, "time allowed for the proof", "s", 0.001, 1e6))
