"""Problem P4 with the per-satellite limit, by a primal-dual interior-point method.

The unknowns are the amplitudes x and t = log nu. It minimises w log P_tot(x) - t subject to

    gain_k . x / sqrt(gamma_k(t)) - sqrt(D_k(x)) >= 0    for each UE,
    P_max - P_tx,l(x) >= 0                               for each satellite,
    x >= 0,

which at any fixed t is a second-order cone program. Every iterate is strictly feasible. With w = 1
it finds the greatest efficiency, with a tiny w the greatest service, and with t held the least
power. Newton's method follows the central path, where the KKT conditions hold with each multiplier
times its slack equal to the barrier (Nocedal and Wright, Numerical Optimization, chapter 19).
There the optimum is at most the barrier times the number of constraints away, so a search that only
compares plans can stop early.
"""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner
from leoopt.compiled.linear import solve_definite
from leoopt.compiled.links import Links, interference_entry, rate_at, sinr_for
from leoopt.compiled.simd import WIDTH, broadcast, load, reduce_add, store
from leoopt.core.arrays import Floats, Ints
from leoopt.model.network import Budget
from leoopt.power.duality import MARGINAL_W, SERVICE, SERVICE_EXPONENT, UNMET, PowerState
from leoopt.power.mmse_links import Streams

_POINT, _TRIAL, _STEP, _GRADIENT = range(4)
_SIGNAL, _ROOT, _SCALE, _WEIGHT = range(4)
# Entries of `InteriorWork.enough`.
FLOOR, RECORD, GAP = range(3)
_FINAL_BARRIER = 2e-10
_MAX_ITERATIONS = 400


class InteriorWork(NamedTuple):
    """Scratch space for n links. Constraints are ordered UEs, satellites, links.

    Attributes
    ----------
    enough : zeros, or when to return an estimate from above: as soon as that is below the score
        FLOOR, or is below the score RECORD and within the relative GAP of the optimum
    n_steps : (1,), counts Newton's steps
    """

    enough: Floats
    n_steps: Ints
    link: Ints
    first: Ints
    vectors: Floats
    by_ue: Floats
    pull: Floats
    normals: Floats
    slacks: Floats
    duals: Floats
    hessian: Floats
    factors: Floats


def interior_work(n_satellites: int, n_ues: int, max_links: int) -> InteriorWork:
    """Scratch space for plans of this size."""
    size, n_constraints = max_links + 1, n_ues + n_satellites + max_links
    return InteriorWork(
        enough=np.zeros(3),
        n_steps=np.zeros(1, dtype=np.int64),
        link=np.zeros(max_links, dtype=np.int64),
        first=np.zeros(n_ues + 1, dtype=np.int64),
        vectors=np.zeros((4, size)),
        by_ue=np.zeros((4, n_ues)),
        pull=np.zeros((max_links, n_ues)),
        normals=np.zeros((n_ues + n_satellites + 1, size)),
        slacks=np.zeros((2, n_constraints)),
        duals=np.zeros(n_constraints),
        hessian=np.zeros((size, size)),
        factors=np.zeros((size, size)),
    )


class PowerProgram(NamedTuple):
    """One plan's problem, and the memory to solve it in."""

    links: Links
    budget: Budget
    circuit_w: float
    state: PowerState
    work: InteriorWork


class _Phase(NamedTuple):
    """One descent: w, whether t is held, a nu at which to stop, and the score of nu / P_tot^w."""

    exponent: float
    holds_service: bool
    enough: float
    unit: float


@inner
def solve_limited(program: PowerProgram, streams: Streams, may_meet_floor: bool) -> float:
    """The best score within the power limits."""
    n_links, budget, work = _start(program, streams), program.budget, program.work
    if may_meet_floor and budget.min_service < budget.max_service:
        total_w, estimate = _descend(program, _Phase(1.0, False, math.inf, 1.0))
        service = _finish(program, streams, total_w)
        if service >= budget.min_service or 0 < estimate < work.enough[FLOOR]:
            return estimate or service / total_w
        _start(program, streams)
    # The search for the greatest service passes the floor, if that can be reached at all.
    phase = _Phase(SERVICE_EXPONENT, False, budget.min_service, UNMET)
    total_w, estimate = _descend(program, phase)
    if math.exp(work.vectors[_POINT, n_links]) <= budget.min_service:
        service = _finish(program, streams, total_w / SERVICE_EXPONENT)
        return estimate or UNMET * service * math.pow(total_w, -SERVICE_EXPONENT)
    work.vectors[_POINT, n_links] = math.log(budget.min_service)
    total_w, estimate = _descend(program, _Phase(1.0, True, math.inf, 1.0))
    service = _finish(program, streams, total_w)
    return estimate or service / total_w


@inner
def _descend(program: PowerProgram, phase: _Phase) -> tuple[float, float]:
    """Move the point to the optimum. Returns P_tot, and 0 or the score of an early stop."""
    state, work = program.state, program.work
    n_links = work.first[len(state.uplink_w)]
    n_constraints = len(state.uplink_w) + len(state.multipliers) + n_links
    point, trial, step = work.vectors[_POINT], work.vectors[_TRIAL], work.vectors[_STEP]
    slacks, previous, duals = work.slacks[0], work.slacks[1], work.duals
    barrier = 0.3 / n_constraints
    total_w, log_slack = _measure(program, point)
    for index in range(n_constraints):
        duals[index] = barrier / slacks[index]

    for _ in range(_MAX_ITERATIONS):
        if math.exp(point[n_links]) > phase.enough:
            break
        work.n_steps[0] += 1
        descent = _newton_step(program, total_w, barrier, phase)
        merit = phase.exponent * math.log(total_w) - point[n_links] - barrier * log_slack
        for index in range(n_constraints):
            previous[index] = slacks[index]
        length = 1.0
        for _ in range(40):
            for index in range(n_links + 1):
                trial[index] = point[index] + length * step[index]
            total_w, log_slack = _measure(program, trial)
            reached = phase.exponent * math.log(total_w) - trial[n_links] - barrier * log_slack
            acceptable = reached <= merit - 1e-4 * length * descent + 1e-14
            for index in range(n_constraints):
                acceptable &= slacks[index] > 0.02 * previous[index]
            if acceptable:
                break
            length *= 0.5
        else:
            total_w, log_slack = _measure(program, point)
            break
        _update_duals(state, work, n_links, barrier)
        for index in range(n_links + 1):
            point[index] = trial[index]
        if descent < barrier * (1.0 if barrier > _FINAL_BARRIER else 0.01):
            if barrier <= _FINAL_BARRIER:
                break
            gap = n_constraints * barrier
            most = math.exp(point[n_links] + gap)
            score = phase.unit * most * math.pow(total_w, -phase.exponent)
            if (
                most < phase.enough
                and score < work.enough[RECORD if gap < work.enough[GAP] else FLOOR]
            ):
                return total_w, score
            barrier = max(0.1 * barrier, _FINAL_BARRIER)
    return total_w, 0.0


@inner
def _start(program: PowerProgram, streams: Streams) -> int:
    """Number the links, and choose a point well inside the constraints."""
    links, budget, circuit_w, state, work = program
    point, n_links = work.vectors[_POINT], 0
    state.loads_w[:] = 0.0
    for ue in range(len(state.uplink_w)):
        for index in range(streams.count[ue]):
            work.link[n_links] = link = streams.link[ue, index]
            state.loads_w[links.satellite[link]] += links.beta[link]
            n_links += 1
        work.first[ue + 1] = n_links
    for index in range(n_links):
        link = work.link[index]
        limited_w = 0.6 * budget.max_power_w / state.loads_w[links.satellite[link]]
        sensible_w = 0.3 * circuit_w * budget.pa_efficiency / (n_links * links.beta[link])
        point[index] = math.sqrt(min(limited_w, sensible_w))
    point[n_links] = 0.0
    _measure(program, point)
    service = math.inf
    for ue in range(len(state.uplink_w)):
        sinr = (work.by_ue[_SIGNAL, ue] / work.by_ue[_ROOT, ue]) ** 2
        service = min(service, rate_at(0.7 * sinr) / budget.demands[ue])
    point[n_links] = math.log(service)
    return n_links


@inner
def _measure(program: PowerProgram, point: Floats) -> tuple[float, float]:
    """Set the slacks at a point. Returns P_tot, and the sum of their logs (NaN outside)."""
    links, budget, circuit_w, state, work = program
    n_ues, n_satellites, by_ue = len(state.uplink_w), len(state.multipliers), work.by_ue
    n_links, slacks = work.first[n_ues], work.slacks[0]
    by_ue[_SIGNAL] = 0.0
    by_ue[_ROOT] = 1.0
    state.loads_w[:] = 0.0
    for index in range(n_links):
        link, pull = work.link[index], work.pull[index]
        stream = links.ue[link]
        for ue in range(0, n_ues, WIDTH):
            total = broadcast(0.0)
            for other in range(work.first[stream], work.first[stream + 1]):
                total += interference_entry(links, link, work.link[other], ue) * point[other]
            store(pull, 0, ue, total)
        for ue in range(n_ues):
            by_ue[_ROOT, ue] += pull[ue] * point[index]
        by_ue[_SIGNAL, stream] += links.gain[link] * point[index]
        state.loads_w[links.satellite[link]] += links.beta[link] * point[index] ** 2
        slacks[n_ues + n_satellites + index] = point[index]
    service, total_w = math.exp(point[n_links]), circuit_w
    for ue in range(n_ues):
        by_ue[_ROOT, ue] = math.sqrt(by_ue[_ROOT, ue])
        by_ue[_SCALE, ue] = 1 / math.sqrt(sinr_for(service * budget.demands[ue]))
        slacks[ue] = by_ue[_SIGNAL, ue] * by_ue[_SCALE, ue] - by_ue[_ROOT, ue]
    for satellite in range(n_satellites):
        slacks[n_ues + satellite] = budget.max_power_w - state.loads_w[satellite]
        total_w += state.loads_w[satellite] / budget.pa_efficiency
    log_slack = 0.0
    for index in range(n_ues + n_satellites + n_links):
        log_slack += math.log(slacks[index]) if slacks[index] > 0 else math.nan
    return total_w, log_slack


@inlined
def _add_outer(hessian: Floats, vector: Floats, size: int, weight: float) -> None:
    for row in range(size):
        scaled = weight * vector[row]
        if scaled != 0:
            for column in range(row + 1):
                hessian[row, column] += scaled * vector[column]


@inner
def _newton_step(program: PowerProgram, total_w: float, barrier: float, phase: _Phase) -> float:
    """Set the step from the point last measured, and return the descent that it predicts."""
    links, budget, _, state, work = program
    n_ues, n_satellites, by_ue = len(state.uplink_w), len(state.multipliers), work.by_ue
    last, hessian, slacks, duals = work.first[n_ues], work.hessian, work.slacks[0], work.duals
    point, gradient, spare = work.vectors[_POINT], work.vectors[_GRADIENT], work.normals[-1]
    hessian[: last + 1, : last + 1] = 0.0
    work.normals[:, : last + 1] = 0.0
    per_watt = phase.exponent / (budget.pa_efficiency * total_w)
    for index in range(last):
        link, bound = work.link[index], n_ues + n_satellites + index
        limit, twice = n_ues + links.satellite[link], 2 * links.beta[link]
        spare[index] = twice * point[index] * per_watt
        gradient[index] = spare[index] - barrier / point[index]
        work.normals[limit, index] = -twice * point[index]
        hessian[index, index] = twice * (per_watt + duals[limit]) + duals[bound] / point[index]
    gradient[last] = -1.0
    _add_outer(hessian, spare, last, -1 / phase.exponent)

    service = math.exp(point[last])
    for ue in range(n_ues):
        normal, per_root, scale = work.normals[ue], 1 / by_ue[_ROOT, ue], by_ue[_SCALE, ue]
        rate = service * budget.demands[ue]
        elasticity = rate * (1 + scale * scale)  # of the SINR target in nu
        by_ue[_WEIGHT, ue] = weight = duals[ue] * per_root
        for index in range(last):
            normal[index] = -work.pull[index, ue] * per_root
        _add_outer(hessian, normal, last, -weight)
        for index in range(work.first[ue], work.first[ue + 1]):
            normal[index] += scale * links.gain[work.link[index]]
            hessian[last, index] += (
                duals[ue] * scale * links.gain[work.link[index]] * elasticity / 2
            )
        normal[last] = -by_ue[_SIGNAL, ue] * scale * elasticity / 2
        hessian[last, last] += duals[ue] * normal[last] * (1.5 * elasticity - 1 - rate)
    for index in range(last):
        link = work.link[index]
        for other in range(work.first[links.ue[link]], index + 1):
            total = broadcast(0.0)
            for ue in range(0, n_ues, WIDTH):
                entry = interference_entry(links, link, work.link[other], ue)
                total += load(by_ue, _WEIGHT, ue) * entry
            hessian[index, other] += reduce_add(total)
    for constraint in range(n_ues + n_satellites):
        normal = work.normals[constraint]
        _add_outer(hessian, normal, last + 1, duals[constraint] / slacks[constraint])
        for index in range(last + 1):
            gradient[index] -= barrier / slacks[constraint] * normal[index]
    if phase.holds_service:
        hessian[last, :last] = 0.0
        hessian[last, last], gradient[last] = 1.0, 0.0

    # The problem is not jointly convex, so stiffen the matrix until the step goes downhill.
    step, damping = work.vectors[_STEP], 0.0
    for _ in range(30):
        for row in range(last + 1):
            step[row] = -gradient[row]
            for column in range(row + 1):
                work.factors[row, column] = hessian[row, column]
            work.factors[row, row] += damping * (1 if row == last else point[row] ** -2 / last)
        if solve_definite(work.factors, step, last + 1):
            break
        damping = max(1e-3, 5 * damping)
    descent = 0.0
    for index in range(last + 1):
        descent -= gradient[index] * step[index]
    return descent


@inlined
def _update_duals(state: PowerState, work: InteriorWork, n_links: int, barrier: float) -> None:
    """Take the multipliers' own Newton step, but stay near the central path."""
    n_curved, step = len(state.uplink_w) + len(state.multipliers), work.vectors[_STEP]
    for constraint in range(n_curved + n_links):
        if constraint < n_curved:
            change = 0.0
            for index in range(n_links + 1):
                change += work.normals[constraint, index] * step[index]
        else:
            change = step[constraint - n_curved]
        dual = (barrier - work.duals[constraint] * change) / work.slacks[1, constraint]
        central = barrier / work.slacks[0, constraint]
        work.duals[constraint] = min(max(dual, central / 100), central * 100)


@inner
def _finish(program: PowerProgram, streams: Streams, marginal_w: float) -> float:
    """Leave the last point measured in `streams` and `state`, and return its service."""
    _, budget, _, state, work = program
    n_ues, point = len(state.uplink_w), work.vectors[_POINT]
    watts = budget.pa_efficiency * marginal_w
    service = math.inf
    for ue in range(n_ues):
        signal, root = work.by_ue[_SIGNAL, ue], work.by_ue[_ROOT, ue]
        service = min(service, rate_at((signal / root) ** 2) / budget.demands[ue])
        state.received[ue] = signal * signal
        state.uplink_w[ue] = watts * work.duals[ue] / (2 * root)
        for index in range(streams.count[ue]):
            streams.beamformer[ue, index] = point[work.first[ue] + index] / signal
    for satellite in range(len(state.multipliers)):
        state.multipliers[satellite] = 1 + watts * work.duals[n_ues + satellite]
    state.figures[SERVICE], state.figures[MARGINAL_W] = service, marginal_w
    return service
