"""What a scheme returns."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from leoopt.core.arrays import Floats
from leoopt.core.metrics import Metric
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.core.trace import TraceEntry
from leoopt.model.channel import Channel
from leoopt.model.evaluate import Evaluation
from leoopt.model.precoding import Precoder, design_precoders
from leoopt.scenario.base import Scenario


def is_proven(ee: float, upper_bound: float | None) -> bool | None:
    """Whether `ee` is within 0.1% of the bound; None where there is no bound."""
    return None if upper_bound is None else ee >= upper_bound * (1 - 1e-3)


@dataclass(frozen=True, eq=False)
class Result(Evaluation):
    """A scheme's plan, with every figure of `Evaluation` computed from that plan."""

    scenario: Scenario
    system: System
    scheme: str
    plan: Plan
    trace: tuple[TraceEntry, ...]
    upper_bound: Annotated[
        float | None,
        Metric(
            float, "exhaustive only: a bound on any plan's ee", "1/W", label="upper bound on EE"
        ),
    ]
    proven: Annotated[
        bool | None, Metric(bool, "exhaustive only: whether ee is within 0.1% of upper_bound")
    ]
    candidates_repaired: Annotated[
        bool | None, Metric(bool, "whether the candidate sets had to be widened")
    ]
    runtime_s: Annotated[
        float,
        Metric(
            float,
            "time of the run, without compilation",
            "s",
            label="run time",
            less_is_better=True,
        ),
    ]
    stage1_s: Annotated[float, Metric(float, "time spent choosing links", "s", less_is_better=True)]
    stage2_s: Annotated[float, Metric(float, "time spent setting powers", "s", less_is_better=True)]
    _: KW_ONLY
    ergodic_rates: Annotated[
        Floats | None, Metric(float, "mean rate over fading", "bit/s/Hz", "ues", "ergodic_rate")
    ] = None
    outages: Annotated[
        Floats | None, Metric(float, "share of fading draws below the demand", "", "ues", "outage")
    ] = None

    def precoders(self) -> list[Precoder]:
        """Each satellite's RF and baseband precoders."""
        return design_precoders(Channel(self.scenario, self.system), self.plan.rf_chains)
