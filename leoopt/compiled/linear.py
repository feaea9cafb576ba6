"""Small dense factorisations for kernels, in place and without allocation."""

import math

import numpy as np

from leoopt.compiled.jit import inner
from leoopt.core.arrays import Floats


@inner
def factor_m_matrix(matrix: Floats) -> bool:
    """LU without pivoting, keeping each pivot's reciprocal.

    For a matrix with no positive entry off its diagonal, all pivots are positive exactly if the
    inverse is non-negative, that is, if the SINR targets behind it can be met. Returns that.
    """
    size = len(matrix)
    for pivot in range(size):
        if not matrix[pivot, pivot] > 0:
            return False
        matrix[pivot, pivot] = reciprocal = 1 / matrix[pivot, pivot]
        for row in range(pivot + 1, size):
            matrix[row, pivot] = factor = matrix[row, pivot] * reciprocal
            for column in range(np.uint64(pivot + 1), np.uint64(size)):
                matrix[row, column] -= factor * matrix[pivot, column]
    return True


@inner
def solve_factored(factors: Floats, vector: Floats) -> None:
    """Overwrite b with the x of A x = b, given `factor_m_matrix` of A."""
    size = len(vector)
    for row in range(size):
        total = vector[row]
        for column in range(row):
            total -= factors[row, column] * vector[column]
        vector[row] = total
    for row in range(size - 1, -1, -1):
        total, right, known = vector[row], factors[row, row + 1 :], vector[row + 1 :]
        for column in range(len(known)):
            total -= right[column] * known[column]
        vector[row] = total * factors[row, row]


@inner
def solve_transposed(factors: Floats, vector: Floats) -> None:
    """Overwrite b with the x of A' x = b, given `factor_m_matrix` of A."""
    size = len(vector)
    for row in range(size):
        vector[row] = value = vector[row] * factors[row, row]
        right, rest = factors[row, row + 1 :], vector[row + 1 :]
        for column in range(len(rest)):
            rest[column] -= right[column] * value
    for row in range(size - 1, 0, -1):
        value = vector[row]
        for column in range(row):
            vector[column] -= factors[row, column] * value


@inner
def solve_definite(matrix: Floats, vector: Floats, size: int) -> bool:
    """Solve by Cholesky from the lower triangle, overwriting both; False unless definite."""
    for row in range(size):
        for column in range(row + 1):
            total = matrix[row, column]
            for middle in range(column):
                total -= matrix[row, middle] * matrix[column, middle]
            if column < row:
                matrix[row, column] = total * matrix[column, column]
            elif total > 0:
                matrix[row, row] = 1 / math.sqrt(total)
            else:
                return False
        total = vector[row]
        for column in range(row):
            total -= matrix[row, column] * vector[column]
        vector[row] = total * matrix[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] = value = vector[row] * matrix[row, row]
        for column in range(row):
            vector[column] -= matrix[row, column] * value
    return True
