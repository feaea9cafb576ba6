"""What the exact power solver works in, and leaves behind."""

from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.power.uplink import Streams, empty_streams


class PowerState(NamedTuple):
    """The chosen links and, after a solve, their optimum with its multipliers.

    Link i of stream k has the amplitude `streams.split[k, i] * sqrt(signals[k])`.

    Attributes
    ----------
    level : (1,), nu, the share of its demand that every UE gets
    signals : (K,), each UE's useful power, in units of the noise
    prices : (K,), the radiated watts that one more unit of disturbance at a UE would cost
    tariffs : (L,), one plus the multiplier of each satellite's power limit
    """

    streams: Streams
    level: Floats
    signals: Floats
    prices: Floats
    tariffs: Floats
    loads_w: Floats
    coupling: Floats
    factors: Floats
    by_ue: Floats


def empty_state(n_satellites: int, n_ues: int) -> PowerState:
    """A state with no links chosen."""
    return PowerState(
        streams=empty_streams(n_satellites, n_ues),
        level=np.zeros(1),
        signals=np.zeros(n_ues),
        prices=np.zeros(n_ues),
        tariffs=np.ones(n_satellites),
        loads_w=np.zeros(n_satellites),
        coupling=np.zeros((n_ues, n_ues)),
        factors=np.zeros((n_ues, n_ues)),
        by_ue=np.zeros((5, n_ues)),
    )
