"""The kernel cache and the vector type."""

import subprocess
import sys

import numba
import numpy as np

from leoopt.compiled.lanes import WIDTH, lane_sum, load, log_one_plus, store


def test_a_cached_kernel_follows_a_change_in_its_callee(tmp_path):
    header = "from leoopt.compiled.jit import kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import value\n@kernel\ndef outer():\n    return value()\n"
    )
    script = "import caller; print(caller.outer(), len(caller.outer.stats.cache_hits))"
    printed = []
    for value in (1, 1, 22):
        (tmp_path / "callee.py").write_text(f"{header}@kernel\ndef value():\n    return {value}\n")
        command = [sys.executable, "-c", script]
        printed.append(subprocess.check_output(command, cwd=tmp_path, text=True).split())
    assert printed == [["1", "0"], ["1", "1"], ["22", "0"]]


def test_lanes_match_numpy_and_stay_inside_the_row():
    @numba.njit
    def logs_of_first_row(matrix):
        total = 0.0
        for column in range(0, matrix.shape[1], WIDTH):
            total += lane_sum(load(matrix, 0, column))
            store(matrix, 0, column, log_one_plus(load(matrix, 0, column)))
        return total

    values = np.concatenate([[0], np.geomspace(1e-18, 1e12, 1002), np.linspace(0, 3, 1000)])
    matrix = np.array([values, np.full_like(values, 1e30)])
    np.testing.assert_allclose(logs_of_first_row(matrix), values.sum(), rtol=1e-12)
    np.testing.assert_allclose(matrix[0], np.log1p(values), rtol=1e-13)
    assert (matrix[1] == 1e30).all()
