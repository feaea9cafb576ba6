"""From paired comparisons to a verdict."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd

from ...compare.intervals import RISK, TIE, Estimate, mean_of, ratio_of_means
from ...core.text import counted

HOLDS, DOES_NOT_HOLD, TIED, INCONCLUSIVE = "holds", "does not hold", "tie", "inconclusive"
_SIDES = "for", "against", "tied", "undecided", "without runs"
_FOR, _AGAINST, _LEVEL, _OPEN, _MISSING = _SIDES


@dataclass(frozen=True)
class Check:
    """One comparison: the claim puts a quantity above a threshold, or with `sign` -1 below it.

    Attributes
    ----------
    estimate : the quantity with its interval at a given risk. None where the runs are missing
    count : the deployments behind it
    tie : how near to the threshold the quantity counts as equal to it
    """

    label: str
    estimate: Callable[[float], Estimate] | None
    count: int
    style: str
    unit: str
    threshold: float = 0.0
    sign: int = 1
    tie: float = 0.0
    can_refute: bool = True

    def at(self, risk: float) -> Estimate:
        """The quantity. Without runs, nothing is known of it."""
        return self.estimate(risk) if self.estimate else Estimate(math.nan)

    def lead(self, risk: float) -> Estimate:
        """How far the quantity lies on the claim's side of the threshold."""
        value, *ends = (self.sign * (number - self.threshold) for number in self.at(risk))
        return Estimate(value, min(ends), max(ends))

    def side(self, shared_risk: float) -> str:
        """Whether it is for the claim, against it, tied or undecided."""
        if self.estimate is None:
            return _MISSING
        if self.lead(RISK).low > self.tie:
            return _FOR
        _, low, high = self.lead(shared_risk)
        if self.can_refute and high <= self.tie:
            return _AGAINST if high < -self.tie else _LEVEL if low >= -self.tie else _OPEN
        return _OPEN

    def text(self, risk: float) -> str:
        """The quantity, its interval and what the claim needs of it."""
        value, low, high = (f"{number:{self.style}}{self.unit}" for number in self.at(risk))
        level = f"{100 * (1 - risk):.4g}%"
        bounded = self.at(risk).is_bounded
        interval = f"{level} interval {low} to {high}" if bounded else f"no {level} interval"
        needed = f"{self.threshold + self.sign * self.tie:+.3g}{self.unit}"
        side = "above" if self.sign > 0 else "below"
        found = f"{value} ({interval}) on {counted(self.count, 'deployment')}"
        return f"{self.label}, {found}, where the claim needs {side} {needed}"


class Finding(NamedTuple):
    """A claim, judged. `basis` says on which runs, and `figure` is the stem of its files."""

    statement: str
    rule: str
    verdict: str
    evidence: str
    basis: str
    figure: str
    is_ours: bool


@dataclass(frozen=True)
class Ratio:
    """Makes checks on the ratio of two means over the same deployments, as a change in percent."""

    label: str
    top: pd.Series
    bottom: pd.Series

    def _check(self, ratio: float, sign: int, tie: float = 0.0) -> Check:
        top, bottom = (side.to_numpy(float) for side in self.top.align(self.bottom, join="inner"))

        def change(risk: float) -> Estimate:
            return ratio_of_means(top, bottom, risk).as_change()

        estimate = change if len(top) else None
        return Check(
            self.label, estimate, len(top), "+.2f", "%", 100 * (ratio - 1), sign, 100 * tie
        )

    def above_one(self) -> Check:
        """The top is higher, by more than a tie."""
        return self._check(1, 1, TIE)

    def at_least(self, ratio: float) -> Check:
        """The ratio is no less than this."""
        return self._check(ratio, 1)

    def at_most(self, ratio: float) -> Check:
        """The ratio is no more than this."""
        return self._check(ratio, -1)


def signed(label: str, values: pd.Series, unit: str, sign: int = 1, tie: float = 0.0) -> Check:
    """The mean of some values has this sign, and is further from zero than `tie`."""
    numbers = values.dropna().to_numpy(float)
    estimate = partial(mean_of, numbers) if len(numbers) else None
    return Check(label, estimate, len(numbers), "+.3g", f" {unit}", sign=sign, tie=tie)


def judge(checks: Iterable[Check]) -> tuple[str, str]:
    """The verdict, and the comparison and interval that decided it.

    To hold, every check must pass, so each may take the whole risk. One is enough to refute or to
    tie, so there the risk is shared out among them (Bonferroni).
    """
    checks = list(checks)
    if not any(check.estimate for check in checks):
        return INCONCLUSIVE, "The results lack the runs that it needs."
    shared_risk = RISK / len(checks)
    sides = [check.side(shared_risk) for check in checks]
    counts = Counter(sides)
    deciding = next(side for side in (_AGAINST, _LEVEL, _OPEN, _FOR) if counts[side])
    verdict = {_AGAINST: DOES_NOT_HOLD, _LEVEL: TIED}.get(deciding, INCONCLUSIVE)
    weakest = min(
        (check for check, side in zip(checks, sides, strict=True) if side == deciding),
        key=_strength,
    )
    # An undecided comparison shows the interval that kept it from the side that it leans to.
    leans_for = weakest.lead(RISK).value > weakest.tie or not weakest.can_refute
    tally = ", ".join(f"{counts[side]} {side}" for side in _SIDES if counts[side])
    shown = weakest.text(RISK if leans_for else shared_risk)
    evidence = f"Comparisons: {tally}. Least favourable: {shown}."
    return HOLDS if counts[_FOR] == len(checks) else verdict, evidence


def _strength(check: Check) -> float:
    """The lead over what the claim needs, in half widths of its interval."""
    value, low, high = check.lead(RISK)
    lead, half = value - check.tie, (high - low) / 2
    if math.isinf(half):
        return lead
    return lead / half if half else math.copysign(math.inf, lead or -1)
