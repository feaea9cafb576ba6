"""The compiled twin of the rules in `leoopt.core.baseband`."""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner
from leoopt.core.arrays import Complexes
from leoopt.core.baseband import BASEBAND_RULES, MAX_CONDITION
from leoopt.core.system import System

_ZF, _MRT = map(list(BASEBAND_RULES).index, ("zf", "mrt"))


class Baseband(NamedTuple):
    """The system's rule, by its place in `BASEBAND_RULES`."""

    rule: int
    regularization: float

    @classmethod
    def of(cls, system: System) -> "Baseband":
        """The rule in the form that kernels take."""
        return cls(list(BASEBAND_RULES).index(system.precoder), system.rzf_regularization)


class BasebandWork(NamedTuple):
    """A rule reads H from `effective`, UEs by chains, and writes `weights` in that shape."""

    effective: Complexes
    weights: Complexes
    lower: Complexes
    inverse: Complexes
    basis: Complexes
    vectors: Complexes


def baseband_work(n_rf: int) -> BasebandWork:
    """Space for satellites of this size."""
    shapes = [(n_rf, n_rf)] * 4 + [(n_rf, 2 * n_rf), (2, n_rf)]
    return BasebandWork._make(np.zeros(shape, dtype=np.complex128) for shape in shapes)


@inlined
def power_of(value: complex) -> float:
    """The squared magnitude."""
    return value.real * value.real + value.imag * value.imag


@inner
def _spectral_norm(lower: Complexes, size: int, vectors: Complexes) -> float:
    """The largest singular value of a lower-triangular matrix, by power iteration."""
    for row in range(size):
        vectors[0, row] = complex(math.cos(row), math.sin(row))
    length = 1.0
    for _ in range(100):
        for row in range(size):
            total = 0j
            for column in range(row + 1):
                total += lower[row, column] * vectors[0, column]
            vectors[1, row] = total * (1 / length)
        length = 0.0
        for column in range(size):
            total = 0j
            for row in range(column, size):
                total += lower[row, column].conjugate() * vectors[1, row]
            vectors[0, column] = total
            length += power_of(total)
        length = math.sqrt(length)
    return math.sqrt(length)


@inlined
def _factorise(work: BasebandWork, n_links: int, n_chains: int) -> bool:
    """Turn H, in `work.basis`, into H = lower @ basis; False if H is too near singular.

    Gram-Schmidt on H keeps the digits that a Cholesky factor of H H^H would lose.
    """
    basis, lower, inverse = work.basis, work.lower, work.inverse
    lower_norm = inverse_norm = 0.0
    for row in range(n_links):
        for earlier in range(row):
            projection = 0j
            for chain in range(n_chains):
                projection += basis[row, chain] * basis[earlier, chain].conjugate()
            for chain in range(n_chains):
                basis[row, chain] -= projection * basis[earlier, chain]
            lower[row, earlier] = projection
            lower_norm += power_of(projection)
        remainder = 0.0
        for chain in range(n_chains):
            remainder += power_of(basis[row, chain])
        lower_norm += remainder
        if not remainder * MAX_CONDITION**2 * n_links > lower_norm:
            return False
        scale = 1 / math.sqrt(remainder)
        for chain in range(n_chains):
            basis[row, chain] *= scale
        lower[row, row] = 1 / scale
        inverse[row, row] = scale
        inverse_norm += scale * scale
        for column in range(row):
            total = 0j
            for middle in range(column, row):
                total += lower[row, middle] * inverse[middle, column]
            inverse[row, column] = total * -scale
            inverse_norm += power_of(inverse[row, column])
    # Frobenius norms bound the condition number from above, which nearly always settles it.
    if lower_norm * inverse_norm <= MAX_CONDITION**2:
        return True
    norm = _spectral_norm(lower, n_links, work.vectors)
    return norm * _spectral_norm(inverse, n_links, work.vectors) <= MAX_CONDITION


@inlined
def _invert(work: BasebandWork, n_links: int, n_chains: int, regularization: float) -> bool:
    """H^H (H H^H + loading I)^-1: the top of the pseudo-inverse of [H, sqrt(loading) I]."""
    trace, n_extra = 0.0, n_links * (regularization > 0)
    for link in range(n_links):
        for chain in range(n_chains):
            work.basis[link, chain] = work.effective[link, chain]
            trace += power_of(work.effective[link, chain])
    for link in range(n_extra):
        for extra in range(n_extra):
            root = math.sqrt(regularization * trace / n_links) if extra == link else 0.0
            work.basis[link, n_chains + extra] = root
    if not _factorise(work, n_links, n_chains + n_extra):
        return False
    for link in range(n_links):
        for chain in range(n_chains):
            weight = 0j
            for row in range(link, n_links):
                weight += work.basis[row, chain].conjugate() * work.inverse[row, link]
            work.weights[link, chain] = weight
    return True


@inlined
def baseband_rule(baseband: Baseband, work: BasebandWork, n_links: int, n_chains: int) -> bool:
    """Set weights that bring each link's own UE a gain of 1. False if they are not offered."""
    if baseband.rule == _MRT:
        for link in range(n_links):
            for chain in range(n_chains):
                work.weights[link, chain] = work.effective[link, chain].conjugate()
    elif not _invert(work, n_links, n_chains, baseband.regularization * (baseband.rule != _ZF)):
        return False
    for link in range(n_links if baseband.rule != _ZF else 0):  # zero forcing gives 1 as it is
        own = 0.0
        for chain in range(n_chains):
            own += (work.effective[link, chain] * work.weights[link, chain]).real
        for chain in range(n_chains):
            work.weights[link, chain] *= 1 / own
    return True
