"""Student's t intervals over deployments, for a mean and for a paired ratio of means."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from leoopt.core.arrays import Floats

RISK = 0.05
# Two schemes within this share of each other count as tied.
TIE = 1e-3


class Estimate(NamedTuple):
    """A value and its interval, whose ends are infinite where the data do not bound it."""

    value: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def is_bounded(self) -> bool:
        """Whether there is an interval."""
        return math.isfinite(self.low) and math.isfinite(self.high)

    def as_change(self) -> "Estimate":
        """A ratio as a change in percent."""
        return Estimate(*(100 * (ratio - 1) for ratio in self))

    def text(self, style: str, unit: str = "") -> str:
        """As in "+5.0% (+3.1% to +6.9%)"."""
        value, low, high = (f"{number:{style}}{unit}" for number in self)
        return f"{value} ({low} to {high})" if self.is_bounded else f"{value} (no interval)"


def t_quantile(count: Any, risk: float = RISK) -> Any:
    """The standard errors in half of a two-sided interval. NaN for fewer than two values."""
    return special.stdtrit(count - 1.0, 1 - risk / 2)


def mean_of(values: Floats, risk: float = RISK) -> Estimate:
    """The mean of at least one value."""
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return Estimate(mean)
    half = float(t_quantile(count, risk) * values.std(ddof=1)) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half)


def ratio_of_means(top: Floats, bottom: Floats, risk: float = RISK) -> Estimate:
    """Fieller's interval: each r for which a paired t-test accepts mean(top - r bottom) = 0."""
    count, base = len(top), float(bottom.mean())
    ratio = float(top.mean()) / base if base else math.nan
    if count < 2 or not base:
        return Estimate(ratio)
    # Solved for the shift from the ratio, as schemes that nearly tie would lose every digit.
    scale = float(t_quantile(count, risk)) ** 2 / count
    (rest, shared), (_, spread) = (scale * np.cov(top - ratio * bottom, bottom)).tolist()
    if (leading := base**2 - spread) <= 0:
        return Estimate(ratio)
    root = math.sqrt(shared**2 + leading * rest)
    return Estimate(ratio, ratio - (shared + root) / leading, ratio - (shared - root) / leading)
