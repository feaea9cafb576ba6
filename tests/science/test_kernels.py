"""The kernel cache and the vector type."""

import subprocess
import sys

import numba
import numpy as np
import pytest

from leoopt.compiled.jit import kernel
from leoopt.compiled.simd import WIDTH, load, log_one_plus, reduce_add, store
from leoopt.scheme.registry import SCHEMES


def test_a_cached_kernel_follows_a_change_in_its_callee(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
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
    assert len(list(tmp_path.glob("__pycache__/caller.outer-*.nbi"))) == 1


def test_a_cached_kernel_survives_the_move_of_a_class_in_its_signature(tmp_path):
    header = "from typing import NamedTuple\n"
    (tmp_path / "caller.py").write_text(
        "from leoopt.compiled.jit import kernel\nfrom outside import Outer\n"
        "@kernel\ndef first(outer):\n    return outer.inner.x\n"
    )
    for home in ("old_home", "new_home"):
        (tmp_path / f"{home}.py").write_text(f"{header}class Inner(NamedTuple):\n    x: int\n")
        (tmp_path / "outside.py").write_text(
            f"{header}from {home} import Inner\nclass Outer(NamedTuple):\n    inner: Inner\n"
        )
        script = "import caller, outside as o; print(caller.first(o.Outer(o.Inner(7))))"
        command = [sys.executable, "-B", "-c", script]
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == "7\n"
        (tmp_path / f"{home}.py").unlink()


def test_numbas_private_option_still_leaves_out_reference_counting():
    def allocates():
        return np.ones(3)[0]

    assert numba.njit(allocates)() == 1
    with pytest.raises(numba.NumbaError):
        kernel(allocates)()
    assert numba.config.CACHE_LOCATOR_CLASSES == ""


def test_lanes_match_numpy_and_stay_inside_the_row():
    @numba.njit
    def logs_of_first_row(matrix):
        total = 0.0
        for column in range(0, matrix.shape[1], WIDTH):
            total += reduce_add(load(matrix, 0, column))
            store(matrix, 0, column, log_one_plus(load(matrix, 0, column)))
        return total

    values = np.concatenate([[0], np.geomspace(1e-18, 1e12, 1002), np.linspace(0, 3, 1000)])
    matrix = np.array([values, np.full_like(values, 1e30)])
    np.testing.assert_allclose(logs_of_first_row(matrix), values.sum(), rtol=1e-12)
    np.testing.assert_allclose(matrix[0], np.log1p(values), rtol=1e-13)
    assert (matrix[1] == 1e30).all()


LATE_KERNELS = """
import sys
from numba.extending import is_jitted
import leoopt
from leoopt.scheme.registry import SCHEMES
from leoopt.scheme.solve import warm_up

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("leoopt.")]
    kernels = [each for module in modules for each in vars(module).values() if is_jitted(each)]
    return {(each.__name__, signature) for each in kernels for signature in each.signatures}

scenario = leoopt.random_scenario(n_satellites=3, n_ues=4, side_km=300)
for scheme in SCHEMES:
    warm_up(scheme)
    before = loaded()
    for architecture in ("fc", "pc"):
        system = leoopt.System(architecture=architecture, n_rf=3)
        leoopt.solve(scenario, system, scheme, ce={"n_samples": 200})
    print(scheme, len(before) > 0, *sorted(name for name, _ in loaded() - before))
"""


def test_no_kernel_is_first_loaded_while_a_run_is_timed():
    printed = subprocess.check_output([sys.executable, "-c", LATE_KERNELS], text=True)
    assert printed.splitlines() == [f"{scheme} True" for scheme in SCHEMES]
