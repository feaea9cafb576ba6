"""A schedule: plans that take turns within a frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from leoopt.core.arrays import Bools, Floats, Ints, frozen_copy
from leoopt.core.design import Design
from leoopt.core.errors import InputError
from leoopt.core.plan import Plan

SHARE_ROUNDING = 1e-9
IN_TURNS = "To serve the UEs in turns, use goal.unserved=share or scheme=hopping."


@dataclass(frozen=True, eq=False, init=False)
class Schedule:
    """The S slots of a frame. In the rest of the frame, only the oscillators run.

    >>> slots = [leoopt.Plan([[1, 0]], [[2.0, 0]]), leoopt.Plan([[0, 1]], [[0, 2.0]])]
    >>> leoopt.Schedule([0.25, 0.5], slots).power_w
    array([[0.5, 1. ]])

    Attributes
    ----------
    shares : (S,), each slot's share of the frame. Slots that are given 0 are left out
    plans : each slot's `Plan` or `Design`, which may leave UEs without a link
    """

    shares: Floats
    plans: tuple[Plan | Design, ...]

    def __init__(self, shares: ArrayLike, plans: Sequence[Plan | Design]) -> None:
        plans = checked_slots(plans)
        try:
            shares = np.array(shares, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"A schedule's shares must be numbers: {error}") from None
        if shares.shape != (len(plans),):
            raise InputError(
                f"shares has shape {shares.shape}, but must have one number for each of the "
                f"{len(plans)} plans."
            )
        for slot in np.flatnonzero(~(shares >= 0)):
            raise InputError(f"shares[{slot}] is {shares[slot]:g}, but must be at least 0.")
        if not 0 < shares.sum() <= 1 + SHARE_ROUNDING:
            raise InputError(
                f"The shares add up to {shares.sum():.10g}, but must add up to more than 0 and at "
                "most 1, the whole frame."
            )
        object.__setattr__(self, "shares", frozen_copy(shares[shares > 0], np.float64))
        object.__setattr__(self, "plans", tuple(plans[slot] for slot in np.flatnonzero(shares)))

    def __repr__(self) -> str:
        return f"<Schedule of {len(self.plans)} slots in {self.shares.sum():.1%} of the frame>"

    @cached_property
    def rf_chains(self) -> Ints:
        """(L, K): the most chains that each link has in any slot."""
        return frozen_copy(reduce(np.maximum, (plan.rf_chains for plan in self.plans)), np.int64)

    @cached_property
    def linked(self) -> Bools:
        """(L, K): where a satellite serves a UE in some slot."""
        return frozen_copy(reduce(np.logical_or, (plan.linked for plan in self.plans)), np.bool_)

    @property
    def power_w(self) -> Floats:
        """(L, K): each link's mean power in W. A design has one only in a `Result`."""
        slots = zip(self.shares, cast(Sequence[Plan], self.plans), strict=True)
        return np.asarray(sum(share * plan.power_w for share, plan in slots))

    def among(self, kept: Bools) -> "Schedule":
        """The same schedule in a larger scenario, of whose UEs it knows those that are `kept`."""
        return Schedule(self.shares, [plan.among(kept) for plan in self.plans])


# What a scheme may return.
AnyPlan = Plan | Design | Schedule


def as_schedule(plan: AnyPlan) -> Schedule:
    """A single plan is one slot that fills the frame."""
    return plan if isinstance(plan, Schedule) else Schedule(np.ones(1), [plan])


def checked_slots(given: object) -> list[Plan | Design]:
    """At least one plan or design, all for the same satellites and UEs; or `InputError`."""
    plans = list(given) if isinstance(given, Sequence) else []
    if not plans:
        raise InputError("plans must be a list of at least one leoopt.Plan or leoopt.Design.")
    for slot, plan in enumerate(plans):
        if not isinstance(plan, Plan | Design):
            raise InputError(
                f"plans[{slot}] is of type {type(plan).__name__}, but must be a leoopt.Plan or a "
                "leoopt.Design."
            )
        if (shape := plan.rf_chains.shape) != plans[0].rf_chains.shape:
            raise InputError(
                f"plans[{slot}] has shape {shape}, but plans[0] has {plans[0].rf_chains.shape}. "
                "Every slot must have all satellites and UEs, with zeros for those that rest."
            )
    return plans
