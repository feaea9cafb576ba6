"""The rule by which `precision` decides how many deployments a point gets.

A point is judged only at fixed counts, and only on its first deployments. So the outcome does not
depend on the order in which runs end, nor on what else is stored.
"""

import itertools
import math
from collections.abc import Sequence

from leoopt.core.arrays import Floats

from .intervals import mean_of, ratio_of_means

_FEWEST = 20
# Calm deployments do not rule out a rare one on which schemes part. A point that stopped on them
# would have too narrow an interval, so the rule allows for this many, each off by the whole mean.
_UNSEEN = 2


def first_count(precision: float) -> int:
    """The deployments that every point starts with. Far fewer could never be enough."""
    return max(_FEWEST, math.ceil(1.25 * _UNSEEN / precision))


def next_count(n_deployments: int) -> int:
    """How many deployments a point gets if this many were too few."""
    return n_deployments + n_deployments // 2


def is_precise(values: Sequence[Floats], precision: float) -> bool:
    """Whether each ratio of two schemes' means, or a lone mean, is known to within that share.

    `values` has each scheme's objective, on the same deployments.
    """
    if not values:
        return False
    ratios = [ratio_of_means(*pair) for pair in itertools.permutations(values, 2)]
    return all(
        value > 0
        and math.hypot(max(high - value, value - low) / value, _UNSEEN / len(values[0]))
        <= precision
        for value, low, high in ratios or [mean_of(values[0])]
    )
