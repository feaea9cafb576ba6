"""Algorithm 3, in cvxpy: maximise R(x) / P_tot(x) within the limits, where R is the service.

Dinkelbach's method (1967) maximises R - chi P_tot for rising chi. The quadratic transform (Shen and
Yu, 2018) makes that concave: it puts 2 psi a - psi^2 D in place of each SINR a^2 / D.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.options import PowerOptions
from leoopt.model.links import rate_at
from leoopt.model.network import NATS_PER_BIT
from leoopt.power.conic import solve_conic
from leoopt.power.problem import PowerProblem

# Relative gains below this count as convergence, and losses above it as a solver failure.
_TOLERANCE = 1e-6
_FAILURE = 1e-4


@dataclass(frozen=True, eq=False)
class Ascent:
    """The best amplitudes found, and the efficiency at the start and after each outer iteration.

    `stalled` says that the solver failed before the iteration could converge or reach its caps.
    """

    amplitudes: Floats
    history: list[float]
    stalled: bool


class _Surrogate:
    """The convex program Eq. 51, scaled so that all its terms are near 1 at the last iterate."""

    def __init__(self, problem: PowerProblem, start: Floats, sum_rate: bool) -> None:
        self.problem, self.sum_rate = problem, sum_rate
        n_ues, n_links = problem.gain_matrix.shape
        self.unit = float(np.sqrt(np.mean(start**2)))
        self.amplitudes = cp.Variable(n_links, nonneg=True)
        self.offset, self.slope, self.psi, self.weight, self.floor = (
            cp.Parameter(n_ues) for _ in range(5)
        )
        self.power_weight = cp.Parameter(nonneg=True)

        # growth = (1 + omega) / (1 + last SINR), and spent = the part of it that D_k takes.
        spent = cp.Variable(n_ues)
        signals = (problem.gain_matrix * self.unit) @ self.amplitudes
        growth = self.offset + cp.multiply(self.slope, signals) - spent
        factor = (problem.interference_factor * self.unit) @ self.amplitudes
        parts = cp.reshape(factor, (n_links, n_ues), order="F")
        parts = cp.multiply(parts, cp.reshape(self.psi, (1, n_ues), order="F"))
        rate_gains = cp.Variable(n_ues)
        constraints = [
            cp.SOC(spent + 1, cp.vstack([2 * parts, cp.reshape(spent - 1, (1, n_ues), order="F")])),
            rate_gains <= cp.log(growth),
        ]
        loads = problem.load_matrix * self.unit**2 / problem.budget.max_power_w
        constraints += [
            cp.norm(cp.multiply(np.sqrt(load[load > 0]), self.amplitudes[load > 0])) <= 1
            for load in loads
            if load.any()
        ]
        shares = self.floor + cp.multiply(self.weight, rate_gains)
        drawn = cp.sum_squares(cp.multiply(np.sqrt(problem.links.beta), self.amplitudes))
        objective = (cp.sum(shares) if sum_rate else cp.min(shares)) - self.power_weight * drawn
        self.program = cp.Problem(cp.Maximize(objective), constraints)

    def throughput(self, amplitudes: Floats) -> float:
        """The numerator of the efficiency."""
        shares = self.problem.rates_nats(amplitudes) / self._references
        return float(shares.sum() if self.sum_rate else shares.min())

    @property
    def _references(self) -> Floats:
        demands = self.problem.budget.demands
        return np.full_like(demands, NATS_PER_BIT) if self.sum_rate else demands

    def improve(self, amplitudes: Floats, chi: float) -> Floats | None:
        """Update psi (Eq. 52) and solve; None if the solver fails."""
        problem, throughput = self.problem, self.throughput(amplitudes)
        signals, unwanted = (
            problem.gain_matrix @ amplitudes,
            problem.interference_plus_noise(amplitudes),
        )
        psi = signals / unwanted
        before = 1 + psi * signals
        self.offset.value = (1 - psi**2) / before
        self.slope.value = 2 * psi / before
        self.psi.value = psi / np.sqrt(before)
        self.weight.value = 1 / (self._references * throughput)
        self.floor.value = rate_at(psi * signals) * self.weight.value
        self.power_weight.value = chi * self.unit**2 / (problem.budget.pa_efficiency * throughput)
        if solve_conic(self.program) not in cp.settings.SOLUTION_PRESENT:
            return None
        return problem.within_limits(self.amplitudes.value * self.unit)


def dinkelbach(
    problem: PowerProblem, start: Floats, options: PowerOptions, sum_rate: bool = False
) -> Ascent:
    """Raise the demand-aware efficiency, or with `sum_rate` the sum-rate one, from `start`.

    Only improvements are kept, so the result is never worse than the start.
    """
    surrogate = _Surrogate(problem, start, sum_rate)

    def efficiency(amplitudes: Floats) -> float:
        return surrogate.throughput(amplitudes) / problem.total_power_w(amplitudes)

    best = current = start
    history = [efficiency(start)]
    for _ in range(options.max_dinkelbach_iterations):
        chi, surplus, stalled = history[-1], 0.0, False  # Eq. 50
        current = best
        for _ in range(options.max_transform_iterations):
            step = surrogate.improve(current, chi)
            if step is None:
                stalled = True
                break
            # The objective of Eq. 49, as a share of the throughput.
            reached = surrogate.throughput(step) - chi * problem.total_power_w(step)
            gain = (reached - surplus) / surrogate.throughput(current)
            current, surplus, stalled = step, reached, not gain > -_FAILURE
            best = max(best, current, key=efficiency)
            if not gain > _TOLERANCE:
                break
        history.append(efficiency(best))
        if stalled or history[-1] <= chi * (1 + _TOLERANCE):
            return Ascent(best, history, stalled)
    return Ascent(best, history, stalled=False)
