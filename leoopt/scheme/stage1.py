"""Ways to choose the links."""

from collections.abc import Callable

import numpy as np

from leoopt.compiled.configurations import numbers_of
from leoopt.compiled.table import build_table, table_source
from leoopt.core import limits
from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InfeasibleError
from leoopt.instance import Instance
from leoopt.scheme.stages import Selection
from leoopt.search.assignment import AssignmentScorer, with_spare_chains
from leoopt.search.candidates import candidate_sets
from leoopt.search.common_power import CommonPower, common_power_scores, shared_power_w
from leoopt.search.cover import single_link_cover
from leoopt.search.cross_entropy import Search, cross_entropy
from leoopt.search.greedy import greedy_links
from leoopt.search.scoring import ConfigurationScorer, Objective, Scorer


def search_candidates(
    problem: Instance,
    search: Callable[[Instance, Scorer], Search] = cross_entropy,
    objective: Objective | None = None,
    sum_rate: bool = False,
) -> Selection:
    """Search the candidate sets. With the defaults, this is the paper's Stage 1."""
    candidates = candidate_sets(problem.channel, problem.ce.min_separation_deg)
    source = table_source(problem.channel, candidates.sets, _weights(problem, sum_rate))
    if (total := int(source.numbering.sizes.sum())) > limits.MAX_CONFIGURATIONS:
        raise limits.too_many_configurations(total, limits.MAX_CONFIGURATIONS, problem.system)
    objective = objective or CommonPower(problem.ce.power_tolerance, sum_rate)
    scorer = ConfigurationScorer(source, objective)
    found = search(problem, scorer)
    rf_chains = candidates.cover if found.sample is None else scorer.rf_chains(found.sample)
    power_w = common_power_w(problem, rf_chains, sum_rate)
    return Selection(rf_chains, power_w, found.trace, candidates.repaired)


def search_non_cooperative(problem: Instance) -> Selection:
    """Cross-entropy search over one visible satellite for each UE."""
    channel = problem.channel
    cover = single_link_cover(channel)
    source = table_source(channel, channel.visible)
    scorer = AssignmentScorer(source, CommonPower(problem.ce.power_tolerance), channel.visible)
    found = cross_entropy(problem, scorer)
    if found.sample is not None:
        rf_chains = scorer.rf_chains(found.sample)
    elif (cover > 0).sum(axis=0).max() == 1:
        rf_chains = with_spare_chains(channel, cover)
    else:
        raise InfeasibleError("No plan was found that serves every UE from one satellite only.")
    return Selection(rf_chains, common_power_w(problem, rf_chains), found.trace)


def choose_greedily(problem: Instance) -> Selection:
    """Nearest satellites first, then more links by falling demand."""
    rf_chains = greedy_links(problem.channel)
    return Selection(rf_chains, common_power_w(problem, rf_chains))


def common_power_w(problem: Instance, rf_chains: Ints, sum_rate: bool = False) -> Floats:
    """(L, K): the powers of these chains at their best common level."""
    source = table_source(problem.channel, rf_chains > 0, _weights(problem, sum_rate))
    sample = numbers_of(source.numbering, rf_chains)[np.newaxis]
    table = build_table(source, limit_bytes=1)
    _, levels_w = common_power_scores(table, sample, problem.ce.power_tolerance, sum_rate)
    return shared_power_w(rf_chains, source.weights, levels_w[0])


def _weights(problem: Instance, sum_rate: bool) -> Floats:
    return np.ones(problem.scenario.n_ues) if sum_rate else problem.scenario.demands
