"""Remembers the scores of samples, most of which a search draws many times."""

import math
from collections.abc import Callable

import numpy as np

from leoopt.arrays import Floats, Ints
from leoopt.kernels import inlined, kernel
from leoopt.lanes import prefetch

_MAX_SLOTS = 2**23
_LOOK_AHEAD = 24

# One used array of each size. Clearing it is far quicker than having fresh pages mapped.
_spares: dict[int, Ints] = {}


class Memo:
    """A hash table from a sample to its score. Forgetting costs time but changes no result."""

    def __init__(self, sizes: Ints) -> None:
        self._entries = np.zeros((1, 2), dtype=np.int64)
        # Keys are exact, never hashes. A space too large for them has few repeats to save.
        self._enabled = math.prod(sizes.tolist()) < 2**63 - 1
        self._radix = np.cumprod([1, *sizes[:-1]]) if self._enabled else sizes
        self._used, self._floor = 0, 0.0

    def __del__(self) -> None:
        _spares[len(self._entries)] = self._entries

    def fill(
        self, samples: Ints, scores: Floats, floor: float, compute: Callable[[Ints], Floats]
    ) -> None:
        """Replace each score that is not negative, calling `compute` on new samples only.

        Below `floor`, `compute` may give mere upper bounds. A lower floor makes those useless.
        """
        if floor < self._floor:
            self._forget()
        self._floor = floor
        if not self._enabled:
            wanted = np.flatnonzero(scores >= 0)
            scores[wanted] = compute(samples[wanted])
            return
        self._make_room(len(samples))
        slots, new = np.empty((2, len(samples)), dtype=np.int64)
        new = new[: _claim(self._entries, self._radix, samples, scores, slots, new)]
        self._used += len(new)
        # A key and its score share a cache line.
        values = self._entries.view(np.float64)
        values[slots[new], 1] = compute(samples[new])
        _gather(values, slots, scores)

    def _make_room(self, n_new: int) -> None:
        needed = 3 * (self._used + n_new) // 2 + 1
        if needed <= len(self._entries):
            return
        if len(self._entries) >= max(_MAX_SLOTS, 2 * n_new):
            self._forget()
            return
        old = self._entries
        size = 2
        while size < needed:
            size *= 4
        spare = _spares.pop(size, None)
        self._entries = np.empty((size, 2), dtype=np.int64) if spare is None else spare
        self._entries.fill(0)
        _move(old, self._entries)
        _spares[len(old)] = old

    def _forget(self) -> None:
        self._entries.fill(0)
        self._used = 0


@inlined
def _home(entries: Ints, key: int) -> int:
    """Fibonacci hashing. It keeps the order of keys as the table grows, so moving is sequential."""
    mixed = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return int(np.int64((mixed * np.uint64(len(entries))) >> np.uint64(32)))


@inlined
def _slot_of(entries: Ints, key: int) -> int:
    last, slot = len(entries) - 1, _home(entries, key)
    while entries[np.uint64(slot), 0] != key and entries[np.uint64(slot), 0] != 0:
        slot = (slot + 1) & last
    return slot


@kernel
def _claim(
    entries: Ints, radix: Ints, samples: Ints, scores: Floats, slots: Ints, new: Ints
) -> int:
    for sample in range(len(samples)):
        key = 1
        for variable in range(len(radix)):
            key += radix[variable] * samples[sample, variable]
        slots[sample] = key if scores[sample] >= 0 else -1
    n_new = 0
    for sample in range(len(samples)):
        ahead = slots[min(sample + _LOOK_AHEAD, len(samples) - 1)]
        prefetch(entries, _home(entries, ahead))
        key = slots[sample]
        if key > 0:
            slots[sample] = slot = _slot_of(entries, key)
            if entries[slot, 0] == 0:
                entries[slot, 0] = key
                new[n_new] = sample
                n_new += 1
    return n_new


@kernel
def _gather(values: Floats, slots: Ints, scores: Floats) -> None:
    for sample in range(len(slots)):
        if slots[sample] >= 0:
            scores[sample] = values[slots[sample], 1]


@kernel
def _move(old: Ints, entries: Ints) -> None:
    for index in range(len(old)):
        if old[index, 0] != 0:
            slot = _slot_of(entries, old[index, 0])
            entries[slot, 0], entries[slot, 1] = old[index, 0], old[index, 1]
