"""A genetic algorithm with the cross-entropy search's score and number of samples.

A chromosome has one gene per satellite: its configuration. Parents win binary tournaments,
children come from uniform crossover and mutation, and the best chromosome always survives.
"""

import math

import numpy as np
from numpy.typing import NDArray

from leoopt.compiled.jit import inlined, kernel, leading_bits, uniform
from leoopt.compiled.simd import prefetch
from leoopt.core.arrays import Floats, Ints
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.search.cross_entropy import BestSample, elite_size, round_summary, top_indices
from leoopt.search.scoring import Scorer

_GENERATIONS = 200
_MIN_POPULATION, _MAX_POPULATION = 50, 100_000
_CROSSOVER_RATE = 0.9
# The chance that a child has one gene drawn anew.
_MUTATION_RATE = 0.2
# Each child's draws: one for each gene, counted backwards, and then these.
_MOTHER, _FATHER, _CROSSOVER, _MUTATION, _NEW_GENE, _DRAWS = 0, 2, 4, 5, 6, 7
_LOOK_AHEAD = 16


def genetic_search(problem: Instance, scorer: Scorer) -> BestSample:
    """Evolve until `ce.n_samples * ce.max_iterations` chromosomes, repeats too, are scored."""
    options, n_genes = problem.ce, len(scorer.sizes)
    budget = options.n_samples * options.max_iterations
    size = min(max(budget // _GENERATIONS, _MIN_POPULATION), _MAX_POPULATION, budget)
    population, scores = np.empty((0, n_genes), dtype=np.int32), np.empty(0)
    best, fittest = -math.inf, np.zeros(n_genes, dtype=np.int64)
    picks = np.empty((_NEW_GENE, scorer.piece_size), dtype=np.int64)
    trace: list[TraceEntry] = []

    for generation, spent in enumerate(range(0, budget, size)):
        key = kernel_key(Stream.GENETIC, problem.seed, problem.deployment, generation)
        children = np.empty((min(size, budget - spent), n_genes), dtype=np.int32)
        fitness = np.empty(len(children))
        for first in range(0, len(children), scorer.piece_size):
            piece = np.empty((n_genes, min(scorer.piece_size, len(children) - first)), np.int64)
            _breed(population, scores, scorer.sizes, key, first, piece, picks)
            if generation > 0 and first == 0:
                piece[:, 0] = fittest
            _store(piece, children[first:])
            fitness[first : first + piece.shape[1]] = scorer.scores(piece.T)
        population, scores = children, fitness
        if scores.max() > best:
            best, fittest = float(scores.max()), population[scores.argmax()].astype(np.int64)
        # One trace entry for each round's worth of samples, to compare with the other search.
        while (len(trace) + 1) * options.n_samples <= spent + len(children):
            elite = top_indices(scores, elite_size(options.elite_ratio, len(scores)))
            trace.append(round_summary(len(trace) + 1, best, scores[elite]))
    return BestSample(fittest if best >= 0 else None, tuple(trace))


@inlined
def _pick(key: np.uint64, counter: int, step: int, scale: float, picks: Ints) -> None:
    for child in range(len(picks)):
        picks[child] = int(uniform(key, counter + child * step) * scale)


@kernel
def _breed(
    parents: NDArray[np.int32],
    scores: Floats,
    sizes: Ints,
    key: np.uint64,
    first: int,
    children: Ints,
    picks: Ints,
) -> None:
    """Make (V, n) children from number `first` on: from the parents, or at random without any.

    Each step has its own loop, so that the processor can draw, or fetch, many numbers at once.
    """
    n_genes, n_children = children.shape
    step = n_genes + _DRAWS
    start = first * step + n_genes
    if len(parents) == 0:
        for gene in range(n_genes):
            _pick(key, start - 1 - gene, step, sizes[gene], children[gene])
        return
    for parent in (_MOTHER, _FATHER):
        ones, others = picks[parent, :n_children], picks[parent + 1, :n_children]
        _pick(key, start + parent, step, len(scores), ones)
        _pick(key, start + parent + 1, step, len(scores), others)
        for child in range(n_children):
            one, other = ones[child], others[child]
            # Arithmetic in place of a branch, which the processor could not predict.
            ones[child] ^= (one ^ other) & -(scores[np.uint64(one)] < scores[np.uint64(other)])
    mothers, fathers, mutated = picks[_MOTHER], picks[_FATHER], picks[_MUTATION]
    for child in range(n_children):
        is_copy = uniform(key, start + child * step + _CROSSOVER) >= _CROSSOVER_RATE
        fathers[child] ^= (fathers[child] ^ mothers[child]) & -is_copy
    for gene in range(n_genes):  # whose gene it gets
        donors = children[gene]
        for child in range(n_children):
            is_hers = np.int64(leading_bits(key, start + child * step - 1 - gene, 1))
            donors[child] = fathers[child] ^ ((fathers[child] ^ mothers[child]) & -is_hers)
    for child in range(n_children):
        ahead = min(child + _LOOK_AHEAD, n_children - 1)
        prefetch(parents, mothers[ahead])
        prefetch(parents, fathers[ahead])
        for gene in range(n_genes):
            children[gene, child] = parents[np.uint64(children[gene, child]), gene]
    for child in range(n_children):
        share = uniform(key, start + child * step + _MUTATION)
        mutated[child] = int(share / _MUTATION_RATE * n_genes)
    mutants, n_mutants = mothers, 0
    for child in range(n_children):
        mutants[np.uint64(n_mutants)] = child
        n_mutants += mutated[child] < n_genes
    for child in mutants[:n_mutants]:
        gene = mutated[child]
        children[gene, child] = int(uniform(key, start + child * step + _NEW_GENE) * sizes[gene])


@kernel
def _store(children: Ints, population: NDArray[np.int32]) -> None:
    """A chromosome's genes lie together, and in few bytes, as parents are fetched at random."""
    for gene in range(len(children)):
        for child in range(children.shape[1]):
            population[child, gene] = children[gene, child]
