"""What `Problem.score` costs for each configuration, beside the built-in search, on one core."""

import statistics

import numpy as np

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments
from leoopt.compiled.configurations import chains_of
from leoopt.compiled.table import table_source
from leoopt.instance import Instance
from leoopt.scheme.solve import warm_up
from leoopt.scheme.stages import search_candidates
from leoopt.search.common_power import CommonPower
from leoopt.search.cross_entropy import cross_entropy
from leoopt.search.sampling import draw, read_only
from leoopt.search.scoring import ConfigurationScorer

N_DEPLOYMENTS = 10
N_PLANS = 100_000


def as_chains(source, samples):
    """(n, L, K) of the samples' configuration numbers."""
    n_ues, rows = len(source.weights), []
    for satellite, size in enumerate(source.numbering.sizes):
        listed = chains_of(source.numbering, np.arange(size), n_ues, np.full(size, satellite))
        rows.append(listed.astype(np.int8)[samples[:, satellite]])
    return np.stack(rows, axis=1)


def whole_search(scenario, system, index):
    """Seconds for the paper's search, and for `score` on each sample that it draws."""
    batches, sources = [], []

    def noting(function, given):
        batches.extend(given)
        return map(function, given)

    def search(problem, scorer):
        sources.append(scorer.source)
        return cross_entropy(problem, scorer)

    problem = Instance(scenario, system, deployment=index, executor=noting)
    built_in_s = cpu_seconds(lambda: search_candidates(problem, search))[1]
    own, own_s = leoopt.Problem(scenario, system), 0.0
    for batch in batches:
        chains = as_chains(sources[0], draw(read_only(batch.sampler), batch.key, 0, batch.size))
        own_s += cpu_seconds(lambda c=chains, b=batch: own.score(c, floor=max(b.cut, 0)))[1]
    n_samples = problem.ce.n_samples * problem.ce.max_iterations
    return built_in_s / n_samples, own_s / n_samples


def new_plans(scenario, system, index):
    """Seconds for the search's scorer alone, and for `score`, on different valid plans."""
    network, rng = Instance(scenario, system).network, np.random.default_rng(index)
    source = table_source(network)
    sieve = ConfigurationScorer(source, lambda table, samples, floor: np.zeros(len(samples)))
    samples = rng.integers(source.numbering.sizes, size=(20 * N_PLANS, scenario.n_satellites))
    samples = rng.permutation(np.unique(samples[sieve.scores(samples) == 0], axis=0))[:N_PLANS]
    if len(samples) < 1000:
        return None
    chains = as_chains(source, samples)
    scorer, wide = ConfigurationScorer(source, CommonPower(1e-6)), chains.astype(np.int64)
    problems = [leoopt.Problem(scenario, system) for _ in range(3)]
    scorer.scores(samples[:1])  # the tables are built outside the timing
    for problem, exact in zip(problems, (False, False, True), strict=True):
        problem.score(chains[:1], exact=exact)
    expected, built_in_s = cpu_seconds(lambda: scorer.scores(samples))
    scores, own_s = cpu_seconds(lambda: problems[0].score(chains))
    np.testing.assert_allclose(scores, np.where(expected < 0, -np.inf, expected), rtol=1e-5)
    wide_s = cpu_seconds(lambda: problems[1].score(wide))[1]
    exact_s = cpu_seconds(lambda: problems[2].score(chains[:1000], exact=True))[1] / 1000
    return built_in_s / len(samples), own_s / len(samples), wide_s / len(samples), exact_s


def run():
    warm_up("proposed")
    warm_up("a user's scheme")
    figures = []
    for architecture in ("fc", "pc"):
        system, name = leoopt.System(architecture=architecture), architecture.upper()
        deployments = list(feasible_deployments(N_DEPLOYMENTS, system))
        searches = [whole_search(scenario, system, index) for index, scenario in deployments]
        plans = list(filter(None, (new_plans(s, system, index) for index, s in deployments)))

        def ratio(rows, column=1):
            return statistics.median(row[column] / row[0] for row in rows)

        def nanoseconds(rows, column=1):
            return 1e9 * statistics.median(row[column] for row in rows)

        figures += [
            Figure(f"{name} the search's samples, median", nanoseconds(searches), "ns each"),
            Figure(f"{name}   over the whole search", ratio(searches), "times", at_most=2),
            Figure(f"{name} new plans that serve every UE, median", nanoseconds(plans), "ns each"),
            Figure(f"{name}   over the search's scorer alone", ratio(plans), "times", at_most=2),
            Figure(f"{name}   the same, given as int64", ratio(plans, 2), "times", at_most=2),
            Figure(f"{name}   with exact=True", nanoseconds(plans, 3), "ns each"),
        ]
    return figures
