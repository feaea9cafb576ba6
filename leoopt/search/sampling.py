"""Draws samples from independent categorical distributions (Eq. 32), by Walker's alias method.

Any sample of a batch can be drawn again from the batch's key and its index alone, so workers
send back no samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leoopt.compiled.jit import count_bits, inlined, kernel, leading_bits, uniform
from leoopt.core.arrays import Floats, Ints


class Sampler(NamedTuple):
    """Variable v has the entries first[v] to first[v + 1] - 1.

    An entry, picked uniformly, stands with probability `keep` and else gives way to `alias`.
    `guide[v, i]` is a short cut: the value of every draw whose leading bits are i, or -1 if these
    differ.
    """

    first: Ints
    keep: NDArray[np.float32]
    alias: NDArray[np.int32]
    guide: NDArray[np.int16]


def make_sampler(first: Ints, probabilities: Floats, n_samples: int) -> Sampler:
    """A sampler for about `n_samples` of the distributions that lie end to end."""
    size, largest = len(probabilities), int(np.diff(first).max())
    keep, alias = np.ones(size, dtype=np.float32), np.empty(size, dtype=np.int32)
    # Long enough to answer most draws, but quick to fill and small enough for the cache.
    guide_bits = min(128 * largest, n_samples // 32 + 1, 2**13).bit_length()
    sampler = Sampler(first, keep, alias, np.empty((len(first) - 1, 2**guide_bits), dtype=np.int16))
    _pair_entries(sampler, probabilities, np.empty(largest), np.empty(largest, dtype=np.int32))
    _fill_guide(sampler)
    return read_only(sampler)


def read_only(sampler: Sampler) -> Sampler:
    """The form in which arrays come back from Ray, so that numba compiles just one version."""
    views = [array.view() for array in sampler]
    for view in views:
        view.flags.writeable = False
    return Sampler(*views)  # type: ignore[arg-type]


@kernel
def _pair_entries(
    sampler: Sampler, probabilities: Floats, mass: Floats, stack: NDArray[np.int32]
) -> None:
    for variable in range(len(sampler.first) - 1):
        first = sampler.first[variable]
        size = sampler.first[variable + 1] - first
        # Light entries stack up from the left, and heavy ones from the right.
        light, heavy = 0, size
        for entry in range(size):
            mass[entry] = probabilities[first + entry] * size
            sampler.alias[first + entry] = entry
            if mass[entry] < 1:
                stack[light] = entry
                light += 1
            else:
                heavy -= 1
                stack[heavy] = entry
        while light > 0 and heavy < size:
            light -= 1
            small, large = stack[light], stack[heavy]
            sampler.keep[first + small], sampler.alias[first + small] = mass[small], large
            mass[large] -= 1 - mass[small]
            if mass[large] < 1:
                heavy += 1
                stack[light] = large
                light += 1


@inlined
def _choice(sampler: Sampler, variable: int, share: float) -> tuple[int, int]:
    """The entry that a uniform number picks, and the value that it draws."""
    first = sampler.first[variable]
    position = share * (sampler.first[variable + 1] - first)
    entry = int(position)
    stands = position - entry < sampler.keep[first + entry]
    return entry, entry if stands else sampler.alias[first + entry]


@kernel
def _fill_guide(sampler: Sampler) -> None:
    width = 1 / sampler.guide.shape[1]
    for variable, guide in enumerate(sampler.guide):
        for leading in range(len(guide)):
            entry, value = _choice(sampler, variable, leading * width)
            last = _choice(sampler, variable, (leading + 1) * width - 2.0**-53)
            guide[leading] = value if last == (entry, value) and value < 2**15 else -1


@inlined
def _value(sampler: Sampler, variable: int, n_bits: int, key: np.uint64, sample: int) -> int:
    counter = sample * len(sampler.guide) + variable
    value = int(sampler.guide[variable, leading_bits(key, counter, n_bits)])
    return value if value >= 0 else _choice(sampler, variable, uniform(key, counter))[1]


def draw(sampler: Sampler, key: np.uint64, start: int, count: int) -> Ints:
    """(count, V): the samples of batch `key` from index `start` on."""
    columns = np.empty((len(sampler.guide), count), dtype=np.int64)
    _draw(sampler, key, start, columns)
    return columns.T


@kernel
def _draw(sampler: Sampler, key: np.uint64, start: int, columns: Ints) -> None:
    n_bits = count_bits(sampler.guide.shape[1] - 1)
    for variable in range(len(columns)):
        for sample in range(columns.shape[1]):
            columns[variable, sample] = _value(sampler, variable, n_bits, key, start + sample)


@kernel
def add_draws(
    sampler: Sampler, key: np.uint64, indices: Ints, weight: float, totals: Floats
) -> None:
    """Add `weight` to the entries that the given samples of batch `key` chose."""
    n_bits = count_bits(sampler.guide.shape[1] - 1)
    for sample in indices:
        for variable in range(len(sampler.guide)):
            value = _value(sampler, variable, n_bits, key, sample)
            totals[np.uint64(sampler.first[variable] + value)] += weight
