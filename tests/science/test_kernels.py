"""The kernel cache, the vector type and the direction of imports."""

import ast
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

import leoopt
from leoopt.lanes import WIDTH, lane_sum, load, log_one_plus, store


def test_a_cached_kernel_follows_a_change_in_its_callee(tmp_path):
    header = "from leoopt.kernels import kernel\n"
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


def test_the_science_imports_no_pipeline_and_imports_run_one_way():
    layers = ["model", "power", "search", "proof", "scheme"]
    package = Path(leoopt.__file__).parent
    for path in package.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        imported += [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        forbidden = ["hydra", "omegaconf", "ray", "mlflow", "pyarrow", "pipeline"]
        if path.parent.name in layers:
            forbidden += [f"leoopt.{name}" for name in layers[layers.index(path.parent.name) + 1 :]]
        for name in imported:
            assert not f"{name}.".startswith(tuple(f"{bad}." for bad in forbidden)), (path, name)
