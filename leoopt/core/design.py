"""A design: a plan in which nothing is left to a rule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leoopt.core.arrays import Bools, Complexes, Floats, Ints, frozen_copy
from leoopt.core.errors import InputError

IDLE = -1


@dataclass(frozen=True, eq=False)
class Design:
    """Where each of L satellites points its N_RF chains, and the weight of K UEs' streams on them.

    >>> design = leoopt.Design(aims=[[1, -1]], weights=[[[0.01j, 0.02], [0, 0]]])
    >>> design.rf_chains  # one beam, on UE 1, carries both streams
    array([[0, 1]])

    Attributes
    ----------
    aims : (L, N_RF), the UE at which each chain points its beam; -1 if the chain is off
    weights : (L, N_RF, K), complex, in square roots of watts; zero on a chain that is off
    """

    aims: Ints
    weights: Complexes

    def __post_init__(self) -> None:
        try:
            weights = frozen_copy(self.weights, np.complex128)
        except (TypeError, ValueError) as error:
            raise InputError(f"A design's weights must be numbers: {error}") from None
        if weights.ndim != 3:
            raise InputError(
                f"weights has shape {weights.shape}, but must be satellites by chains by UEs."
            )
        aims = checked_aims(self.aims, *weights.shape)
        for valid, rule in (
            (np.isfinite(weights), "finite"),
            ((aims != IDLE)[:, :, np.newaxis] | (weights == 0), "0 on a chain that is off"),
        ):
            if not valid.all():
                at = np.argwhere(~valid)[0].tolist()
                raise InputError(f"weights{at} is {weights[tuple(at)]:g}, but must be {rule}.")
        object.__setattr__(self, "aims", aims)
        object.__setattr__(self, "weights", weights)

    @cached_property
    def rf_chains(self) -> Ints:
        """(L, K): how many chains each satellite points at each UE."""
        aimed = self.aims[:, :, np.newaxis] == np.arange(self.weights.shape[2])
        return frozen_copy(aimed.sum(axis=1), np.int64)

    @property
    def linked(self) -> Bools:
        """(L, K): where a satellite points a chain at a UE, or sends its stream."""
        linked: Bools = (self.rf_chains > 0) | self.weights.any(axis=1)
        return linked

    def only(self, ues: Ints) -> "Design":
        """The same design in a scenario of these UEs alone, which include all that it aims at."""
        aims = np.where(self.aims == IDLE, IDLE, np.searchsorted(ues, self.aims))
        return Design(aims, self.weights[:, :, ues])

    def among(self, kept: Bools) -> "Design":
        """The same design in a larger scenario, of whose UEs it knows those that are `kept`."""
        weights = np.zeros((*self.aims.shape, len(kept)), dtype=np.complex128)
        weights[:, :, kept] = self.weights
        return Design(np.append(np.flatnonzero(kept), IDLE)[self.aims], weights)


@dataclass(frozen=True, eq=False)
class SentDesign(Design):
    """The design of a `Result`, which like a plan has the (L, K) power of each link."""

    power_w: Floats


def checked_aims(given: object, n_satellites: int, n_rf: int, n_ues: int) -> Ints:
    """Aims as a frozen matrix of whole numbers, or `InputError`."""
    try:
        aims = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"aims must be a matrix of numbers: {error}") from None
    if aims.shape != (n_satellites, n_rf):
        raise InputError(
            f"aims has shape {aims.shape}, but must be satellites by chains, "
            f"{(n_satellites, n_rf)}."
        )
    if not (valid := np.isin(aims, np.arange(IDLE, n_ues))).all():
        at = np.argwhere(~valid)[0].tolist()
        raise InputError(
            f"aims{at} is {aims[tuple(at)]:g}, but must be a UE from 0 to {n_ues - 1}, or -1 for "
            "a chain that is off."
        )
    return frozen_copy(aims, np.int64)
