"""The virtual uplink: the best split of one stream over its links, at given prices.

Let disturbing UE k cost `prices[k]` watts per unit, and a watt on satellite l cost
`tariffs[l]`. A stream sent with amplitudes x then costs x' M x, where M holds its own radiated
power and its disturbance of every UE. Its cost per unit of signal is the least x' M x with
gain . x = 1 and x >= 0.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner, kernel
from leoopt.compiled.lanes import WIDTH, lane_sum, load, repeated, store
from leoopt.compiled.linear import solve_definite
from leoopt.compiled.links import Links
from leoopt.compiled.rate import shared_leak
from leoopt.core.arrays import Floats, Ints


class Streams(NamedTuple):
    """The chosen links, by the UE that they serve, and scratch space for splitting.

    Attributes
    ----------
    count : (K,), the links of each UE
    link : (K, L), their indices in a `Links`
    split : (K, L), their amplitudes per unit of signal amplitude
    """

    count: Ints  # type: ignore[assignment]
    link: Ints
    split: Floats
    form: Floats
    factors: Floats
    trial: Floats
    free: Ints


def empty_streams(n_satellites: int, n_ues: int) -> Streams:
    """Streams with no links yet."""
    return Streams(
        count=np.zeros(n_ues, dtype=np.int64),
        link=np.zeros((n_ues, n_satellites), dtype=np.int64),
        split=np.zeros((n_ues, n_satellites)),
        form=np.zeros((n_satellites, n_satellites)),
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
def link_cost(links: Links, link: int, prices: Floats, tariffs: Floats) -> float:
    """What a watt on this link costs, if it is its stream's only one."""
    disturbance = repeated(0.0)
    for ue in range(0, len(prices), WIDTH):
        disturbance += load(prices, 0, ue) * load(links.clutter, link, ue)
    cost: float = links.beta[link] * tariffs[links.satellite[link]] + lane_sum(disturbance)
    return cost


@inlined
def cheapest_split(
    links: Links, streams: Streams, stream: int, prices: Floats, tariffs: Floats
) -> float:
    """Set the stream's split, and return its cost per unit of signal."""
    count, form = streams.count[stream], streams.form
    if count == 1:
        link = streams.link[stream, 0]
        streams.split[stream, 0] = amplitude = 1 / links.gain[link]
        single: float = link_cost(links, link, prices, tariffs) * amplitude * amplitude
        return single
    for row in range(count):
        link = streams.link[stream, row]
        form[row, row] = link_cost(links, link, prices, tariffs)
        for column in range(row):
            other, total = streams.link[stream, column], repeated(0.0)
            for ue in range(0, len(prices), WIDTH):
                total += load(prices, 0, ue) * shared_leak(links, link, other, ue)
            form[row, column] = form[column, row] = lane_sum(total)
    if count == 2:
        one, two = links.gain[streams.link[stream, 0]], links.gain[streams.link[stream, 1]]
        first, second = form[1, 1] * one - form[1, 0] * two, form[0, 0] * two - form[1, 0] * one
        if first > 0 and second > 0:
            scale: float = 1 / (one * first + two * second)
            streams.split[stream, 0], streams.split[stream, 1] = first * scale, second * scale
            determinant: float = form[0, 0] * form[1, 1] - form[1, 0] ** 2
            return determinant * scale
    return _nonnegative_split(links.gain, streams, stream)


@inner
def _nonnegative_split(gains: Floats, streams: Streams, stream: int) -> float:
    """Minimise x' M x / 2 - gain . x over x >= 0, by Lawson and Hanson's active sets."""
    count, link, split = streams.count[stream], streams.link[stream], streams.split[stream]
    form, trial, free = streams.form, streams.trial, streams.free
    # Most often every link carries power, so start with all of them free.
    n_free = count
    for index in range(count):
        free[index] = index
        split[index] = gains[link[index]] / form[index, index]
    for _ in range(10 * count):
        for row in range(n_free):
            trial[row] = gains[link[free[row]]]
            for column in range(row + 1):
                streams.factors[row, column] = form[free[row], free[column]]
        if not solve_definite(streams.factors, trial, n_free):
            return math.nan
        reach, blocking = 1.0, -1
        for row in range(n_free):
            now = split[free[row]]
            if trial[row] < 0 and now <= reach * (now - trial[row]):
                reach, blocking = now / (now - trial[row]), row
        for row in range(n_free):
            split[free[row]] += reach * (trial[row] - split[free[row]])
        if blocking >= 0:
            n_free -= 1
            split[free[blocking]] = 0.0
            free[blocking], free[n_free] = free[n_free], free[blocking]
            continue
        keenest, most = -1, 1e-10
        for row in range(n_free, count):
            pull = 1.0
            for column in range(count):
                pull -= form[free[row], column] * split[column] / gains[link[free[row]]]
            if pull > most:
                keenest, most = row, pull
        if keenest < 0:
            signal = 0.0
            for index in range(count):
                signal += gains[link[index]] * split[index]
            for index in range(count):
                split[index] /= signal
            return 1 / signal
        free[keenest], free[n_free] = free[n_free], free[keenest]
        n_free += 1
    return math.nan


@inlined
def stream_disturbance(links: Links, streams: Streams, stream: int, caused: Floats) -> float:
    """Write what one unit of the stream's signal adds to each D_k; return the watts it takes."""
    radiated_w = 0.0
    for row in range(streams.count[stream]):
        radiated_w += links.beta[streams.link[stream, row]] * streams.split[stream, row] ** 2
    for ue in range(0, len(caused), WIDTH):
        total = repeated(0.0)
        for row in range(streams.count[stream]):
            link, amplitude = streams.link[stream, row], streams.split[stream, row]
            total += amplitude * amplitude * load(links.clutter, link, ue)
            for column in range(row):
                weight = 2 * amplitude * streams.split[stream, column]
                total += weight * shared_leak(links, link, streams.link[stream, column], ue)
        store(caused, 0, ue, total)
    return radiated_w
