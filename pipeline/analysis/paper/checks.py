"""From paired comparisons to a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from leoopt.core.arrays import Floats
from pipeline.analysis.exhibits.tables import TIE
from pipeline.compare.intervals import RISK, mean_of, ratio_of_means

HOLDS, DOES_NOT_HOLD, INCONCLUSIVE = "holds", "does not hold", "inconclusive"


class Check(NamedTuple):
    """One comparison, with a value for each deployment.

    Attributes
    ----------
    support : supports the claim if its mean is surely above zero
    refutation : contradicts the claim if its mean is surely below zero
    """

    label: str
    shown: str
    support: Floats
    refutation: Floats


class Finding(NamedTuple):
    """A claim, judged. `basis` says on which runs, and `figure` is the stem of its files."""

    statement: str
    rule: str
    verdict: str
    evidence: str
    basis: str
    figure: str


@dataclass(frozen=True)
class Ratio:
    """Makes checks on the ratio of two means over the same deployments."""

    label: str
    top: pd.Series
    bottom: pd.Series

    def _check(self, sign: int, to_support: float, to_refute: float) -> Check:
        top, bottom = (side.to_numpy(float) for side in self.top.align(self.bottom, join="inner"))
        shown = ratio_of_means(top, bottom).as_change().text("+.1f", "%") if len(top) else ""
        margins = (sign * (top - ratio * bottom) for ratio in (to_support, to_refute))
        return Check(self.label, shown, *margins)

    def above_one(self) -> Check:
        """A tie neither supports nor contradicts this."""
        return self._check(1, 1 + TIE, 1 - TIE)

    def at_least(self, ratio: float) -> Check:
        """The ratio is no less than this."""
        return self._check(1, ratio, ratio)

    def at_most(self, ratio: float) -> Check:
        """The ratio is no more than this."""
        return self._check(-1, ratio, ratio)


def signed(label: str, values: pd.Series, unit: str, sign: int = 1) -> Check:
    """The mean of some values has this sign."""
    numbers = values.dropna().to_numpy(float)
    shown = mean_of(numbers).text("+.3g") + f" {unit}" if len(numbers) else ""
    return Check(label, shown, sign * numbers, sign * numbers)


def judge(checks: Iterable[Check]) -> tuple[str, str]:
    """The verdict and its evidence.

    To hold, every check must pass, so each may take the whole risk. One is enough to refute, so
    there the risk is shared out among them (Bonferroni).
    """
    checks = list(checks)
    known = [check for check in checks if len(check.support)]
    if not known:
        return INCONCLUSIVE, "The results lack the runs that it needs."
    supporting = [check for check in known if mean_of(check.support).low > 0]
    refuting = [c for c in known if mean_of(c.refutation, RISK / len(checks)).high < 0]
    verdict = HOLDS if len(supporting) == len(checks) else INCONCLUSIVE
    counts = {
        "for": len(supporting),
        "against": len(refuting),
        "undecided": len(known) - len(supporting) - len(refuting),
        "without runs": len(checks) - len(known),
    }
    tally = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
    weakest = min(refuting or known, key=_strength)
    evidence = f"Comparisons: {tally}. Least favourable: {weakest.label}, {weakest.shown}."
    return DOES_NOT_HOLD if refuting else verdict, evidence


def _strength(check: Check) -> float:
    """The mean in half widths of its interval."""
    mean = mean_of(check.support)
    half = mean.high - mean.value
    if math.isinf(half):
        return mean.value
    return mean.value / half if half else math.copysign(math.inf, mean.value or -1)
