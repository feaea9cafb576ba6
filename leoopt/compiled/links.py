"""Link gains and the power model, in the form that kernels take."""

import math
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.model.channel import Channel
from leoopt.model.goal import Goal
from leoopt.model.hardware import chain_power_w, circuit_power_w
from leoopt.model.links import LinkGains
from leoopt.model.rate import NATS_PER_BIT


class Links(NamedTuple):
    """`LinkGains`, split into what a link's own UE wants and what no UE does.

    Attributes
    ----------
    gain : (n,), mean amplitude at the link's own UE; the baseband rule makes it real and positive
    leak_re, leak_im : (n, K), mean amplitude at the other UEs; zero at the link's own
    clutter : (n, K), all the unwanted power that the link causes on its own
    """

    satellite: Ints
    ue: Ints
    gain: Floats
    beta: Floats
    leak_re: Floats
    leak_im: Floats
    clutter: Floats

    @classmethod
    def of(cls, gains: LinkGains) -> "Links":
        """The same links, in the same order."""
        own = gains.ue[:, np.newaxis] == np.arange(gains.mean.shape[1])
        leak = np.where(own, 0, gains.mean)
        gain, clutter = np.abs(gains.mean[own]), gains.spread + np.abs(leak) ** 2
        parts = leak.real.copy(), leak.imag.copy()
        return cls(gains.satellite, gains.ue, gain, gains.beta, *parts, clutter)


class Budget(NamedTuple):
    """What the objective needs besides the links.

    Attributes
    ----------
    demands : (K,), in nat/s/Hz
    min_level, max_level : the service nu that the goal allows. The least power is the greatest
        efficiency at one fixed nu, and the greatest service is a floor that no plan reaches
    """

    demands: Floats
    max_power_w: float
    pa_efficiency: float
    idle_power_w: float
    chain_power_w: float
    min_level: float
    max_level: float

    @classmethod
    def of(cls, channel: Channel, goal: Goal | None = None) -> "Budget":
        """The demands and power model of a deployment, for the paper's goal unless one is given."""
        system, goal = channel.system, goal or Goal()
        # A little more, so that rounding cannot leave a plan under the floor.
        min_level = math.inf if goal.objective == "service" else goal.floor * (1 + 1e-9)
        return cls(
            demands=channel.scenario.demands * NATS_PER_BIT,
            max_power_w=system.max_power_w,
            pa_efficiency=system.pa_efficiency,
            idle_power_w=circuit_power_w(system, channel.scenario.n_satellites, 0),
            chain_power_w=chain_power_w(system),
            min_level=min_level,
            max_level=math.inf if goal.objective == "ee" else min_level,
        )
