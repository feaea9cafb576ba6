"""Algorithm 2: maximise a score over samples of independent categorical variables.

Each round of the cross-entropy method (Rubinstein and Kroese, 2004) draws N_s samples, and moves
the probabilities to p <- (1 - smoothing) p + smoothing * (frequencies in the best samples). Those
are found by quickselect, as sorting would take a tenth of a search.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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


class Batch(NamedTuple):
    """One unit of work for the executor."""

    sampler: Sampler
    key: np.uint64
    size: int
    floor: float


@dataclass(frozen=True)
class BestSample:
    """The best sample seen, if any served every UE, and how the search went."""

    sample: Ints | None
    trace: tuple[TraceEntry, ...]


class BatchScorer:
    """What the executor maps over batches: the same object in every round."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer = scorer

    def __call__(self, batch: Batch) -> Floats:
        sampler, piece = read_only(batch.sampler), self.scorer.piece_size
        scores = np.empty(batch.size)
        for start in range(0, batch.size, piece):
            samples = draw(sampler, batch.key, start, min(piece, batch.size - start))
            scores[start : start + len(samples)] = self.scorer.scores(samples, batch.floor)
        return scores


def cross_entropy(problem: Instance, scorer: Scorer) -> BestSample:
    """Run every round, and keep the best sample.

    The paper returns each satellite's likeliest configuration (Eq. 42), which can miss a UE.
    """
    options = problem.ce
    first = np.concatenate([[0], np.cumsum(scorer.sizes)])
    probabilities = scorer.initial_probabilities()
    n_elite = elite_size(options.elite_ratio, options.n_samples)
    score_batch = BatchScorer(scorer)
    scores = np.empty(options.n_samples)
    starts = range(0, options.n_samples, BATCH_SIZE)
    best, best_sample, trace = -math.inf, None, []
    floor = 0.0

    for round_ in range(options.max_iterations):
        sampler = make_sampler(first, probabilities, options.n_samples)
        keys = [
            kernel_key(Stream.CROSS_ENTROPY, problem.seed, problem.deployment, round_, index)
            for index in range(len(starts))
        ]
        # Samples below the last round's elite get only a bound. If this round's elite turns out
        # to reach that low, all are scored in full, so the elite is always the true one.
        for floor_tried in (floor, 0.0):
            batches = [
                Batch(sampler, key, min(BATCH_SIZE, options.n_samples - start), floor_tried)
                for key, start in zip(keys, starts, strict=True)
            ]
            for start, values in zip(starts, problem.executor(score_batch, batches), strict=True):
                scores[start : start + len(values)] = values
            elite = top_indices(scores, n_elite)
            elite_scores = scores[elite]
            floor = max(0.0, float(elite_scores.min()))
            if floor >= floor_tried:
                break

        if elite_scores.max() > best:
            best = float(elite_scores.max())
            index, offset = divmod(int(elite[elite_scores.argmax()]), BATCH_SIZE)
            best_sample = draw(sampler, keys[index], offset, 1)[0]
        trace.append(round_summary(round_ + 1, best, elite_scores))
        if problem.out_of_time():
            break

        probabilities *= 1 - options.smoothing  # Eq. 40 and Eq. 41
        parts = np.split(elite, np.searchsorted(elite, starts[1:]))
        for key, start, part in zip(keys, starts, parts, strict=True):
            add_draws(sampler, key, part - start, options.smoothing / n_elite, probabilities)
    return BestSample(best_sample if best >= 0 else None, tuple(trace))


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
