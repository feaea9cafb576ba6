"""Student's t intervals for a mean and a paired ratio, and when `precision` finds them tight."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from leoopt.core.arrays import Floats

RISK = 0.05
# Two schemes within this share of each other count as tied.
TIE = 1e-3
# Instants of a real fleet resemble each other for hours, as its orbital planes drift overhead.
# With blocks of ten minutes, intervals over Starlink's orbits covered 80% of the time.
_BLOCK_H, _FEWEST_BLOCKS, _BLOCKS_TO_STOP = 3, 3, 6
BLOCKS_NOTE = (
    f"Instants resemble each other for hours, so intervals come from blocks of {_BLOCK_H} hours "
    f"or more, and there are none for less than {_FEWEST_BLOCKS * _BLOCK_H}."
)
PRECISION_NOTE = (
    f"Instants must span {_BLOCKS_TO_STOP**2 * _BLOCK_H // _FEWEST_BLOCKS} hours to be judged."
)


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


def block_means(values: Floats, times_s: ArrayLike) -> Floats:
    """Values that are about independent, and have the same mean: the method of batch means.

    Values with no time are that already. Those at instants are joined into blocks of equal length.
    Each result is the mean plus its block's summed residuals, scaled so that blocks with more runs
    weigh more (Liang and Zeger, 1986). Too short a span gives one value, and so no interval.
    """
    times = np.asarray(times_s, np.float64)
    if len(instants := np.unique(times)) < 2 or np.isnan(instants[-1]):
        return values
    span_s = instants[-1] - instants[0] + np.diff(instants).min()
    # Both the length and the number grow with the square root of the span, as is usual.
    n_blocks = int(math.sqrt(_FEWEST_BLOCKS * span_s / (3600 * _BLOCK_H)))
    _, blocks = np.unique((times - instants[0]) * n_blocks // span_s, return_inverse=True)
    sums = np.bincount(blocks, values - values.mean())
    if len(sums) < _FEWEST_BLOCKS:
        return np.array([values.mean()])
    means: Floats = values.mean() + sums * len(sums) / len(values)
    return means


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


def change_of_means(top: Floats, bottom: Floats) -> Estimate:
    """The rise from one mean to the other, as a share of the size of the one, whatever its sign."""
    value, low, high = (ratio - 1 for ratio in ratio_of_means(top, bottom))
    return Estimate(value, low, high) if bottom.mean() >= 0 else Estimate(-value, -high, -low)


_FEWEST = 20
# Calm deployments do not rule out a rare one on which schemes part. A point that stopped on them
# would have too narrow an interval, so the rule allows for this many, each off by the whole mean.
_UNSEEN = 2


def first_count(precision: float) -> int:
    """The deployments that every point starts with. Far fewer could never be enough.

    A point is judged only at fixed counts, so the order in which runs end does not matter.
    """
    return max(_FEWEST, math.ceil(1.25 * _UNSEEN / precision))


def next_count(n_deployments: int) -> int:
    """How many deployments a point gets if this many were too few."""
    return n_deployments + n_deployments // 2


def is_precise(values: Sequence[Floats], precision: float, times_s: ArrayLike = ()) -> bool:
    """Whether each ratio of two schemes' means, or a lone mean, is known to within that share.

    `values` has each scheme's objective, on the same deployments, which may have times.
    """
    if not values:
        return False
    count, values = len(values[0]), [block_means(own, times_s) for own in values]
    if len(values[0]) < min(count, _BLOCKS_TO_STOP):  # a few blocks may agree by luck
        return False
    ratios = [ratio_of_means(*pair) for pair in itertools.permutations(values, 2)]
    return all(
        value > 0
        and math.hypot(max(high - value, value - low) / value, _UNSEEN / count) <= precision
        for value, low, high in ratios or [mean_of(values[0])]
    )
