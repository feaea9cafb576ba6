"""The compiled twin of `model.links`. With amplitudes x, and in units of the noise, UE k has

received power          = (sum of gain[j] x[j] over k's links)^2,
interference plus noise = 1 + sum of interference[j, k] x[j]^2 over all links
                            + 2 Re(leak[i, k] conj(leak[j, k])) x[i] x[j] for each pair of
                              links i < j that carry the same stream.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined
from leoopt.compiled.simd import Vector, load, log_one_plus
from leoopt.core.arrays import Floats, Ints
from leoopt.model.links import LinkGains


class Links(NamedTuple):
    """`LinkGains`, split into what a link's own UE wants and what no UE does.

    Attributes
    ----------
    gain : (n,), mean amplitude at the link's own UE; the baseband rule makes it real and positive
    leak_re, leak_im : (n, K), mean amplitude at the other UEs; zero at the link's own
    interference : (n, K), all the unwanted power that the link causes on its own
    """

    satellite: Ints
    ue: Ints
    gain: Floats
    beta: Floats
    leak_re: Floats
    leak_im: Floats
    interference: Floats

    @classmethod
    def empty(cls, n_links: int, n_ues: int) -> "Links":
        """Room for kernels to write links to."""
        ends = np.zeros(n_links, dtype=np.int64), np.zeros(n_links, dtype=np.int64)
        by_ue = (np.zeros((n_links, n_ues)) for _ in range(3))
        return cls(*ends, np.zeros(n_links), np.zeros(n_links), *by_ue)

    @classmethod
    def of(cls, gains: LinkGains) -> "Links":
        """The same links, in the same order."""
        own = gains.ue[:, np.newaxis] == np.arange(gains.mean.shape[1])
        leak = np.where(own, 0, gains.mean)
        gain, interference = np.abs(gains.mean[own]), gains.spread + np.abs(leak) ** 2
        parts = leak.real.copy(), leak.imag.copy()
        return cls(gains.satellite, gains.ue, gain, gains.beta, *parts, interference)


@inlined
def rate_at(sinr: float) -> float:
    """The rate that a SINR carries, in nat/s/Hz."""
    return math.log1p(sinr)


@inlined
def sinr_for(rate: float) -> float:
    """The SINR that a rate needs."""
    return math.expm1(rate)


@inlined
def rate_curve(wanted: Vector, unwanted: Vector, weight: float) -> tuple[Vector, Vector, Vector]:
    """R = weight * rate where both powers grow in proportion to P, with P R' and -P^2 R''."""
    noisy, received = unwanted + 1, unwanted + wanted + 1
    inverse = 1 / (noisy * received)
    slope = weight * wanted * inverse
    curvature = slope * (unwanted * received + (unwanted + wanted) * noisy) * inverse
    return weight * log_one_plus(wanted * received * inverse), slope, curvature


@inlined
def shared_leak(links: Links, link: int, other: int, ue: int) -> Vector:
    """From UE `ue` on: Re(leak conj(leak)) of two links that carry the same stream."""
    real = load(links.leak_re, link, ue) * load(links.leak_re, other, ue)
    return real + load(links.leak_im, link, ue) * load(links.leak_im, other, ue)


@inlined
def interference_entry(links: Links, link: int, other: int, ue: int) -> Vector:
    """From UE `ue` on: the interference's factor of x[link] x[other], for links of one stream."""
    return (
        load(links.interference, link, ue) if link == other else shared_leak(links, link, other, ue)
    )
