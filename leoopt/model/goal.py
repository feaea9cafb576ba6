"""The objectives, and the `goal` config keys that choose one.

Whatever ranks, compares or stops reads an objective from here: the table that ends a sweep, MLflow,
the report, `Results`, `precision` and the gaps.
"""

from dataclasses import dataclass
from typing import ClassVar

from leoopt.core.errors import InputError
from leoopt.core.metrics import Metric, metrics_of
from leoopt.core.settings import Rule, Settings, setting
from leoopt.model.evaluate import Evaluation

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Objective:
    """What a plan is judged by.

    Attributes
    ----------
    metric : the field of `Evaluation` that holds it, and declares its unit and direction
    label : its name where there is little room, as in a table's heading
    default_floor : the least service if `goal.min_service` is not set; None if no floor applies
    """

    metric: str
    label: str
    default_floor: float | None = 0.0

    @property
    def declared(self) -> Metric:
        """The metric's unit and direction."""
        return metrics_of(Evaluation)[self.metric]


OBJECTIVES = {
    "ee": Objective("ee", "EE"),
    "power": Objective("total_power_w", "power", default_floor=1.0),
    "service": Objective("min_normalized_rate", "service", default_floor=None),
    "sum_rate": Objective("sum_rate", "sum rate", default_floor=None),
    "fairness": Objective("geometric_mean_rate", "geometric mean rate", default_floor=None),
    "sum_rate_per_watt": Objective("sum_rate_per_watt", "rate per watt", default_floor=None),
}
# The objectives that are functions of all the rates, and know nothing of the demands.
UTILITIES = "sum_rate", "fairness", "sum_rate_per_watt"
SUM_RATE, FAIRNESS, SUM_RATE_PER_WATT = range(len(UTILITIES))


@dataclass(frozen=True, kw_only=True)
class Goal(Settings):
    """What a plan must achieve."""

    group: ClassVar[str] = "goal"

    objective: str = setting(
        "ee",
        Rule(
            str,
            "what is maximised; power is minimised",
            choices=tuple(OBJECTIVES),
            label="objective",
        ),
    )
    min_service: float | None = setting(
        None,
        Rule(
            float,
            "share of its demand that every UE must get; for power, 1 if not set",
            "",
            0,
            1000,
            optional=True,
            label="floor on service",
        ),
    )
    unserved: str = setting(
        "fail",
        Rule(str, "what to do where not every UE can be served", choices=("fail", "drop", "share")),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if OBJECTIVES[self.objective].default_floor and self.min_service == 0:
            raise InputError(
                f"goal.min_service is 0, but must be above 0 with goal.objective={self.objective}, "
                "as the best plan would then serve nobody. Leave it out to meet the whole demand."
            )
        if self.objective in UTILITIES and self.min_service:
            raise InputError(
                f"goal.min_service is {self.min_service:g}, but goal.objective={self.objective} "
                "cannot keep a floor on service. Leave it out, or use goal.objective=ee or power."
            )
        if self.unserved == "share":
            self.check_schedules("goal.unserved=share")

    def check_schedules(self, asked_by: str) -> None:
        """Raise `InputError` if the best schedule for this goal would be a single slot."""
        if self.utility not in (None, FAIRNESS):
            raise InputError(
                f"{asked_by} cannot go with goal.objective={self.objective}, as the best slot "
                "would take the whole frame and leave UEs out. Use goal.objective=fairness."
            )

    @property
    def utility(self) -> int | None:
        """The objective's place in `UTILITIES`, if it is one of them."""
        return UTILITIES.index(self.objective) if self.objective in UTILITIES else None

    @property
    def floor(self) -> float:
        """The service below which a run is `unmet`."""
        default = OBJECTIVES[self.objective].default_floor
        return 0.0 if default is None else self.min_service or default

    @property
    def is_the_papers(self) -> bool:
        """Whether it asks for the greatest efficiency, at any service."""
        return self.objective == "ee" and not self.floor

    def is_met(self, service: float) -> bool:
        """Whether this service reaches the floor."""
        return service >= self.floor * (1 - _ROUNDING)

    def merit(self, figures: Evaluation) -> tuple[bool, float]:
        """Greater for a better plan. Of two that miss the floor, the nearer one is better."""
        if not self.is_met(figures.min_normalized_rate):
            return False, figures.min_normalized_rate
        objective = OBJECTIVES[self.objective]
        value: float = getattr(figures, objective.metric)
        return True, -value if objective.declared.less_is_better else value
