"""The compiled twin of `leoopt.model.rate`, on `Links`. With amplitudes x and sums over links j:

signal of UE k       = (sum of gain[j] x[j] over k's links)^2
disturbance of UE k  = 1 + sum of clutter[j, k] x[j]^2
                         + 2 Re(leak[i, k] conj(leak[j, k])) x[i] x[j] for each pair of
                           links i < j that carry the same stream
"""

import math

from leoopt.compiled.jit import inlined
from leoopt.compiled.lanes import Lanes, load, log_one_plus
from leoopt.compiled.links import Links


@inlined
def rate_at(sinr: float) -> float:
    """The rate that a SINR carries, in nat/s/Hz."""
    return math.log1p(sinr)


@inlined
def sinr_for(rate: float) -> float:
    """The SINR that a rate needs."""
    return math.expm1(rate)


@inlined
def rate_curve(wanted: Lanes, unwanted: Lanes, weight: float) -> tuple[Lanes, Lanes, Lanes]:
    """R = weight * rate where both powers grow in proportion to P, with P R' and -P^2 R''."""
    disturbance, received = unwanted + 1, unwanted + wanted + 1
    inverse = 1 / (disturbance * received)
    slope = weight * wanted * inverse
    bend = slope * (unwanted * received + (unwanted + wanted) * disturbance) * inverse
    return weight * log_one_plus(wanted * received * inverse), slope, bend


@inlined
def shared_leak(links: Links, link: int, other: int, ue: int) -> Lanes:
    """From UE `ue` on: Re(leak conj(leak)) of two links that carry the same stream."""
    real = load(links.leak_re, link, ue) * load(links.leak_re, other, ue)
    return real + load(links.leak_im, link, ue) * load(links.leak_im, other, ue)


@inlined
def disturbance_entry(links: Links, link: int, other: int, ue: int) -> Lanes:
    """From UE `ue` on: the disturbance's factor of x[link] x[other], for links of one stream."""
    return load(links.clutter, link, ue) if link == other else shared_leak(links, link, other, ue)
