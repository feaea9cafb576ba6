"""The best shares of a frame for given slots: one linear program for every goal, in HiGHS.

Slot j gives the rates R_j, and draws p_j on top of the idle power. Let it take the time y_j out of
the T = 1 / nu in which every UE gets its demand d (the change of variables of Charnes and Cooper,
1962). The energy, P_tot / nu, is then linear:

    minimise sum of p_j y_j + P_idle T   subject to   sum of R_j y_j >= d,   sum of y_j <= T,

with T in the range that the goal allows. Time beyond that range has a prohibitive cost, so a floor
that is out of reach gives the greatest service. Whole slots make it an integer program.
"""

import math
from collections.abc import Sequence

import highspy
import numpy as np
from scipy import sparse

from leoopt.core.arrays import Floats
from leoopt.core.design import Design
from leoopt.core.errors import InputError
from leoopt.core.plan import Plan
from leoopt.core.schedule import Schedule
from leoopt.model.evaluate import checked_figures
from leoopt.model.network import NATS_PER_BIT, Budget, Network
from leoopt.power.duality import SERVICE_EXPONENT, UNMET

_TOLERANCE = 1e-9
# A limit on nodes, and not on time, so that the result is the same on any machine.
_MAX_NODES = 200
_MAX_UPDATES, _FAIRNESS_GAP = 5000, 1e-4


def greatest_power_w(network: Network) -> float:
    """What all satellites draw with every chain on, at their limits."""
    budget, n_satellites = network.budget, network.scenario.n_satellites
    circuit_w = network.circuit_power_w(np.full((n_satellites, 1), network.system.n_rf))
    return circuit_w + n_satellites * budget.max_power_w / budget.pa_efficiency


def score_of(budget: Budget, service: float, power_w: float) -> float:
    """A schedule's score, as `power.duality` defines it for a plan."""
    is_met = service >= budget.min_service * (1 - _TOLERANCE)
    return min(service, budget.max_service) / power_w if is_met else UNMET * service


def _new_program(n_ues: int, least: float, n_resources: int, most: float) -> highspy.Highs:
    """With no columns yet: a row for each UE, and one for each resource."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    is_ue, none = np.arange(n_ues + n_resources) < n_ues, np.zeros(0, np.int32)
    bounds = np.where(is_ue, least, -math.inf), np.where(is_ue, math.inf, most)
    highs.addRows(len(is_ue), *bounds, 0, none, none, np.zeros(0))
    return highs


def _add_columns(highs: highspy.Highs, rows: sparse.csr_array, costs: Floats) -> None:
    size, entries = len(costs), (rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.addCols(size, costs, np.zeros(size), np.full(size, math.inf), *entries)


class ShareProgram:
    """The linear program, whose columns can come and go between solves.

    A column has K rates in nat/s/Hz, and then its use of each resource, of which the frame has 1.
    For a slot, the one resource is time. `unit` is about the best service of a UE, for scaling.

    Attributes
    ----------
    shares, reduced_w : by column, after a solve; the second is what it lacks to be of use
    weights, resource_w : the dual solution, in watts for a nat/s/Hz and for a whole resource
    service, power_w, cost : of the shares; the last is what is minimised
    is_degenerate : whether more UEs get just the least service than columns have a share
    """

    def __init__(
        self, network: Network, budget: Budget, unit: float = 1.0, n_resources: int = 1
    ) -> None:
        self.budget, self._unit, self._costs_w = budget, unit, np.zeros(0)
        self._scales = np.concatenate([1 / (unit * budget.demands), np.ones(n_resources)])
        self.shares = self.reduced_w = np.zeros(0)
        self._highs = highs = _new_program(len(budget.demands), 1.0, n_resources, 0.0)
        highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
        self._shortest = unit / budget.max_service
        longest = unit / budget.min_service if budget.min_service else math.inf
        resources = len(budget.demands) + np.arange(n_resources), -np.ones(n_resources)
        highs.addCol(budget.idle_power_w, self._shortest, longest, n_resources, *resources)
        late_w = greatest_power_w(network) / SERVICE_EXPONENT
        highs.addCol(late_w, 0, math.inf, n_resources, *resources)

    def add(self, columns: sparse.csr_array, costs_w: Floats) -> None:
        """Add the rows of `columns` as columns, with the power that each draws."""
        _add_columns(self._highs, sparse.csr_array(columns * self._scales), costs_w)
        self._costs_w = np.concatenate([self._costs_w, costs_w])

    def prune(self, n_kept: int) -> list[int]:
        """After a solve, keep the most useful columns, and return which those were."""
        limit_w = np.sort(self.reduced_w)[:n_kept][-1]
        kept = (self.reduced_w <= limit_w) | (self.shares > 0)
        self._highs.deleteCols(int(np.sum(~kept)), 2 + np.flatnonzero(~kept))
        self._costs_w, self.shares = self._costs_w[kept], self.shares[kept]
        return np.flatnonzero(kept).tolist()

    def solve(self) -> None:
        """Set the attributes."""
        highs, n_ues = self._highs, len(self.budget.demands)
        # The primal simplex method, as new columns keep it feasible; the dual one if that fails.
        for strategy in (4, 1):
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            highs.clearSolver()
        else:
            raise RuntimeError("HiGHS could not solve the linear program for the shares.")
        solution = highs.getSolution()
        values, duals = np.maximum(solution.col_value, 0), solution.row_dual * self._scales
        used = values[:2].sum() + np.array(solution.row_value[n_ues:]).max()
        time = max(used, self._shortest)
        self.shares, self.reduced_w = values[2:] / time, np.array(solution.col_dual[2:])
        self.weights, self.resource_w = np.maximum(duals[:n_ues], 0), np.maximum(-duals[n_ues:], 0)
        n_tight = np.count_nonzero(np.array(solution.row_value[:n_ues]) < 1 + 1e-5)
        self.is_degenerate = n_tight > np.count_nonzero(self.shares)
        self.service = self._unit / time
        self.power_w = self.budget.idle_power_w + float(self._costs_w @ self.shares)
        self.cost = highs.getObjectiveValue()


def fairest_rates(rates: Floats | sparse.csr_array) -> Floats:
    """(K,): the mean rates with the greatest product, of slots with these (S, K) rates.

    It is the multiplicative update of Cover (1984), whose greatest factor bounds what is left.
    """
    shares = np.full(rates.shape[0], 1 / rates.shape[0])
    for _ in range(_MAX_UPDATES):
        means: Floats = rates.T @ shares
        factors = rates @ (1 / means) / len(means)
        if factors.max() < 1 + _FAIRNESS_GAP:
            break
        shares *= factors
    return means


class FairProgram(ShareProgram):
    """The shares for proportional fairness: `fairest_rates`, met with as few slots as can be.

    `service` is the geometric mean of the rates, in bit/s/Hz.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._costs_w = network, np.zeros(0)
        self._columns = sparse.csr_array((0, network.scenario.n_ues + 1))

    def add(self, columns: sparse.csr_array, costs_w: Floats) -> None:
        self._columns = sparse.vstack([self._columns, columns], format="csr")
        self._costs_w = np.append(self._costs_w, costs_w)

    def prune(self, n_kept: int) -> list[int]:
        kept = super().prune(n_kept)
        self._columns = self._columns[kept]
        return kept

    def solve(self) -> None:
        rates, costs_w = fairest_rates(self._columns[:, :-1]), self._costs_w
        super().__init__(self._network, _greatest_service(self._network.budget, rates))
        super().add(self._columns, costs_w)
        super().solve()
        self.weights = greatest_power_w(self._network) / SERVICE_EXPONENT / (len(rates) * rates)
        self.reduced_w = -(self._columns[:, :-1] @ self.weights)
        self.service *= float(np.exp(np.log(rates / NATS_PER_BIT).mean()))
        self.cost, self.is_degenerate = 1 / self.service, np.False_


def _greatest_service(budget: Budget, demands: Floats) -> Budget:
    return budget._replace(demands=demands, min_service=math.inf, max_service=math.inf)


def best_shares(
    network: Network, budget: Budget, plans: Sequence[Plan | Design], is_fair: bool = False
) -> Schedule:
    """The best schedule of these slots. A UE to which none of them gives a rate is not counted.

    If `is_fair`, it is that for proportional fairness, and else that for the budget's goal.
    """
    figures = checked_figures(network, plans)
    rates = np.array([slot.rates for slot in figures]) * NATS_PER_BIT
    costs_w = np.array([slot.drawn_w(budget) for slot in figures])
    best = (rates / budget.demands).max(axis=0)
    if not (counted := best > 1e-7 * best.max()).any():
        raise InputError("No slot gives any UE a rate, so there are no best shares.")
    rates, budget = rates[:, counted], budget._replace(demands=budget.demands[counted])
    if is_fair:
        budget, best = _greatest_service(budget, fairest_rates(rates)), np.ones(1)
    if n_slots := network.system.frame_slots:
        return Schedule(_whole_slots(rates, costs_w, budget, n_slots) / n_slots, plans)
    program = ShareProgram(network, budget, float(best.max()))
    program.add(sparse.csr_array(np.column_stack([rates, np.ones(len(plans))])), costs_w)
    program.solve()
    return Schedule(program.shares / max(program.shares.sum(), 1), plans)


def _whole_slots(rates: Floats, costs_w: Floats, budget: Budget, n_slots: int) -> Floats:
    """How often each slot is used: for the greatest service, then by Dinkelbach's method."""
    services, costs_w = rates / budget.demands / n_slots, costs_w / n_slots
    unit = services.max(axis=0).min()  # the last variable is nu in this unit
    (size, n_ues), highs = rates.shape, _new_program(rates.shape[1], 0.0, 1, n_slots)
    highs.setOptionValue("mip_max_nodes", _MAX_NODES)
    matrix = np.block([[services / unit, np.ones((size, 1))], [-np.ones(n_ues), 0]])
    _add_columns(highs, sparse.csr_array(matrix), np.zeros(size + 1))
    highs.changeColsIntegrality(size, np.arange(size, dtype=np.int32), np.ones(size, np.uint8))

    def solved(ratio: float, low: float, high: float) -> Floats:
        costs = np.append(ratio * costs_w / unit, -1)
        highs.changeColsCost(size + 1, np.arange(size + 1, dtype=np.int32), costs)
        highs.changeColBounds(size, low / unit, high / unit)
        highs.run()
        found = highs.getSolution()
        return np.abs(np.round(found.col_value[:-1])) if found.value_valid else np.zeros(size)

    def score(counts: Floats) -> float:
        power_w = budget.idle_power_w + float(counts @ costs_w)
        return score_of(budget, float((counts @ services).min()), power_w) if counts.any() else 0.0

    counts = solved(0.0, 0.0, math.inf)
    if not (counts @ services).all():
        raise InputError(
            f"system.frame_slots is {n_slots}, but so few of these slots do not serve every UE."
        )
    while (ratio := score(counts)) > UNMET**0.5:
        better = solved(ratio, budget.min_service, budget.max_service)
        if score(better) <= ratio * (1 + 1e-6):
            break
        counts = better
    return counts
