"""Shows that one choice of links cannot reach an efficiency, with all its interference."""

import math

from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.links import Budget, Links
from leoopt.compiled.rate import sinr_for
from leoopt.core.arrays import Floats
from leoopt.power.uplink import Streams, cheapest_split


@inlined
def _margin(links: Links, streams: Streams, ue: int, rate: float) -> tuple[float, float]:
    """1 / gamma less the UE's least self-interference per unit of signal, and that least."""
    purity = 0.0
    for link in streams.link[ue, : streams.count[ue]]:
        purity += links.gain[link] ** 2 / links.clutter[link, ue]
    return 1 / sinr_for(rate) - 1 / purity, 1 / purity


@inner
def overloads(links: Links, budget: Budget, streams: Streams, left_w: Floats, level: float) -> bool:
    """True only if the power limits forbid this nu, even with no interference between streams."""
    left_w[:] = budget.max_power_w * (1 + 1e-9)
    # UEs with one link take what they must. Each other UE may then have all that is left.
    for shared in (False, True):
        for ue in range(len(streams.count)):
            if (streams.count[ue] > 1) != shared:
                continue
            margin, signal = _margin(links, streams, ue, level * budget.demands[ue])[0], 0.0
            for link in streams.link[ue, : streams.count[ue]]:
                satellite = links.satellite[link]
                spare_w = 0.0 if left_w[satellite] < 0 else left_w[satellite]  # a NaN stays
                signal += links.gain[link] * math.sqrt(spare_w / links.beta[link])
                if not shared:
                    left_w[satellite] -= links.beta[link] / (links.gain[link] ** 2 * margin)
            if signal * signal * margin < 1:
                return True
    return False


@inner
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
            margin, own = _margin(links, streams, ue, level * budget.demands[ue])
            if margin <= 0:
                return True
            cost = cheapest_split(links, streams, ue, prices, tariffs)
            prices[ue] = (cost - prices[ue] * own) / margin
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
