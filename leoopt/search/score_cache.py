"""Remembers the scores of samples, most of which a search draws many times."""

import math
from collections.abc import Callable

import numpy as np

from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.simd import prefetch
from leoopt.core.arrays import Bools, Floats, Ints

Compute = Callable[[Ints], Floats]

_MAX_LISTED = 2**20
_MAX_SLOTS = 2**23
_LOOK_AHEAD = 24

# One used array of each size. Clearing it is far quicker than having fresh pages mapped.
_spares: dict[int, Ints] = {}


class ScoreCache:
    """One that remembers nothing. Forgetting costs time but changes no result."""

    def __init__(self) -> None:
        self._floor = 0.0

    def scores(self, samples: Ints, floor: float, shortfalls: Compute, compute: Compute) -> Floats:
        """Each sample's shortfall if that is negative, and else what `compute` gives it.

        `shortfalls` gets the (n, V) samples as (V, n) columns, whose loops are vectorised.
        Below `floor`, `compute` may give mere upper bounds. A lower floor makes those useless.
        """
        if floor < self._floor:
            self._forget()
        self._floor = floor
        return self._look_up(np.ascontiguousarray(samples.T), shortfalls, compute)

    def _look_up(self, columns: Ints, shortfalls: Compute, compute: Compute) -> Floats:
        scores = shortfalls(columns)
        if len(plans := np.flatnonzero(scores >= 0)):
            scores[plans] = compute(_samples_at(columns, plans))
        return scores

    def _forget(self) -> None:
        pass


def _samples_at(columns: Ints, indices: Ints) -> Ints:
    samples = np.empty((len(indices), len(columns)), dtype=np.int64)
    _copy_samples(columns, indices, samples)
    return samples


@kernel
def _copy_samples(columns: Ints, indices: Ints, samples: Ints) -> None:
    for variable in range(len(columns)):
        for row in range(len(indices)):
            samples[row, variable] = columns[variable, np.uint64(indices[row])]


def cache_for(sizes: Ints) -> ScoreCache:
    """The quickest cache for samples whose variables have this many values."""
    n_samples = math.prod(sizes.tolist())
    # Keys are exact, never hashes. A space too large for them has few repeats to save.
    if n_samples >= 2**63 - 1:
        return ScoreCache()
    radix = np.cumprod([1, *sizes[:-1]])
    return _ArrayCache(radix, n_samples) if n_samples <= _MAX_LISTED else _HashCache(radix)


class _ArrayCache(ScoreCache):
    """A place for every sample of a small space, plan or not."""

    def __init__(self, radix: Ints, n_samples: int) -> None:
        super().__init__()
        self._radix = radix
        # Zeros, since their pages cost nothing until they are used.
        self._known, self._scores = np.zeros(n_samples, dtype=np.bool_), np.zeros(n_samples)

    def _look_up(self, columns: Ints, shortfalls: Compute, compute: Compute) -> Floats:
        keys, new = np.empty((2, columns.shape[1]), dtype=np.int64)
        _write_keys(self._radix, columns, keys)
        if len(new := new[: _list_new(self._known, keys, new)]):
            unknown = columns.take(new, axis=1)
            self._scores[keys[new]] = super()._look_up(unknown, shortfalls, compute)
        return self._scores.take(keys, mode="clip")

    def _forget(self) -> None:
        self._known.fill(False)


class _HashCache(ScoreCache):
    """A hash table of the plans, which are few enough and dear enough to be worth a place."""

    def __init__(self, radix: Ints) -> None:
        super().__init__()
        self._radix, self._entries, self._used = radix, np.zeros((1, 2), dtype=np.int64), 0

    def __del__(self) -> None:
        _spares[len(self._entries)] = self._entries

    def _look_up(self, columns: Ints, shortfalls: Compute, compute: Compute) -> Floats:
        scores = shortfalls(columns)
        self._make_room(len(scores))
        wanted, slots, new = np.empty((3, len(scores)), dtype=np.int64)
        _write_keys(self._radix, columns, slots)
        n_wanted, n_new = _claim(self._entries, scores, wanted, slots, new)
        wanted, new = wanted[:n_wanted], new[:n_new]
        self._used += n_new
        computed = compute(_samples_at(columns, wanted[new])) if n_new else np.empty(0)
        # A key and its score share a cache line.
        _gather(self._entries.view(np.float64), wanted, slots, new, computed, scores)
        return scores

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
            size *= 2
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
def _write_keys(radix: Ints, columns: Ints, keys: Ints) -> None:
    keys[:] = 0
    for variable in range(len(radix)):
        column, weight = columns[variable], radix[variable]
        for sample in range(len(keys)):
            keys[sample] += weight * column[sample]


@kernel
def _list_new(known: Bools, keys: Ints, new: Ints) -> int:
    n_new = 0
    for sample in range(len(keys)):
        if not known[np.uint64(keys[sample])]:
            known[keys[sample]], new[n_new] = True, sample
            n_new += 1
    return n_new


@kernel
def _claim(entries: Ints, scores: Floats, wanted: Ints, slots: Ints, new: Ints) -> tuple[int, int]:
    """List the plans, their slots in place of the keys, and which are new.

    Sums stand in for branches.
    """
    n_wanted = n_new = 0
    for sample in range(len(scores)):
        wanted[np.uint64(n_wanted)], slots[np.uint64(n_wanted)] = sample, slots[sample] + 1
        n_wanted += scores[sample] >= 0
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
