"""Beam hopping: the best schedule, by column generation (Gilmore and Gomory, 1961).

`power.shares` sets the shares of the slots found so far, and its dual gives a weight to each UE's
rate. `search.slots` looks for slots that are worth more at these weights than their time costs.
The weights are smoothed from round to round (Wentges, 1997), from those of `proof.schedules` on.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from leoopt.core.arrays import Floats
from leoopt.core.design import Design
from leoopt.core.errors import InputError
from leoopt.core.plan import Plan
from leoopt.core.progress import progress
from leoopt.core.randomness import Stream, generator
from leoopt.core.schedule import Schedule, as_schedule
from leoopt.core.trace import TraceEntry
from leoopt.instance import Instance
from leoopt.model.evaluate import evaluate_unchecked, slot_figures
from leoopt.model.goal import OBJECTIVES
from leoopt.model.network import NATS_PER_BIT, Network
from leoopt.power.duality import SERVICE_EXPONENT
from leoopt.power.shares import FairProgram, ShareProgram, greatest_power_w, score_of
from leoopt.proof.schedules import schedule_bound
from leoopt.scheme.beyond import fast
from leoopt.scheme.stages import Solution
from leoopt.scheme.timing import timed
from leoopt.scheme.turns import shares_for_goal, take_turns
from leoopt.search.slots import Slot, SlotSearch

# A round's work grows with K, so a large problem gets fewer rounds: this many over K.
_ROUNDS_TIMES_UES, _LEAST_ROUNDS, _MOST_ROUNDS = 4000, 8, 60
# The search ends once so many rounds have gained less than this share.
_PATIENCE, _TOLERANCE = 6, 2e-4
# A degenerate vertex takes many new slots to leave.
_DEGENERATE_PATIENCE = 30
_MOVES_PER_CHAIN = 20
# The share of the old weights in the new ones falls from 1 to this, over the first rounds.
_SMOOTHING, _FIRST_ROUNDS = 0.5, 5
# In the first round, a UE's weight falls by this share whenever a new slot lights it.
_SPREADING = 0.1
# One search looks at this many UEs besides those of its first slot, so its cost is bounded.
_NEIGHBOURS = 32
_ASCENT_STEPS = 120


def hopping(problem: Instance) -> Solution:
    """Column generation, from the plans of `fast` taking turns."""
    start, network = take_turns(problem, fast), problem.network
    turns = as_schedule(start.plan)
    unit = evaluate_unchecked(network, turns).min_normalized_rate
    (bound, weights), bound_s = timed(lambda: _bound(problem, turns, unit))
    (plans, trace), search_s = timed(lambda: _generate(problem, turns.plans, unit, weights, bound))
    found, shares_s = timed(lambda: _schedules(problem, plans, turns, weights))
    best = max(found, key=lambda plan: problem.goal.merit(evaluate_unchecked(network, plan)))
    times_s = start.stage1_s + bound_s + search_s, start.stage2_s + shares_s
    return Solution(best, trace, *times_s, schedule_bound=bound)


def _bound(problem: Instance, turns: Schedule, unit: float) -> tuple[float | None, Floats]:
    """The bound, which fairness lacks, and weights to start from."""
    if problem.goal.utility is None:
        return schedule_bound(problem.network, problem.budget, unit)
    return None, 1 / evaluate_unchecked(problem.network, turns).rates


def _schedules(
    problem: Instance, plans: list[Plan], turns: Schedule, weights: Floats
) -> list[Schedule]:
    """Candidates for the answer."""
    pool, found = [*plans, *turns.plans], [turns]
    if not problem.system.frame_slots:
        return [shares_for_goal(problem, pool), turns]
    # A few whole slots may need the plans of `turns` to serve every UE. Many are better off
    # without them, as new powers make up for rounding far more cheaply.
    for slots in (plans, pool):
        with suppress(InputError):
            whole = shares_for_goal(problem, slots)
            if problem.goal.utility is None:
                found.append(_with_best_powers(problem, whole, weights))
            found.append(whole)
    return found


def _with_best_powers(problem: Instance, schedule: Schedule, weights: Floats) -> Schedule:
    """Make up for the rounding of the shares, by dual ascent: a UE that lags gains weight.

    The steps are Rprop's (Riedmiller and Braun, 1993), which halve when they turn round.
    """
    network, budget, n_ues = problem.network, problem.budget, problem.scenario.n_ues
    slots = [_slot_of(network, plan) for plan in schedule.plans]
    searches = [SlotSearch(network, slot.ues) for slot in slots]
    greatest_w = greatest_power_w(network) / SERVICE_EXPONENT
    best, steps = (0.0, slots), np.full(n_ues, 0.05)
    for _ in range(_ASCENT_STEPS):
        slots = [
            search.improve(slot, weights, 0, np.uint64(0))
            for search, slot in zip(searches, slots, strict=True)
        ]
        services, power_w = np.zeros(n_ues), budget.idle_power_w
        for share, slot in zip(schedule.shares, slots, strict=True):
            services[slot.ues] += share * slot.rates / budget.demands[slot.ues]
            power_w += share * slot.drawn_w
        if (score := score_of(budget, services.min(), power_w)) > best[0]:
            best = score, slots
        slope_w = weights @ budget.demands
        target = np.clip(
            power_w / slope_w, budget.min_service * 1.0005, budget.max_service * 1.0005
        )
        if slope_w > greatest_w or target == math.inf:  # seek the greatest service
            weights = weights * (1.01 * greatest_w / slope_w)
            target = min(target, weights * budget.demands @ services / (weights @ budget.demands))
        steps = np.clip(steps * np.where((target > services) == (steps > 0), 1.3, -0.5), -1, 1)
        weights = np.maximum(weights, 1e-6 * weights.max()) * np.exp(steps)
    return Schedule(schedule.shares, [slot.plan(n_ues) for slot in best[1]])


def _slot_of(network: Network, plan: Plan | Design) -> Slot:
    assert isinstance(plan, Plan)
    figures, ues = slot_figures(network, plan), np.flatnonzero(plan.linked.any(axis=0))
    rates, drawn_w = figures.rates[ues] * NATS_PER_BIT, figures.drawn_w(network.budget)
    return Slot(ues, plan.rf_chains[:, ues], plan.power_w[:, ues], rates, drawn_w)


def _generate(
    problem: Instance,
    plans: Sequence[Plan | Design],
    unit: float,
    weights: Floats,
    bound: float | None,
) -> tuple[list[Plan], tuple[TraceEntry, ...]]:
    """The slots that end with a share, and the goal's figure after each round."""
    network, n_ues, goal, say = problem.network, problem.scenario.n_ues, problem.goal, progress()
    is_fair, pool = goal.utility is not None, list[Slot]()
    program = FairProgram(network) if is_fair else ShareProgram(network, problem.budget, unit)
    new, pricing = [_slot_of(network, plan) for plan in plans], _Pricing(problem, weights)
    # Plans that give all their UEs one service are a degenerate vertex, with useless duals. With
    # uneven shares of their rates, they only keep the program feasible until better slots come.
    new = [s._replace(rates=s.rates * pricing.rng.uniform(0.4, 0.8, len(s.ues))) for s in new]
    n_rounds = min(max(_ROUNDS_TIMES_UES // n_ues, _LEAST_ROUNDS), _MOST_ROUNDS)
    costs, trace = [math.inf] * _DEGENERATE_PATIENCE, []
    for round_ in range(1, n_rounds + 1):
        ends = np.cumsum([0, *(len(slot.ues) + 1 for slot in new)])
        entries = np.concatenate([np.append(slot.rates, 1) for slot in new])
        places = np.concatenate([np.append(slot.ues, n_ues) for slot in new])
        program.add(sparse.csr_array((entries, places, ends)), np.array([s.drawn_w for s in new]))
        program.solve()
        pool += new
        pool = [pool[index] for index in program.prune(3 * n_ues + 50)]
        used = [slot for slot, share in zip(pool, program.shares, strict=True) if share > 0]

        service, power_w = program.service, program.power_w
        figure = {"ee": service / power_w, "power": power_w}.get(goal.objective, service)
        trace.append(TraceEntry(6, round_, figure if goal.is_met(service) else None))
        news = f"{OBJECTIVES[goal.objective].label} {figure:.4g}"
        news += "" if bound is None else f", and the bound is {bound:.4g}"
        news = news if goal.is_met(service) else f"service {service:.4g}, below the floor"
        say(f"Hopping, round {round_} of at most {n_rounds}: {news}.")
        costs.append(program.cost)
        patience = _DEGENERATE_PATIENCE if program.is_degenerate else _PATIENCE
        has_stalled = costs[-1 - patience] < (1 + _TOLERANCE) * costs[-1]
        is_at_bound = math.isclose(trace[-1].best or 0, bound or math.nan, rel_tol=2 * _TOLERANCE)
        if has_stalled or is_at_bound or round_ == n_rounds:
            break
        new = list(pricing.new_slots(used, program.weights, round_))
    return [slot.plan(n_ues) for slot in used], tuple(trace)


class _Pricing:
    """Finds each round's new slots, and keeps the smoothed weights."""

    def __init__(self, problem: Instance, weights: Floats) -> None:
        self.network, (size, n_ues) = problem.network, problem.network.allowed.shape
        # The bound gives no weight to a UE that only interference holds back.
        self.weights = np.maximum(weights, weights.mean() / 3)
        self.rng = generator(Stream.SLOTS, problem.seed, problem.deployment)
        self.n_chains = min(size * problem.system.n_rf, 2 * n_ues)
        is_small = n_ues <= self.n_chains + 1.5 * _NEIGHBOURS
        self.whole = SlotSearch(self.network, np.arange(n_ues)) if is_small else None

    def new_slots(self, used: list[Slot], dual: Floats, round_: int) -> Iterator[Slot]:
        """From slots in use. The first `dual` weights say little, as they are far from unique."""
        rng, demands, n_lit = self.rng, self.network.budget.demands, np.zeros(len(dual))
        kept = max(_SMOOTHING, 1 - (1 - _SMOOTHING) * (round_ - 1) / (_FIRST_ROUNDS - 1))
        scale = (dual @ demands) / (self.weights @ demands)
        self.weights = kept * scale * self.weights + (1 - kept) * dual
        for number, index in enumerate(np.resize(rng.permutation(len(used)), 10 + len(dual) // 2)):
            others = np.argsort(n_lit + 2 * rng.random(len(dual)))[:_NEIGHBOURS]
            search = self.whole or SlotSearch(self.network, np.union1d(used[index].ues, others))
            weights = self.weights * np.exp(_SPREADING / round_ * (n_lit.mean() - n_lit))
            weights = dual if number % 3 == 0 and round_ >= _FIRST_ROUNDS else weights
            key = rng.integers(2**63, dtype=np.uint64)
            slot = search.improve(used[index], weights, _MOVES_PER_CHAIN * self.n_chains, key)
            n_lit[slot.ues] += 1
            yield slot
