"""Problem P4 by semidefinite relaxation (Bengtsson and Ottersten, 2001).

Each stream's amplitudes x become a matrix X = x x' whose rank is left free. At a fixed nu the
least power, min sum tr(B X) subject to tr(G_k X_k) / gamma_k >= 1 + sum tr(D_k X) and the limits,
is then a semidefinite program. A golden-section search finds the best nu.
"""

import math

import cvxpy as cp
import numpy as np

from leoopt.core.arrays import Floats
from leoopt.model.links import rate_at, sinr_for
from leoopt.power.conic import solve_conic
from leoopt.power.problem import PowerProblem

_GOLDEN = (math.sqrt(5) - 1) / 2
_SERVICE_TOLERANCE = 1e-4
_RANDOM_CANDIDATES = 50


class _SemidefiniteProgram:
    """The least power for a given nu, with the matrices laid end to end in one variable."""

    def __init__(self, problem: PowerProblem, start: Floats) -> None:
        self.problem, self.unit_w = problem, float(np.mean(start**2))
        self.blocks = []
        first: list[int] = []
        second: list[int] = []
        for stream in range(problem.n_ues):
            own = np.flatnonzero(problem.links.ue == stream)
            self.blocks.append(len(first) + np.arange(len(own) ** 2).reshape(len(own), len(own)))
            first += np.repeat(own, len(own)).tolist()
            second += np.tile(own, len(own)).tolist()
        signal = problem.gain_matrix[:, first] * problem.gain_matrix[:, second]
        interference = np.hstack([form.reshape(problem.n_ues, -1) for form in problem.stream_forms])
        loads = problem.load_matrix[:, first] * np.equal(first, second)

        self.entries = cp.Variable(len(first), nonneg=True)
        self.per_target = cp.Parameter(problem.n_ues)
        # Each UE's row is divided by its D_k at the start, to bring it near 1.
        rows = self.unit_w / problem.interference_plus_noise(start)[:, np.newaxis]
        constraints = [
            cp.multiply(self.per_target, (rows * signal) @ self.entries)
            >= (rows * interference) @ self.entries + rows[:, 0] / self.unit_w,
            (loads * self.unit_w / problem.budget.max_power_w) @ self.entries <= 1,
        ]
        for block in self.blocks:
            if len(block) > 1:
                constraints.append(self.entries[block] == cp.Variable(block.shape, PSD=True))
        self.program = cp.Problem(cp.Minimize(loads.sum(axis=0) @ self.entries), constraints)

    def solve(self, service: float) -> tuple[float, list[Floats]] | None:
        """The relaxed efficiency at this nu and each stream's X; None if nu is out of reach."""
        budget = self.problem.budget
        self.per_target.value = 1 / sinr_for(service * budget.demands)
        if solve_conic(self.program) not in cp.settings.SOLUTION_PRESENT:
            return None
        total_w = self.problem.circuit_w + self.program.value * self.unit_w / budget.pa_efficiency
        return service / total_w, [self.entries.value[block] * self.unit_w for block in self.blocks]


def _recover(problem: PowerProblem, matrices: list[Floats], rng: np.random.Generator) -> Floats:
    """The best of three kinds of rank-one guess: principal, signal-preserving and Gaussian."""
    columns = []
    for stream, matrix in enumerate(matrices):
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.maximum(values, 0))
        gains = problem.links.gain[problem.links.ue == stream]
        draws = root @ rng.standard_normal((len(matrix), _RANDOM_CANDIDATES))
        guesses = np.abs(np.column_stack([root[:, -1], matrix @ gains, draws]))
        # Each guess is scaled to deliver the signal that the relaxation promised.
        promised = math.sqrt(max(gains @ matrix @ gains, 0))
        columns.append(guesses * promised / np.maximum(gains @ guesses, 1e-300))
    return max(map(problem.within_limits, np.vstack(columns).T), key=problem.efficiency)


def relax_and_recover(
    problem: PowerProblem, start: Floats, rng: np.random.Generator
) -> tuple[Floats, list[float]]:
    """The best amplitudes found, and the best efficiency after each program solved."""
    relaxation = _SemidefiniteProgram(problem, start)
    best, history = start, [problem.efficiency(start)]

    def merit(log_service: float) -> float:
        nonlocal best
        solution = relaxation.solve(math.exp(log_service))
        if solution is not None:
            best = max(best, _recover(problem, solution[1], rng), key=problem.efficiency)
        history.append(problem.efficiency(best))
        # Out of reach counts as worse the higher it is, which keeps the search unimodal.
        return -math.exp(log_service) if solution is None else solution[0]

    # No lower nu can beat the start, and no UE can do better than alone at full power.
    max_signal = problem.gain_matrix @ np.sqrt(problem.budget.max_power_w / problem.links.beta)
    low = math.log(history[0] * problem.circuit_w)
    high = math.log(np.min(rate_at(max_signal**2) / problem.budget.demands))
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = merit(left), merit(right)
    while high - low > _SERVICE_TOLERANCE:
        if at_left >= at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = merit(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = merit(right)
    return best, history
