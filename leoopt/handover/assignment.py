"""One satellite for each UE, with at most `capacity` UEs to a satellite.

At each instant t, as many UEs are served as a maximum matching allows. Among such associations x,

    minimise sum of cost_t[l, k] x_t[l, k] + sum of price_t * (handovers at t).

For one instant that is an assignment problem, solved by shortest augmenting paths (Crouse, 2016).
For several it is an integer program, which HiGHS solves. Its relaxation is a flow through time for
each UE, tied to the others by the capacities alone, so it is nearly always whole already. If not, a
small program is solved by branch and bound. A large one fixes its most nearly whole link and is
solved again (diving), which stays feasible, since each instant's own constraints are a matching.
"""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from leoopt.core.arrays import Bools, Floats, Ints
from leoopt.scenario.base import NO_SATELLITE

# A limit on nodes, and not on time, so that the result is the same on any machine.
_MAX_NODES, _MOST_FOR_BRANCHING = 200, 2000
_RELATIVE_GAP = 1e-7
# No cost passes this in the solver. A dearer handover would change nothing, and cost it its digits.
_WIDEST_RANGE = 1e7


class Offer(NamedTuple):
    """The (n,) links of one instant, and what each costs."""

    satellite: Ints
    ue: Ints
    cost: Floats


def _places(offer: Offer, capacity: int, n_ues: int) -> tuple[Ints, Floats]:
    """The satellite of each place that a UE can take, and the costs of places by UEs."""
    satellites, rows, counts = np.unique(offer.satellite, return_inverse=True, return_counts=True)
    costs = np.full((len(satellites), n_ues), np.inf)
    costs[rows, offer.ue] = offer.cost
    places = np.repeat(np.arange(len(satellites)), np.minimum(counts, capacity))
    return satellites[places], costs[places]


def _most_served(costs: Floats) -> int:
    return int(np.sum(maximum_bipartite_matching(sparse.csr_array(np.isfinite(costs))) >= 0))


def best_assignment(offer: Offer, capacity: int, spots: Ints) -> Ints:
    """(K,): each UE's satellite at one instant. UEs that share a label in `spots` are parted."""
    n_ues, (satellites, costs) = len(spots), _places(offer, capacity, len(spots))
    # With a free place for just those UEs that must go without, no penalty has to outweigh costs.
    waiting = np.zeros((n_ues - _most_served(costs), n_ues))
    ues, places = optimize.linear_sum_assignment(np.vstack([costs, waiting]).T)
    serving: Ints = np.append(satellites, np.full(len(waiting), NO_SATELLITE))[places]
    pairs = (serving * n_ues + spots)[ues[serving != NO_SATELLITE]]
    if len(np.unique(pairs)) == len(pairs):
        return serving
    positive = offer._replace(cost=offer.cost - min(offer.cost.min(), 0))
    last = np.full(n_ues, NO_SATELLITE)
    return best_sequence([positive], last, np.zeros(1), capacity, spots).ravel()


def best_sequence(
    offers: Sequence[Offer], last: Ints, prices: Floats, capacity: int, spots: Ints
) -> Ints:
    """(T, K): each UE's satellite at each of T instants, after the `last` ones. Costs are >= 0."""
    n_instants, n_ues = len(offers), len(spots)
    serving = np.full((n_instants, n_ues), NO_SATELLITE)
    satellite, ue, cost = map(np.concatenate, zip(*offers, strict=True))
    if not len(cost):
        return serving
    instant = np.repeat(np.arange(n_instants), [len(offer.ue) for offer in offers])
    n_served = np.array([_most_served(_places(offer, capacity, n_ues)[1]) for offer in offers])
    in_sight = np.zeros((n_instants, n_ues), dtype=np.bool_)
    in_sight[instant, ue] = True
    is_crowded = n_served < in_sight.sum(axis=1)
    is_served = in_sight & ~is_crowded[:, np.newaxis]

    unit = max(float(np.median(cost)), float(cost.max()) / _WIDEST_RANGE) or 1.0
    prices = prices / max(unit, float(prices.max()) / _WIDEST_RANGE)
    program = _Program()
    used = program.variables(cost / unit)

    # A UE has one state at a time: the link that it uses or, while it waits, the one it used last.
    links, link = np.unique(satellite * n_ues + ue, return_inverse=True)
    ue_of, was_last = links % n_ues, links // n_ues == last[links % n_ues]
    is_first = last[ue_of] == NO_SATELLITE
    usable = np.zeros((n_instants, len(links)), dtype=np.bool_)
    usable[instant, link] = True
    before, after = np.logical_or.accumulate(usable), np.logical_or.accumulate(usable[::-1])[::-1]
    waits_at, waits_on = np.nonzero(~is_served[:, ue_of] & (before | was_last | is_first) & after)
    state = np.append(used, program.variables(np.zeros(len(waits_at))))
    at, on = np.append(instant, waits_at), np.append(link, waits_on)
    program.rows(at * n_ues + ue_of[on], state, 1.0, is_served.ravel(), np.ones(is_served.size))

    # A handover is a state that the UE was not in at the instant before.
    is_old = np.zeros(usable.shape, dtype=np.bool_)
    is_old[at[at < n_instants - 1] + 1, on[at < n_instants - 1]] = True
    may_stay = is_old[at, on]
    is_new = ~may_stay & ((at > 0) | ~(was_last | is_first)[on])
    program.add_costs(state[is_new], prices[at[is_new]])
    steps, step = np.unique((at * len(links) + on)[may_stay], return_inverse=True)
    goes_on = np.isin(following := (at + 1) * len(links) + on, steps)
    changed = program.variables(prices[steps // len(links)])
    program.rows(
        np.concatenate([step, np.searchsorted(steps, following[goes_on]), np.arange(len(steps))]),
        np.concatenate([state[may_stay], state[goes_on], changed]),
        np.repeat([1.0, -1.0], [len(step), int(goes_on.sum()) + len(steps)]),
        np.full(len(steps), -np.inf),
        np.zeros(len(steps)),
    )

    crowded = is_crowded[instant]
    fewest = np.where(is_crowded, n_served, 0)
    program.rows(instant[crowded], used[crowded], 1.0, fewest, np.full(n_instants, np.inf))
    program.limit(satellite * n_instants + instant, used, capacity)
    clash_cost = 1 + n_ues * float(cost.max() / unit + 2 * prices.max())
    program.limit((satellite * n_instants + instant) * n_ues + spots[ue], used, 1, clash_cost)

    chosen = program.solve(used)
    serving[instant[chosen], ue[chosen]] = satellite[chosen]
    return serving


class _Program:
    """A linear program in variables of at least 0, some of which must be whole."""

    def __init__(self) -> None:
        self._costs = np.zeros(0)
        self._entries: list[tuple[Floats, Ints, Ints]] = []
        self._low, self._high = np.zeros(0), np.zeros(0)

    def variables(self, costs: Floats) -> Ints:
        self._costs = np.append(self._costs, costs)
        return np.arange(len(self._costs) - len(costs), len(self._costs))

    def add_costs(self, variables: Ints, costs: Floats) -> None:
        self._costs[variables] += costs

    def rows(
        self, row: Ints, variable: Ints, factor: float | Floats, low: np.ndarray, high: Floats
    ) -> None:
        self._entries.append((np.broadcast_to(factor, row.shape), len(self._low) + row, variable))
        self._low, self._high = np.append(self._low, low), np.append(self._high, high)

    def limit(self, groups: Ints, variables: Ints, most: int, excess_cost: float = 0) -> None:
        """Each group's variables add up to `most` at most. With a cost, they may pass that."""
        _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        large, row = np.unique(group[kept := sizes[group] > most], return_inverse=True)
        excess = self.variables(np.full(len(large) if excess_cost else 0, excess_cost))
        self.rows(
            np.append(row, np.arange(len(excess))),
            np.append(variables[kept], excess),
            np.repeat([1.0, -1.0], [len(row), len(excess)]),
            np.full(len(large), -np.inf),
            np.full(len(large), float(most)),
        )

    def solve(self, whole: Ints) -> Bools:
        """Which of the `whole` variables are 1 at the optimum."""
        factors, *places = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((factors, tuple(places)), (len(self._low), len(self._costs)))
        highs, size = highspy.Highs(), len(self._costs)  # type: ignore[no-untyped-call]
        highs.silent()
        highs.addVars(size, np.zeros(size), np.full(size, np.inf))
        highs.changeColsCost(size, np.arange(size, dtype=np.int32), self._costs)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        highs.addRows(len(self._low), self._low, self._high, *entries)
        highs.setOptionValue("mip_max_nodes", _MAX_NODES)
        highs.setOptionValue("mip_rel_gap", _RELATIVE_GAP)
        while True:
            highs.run()
            if not (found := highs.getSolution()).value_valid:
                raise RuntimeError("HiGHS could not solve the program for the handovers.")
            values = np.array(found.col_value)[whole]
            if not (is_split := np.abs(values - 0.5) < 0.499).any():
                return np.asarray(values > 0.5)
            if size <= _MOST_FOR_BRANCHING:
                highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
            else:
                highs.changeColBounds(int(whole[np.argmax(values * is_split)]), 1, 1)
