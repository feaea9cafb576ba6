"""A genetic algorithm with the cross-entropy search's score and number of samples.

A chromosome has one gene per satellite: its configuration. Parents win binary tournaments,
children come from uniform crossover and mutation, and the best chromosome always survives.
"""

import math

import numpy as np

from leoopt.compiled.jit import inlined, kernel, uniform
from leoopt.core.arrays import Floats, Ints
from leoopt.core.randomness import Stream, kernel_key
from leoopt.core.trace import TraceEntry
from leoopt.problem import Problem
from leoopt.search.cross_entropy import Search, elite_size, round_summary
from leoopt.search.ranking import top_indices
from leoopt.search.scoring import Scorer

_GENERATIONS = 200
_MIN_POPULATION, _MAX_POPULATION = 50, 100_000
_CROSSOVER_RATE = 0.9
# The chance that a child has one gene drawn anew.
_MUTATION_RATE = 0.2


def genetic_search(problem: Problem, scorer: Scorer) -> Search:
    """Evolve until `ce.n_samples * ce.max_iterations` chromosomes, repeats too, are scored."""
    options, n_genes = problem.ce, len(scorer.sizes)
    budget = options.n_samples * options.max_iterations
    size = min(max(budget // _GENERATIONS, _MIN_POPULATION), _MAX_POPULATION, budget)
    population, scores = np.empty((0, n_genes), dtype=np.int64), np.empty(0)
    best, champion = -math.inf, np.zeros(n_genes, dtype=np.int64)
    trace: list[TraceEntry] = []

    for generation, spent in enumerate(range(0, budget, size)):
        key = kernel_key(Stream.GENETIC, problem.seed, problem.deployment, generation)
        children = np.empty((min(size, budget - spent), n_genes), dtype=np.int64)
        _breed(population, scores, scorer.sizes, key, children)
        if generation > 0:
            children[0] = champion
        population, scores = children, scorer.scores(children)
        if scores.max() > best:
            best, champion = float(scores.max()), population[scores.argmax()].copy()
        # One trace entry for each round's worth of samples, to compare with the other search.
        while (len(trace) + 1) * options.n_samples <= spent + len(children):
            elite = top_indices(scores, elite_size(options.elite_ratio, len(scores)))
            trace.append(round_summary(len(trace) + 1, best, scores[elite]))
    return Search(champion if best >= 0 else None, tuple(trace))


@inlined
def _tournament(scores: Floats, key: np.uint64, counter: int) -> int:
    one, other = (
        int(uniform(key, counter) * len(scores)),
        int(uniform(key, counter + 1) * len(scores)),
    )
    return one if scores[one] >= scores[other] else other


@kernel
def _breed(parents: Ints, scores: Floats, sizes: Ints, key: np.uint64, children: Ints) -> None:
    """Fill `children` from the parents, or at random if there are none yet."""
    n_genes = len(sizes)
    for child in range(len(children)):
        counter = child * (n_genes + 7) + n_genes
        if len(parents) == 0:
            for gene in range(n_genes):
                children[child, gene] = int(uniform(key, counter - 1 - gene) * sizes[gene])
            continue
        mother, father = _tournament(scores, key, counter), _tournament(scores, key, counter + 2)
        from_father = 0.5 * (uniform(key, counter + 4) < _CROSSOVER_RATE)
        for gene in range(n_genes):
            parent = mother + (father - mother) * (uniform(key, counter - 1 - gene) < from_father)
            children[child, gene] = parents[np.uint64(parent), gene]
        gene = int(uniform(key, counter + 5) / _MUTATION_RATE * n_genes)
        if gene < n_genes:
            children[child, gene] = int(uniform(key, counter + 6) * sizes[gene])
