"""Algorithm 2: maximise a score over samples of independent categorical variables.

Each round of the cross-entropy method (Rubinstein and Kroese, 2004) draws N_s samples, and moves
the probabilities to p <- (1 - smoothing) p + smoothing * (frequencies in the best samples). A few
samples show first which score the elite will surely reach. Those below it are neither scored in
full nor sent back, and quickselect finds the elite among the rest.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leoopt.compiled.jit import inlined, kernel, uniform
from leoopt.core.arrays import Floats, Ints
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.search.sampling import Sampler, add_draws, draw, make_sampler, read_only
from leoopt.search.scoring import Scorer

# Part of every result, since each batch has its own seed.
BATCH_SIZE = 62_500

_PREVIEW_SIZE = 4096
# The cut lies this many standard deviations below where the preview puts the elite's edge.
_MARGIN = 4


class Batch(NamedTuple):
    """One unit of work for the executor."""

    sampler: Sampler
    key: np.uint64
    size: int
    cut: float


class Contenders(NamedTuple):
    """A batch's samples above the cut, with their scores, and a bit for each that is at the cut."""

    indices: NDArray[np.uint16]
    scores: Floats
    ties: NDArray[np.uint8]


@dataclass(frozen=True)
class BestSample:
    """The best sample seen, if any served every UE, and how the search went."""

    sample: Ints | None
    trace: tuple[TraceEntry, ...]


class BatchScorer:
    """What the executor maps over batches: the same object in every round."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer = scorer

    def scores(self, batch: Batch) -> Floats:
        """Those below the cut may be only upper bounds."""
        sampler, piece, floor = (
            read_only(batch.sampler),
            self.scorer.piece_size,
            max(batch.cut, 0.0),
        )
        scores = np.empty(batch.size)
        for start in range(0, batch.size, piece):
            samples = draw(sampler, batch.key, start, min(piece, batch.size - start))
            scores[start : start + len(samples)] = self.scorer.scores(samples, floor)
        return scores

    def __call__(self, batch: Batch) -> Contenders:
        scores, indices = self.scores(batch), np.empty(batch.size + 1, dtype=np.int64)
        indices = indices[: _select(scores, batch.cut, 0, indices)]
        ties = np.packbits(scores == batch.cut)
        return Contenders(indices.astype(np.uint16), scores[indices], ties)


def cross_entropy(problem: Instance, scorer: Scorer) -> BestSample:
    """Run every round, and keep the best sample.

    The paper returns each satellite's likeliest configuration (Eq. 42), which can miss a UE.
    """
    options = problem.ce
    first = np.concatenate([[0], np.cumsum(scorer.sizes)])
    probabilities = scorer.initial_probabilities()
    n_elite = elite_size(options.elite_ratio, options.n_samples)
    score_batch = BatchScorer(scorer)
    sizes = np.diff([*range(0, options.n_samples, BATCH_SIZE), options.n_samples]).tolist()
    best, best_sample, trace, cut = -math.inf, None, [], -math.inf

    for round_ in range(options.max_iterations):
        sampler = make_sampler(first, probabilities, options.n_samples)
        keys = [
            kernel_key(Stream.CROSS_ENTROPY, problem.seed, problem.deployment, round_, index)
            for index in range(len(sizes))
        ]
        n_previewed = min(BATCH_SIZE, math.isqrt(64 * options.n_samples), options.n_samples // 8)
        preview = score_batch.scores(Batch(sampler, keys[0], n_previewed, cut))
        # If too few samples reach the cut, all are scored in full: the elite is the true one.
        for cut in (max(cut, _sure_score(preview, options.elite_ratio)), -math.inf):  # noqa: B020
            batches = [Batch(sampler, *each, cut) for each in zip(keys, sizes, strict=True)]
            if elite := _elite(list(problem.executor(score_batch, batches)), n_elite, cut):
                break

        scores = np.concatenate([own for _, own in elite])
        if scores.max() > best:
            best = float(scores.max())
            key, (indices, own) = next(
                each for each in zip(keys, elite, strict=True) if best in each[1][1]
            )
            best_sample = draw(sampler, key, int(indices[own.argmax()]), 1)[0]
        trace.append(round_summary(round_ + 1, best, scores))
        if problem.out_of_time():
            break

        probabilities *= 1 - options.smoothing  # Eq. 40 and Eq. 41
        for key, (indices, _) in zip(keys, elite, strict=True):
            add_draws(sampler, key, indices, options.smoothing / n_elite, probabilities)
    return BestSample(best_sample if best >= 0 else None, tuple(trace))


def _sure_score(preview: Floats, ratio: float) -> float:
    """A score that the share `ratio` of all samples almost surely reach."""
    expected = ratio * len(preview)
    rank = len(preview) - math.ceil(expected + _MARGIN * math.sqrt(expected) + _MARGIN)
    return float(_at_ranks(preview, np.array([rank]))[0]) if rank >= 0 else -math.inf


def _elite(batches: list[Contenders], count: int, cut: float) -> list[tuple[Ints, Floats]]:
    """Each batch's part of the `count` best samples, with their scores; [] if they are too few.

    Earlier samples win ties.
    """
    scores, elite = np.concatenate([batch.scores for batch in batches]), []
    n_lacking = count - len(scores)
    threshold = cut if n_lacking > 0 else _at_ranks(scores, np.array([-n_lacking]))[0]
    n_ties = count - int(np.count_nonzero(scores > threshold))
    for batch in batches:
        if n_lacking > 0:
            tied = np.flatnonzero(np.unpackbits(batch.ties[: None if n_ties else 0]))[:n_ties]
            indices = np.concatenate([batch.indices, tied])
            own = np.concatenate([batch.scores, np.full(len(tied), cut)])
        else:
            chosen = np.empty(len(batch.scores) + 1, dtype=np.int64)
            chosen = chosen[: _select(batch.scores, threshold, n_ties, chosen)]
            indices, own = batch.indices[chosen].astype(np.int64), batch.scores[chosen]
        elite.append((indices, own))
        n_ties -= int(np.count_nonzero(own == threshold))
    return [] if n_ties else elite


def elite_size(ratio: float, n_samples: int) -> int:
    """ceil(lambda N_s), without 0.07 * 100 coming out as 8."""
    return max(1, math.ceil(round(ratio * n_samples, 6)))


def round_summary(iteration: int, best: float, elite_scores: Floats) -> TraceEntry:
    """The trace entry of one round of Stage 1."""
    plans = elite_scores[elite_scores >= 0]
    spread = quartiles(plans) if len(plans) else []
    return TraceEntry(1, iteration, best if best >= 0 else None, *spread)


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
