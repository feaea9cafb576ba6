"""What the exact solvers work in and leave behind, and the score that they return.

A score is the efficiency at the best service that the goal allows. A plan that cannot reach the
goal's floor scores `UNMET` times its greatest service, and so ranks below all that can.
"""

from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats

UNMET = 1e-30
# The greatest service is found as that of nu / P_tot^THRIFT, so that no watt is spent for nothing.
THRIFT = 1e-5

# Entries of `PowerState.figures`: nu, and the watts drawn that a relative rise in score is worth.
LEVEL, WORTH_W = range(2)
# Rows of `PowerState.by_ue`: a stream's watts for each unit of signal, at the tariffs; the SINR
# that its UE needs; and its signal's derivative in nu.
RADIATED, TARGET, DRIFT = range(3)


class PowerState(NamedTuple):
    """After a solve, the optimum with its multipliers.

    Attributes
    ----------
    signals : (K,), each UE's useful power, in units of the noise
    prices : (K,), the radiated watts that one more unit of disturbance at a UE would cost
    tariffs : (L,), one plus the multiplier of each satellite's power limit
    loads_w, slopes_w : (L,), what each satellite radiates, and scratch space for its derivative
    coupling : (K, K), what one unit of a stream's signal adds to each UE's disturbance
    """

    figures: Floats
    signals: Floats
    prices: Floats
    tariffs: Floats
    loads_w: Floats
    slopes_w: Floats
    coupling: Floats
    factors: Floats
    by_ue: Floats


def empty_state(n_satellites: int, n_ues: int) -> PowerState:
    """The state before any solve."""
    return PowerState(
        figures=np.zeros(2),
        signals=np.zeros(n_ues),
        prices=np.zeros(n_ues),
        tariffs=np.ones(n_satellites),
        loads_w=np.zeros(n_satellites),
        slopes_w=np.zeros(n_satellites),
        coupling=np.zeros((n_ues, n_ues)),
        factors=np.zeros((n_ues, n_ues)),
        by_ue=np.zeros((4, n_ues)),
    )


def goal_value(score: float) -> float:
    """A score as a trace shows it: the efficiency, or the service while the floor is unmet."""
    return score / UNMET if score < UNMET**0.5 else score
