"""What a scheme returns."""

import pkgutil
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, cast

from leoopt.core.arrays import Floats
from leoopt.core.design import SentDesign
from leoopt.core.display import Displayed, Table
from leoopt.core.docstrings import lists_fields
from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.metrics import Metric, metrics_of
from leoopt.core.plan import Plan
from leoopt.core.schedule import Schedule, as_schedule
from leoopt.core.system import System
from leoopt.core.trace import TraceEntry
from leoopt.model.evaluate import Evaluation
from leoopt.model.network import Network
from leoopt.model.precoding import Precoder, transmission
from leoopt.scenario.base import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _time(meaning: str, label: str = "") -> Metric:
    return Metric(float, meaning, "s", label=label, less_is_better=True)


def is_proven(ee: float, upper_bound: float | None) -> bool | None:
    """Whether `ee` is within 0.1% of the bound; None where there is no bound."""
    return None if upper_bound is None else ee >= upper_bound * (1 - 1e-3)


@lists_fields
@dataclass(frozen=True, eq=False)
class Result(Evaluation, Displayed):
    """A scheme's plan for L satellites and K UEs, with every figure of `Evaluation` for that plan.

    A figure that does not apply is None. `print` and Jupyter show a result as tables.

    >>> result = leoopt.solve(leoopt.random_scenario(n_satellites=2, n_ues=3), {}, "dd_g")
    >>> result.plan.rf_chains.tolist(), result.rates.round(1)
    ([[1, 0, 0], [1, 1, 1]], array([2.6, 2.4, 3.5]))

    Attributes
    ----------
    scenario, system, scheme : what was solved, with the channel applied, and the scheme's name
    plan : a `Plan`, a `Design` or a `Schedule`. Each has `rf_chains` and `power_w`, both (L, K)
    trace : an entry for each iteration, with its `stage`, `iteration` and `best` value so far
    """

    scenario: Scenario
    system: System
    scheme: str
    plan: Plan | SentDesign | Schedule
    trace: tuple[TraceEntry, ...]
    upper_bound: Annotated[
        float | None,
        Metric(
            float,
            "exhaustive only: a bound on any plan's ee for the UEs kept",
            "1/W",
            label="upper bound on EE",
        ),
    ]
    proven: Annotated[
        bool | None, Metric(bool, "exhaustive only: whether ee is within 0.1% of upper_bound")
    ]
    candidates_repaired: Annotated[
        bool | None, Metric(bool, "whether the candidate sets had to be widened")
    ]
    runtime_s: Annotated[float, _time("time of the run, without compilation", "run time")]
    stage1_s: Annotated[float, _time("time spent choosing links")]
    stage2_s: Annotated[float, _time("time spent setting powers")]
    _: KW_ONLY
    exact_fallback: Annotated[
        bool | None, Metric(bool, "whether Algorithm 3 failed, and the exact solver set the powers")
    ] = None
    schedule_bound: Annotated[
        float | None,
        Metric(
            float, "hopping only: a bound on the goal's figure, in its unit", label="schedule bound"
        ),
    ] = None
    ergodic_rates: Annotated[
        Floats | None, Metric(float, "mean rate over fading", "bit/s/Hz", "ues", "ergodic_rate")
    ] = None
    outages: Annotated[
        Floats | None, Metric(float, "share of fading draws below the demand", "", "ues", "outage")
    ] = None

    def precoders(self, slot: int | None = None) -> list[Precoder]:
        """Each satellite's precoders. For a schedule, give the index of a `slot`.

        With N elements, R active chains and M served UEs, each has those `ues`, (M,), and the
        complex matrices `rf`, (N, R), and `baseband`, (R, M).

        >>> [(each.rf.shape, each.baseband.shape) for each in result.precoders()]
        [((256, 1), (1, 1)), ((256, 3), (3, 3))]
        """
        plans = as_schedule(self.plan).plans
        if slot not in range(len(plans)) and (slot is not None or len(plans) > 1):
            raise InputError(f"slot is {slot}, but must be from 0 to {len(plans) - 1}.")
        return transmission(Network(self.scenario, self.system), plans[slot or 0])[0]

    def plot(self) -> "Figure":
        """A Matplotlib figure: a map of the plan, beside each UE's rate and demand.

        >>> result.plot().savefig("plan.png")
        """
        draw = pkgutil.resolve_name(
            "leoopt._pipeline.analysis.exhibits.plan_picture:result_picture"
        )
        return cast("Figure", draw(self))

    def __repr__(self) -> str:
        return f"<Result of {self.scheme}: EE {self.ee:#.5g} 1/W>"

    def _display(self) -> list[str | Table]:
        figures = [
            (name, value, metric.unit, metric.meaning)
            for name, metric in metrics_of(type(self)).items()
            if not metric.per and (value := getattr(self, name)) is not None
        ]
        scenario, plan = self.scenario, self.plan
        servers = [
            ", ".join(
                f"{name} x{count}" if count > 1 else name
                for name, count, serves in zip(scenario.satellite_names, *column, strict=True)
                if serves
            )
            for column in zip(plan.rf_chains.T.tolist(), plan.linked.T, strict=True)
        ]
        ues = zip(scenario.ue_names, servers, scenario.demands, self.rates, strict=True)
        return [
            repr(self).strip("<>"),
            Table(("figure", "value", "unit", "meaning"), figures),
            Table(("UE", "served by", "demand (bit/s/Hz)", "rate (bit/s/Hz)"), list(ues)),
        ]


class UnmetError(InfeasibleError):
    """A scheme did not reach the goal's floor on service.

    >>> scenario = leoopt.random_scenario(n_satellites=2, n_ues=3)
    >>> try:
    ...     leoopt.solve(scenario, {}, "dd_g", goal={"min_service": 5})
    ... except leoopt.UnmetError as error:
    ...     print(round(error.result.min_normalized_rate, 1))
    1.6

    Parameters
    ----------
    message, service : what fell short, and the share of its demand that the least served UE got
    result : the best that was found, kept as the attribute `result`; None for a stored run
    """

    def __init__(
        self, message: str, result: Result | None = None, service: float | None = None
    ) -> None:
        super().__init__(message)
        self.result, self._service = result, service
