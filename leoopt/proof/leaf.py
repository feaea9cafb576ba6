"""Shows that one choice of links cannot reach an efficiency, with all its interference."""

import math

from leoopt.arrays import Floats
from leoopt.kernels import kernel
from leoopt.model.links import Budget, Links
from leoopt.power.uplink import Streams, cheapest_split


@kernel
def cannot_reach(
    links: Links,
    budget: Budget,
    streams: Streams,
    prices: Floats,
    tariffs: Floats,
    circuit_w: float,
    limits_w: tuple[float, float],
    efficiency: float,
    levels: tuple[float, float],
    max_sweeps: int,
) -> bool:
    """True only if no nu within `levels` gives more than `efficiency`; False proves nothing.

    The uplink prices, iterated up from zero, bound the least power from below at every step. An
    efficiency f needs nu >= f P_tot(nu), so each bound pushes nu up, until it leaves the range.
    `limits_w` is the sum of the active satellites' power limits, plain and times their tariffs.
    """
    level, last_w = max(levels[0], efficiency * circuit_w), -1.0
    prices[:] = 0.0
    for _ in range(max_sweeps):
        if level > levels[1]:
            return True
        priced_w = 0.0
        for ue in range(len(prices)):
            # The part of the cost that rises with the UE's own price is solved for at once.
            purity = 0.0
            for link in streams.link[ue, : streams.count[ue]]:
                purity += links.gain[link] ** 2 / links.clutter[link, ue]
            margin = 1 / math.expm1(level * budget.demands[ue]) - 1 / purity
            if margin <= 0:
                return True
            cost = cheapest_split(links, streams, ue, prices, tariffs)
            prices[ue] = (cost - prices[ue] / purity) / margin
            priced_w += prices[ue]
        if priced_w > limits_w[1]:
            return True
        radiated_w = priced_w - (limits_w[1] - limits_w[0])
        needed = efficiency * (circuit_w + radiated_w / budget.pa_efficiency)
        if needed > level:
            level = needed
        elif not priced_w > last_w * (1 + 1e-12):
            return False
        last_w = priced_w
    return False
