"""A genetic algorithm with the cross-entropy search's score and number of samples.

A chromosome has one gene per satellite: its configuration. Parents win binary tournaments,
children come from uniform crossover and mutation, and the best chromosome always survives.
"""

import math

import numpy as np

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
_LOOK_AHEAD = 8


def genetic_search(problem: Instance, scorer: Scorer) -> BestSample:
    """Evolve until `ce.n_samples * ce.max_iterations` chromosomes, repeats too, are scored."""
    options, n_genes = problem.ce, len(scorer.sizes)
    budget = options.n_samples * options.max_iterations
    size = min(max(budget // _GENERATIONS, _MIN_POPULATION), _MAX_POPULATION, budget)
    population, scores = np.empty((0, n_genes), dtype=np.int64), np.empty(0)
    best, fittest = -math.inf, np.zeros(n_genes, dtype=np.int64)
    couples = np.empty((scorer.piece_size, 2), dtype=np.int64)
    trace: list[TraceEntry] = []

    for generation, spent in enumerate(range(0, budget, size)):
        key = kernel_key(Stream.GENETIC, problem.seed, problem.deployment, generation)
        children = np.empty((min(size, budget - spent), n_genes), dtype=np.int64)
        fitness = np.empty(len(children))
        for first in range(0, len(children), scorer.piece_size):
            piece = children[first : first + scorer.piece_size]
            _breed(population, scores, scorer.sizes, key, first, piece, couples)
            if generation > 0 and first == 0:
                piece[0] = fittest
            fitness[first : first + len(piece)] = scorer.scores(piece)
        population, scores = children, fitness
        if scores.max() > best:
            best, fittest = float(scores.max()), population[scores.argmax()].copy()
        # One trace entry for each round's worth of samples, to compare with the other search.
        while (len(trace) + 1) * options.n_samples <= spent + len(children):
            elite = top_indices(scores, elite_size(options.elite_ratio, len(scores)))
            trace.append(round_summary(len(trace) + 1, best, scores[elite]))
    return BestSample(fittest if best >= 0 else None, tuple(trace))


@inlined
def _tournament(scores: Floats, key: np.uint64, counter: int) -> int:
    one = int(uniform(key, counter) * len(scores))
    other = int(uniform(key, counter + 1) * len(scores))
    # Arithmetic in place of a branch, which the processor could not predict.
    winner: int = one ^ ((one ^ other) & -(scores[np.uint64(one)] < scores[np.uint64(other)]))
    return winner


@kernel
def _breed(
    parents: Ints,
    scores: Floats,
    sizes: Ints,
    key: np.uint64,
    first: int,
    children: Ints,
    couples: Ints,
) -> None:
    """Make the children from number `first` on: from the parents, or at random if there are none.

    Each step has its own loop, so that the processor can fetch many parents at once.
    """
    n_genes, n_children = len(sizes), len(children)
    step = n_genes + _DRAWS
    start = first * step + n_genes
    if len(parents) == 0:
        for child in range(n_children):
            for gene in range(n_genes):
                share = uniform(key, start + child * step - 1 - gene)
                children[child, gene] = int(share * sizes[gene])
        return
    for child in range(n_children):
        couples[child, 0] = _tournament(scores, key, start + child * step + _MOTHER)
    for child in range(n_children):
        couples[child, 1] = _tournament(scores, key, start + child * step + _FATHER)
    for child in range(n_children):
        counter, ahead = start + child * step, min(child + _LOOK_AHEAD, n_children - 1)
        prefetch(parents, couples[ahead, 0])
        prefetch(parents, couples[ahead, 1])
        mother, father = couples[child, 0], couples[child, 1]
        father ^= (father ^ mother) & -(uniform(key, counter + _CROSSOVER) >= _CROSSOVER_RATE)
        for gene in range(n_genes):
            hers, his = parents[np.uint64(mother), gene], parents[np.uint64(father), gene]
            if hers != his and leading_bits(key, counter - 1 - gene, 1) == 0:
                hers = his
            children[child, gene] = hers
    n_mutants = 0
    for child in range(n_children):
        gene = int(uniform(key, start + child * step + _MUTATION) / _MUTATION_RATE * n_genes)
        couples[np.uint64(n_mutants), 0], couples[np.uint64(n_mutants), 1] = child, gene
        n_mutants += gene < n_genes
    for mutant in range(n_mutants):
        child, gene = couples[mutant, 0], couples[mutant, 1]
        children[child, gene] = int(uniform(key, start + child * step + _NEW_GENE) * sizes[gene])
