"""The cross-entropy search (Algorithm 2)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.search.ranking import quartiles, top_indices
from leoopt.search.sampling import Sampler, add_draws, draw, make_sampler, read_only
from leoopt.search.scoring import Scorer

# Part of every result, since each batch has its own seed.
BATCH_SIZE = 62_500


class Batch(NamedTuple):
    """One unit of work for the executor."""

    sampler: Sampler
    key: np.uint64
    size: int
    floor: float


@dataclass(frozen=True)
class Search:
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


def cross_entropy(problem: Instance, scorer: Scorer) -> Search:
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
    return Search(best_sample if best >= 0 else None, tuple(trace))


def elite_size(ratio: float, n_samples: int) -> int:
    """ceil(lambda N_s), without 0.07 * 100 coming out as 8."""
    return max(1, math.ceil(round(ratio * n_samples, 6)))


def round_summary(iteration: int, best: float, elite_scores: Floats) -> TraceEntry:
    """The trace entry of one round of Stage 1."""
    plans = elite_scores[elite_scores >= 0]
    spread = quartiles(plans) if len(plans) else []
    return TraceEntry(1, iteration, best if best >= 0 else None, *spread)
