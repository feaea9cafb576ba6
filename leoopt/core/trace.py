"""The record of how a search converged."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TraceEntry:
    """One iteration of one stage, in the objective that the scheme designs for.

    Attributes
    ----------
    stage : 1 chooses links, 2 sets powers, 3 refines both, 4 proves, 5 aims chains, 6 adds slots
    iteration : from 1 within its stage; Stage 2 also has its starting point, as 0
    best : the best value so far; None until a sample has served every UE
    elite_q1, elite_median, elite_q3 : over those of a round's elite that serve every UE
    """

    stage: int
    iteration: int
    best: float | None
    elite_q1: float | None = None
    elite_median: float | None = None
    elite_q3: float | None = None
