"""Remembers the scores of samples, most of which a search draws many times."""

import math
from collections.abc import Callable

import numpy as np

from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.lanes import prefetch
from leoopt.core.arrays import Floats, Ints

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
        wanted, slots, new = np.empty((3, len(samples)), dtype=np.int64)
        n_wanted, n_new = _claim(self._entries, self._radix, samples, scores, wanted, slots, new)
        wanted, new = wanted[:n_wanted], new[:n_new]
        self._used += n_new
        computed = compute(samples.take(wanted[new], axis=0)) if n_new else np.empty(0)
        # A key and its score share a cache line.
        _gather(self._entries.view(np.float64), wanted, slots, new, computed, scores)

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
    # Neither the key nor empty, in one branch that nearly always goes the same way.
    while min(entries[np.uint64(slot), 0] ^ key, entries[np.uint64(slot), 0]) > 0:
        slot = (slot + 1) & last
    return slot


@kernel
def _claim(
    entries: Ints, radix: Ints, samples: Ints, scores: Floats, wanted: Ints, slots: Ints, new: Ints
) -> tuple[int, int]:
    """List the samples to score, their slots, and which are new. Sums stand in for branches."""
    n_wanted = n_new = 0
    for sample in range(len(samples)):
        wanted[np.uint64(n_wanted)] = sample
        n_wanted += scores[sample] >= 0
    for index in range(n_wanted):
        slots[index] = 1
    for variable in range(len(radix)):
        for index in range(n_wanted):
            slots[index] += radix[variable] * samples[np.uint64(wanted[index]), variable]
    for index in range(n_wanted):
        prefetch(entries, _home(entries, slots[np.uint64(min(index + _LOOK_AHEAD, n_wanted - 1))]))
        key = slots[index]
        slots[index] = slot = _slot_of(entries, key)
        new[np.uint64(n_new)] = index
        n_new += entries[np.uint64(slot), 0] == 0
        entries[np.uint64(slot), 0] = key
    return n_wanted, n_new


@kernel
def _gather(
    values: Floats, wanted: Ints, slots: Ints, new: Ints, computed: Floats, scores: Floats
) -> None:
    for index in range(len(new)):
        values[np.uint64(slots[np.uint64(new[index])]), 1] = computed[index]
    for index in range(len(wanted)):
        scores[np.uint64(wanted[index])] = values[np.uint64(slots[index]), 1]


@kernel
def _move(old: Ints, entries: Ints) -> None:
    for index in range(len(old)):
        if old[index, 0] != 0:
            slot = _slot_of(entries, old[index, 0])
            entries[slot, 0], entries[slot, 1] = old[index, 0], old[index, 1]
