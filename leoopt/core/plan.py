"""A transmission plan: who serves whom, with how many RF chains and how much power."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Bools, Floats, Ints, frozen_copy
from leoopt.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Plan:
    """The design variables that the gateway sends to the L satellites, for K UEs.

    >>> plan = leoopt.Plan([[1, 0, 0], [0, 1, 1]], [[0.1, 0, 0], [0, 0.1, 0.5]])
    >>> plan.rf_chains.sum(axis=1), plan.power_w.sum(axis=1).round(1)  # of each satellite
    (array([1, 2]), array([0.1, 0.6]))

    Attributes
    ----------
    rf_chains : (L, K), the chains that each satellite points at each UE
    power_w : (L, K), the power of each link in W, the paper's p; zero where there is no chain
    """

    rf_chains: Ints
    power_w: Floats

    def __post_init__(self) -> None:
        try:
            chains = np.array(self.rf_chains, dtype=np.float64)
            power_w = frozen_copy(self.power_w, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"A plan takes two matrices of numbers: {error}") from None
        if chains.ndim != 2 or chains.shape != power_w.shape:
            raise InputError(
                f"rf_chains has shape {chains.shape} and power_w {power_w.shape}, but both must "
                "be matrices of satellites by UEs."
            )
        whole = (chains >= 0) & (chains < 2**31) & (chains == np.floor(chains))
        for name, values, valid, rule in (
            ("rf_chains", chains, whole, "a whole number, at least 0"),
            ("power_w", power_w, np.isfinite(power_w) & (power_w >= 0), "finite and at least 0"),
            ("power_w", power_w, (chains > 0) | (power_w == 0), "0 on a link with no RF chain"),
        ):
            if not valid.all():
                satellite, ue = np.argwhere(~valid)[0]
                raise InputError(
                    f"{name}[{satellite}, {ue}] is {values[satellite, ue]:g}, but must be {rule}."
                )
        object.__setattr__(self, "rf_chains", frozen_copy(chains, np.int64))
        object.__setattr__(self, "power_w", power_w)

    @property
    def linked(self) -> Bools:
        """(L, K): where a satellite serves a UE."""
        return self.rf_chains > 0

    def only(self, ues: Ints) -> "Plan":
        """The same plan in a scenario of these UEs alone."""
        return Plan(self.rf_chains[:, ues], self.power_w[:, ues])

    def among(self, kept: Bools) -> "Plan":
        """The same plan in a larger scenario, of whose UEs it knows those that are `kept`."""
        power_w = np.zeros((len(self.rf_chains), len(kept)))
        rf_chains = power_w.astype(np.int64)
        rf_chains[:, kept], power_w[:, kept] = self.rf_chains, self.power_w
        return Plan(rf_chains, power_w)
