"""Every value of `system.precoder`. `leoopt.compiled.beams` has each one's compiled twin.

A rule makes F_BB, (R, M) and not yet normalised, from the (M, R) effective channel H of the M UEs
that one satellite serves. It must keep each UE's own gain real and positive.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from leoopt.core.arrays import Complexes

# Past this condition number of H, zero forcing cannot tell the UEs apart.
MAX_CONDITION = 1e6


class BasebandRule(NamedTuple):
    """A function of H and the regularisation, and the greatest condition number that it takes."""

    weights: Callable[[Complexes, float], Any]
    max_condition: float = math.inf


def _regularised(h: Complexes, regularization: float) -> Any:
    gram = h @ h.conj().T
    loading = regularization * np.trace(gram).real / max(len(h), 1)
    return np.linalg.solve(gram + loading * np.eye(len(h)), h).conj().T


BASEBAND_RULES = {
    # Over the served UEs only: over all K, as Eq. 27 is printed, the matrix has no inverse.
    "zf": BasebandRule(lambda h, _: np.linalg.pinv(h), MAX_CONDITION),
    "mrt": BasebandRule(lambda h, _: h.conj().T),
    "rzf": BasebandRule(_regularised),
}
