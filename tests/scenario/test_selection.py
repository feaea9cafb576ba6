"""The choice of satellites, against brute force."""

import itertools
from collections import Counter

import numpy as np
import pytest

from leoopt.scenario import selection
from leoopt.scenario.selection import choose, exact_cover


def is_allowed(servers, costs, n_satellites, capacity, spots):
    links = [(server, site) for site, server in enumerate(servers) if server >= 0]
    loads = Counter(server for server, _ in links)
    return (
        all(np.isfinite(costs[link]) for link in links)
        and len(loads) <= n_satellites
        and max(loads.values(), default=0) <= capacity
        and len({(server, spots[site]) for server, site in links}) == len(links)
    )


def cost_of(servers, costs):
    return sum(costs[server, site] for site, server in enumerate(servers))


def problems(count):
    """Small and tight, with the cost of the cheapest cover, or None."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        costs = np.where(rng.random((7, 6)) < 0.42, rng.uniform(1, 2, (7, 6)), np.inf)
        costs = costs[np.isfinite(costs).any(axis=1)]
        spots = rng.integers(5, size=6) if rng.random() < 0.3 else np.arange(6)
        problem = (costs, int(rng.integers(2, 4)), int(rng.integers(2, 5)), spots)
        every = itertools.product(*(np.flatnonzero(np.isfinite(column)) for column in costs.T))
        covers = [cost_of(servers, costs) for servers in every if is_allowed(servers, *problem)]
        yield problem, min(covers, default=None)


@pytest.fixture(scope="module")
def solved():
    return list(problems(250))


def test_a_cover_is_found_exactly_where_one_exists(solved):
    excess = []
    for problem, cheapest in solved:
        satellites, servers = choose(*problem)
        assert is_allowed(servers, *problem)
        assert set(servers) - {-1} == set(satellites)
        assert (servers >= 0).all() == (cheapest is not None)
        if cheapest:
            excess.append(cost_of(servers, problem[0]) / cheapest - 1)
    assert 50 < len(excess) < 200
    assert np.mean(excess) < 0.01


def test_the_integer_program_finds_the_cheapest_cover(solved):
    for problem, cheapest in solved[:100]:
        cover = exact_cover(*problem)
        assert (cover and cost_of(cover.servers, problem[0])) == pytest.approx(cheapest)


def test_the_sample_holds_covers_that_the_quick_search_alone_misses(solved, monkeypatch):
    monkeypatch.setattr(selection, "exact_cover", lambda *_: None)
    distinct = [p for p, cheapest in solved if cheapest and len(set(p[3])) == 6]
    assert any((choose(*problem).servers < 0).any() for problem in distinct)


def test_a_cover_comes_before_strong_links():
    costs = np.array([[1, np.inf], [1e4, 1e4], [np.inf, 1]])
    assert choose(costs, 1, 2, np.arange(2)).satellites == [1]
    assert choose(costs, 2, 2, np.arange(2)).satellites == [0, 2]


def test_a_large_tight_problem_gets_its_planted_cover():
    rng = np.random.default_rng(2)
    seen = rng.random((150, 60)) < 0.12
    seen[np.arange(60) // 3, np.arange(60)] = True
    problem = (np.where(seen, rng.uniform(1, 2, seen.shape), np.inf), 20, 3, np.arange(60))
    for choice in (choose(*problem), exact_cover(*problem)):
        assert (choice.servers >= 0).all() and is_allowed(choice.servers, *problem)
