"""From link gains to rates (Eq. 58, which is Eq. 14 without phase error).

Link j is sent with the amplitude x_j = sqrt(p_j). Inside the package, rates are in nat/s/Hz.
"""

import math
from typing import TypeVar, cast

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.model.links import LinkGains

Numbers = TypeVar("Numbers", float, Floats)

NATS_PER_BIT = math.log(2)


def rates_nats(gains: LinkGains, amplitudes: Floats) -> Floats:
    """(K,): each UE's rate."""
    own = np.eye(gains.mean.shape[1], dtype=np.bool_)
    # [u, k]: the links of stream u add up coherently at UE k.
    coherent = np.abs((own[:, gains.ue] * amplitudes) @ gains.mean) ** 2
    signal, interference = coherent[own], coherent.sum(axis=0, where=~own)
    sinr: Floats = signal / (interference + amplitudes**2 @ gains.spread + 1)
    return rate_at(sinr)


def rate_at(sinr: Numbers) -> Numbers:
    """The rate that a SINR carries."""
    return cast(Numbers, np.log1p(sinr))


def sinr_for(rate: Numbers) -> Numbers:
    """The SINR that a rate needs."""
    return cast(Numbers, np.expm1(rate))
