"""Score arrays of chains with the built-in search's tables, by first giving them their numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leoopt.compiled.configurations import Numbering
from leoopt.compiled.jit import kernel
from leoopt.compiled.table import table_source
from leoopt.core.arrays import Bools, Floats, Ints, Words
from leoopt.instance import Instance
from leoopt.search.common_power import NOT_OFFERED, CommonPower
from leoopt.search.scoring import ConfigurationScorer, exact_scores


class _Automaton(NamedTuple):
    """`configurations.rank` as tables. It reads a satellite's visible links, one after the other.

    A state stands for the links left to read and the chains still free. Adding a link's count to
    it gives the place in `then` and `adds`. State 0 follows a broken limit, and is never left.

    Attributes
    ----------
    forbidden : (L K,), the bits that each entry of a sample may not have
    entries, ends : the visible entries, and where each satellite's end
    start : (L,), each satellite's first state
    then, adds : the next state, and what the step adds to the configuration's number
    """

    forbidden: NDArray[np.int8]
    entries: Words
    ends: Words
    start: Words
    then: Words
    adds: Ints

    @classmethod
    def of(cls, numbering: Numbering, visible: Bools) -> "_Automaton":
        width = 1 << numbering.max_per_ue.bit_length()
        n_left, free, count = np.indices((*numbering.ways.shape, width))
        states = width * (1 + np.arange(numbering.ways.size).reshape(numbering.ways.shape))
        allowed = (count <= free) & (count <= numbering.max_per_ue)
        after, sums = (
            (n_left - 1, np.where(allowed, free - count, free)),
            np.cumsum(numbering.ways, 1),
        )
        then, adds = allowed * states[after], sums[n_left - 1, free] - sums[after]
        return cls(
            np.where(visible, -width, -1).astype(np.int8).ravel(),
            np.flatnonzero(visible).astype(np.uint64),
            np.cumsum(numbering.n_members).astype(np.uint64),
            states[numbering.n_members, -1].astype(np.uint64),
            np.pad(then.ravel(), (width, 0)).astype(np.uint64),
            np.pad(adds.ravel(), (width, 0)),
        )


class ChainScorer:
    """Scores chains over the visible sets. Each objective's table is built when first used."""

    def __init__(self, problem: Instance) -> None:
        source = table_source(problem.network, budget=problem.budget)
        self._rules = _Automaton.of(source.numbering, problem.network.allowed)
        self._common = ConfigurationScorer(source, CommonPower(problem.ce.power_tolerance))
        self._exact = ConfigurationScorer(source, exact_scores)

    def scores(self, rf_chains: NDArray[Any], exact: bool, floor: float) -> Floats:
        """(n,): as `Problem.score` describes them, of (n, L, K) chains."""
        scorer, scores = self._exact if exact else self._common, np.empty(len(rf_chains))
        n_satellites, step = rf_chains.shape[1], scorer.piece_size
        for start in range(0, len(rf_chains), step):
            counts = _as_counts(rf_chains[start : start + step])
            numbers = np.empty((len(counts), n_satellites), dtype=np.int64)
            broken = np.empty(len(counts), dtype=np.bool_)
            _number_all(self._rules, counts, numbers, broken)
            found = scorer.scores(numbers, floor)
            found[broken | (found == NOT_OFFERED)] = -np.inf
            scores[start : start + step] = found
        return scores


def _as_counts(chains: NDArray[Any]) -> NDArray[Any]:
    """(n, L K), in one of the two types that are compiled. What is no count becomes negative."""
    if chains.dtype == np.bool_:
        chains = chains.view(np.int8)
    elif chains.dtype not in (np.int8, np.int64):
        with np.errstate(invalid="ignore"):
            whole = chains.astype(np.int8)
        chains = np.where(whole == chains, whole, np.int8(-1))
    counts = np.ascontiguousarray(chains).reshape(len(chains), -1)
    counts.flags.writeable = False  # of this view; numba compiles anew for the other kind
    return counts


@kernel
def _number_all(rules: _Automaton, counts: NDArray[Any], numbers: Ints, broken: Bools) -> None:
    """A sample that breaks a constraint gets idle satellites, which cost nothing to score."""
    for sample in range(len(counts)):
        is_broken, link = False, np.uint64(0)
        for entry in range(counts.shape[1]):
            is_broken |= (counts[sample, entry] & rules.forbidden[entry]) != 0
        for satellite in range(0 if is_broken else numbers.shape[1]):
            state, number = rules.start[satellite], 0
            while link < rules.ends[satellite]:
                place = state + np.uint64(counts[sample, rules.entries[link]])
                state, number = rules.then[place], number + rules.adds[place]
                link += np.uint64(1)
            numbers[sample, satellite] = number
            is_broken |= state == 0
        broken[sample] = is_broken
        for satellite in range(numbers.shape[1] if is_broken else 0):
            numbers[sample, satellite] = 0
