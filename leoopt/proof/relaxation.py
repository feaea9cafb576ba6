"""The network without interference between streams, in which each UE has a cost of its own.

A UE with n links of summed strength H needs at least G_n(nu) / H watts of the amplifiers, where
G_n = gamma / (1 - c gamma / n), gamma is its SINR target and c its least ratio of
self-interference to signal.
"""

from dataclasses import dataclass

import numpy as np

from leoopt.compiled.table import Table
from leoopt.core.arrays import Floats, Ints
from leoopt.model.channel import Channel
from leoopt.model.rate import rate_at, sinr_for

UNREACHABLE = 1e200


@dataclass(frozen=True, eq=False)
class Relaxation:
    """What the bounds need to know of a table.

    Attributes
    ----------
    tariffs : (L,), one plus a multiplier on each satellite's power limit; any from 1 up is valid
    strength : by link, its SNR per watt drawn at that tariff; zero for an unused slot
    strongest : (L, K), the greatest strength in any configuration
    self_clutter : (K,), c
    row_w : by row, the chains' power less the multiplier's rebate; infinite if not offered
    max_level : no plan reaches a higher nu
    """

    tariffs: Floats
    strength: Floats
    strongest: Floats
    self_clutter: Floats
    row_w: Floats
    max_level: float


def relax(channel: Channel, table: Table, tariffs: Floats) -> Relaxation:
    """The relaxation of a table; of the array's physical limits, if the table is not complete."""
    rows, links, budget = table.rows, table.links, table.source.budget
    n_ues = len(budget.demands)
    if rows.complete:
        used = (np.arange(rows.width) < rows.n_links[:, np.newaxis]).ravel()
        index = np.flatnonzero(used)
        satellite, ue, signal = links.satellite[index], links.ue[index], links.gain[index] ** 2
        strength = np.zeros(len(used))
        strength[index] = signal / links.beta[index] * budget.pa_efficiency / tariffs[satellite]
        strongest, self_clutter = np.zeros(channel.visible.shape), np.full(n_ues, np.inf)
        np.maximum.at(strongest, (satellite, ue), strength[index])
        np.minimum.at(self_clutter, ue, links.clutter[index, ue] / signal)
        rebate_w = np.repeat(tariffs - 1, np.diff(rows.first)) * budget.max_power_w
        row_w = rows.n_chains.astype(np.float64) * budget.chain_power_w
        row_w -= (rows.n_links > 0) * rebate_w / budget.pa_efficiency
        row_w[rows.n_links < 0] = np.inf
    else:
        # A unit-norm precoder gains at most N_t, by Cauchy and Schwarz.
        tariffs, strength, row_w = np.ones_like(tariffs), np.zeros(0), np.zeros(0)
        gain = channel.mean_gain * channel.visible * channel.system.n_elements
        strongest = gain / channel.system.noise_w * budget.pa_efficiency
        # Whatever the precoder, a path's fading and phase error add this much to its signal.
        ratios = channel.random_gain / np.where(channel.visible, channel.mean_gain, 1)
        self_clutter = ratios.min(axis=0, where=channel.visible, initial=np.inf)

    at_full_power = strongest * tariffs[:, np.newaxis] * budget.max_power_w / budget.pa_efficiency
    loudest = np.sqrt(at_full_power).sum(axis=0) ** 2
    max_sinr = 1 / (1 / loudest + self_clutter / np.count_nonzero(strongest, axis=0))
    max_level = float(np.min(rate_at(max_sinr) / budget.demands))
    return Relaxation(tariffs, strength, strongest, self_clutter, row_w, max_level * (1 + 1e-9))


def need_below(levels: Floats, demands: Floats, self_clutter: Floats, n_links: Ints) -> Floats:
    """(K, N, levels): values whose linear interpolation stays below G_n between the levels.

    G_n is convex, so it lies above its tangents. Each cell takes one, and each level takes the
    lower of the two that meet there.
    """
    demand = demands[:, np.newaxis, np.newaxis]
    ratio = self_clutter[:, np.newaxis, np.newaxis] / n_links[:, np.newaxis]
    left, right = levels[:-1], levels[1:]
    reach = rate_at(1 / ratio) / demand
    reachable = left < reach
    # Touching at most a third of the way to the pole, and 0.5 nats on, keeps a tangent flat.
    offset = np.minimum(np.minimum((right - left) / 2, (reach - left) / 3), 0.5 / demand)
    offset = np.minimum(offset, left)
    while True:
        touch = np.where(reachable, left + offset, 0)
        sinr = sinr_for(touch * demand)
        room = np.maximum(1 - ratio * sinr, 1e-100)
        value, slope = sinr / room, demand * (1 + sinr) / room**2
        at_left, at_right = (
            np.where(left >= reach, UNREACHABLE, value + slope * (end - touch))
            for end in (left, right)
        )
        # Lifting a negative end to zero would lift the line above G_n, so touch nearer to it.
        if not (negative := reachable & (at_left < 0)).any():
            break
        offset = np.where(negative, offset / 2, offset)
    inner = np.minimum(at_right[..., :-1], at_left[..., 1:])
    need: Floats = np.concatenate([at_left[..., :1], inner, at_right[..., -1:]], axis=2)
    return need
