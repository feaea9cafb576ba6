"""Draws samples from independent categorical distributions (eq:28), by Walker's alias method.

Any sample of a batch can be drawn again from the batch's key and its index alone, so workers
send back scores only.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leoopt.compiled.jit import inlined, kernel, uniform
from leoopt.core.arrays import Floats, Ints


class Sampler(NamedTuple):
    """Variable v has the entries first[v] to first[v + 1] - 1.

    An entry, picked uniformly, stands with probability `keep` and else gives way to `alias`.
    """

    first: Ints
    keep: NDArray[np.float32]
    alias: NDArray[np.int32]


def make_sampler(first: Ints, probabilities: Floats) -> Sampler:
    """A sampler of the distributions that lie end to end in `probabilities`."""
    size, largest = len(probabilities), int(np.diff(first).max())
    sampler = Sampler(first, np.ones(size, dtype=np.float32), np.empty(size, dtype=np.int32))
    _pair_entries(sampler, probabilities, np.empty(largest), np.empty(largest, dtype=np.int32))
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
def _resolve(sampler: Sampler, first: int, position: float) -> int:
    """The value drawn, given a position uniform over the variable's entries."""
    entry = int(position)
    index = np.uint64(first + entry)
    # Arithmetic in place of a branch, which the processor could not predict.
    jump: int = (position - entry >= sampler.keep[index]) * (sampler.alias[index] - entry)
    return entry + jump


def draw(sampler: Sampler, key: np.uint64, start: int, count: int) -> Ints:
    """(count, V): the samples of batch `key` from index `start` on."""
    samples = np.empty((count, len(sampler.first) - 1), dtype=np.int64)
    _draw(sampler, key, start * samples.shape[1], samples.ravel().view(np.float64), samples)
    return samples


@kernel
def _draw(sampler: Sampler, key: np.uint64, counter: int, uniforms: Floats, samples: Ints) -> None:
    """`uniforms` is the memory of `samples`. Filling it in a loop of its own vectorises."""
    for index in range(len(uniforms)):
        uniforms[index] = uniform(key, counter + index)
    n_variables = samples.shape[1]
    for variable in range(n_variables):
        first = sampler.first[variable]
        size = float(sampler.first[variable + 1] - first)
        for sample in range(len(samples)):
            position = uniforms[np.uint64(sample * n_variables + variable)] * size
            samples[sample, variable] = _resolve(sampler, first, position)


@kernel
def add_draws(
    sampler: Sampler, key: np.uint64, indices: Ints, weight: float, totals: Floats
) -> None:
    """Add `weight` to the entries that the given samples of batch `key` chose."""
    n_variables = len(sampler.first) - 1
    for sample in indices:
        for variable in range(n_variables):
            first = sampler.first[variable]
            size = sampler.first[variable + 1] - first
            position = uniform(key, sample * n_variables + variable) * size
            totals[np.uint64(first + _resolve(sampler, first, position))] += weight
