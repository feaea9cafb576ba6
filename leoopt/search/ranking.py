"""The highest scores and their quartiles, without sorting: that would be a tenth of a search."""

import numpy as np

from leoopt.compiled.jit import inlined, kernel, uniform
from leoopt.core.arrays import Floats, Ints

_PREVIEW_SIZE = 4096


def top_indices(scores: Floats, count: int) -> Ints:
    """The indices of the `count` highest scores, in order of index. Earlier ones win ties."""
    # A subsample gives a pivot that leaves few scores to rank.
    preview = np.sort(scores[:: len(scores) // _PREVIEW_SIZE + 1])
    pivot = preview[max(0, int(len(preview) * (1 - 1.2 * count / len(scores))) - 8)]
    indices = np.empty(len(scores) + 1, dtype=np.int64)
    n_above = _select(scores, pivot, 0, indices)
    if n_above >= count:
        return indices[_top_of_all(scores[indices[:n_above]], count)]
    if _select(scores, pivot, count - n_above, indices) == count:
        return indices[:count]
    return _top_of_all(scores, count)


def quartiles(scores: Floats) -> list[float]:
    """The three quartiles of at least one score, interpolated linearly."""
    places = np.array([0.25, 0.5, 0.75]) * (len(scores) - 1)
    ranks = np.union1d(np.floor(places), np.ceil(places)).astype(np.int64)
    found: list[float] = np.interp(places, ranks, _at_ranks(scores, ranks)).tolist()
    return found


def _top_of_all(scores: Floats, count: int) -> Ints:
    threshold = _at_ranks(scores, np.array([len(scores) - count]))[0]
    indices = np.empty(len(scores) + 1, dtype=np.int64)
    n_ties = count - np.count_nonzero(scores > threshold)
    return indices[: _select(scores, threshold, int(n_ties), indices)]


def _at_ranks(scores: Floats, ranks: Ints) -> Floats:
    """np.sort(scores)[ranks], for rising ranks. np.partition is slow on heavy ties."""
    values = scores.copy()
    _quickselect(values, ranks)
    return values[ranks]


@kernel
def _select(scores: Floats, threshold: float, n_ties: int, indices: Ints) -> int:
    """List the scores above the threshold and the first `n_ties` at it; return their number."""
    n_chosen = index = 0
    while n_ties > 0 and index < len(scores):
        indices[np.uint64(n_chosen)] = index
        n_chosen += scores[np.uint64(index)] >= threshold
        n_ties -= scores[np.uint64(index)] == threshold
        index += 1
    for rest in range(np.uint64(index), np.uint64(len(scores))):
        indices[np.uint64(n_chosen)] = rest
        n_chosen += scores[rest] > threshold
    return n_chosen


@kernel
def _quickselect(values: Floats, ranks: Ints) -> None:
    low = n_pivots = 0  # everything before `low` is no greater than anything from it on
    for rank in ranks:
        high = len(values)
        while low <= rank:
            n_pivots += 1
            pivot = values[low + int(uniform(np.uint64(0), n_pivots) * (high - low))]
            middle = _partition(values, low, high, pivot, False)
            if middle == low:
                low = max(low + 1, _partition(values, low, high, pivot, True))
            elif middle <= rank:
                low = middle
            else:
                high = middle


@inlined
def _partition(values: Floats, low: int, high: int, pivot: float, with_ties: bool) -> int:
    """Move what is below the pivot to the front, with no branch; return where the rest begins."""
    for index in range(low, high):
        value = values[np.uint64(index)]
        values[np.uint64(index)], values[np.uint64(low)] = values[np.uint64(low)], value
        low += (value < pivot) | (with_ties & (value == pivot))
    return low
