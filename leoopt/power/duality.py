"""The best service nu where no power limit binds, by uplink-downlink duality.

    P(nu) = min of sum tau_l P_tx,l   subject to   SINR_k >= gamma_k = exp(nu demand_k) - 1.

With fixed beamformers the KKT conditions are two linear systems, (diag(1 / gamma) - C)' s = 1 for
the received powers s, and (diag(1 / gamma) - C) lambda = r for the Lagrange multipliers lambda,
which are the powers of a dual uplink; C is the coupling and r the radiated power. The best
beamformers are that uplink's MMSE receivers (Rashid-Farrokhi, Liu and Tassiulas, 1998; Schubert
and Boche, 2004). Each iteration renews them, and takes a Newton step in nu towards
nu P' - P = eta P_cir, where the efficiency peaks.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from leoopt.compiled.jit import inlined, template
from leoopt.compiled.linear import factor_m_matrix, solve_factored, solve_transposed
from leoopt.compiled.links import rate_at, sinr_for
from leoopt.core.arrays import Floats
from leoopt.model.network import Budget

# A score is the efficiency, or below the goal's floor this times the greatest service.
UNMET = 1e-30
# For the greatest service, nu / P_tot^this is maximised, so that no watt is spent for nothing.
SERVICE_EXPONENT = 1e-5

# Entries of `PowerState.figures`: nu, and the rise in P_tot that would offset a unit of log nu.
SERVICE, MARGINAL_W = range(2)
# Rows of `PowerState.by_ue`: r, gamma, the derivative of s in nu, and that of -1 / gamma.
RADIATED, TARGET, DERIVATIVE, _GROWTH = range(4)


Gains = TypeVar("Gains")
Transmitters = TypeVar("Transmitters")

_MAX_ITERATIONS, _MAX_CAREFUL_ITERATIONS = 60, 500


class PowerState(NamedTuple):
    """After a solve, the optimum with its multipliers.

    Attributes
    ----------
    received : (K,), s, each UE's useful power, in units of the noise
    uplink_w : (K,), lambda, the watts that one more unit of noise at a UE would cost
    multipliers : (L,), tau, one plus the Lagrange multiplier of each satellite's power limit
    loads_w, slopes_w : (L,), what each satellite radiates, and scratch space for its derivative
    coupling : (K, K), C, the interference at each UE for a unit of a stream's received power
    """

    figures: Floats
    received: Floats
    uplink_w: Floats
    multipliers: Floats
    loads_w: Floats
    slopes_w: Floats
    coupling: Floats
    factors: Floats
    by_ue: Floats


def empty_state(n_satellites: int, n_ues: int) -> PowerState:
    """The state before any solve."""
    return PowerState(
        figures=np.zeros(2),
        received=np.zeros(n_ues),
        uplink_w=np.zeros(n_ues),
        multipliers=np.ones(n_satellites),
        loads_w=np.zeros(n_satellites),
        slopes_w=np.zeros(n_satellites),
        coupling=np.zeros((n_ues, n_ues)),
        factors=np.zeros((n_ues, n_ues)),
        by_ue=np.zeros((4, n_ues)),
    )


def goal_value(score: float) -> float:
    """A score as a trace shows it: the efficiency, or the service while the floor is unmet."""
    return score / UNMET if score < UNMET**0.5 else score


class Stationarity(NamedTuple):
    """The nu sought is that where nu P' - share P = offset_w, to `tolerance` in relative power.

    Near a pole of P, new beamformers and Newton's steps undo each other. A `careful` search stays
    at one nu until they gain little, and takes the curvature from the last two such points.
    """

    offset_w: float
    share: float
    tolerance: float
    careful: bool


@inlined
def first_service(budget: Budget, offset_w: float, state: PowerState) -> float:
    """A nu to start from, once the streams have beamformers."""
    service, n_ues = budget.max_service, len(state.uplink_w)
    for ue in range(n_ues):
        # The SINR at which this UE alone would spend as much as its share of the circuits.
        sinr = 1 / (1.5 * state.coupling[ue, ue] + n_ues * state.by_ue[RADIATED, ue] / offset_w)
        service = min(service, rate_at(sinr) / budget.demands[ue])
    return service


@template
def solve_by_duality(
    update: Callable[[Gains, Transmitters, PowerState], float],
    gains: Gains,
    beamformers: Transmitters,
    budget: Budget,
    state: PowerState,
    condition: Stationarity,
    service: float,
) -> float:
    """Go from `service` to the peak, or as near as the goal allows, and return P there.

    `update` returns the watts that it saves. P is infinite if the goal's floor costs more than the
    satellites have, and NaN if the iteration stalls.
    """
    reached, ceiling_w, settled, last_residual = 0.0, 0.0, math.nan, math.nan
    for multiplier in state.multipliers:
        ceiling_w += multiplier * budget.max_power_w
    for _ in range(_MAX_CAREFUL_ITERATIONS if condition.careful else _MAX_ITERATIONS):
        if not meet_targets(budget, service, state):
            service = (service + reached) / 2 if reached < service else 0.9 * service
            continue
        reached = service
        power_w, slope, curvature = _power_curve(budget, state)
        surplus_w = max(service * slope - condition.share * power_w, 1e-300)
        curvature_w = service * service * curvature + (1 - condition.share) * service * slope
        residual, saving_w = (
            math.log(condition.offset_w / surplus_w),
            update(gains, beamformers, state),
        )
        if condition.careful and service != settled:
            if saving_w > max(
                0.02 * (residual * surplus_w) ** 2 / curvature_w, condition.tolerance * surplus_w
            ):
                continue
            secant_w = surplus_w * (last_residual - residual) / math.log(service / settled)
            if 0 < secant_w < curvature_w:
                curvature_w = max(secant_w, curvature_w / 100)
            settled, last_residual = service, residual
        step = residual * surplus_w / curvature_w
        wanted = service * math.exp(max(step, -2.0))
        allowed = min(max(wanted, budget.min_service), budget.max_service)
        if allowed != wanted or service < budget.min_service:
            step = 0.0 if allowed == service else math.inf
        left_w = step * step * curvature_w + saving_w
        if abs(step) < 1e-3 and left_w < condition.tolerance * (condition.offset_w + power_w):
            if saving_w != 0 and not meet_targets(
                budget, service, state
            ):  # with the new beamformers
                return math.nan
            state.figures[SERVICE] = service
            return power_w - saving_w
        if (
            service <= budget.min_service
            and power_w > 1.1 * ceiling_w
            and saving_w < 0.01 * power_w
        ):
            return math.inf
        # Near a pole of P, the distance to it is 2 P' / P''.
        service = min(allowed, service + 1.5 * slope / curvature)
    return math.nan


@inlined
def unlimited_score(budget: Budget, circuit_w: float, power_w: float, state: PowerState) -> float:
    """The score of a result of `solve_by_duality`. No plan within the limits has a higher one."""
    if power_w == math.inf:
        return UNMET * budget.min_service
    state.figures[MARGINAL_W] = total_w = circuit_w + power_w / budget.pa_efficiency
    score: float = state.figures[SERVICE] / total_w
    return score


@inlined
def keeps_limits(budget: Budget, state: PowerState) -> bool:
    """Whether every entry of `state.loads_w` is within the limit."""
    kept = True
    for load_w in state.loads_w:
        kept &= load_w <= budget.max_power_w
    return kept


@inlined
def meet_targets(budget: Budget, service: float, state: PowerState) -> bool:
    """Set the s and lambda that give each UE `service` times its demand, if any do."""
    factors, by_ue, n_ues = state.factors, state.by_ue, len(state.uplink_w)
    for stream in range(n_ues):
        by_ue[TARGET, stream] = sinr_for(service * budget.demands[stream])
        for ue in range(n_ues):
            factors[stream, ue] = -state.coupling[stream, ue]
        factors[stream, stream] += 1 / by_ue[TARGET, stream]
    if not factor_m_matrix(factors):
        return False
    for ue in range(n_ues):
        state.uplink_w[ue], state.received[ue] = by_ue[RADIATED, ue], 1.0
    solve_factored(factors, state.uplink_w)
    solve_transposed(factors, state.received)
    return True


@inlined
def set_derivatives(budget: Budget, state: PowerState) -> None:
    """Write the derivatives of s in nu, with the beamformers held fixed."""
    by_ue = state.by_ue
    for ue in range(len(state.uplink_w)):
        target = by_ue[TARGET, ue]
        by_ue[_GROWTH, ue] = budget.demands[ue] * (target + 1) / (target * target)
        by_ue[DERIVATIVE, ue] = by_ue[_GROWTH, ue] * state.received[ue]
    solve_transposed(state.factors, by_ue[DERIVATIVE])


@inlined
def _power_curve(budget: Budget, state: PowerState) -> tuple[float, float, float]:
    """P and its first two derivatives in nu, with the beamformers held fixed."""
    by_ue, uplink_w = state.by_ue, state.uplink_w
    set_derivatives(budget, state)
    power_w = slope = curvature = 0.0
    for ue in range(len(uplink_w)):
        weight = uplink_w[ue] * by_ue[_GROWTH, ue]
        easing = budget.demands[ue] * (1 + 2 / by_ue[TARGET, ue])
        power_w += uplink_w[ue]
        slope += weight * state.received[ue]
        curvature += weight * (2 * by_ue[DERIVATIVE, ue] - easing * state.received[ue])
    return power_w, slope, curvature
