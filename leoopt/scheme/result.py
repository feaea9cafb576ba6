"""What a scheme returns."""

from dataclasses import dataclass

from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.core.trace import TraceEntry
from leoopt.model.evaluate import Evaluation
from leoopt.model.precoding import Precoder, plan_precoders
from leoopt.scenario.base import Scenario

# `ee` counts as proven optimal within this share of `upper_bound`.
PROOF_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Result(Evaluation):
    """A scheme's plan, with every figure of `Evaluation` computed from that plan.

    Attributes
    ----------
    candidates_repaired : whether the paper's candidate sets had to be widened; None for a
        scheme that does not use them
    upper_bound : `exhaustive` only, a bound on the `ee` of any plan, in 1/W
    runtime_s, stage1_s, stage2_s : wall-clock times, without compilation
    """

    scenario: Scenario
    system: System
    scheme: str
    plan: Plan
    trace: tuple[TraceEntry, ...]
    candidates_repaired: bool | None
    upper_bound: float | None
    runtime_s: float
    stage1_s: float
    stage2_s: float

    @property
    def proven(self) -> bool | None:
        """Whether `ee` is within 0.1% of `upper_bound`; None where there is no bound."""
        if self.upper_bound is None:
            return None
        return self.ee >= self.upper_bound * (1 - PROOF_GAP)

    def precoders(self) -> list[Precoder]:
        """Each satellite's RF and baseband precoders."""
        return plan_precoders(self.scenario, self.system, self.plan)
