"""The compiled twin of `leoopt.model.precoding.baseband_rule`."""

import math
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, inner
from leoopt.core.arrays import Complexes
from leoopt.model.precoding import MAX_CONDITION


class BasebandWork(NamedTuple):
    """The rule reads H from `basis`, UEs by chains, and writes F_BB to `weights` in that shape."""

    basis: Complexes
    weights: Complexes
    lower: Complexes
    inverse: Complexes
    vectors: Complexes


def baseband_work(n_rf: int) -> BasebandWork:
    """Space for satellites of this size."""
    squares = np.zeros((4, n_rf, n_rf), dtype=np.complex128)
    return BasebandWork._make([*squares, np.zeros((2, n_rf), dtype=np.complex128)])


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
def baseband_rule(work: BasebandWork, n_links: int, n_chains: int) -> bool:
    """Set weights that bring each link's own UE a gain of 1. False if they are not offered."""
    if not _factorise(work, n_links, n_chains):
        return False
    for link in range(n_links):
        for chain in range(n_chains):
            weight = 0j
            for row in range(link, n_links):
                weight += work.basis[row, chain].conjugate() * work.inverse[row, link]
            work.weights[link, chain] = weight
    return True
