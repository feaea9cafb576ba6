"""The MMSE beamformer of one stream in the dual uplink, over its links' amplitudes x.

    minimise x' M x   subject to   gain . x = 1,   x >= 0,

where x' M x is the stream's radiated power times the multipliers tau, plus its interference at
each UE k times the uplink power lambda_k (see `power.duality`). One or two links have a closed
form, and more take the active-set method of Lawson and Hanson (1974).
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.linear import solve_definite
from leoopt.compiled.links import Links, shared_leak
from leoopt.compiled.simd import WIDTH, broadcast, load, reduce_add, store
from leoopt.core.arrays import Floats, Ints


class Streams(NamedTuple):
    """The chosen links, by the UE that they serve, and scratch space.

    Attributes
    ----------
    count : (K,), the links of each UE
    link : (K, L), their indices in a `Links`
    beamformer : (K, L), their amplitudes per unit of signal amplitude
    """

    count: Ints  # type: ignore[assignment]
    link: Ints
    beamformer: Floats
    covariance: Floats
    factors: Floats
    trial: Floats
    free: Ints

    def amplitudes(self, received: Floats) -> Floats:
        """(n,): of the chosen links, ordered by UE, where each UE has this useful power."""
        chosen = np.arange(self.link.shape[1]) < self.count[:, np.newaxis]
        amplitudes: Floats = (self.beamformer * np.sqrt(received)[:, np.newaxis])[chosen]
        return amplitudes


def empty_streams(n_satellites: int, n_ues: int) -> Streams:
    """Streams with no links yet."""
    return Streams(
        count=np.zeros(n_ues, dtype=np.int64),
        link=np.zeros((n_ues, n_satellites), dtype=np.int64),
        beamformer=np.zeros((n_ues, n_satellites)),
        covariance=np.zeros((n_satellites, n_satellites)),
        factors=np.zeros((n_satellites, n_satellites)),
        trial=np.zeros(n_satellites),
        free=np.zeros(n_satellites, dtype=np.int64),
    )


@inlined
def add_links(streams: Streams, links: Links, first: int, count: int) -> None:
    """Choose `count` consecutive links."""
    for link in range(first, first + count):
        ue = links.ue[link]
        streams.link[ue, streams.count[ue]] = link
        streams.count[ue] += 1


@kernel
def choose_all(streams: Streams, links: Links) -> None:
    """Choose every link."""
    add_links(streams, links, 0, len(links.ue))


@inlined
def link_cost(links: Links, link: int, uplink_w: Floats, multipliers: Floats) -> float:
    """What a watt on this link costs, if it is its stream's only one."""
    total = broadcast(0.0)
    for ue in range(0, len(uplink_w), WIDTH):
        total += load(uplink_w, 0, ue) * load(links.interference, link, ue)
    cost: float = links.beta[link] * multipliers[links.satellite[link]] + reduce_add(total)
    return cost


@inlined
def mmse_beamformer(
    links: Links, streams: Streams, stream: int, uplink_w: Floats, multipliers: Floats
) -> float:
    """Set the stream's beamformer, and return its cost per unit of signal."""
    count, covariance = streams.count[stream], streams.covariance
    if count == 1:
        link = streams.link[stream, 0]
        streams.beamformer[stream, 0] = amplitude = 1 / links.gain[link]
        single: float = link_cost(links, link, uplink_w, multipliers) * amplitude * amplitude
        return single
    for row in range(count):
        link = streams.link[stream, row]
        covariance[row, row] = link_cost(links, link, uplink_w, multipliers)
        for column in range(row):
            other, total = streams.link[stream, column], broadcast(0.0)
            for ue in range(0, len(uplink_w), WIDTH):
                total += load(uplink_w, 0, ue) * shared_leak(links, link, other, ue)
            covariance[row, column] = covariance[column, row] = reduce_add(total)
    if count == 2:
        one, two = links.gain[streams.link[stream, 0]], links.gain[streams.link[stream, 1]]
        first, second = (
            covariance[1, 1] * one - covariance[1, 0] * two,
            covariance[0, 0] * two - covariance[1, 0] * one,
        )
        if first > 0 and second > 0:
            scale: float = 1 / (one * first + two * second)
            streams.beamformer[stream, 0], streams.beamformer[stream, 1] = (
                first * scale,
                second * scale,
            )
            determinant: float = covariance[0, 0] * covariance[1, 1] - covariance[1, 0] ** 2
            return determinant * scale
    return _nonnegative_beamformer(links.gain, streams, stream)


@inner
def _nonnegative_beamformer(gains: Floats, streams: Streams, stream: int) -> float:
    """Minimise x' M x / 2 - gain . x over x >= 0, by Lawson and Hanson's active sets."""
    count, link, beamformer = (
        streams.count[stream],
        streams.link[stream],
        streams.beamformer[stream],
    )
    covariance, trial, free = streams.covariance, streams.trial, streams.free
    # Most often every link carries power, so start with all of them free.
    n_free = count
    for index in range(count):
        free[index] = index
        beamformer[index] = gains[link[index]] / covariance[index, index]
    for _ in range(10 * count):
        for row in range(n_free):
            trial[row] = gains[link[free[row]]]
            for column in range(row + 1):
                streams.factors[row, column] = covariance[free[row], free[column]]
        if not solve_definite(streams.factors, trial, n_free):
            return math.nan
        reach, blocking = 1.0, -1
        for row in range(n_free):
            now = beamformer[free[row]]
            if trial[row] < 0 and now <= reach * (now - trial[row]):
                reach, blocking = now / (now - trial[row]), row
        for row in range(n_free):
            beamformer[free[row]] += reach * (trial[row] - beamformer[free[row]])
        if blocking >= 0:
            n_free -= 1
            beamformer[free[blocking]] = 0.0
            free[blocking], free[n_free] = free[n_free], free[blocking]
            continue
        entering, most = -1, 1e-10
        for row in range(n_free, count):
            pull = 1.0
            for column in range(count):
                pull -= covariance[free[row], column] * beamformer[column] / gains[link[free[row]]]
            if pull > most:
                entering, most = row, pull
        if entering < 0:
            signal = 0.0
            for index in range(count):
                signal += gains[link[index]] * beamformer[index]
            for index in range(count):
                beamformer[index] /= signal
            return 1 / signal
        free[entering], free[n_free] = free[n_free], free[entering]
        n_free += 1
    return math.nan


@inlined
def stream_interference(links: Links, streams: Streams, stream: int, caused: Floats) -> float:
    """Write what one unit of the stream's signal adds to each D_k; return the watts it takes."""
    radiated_w = 0.0
    for row in range(streams.count[stream]):
        radiated_w += links.beta[streams.link[stream, row]] * streams.beamformer[stream, row] ** 2
    for ue in range(0, len(caused), WIDTH):
        total = broadcast(0.0)
        for row in range(streams.count[stream]):
            link, amplitude = streams.link[stream, row], streams.beamformer[stream, row]
            total += amplitude * amplitude * load(links.interference, link, ue)
            for column in range(row):
                weight = 2 * amplitude * streams.beamformer[stream, column]
                total += weight * shared_leak(links, link, streams.link[stream, column], ue)
        store(caused, 0, ue, total)
    return radiated_w
