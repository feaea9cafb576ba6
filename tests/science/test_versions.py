"""Stored runs are keyed by a scheme's version, so its plans may change only together with that."""

import hashlib

import numpy as np
import pytest

import leoopt
from leoopt.instance import Instance
from leoopt.scheme.registry import SCHEMES
from leoopt.scheme.solve import solve_problem

# (scheme, version): a digest of its searches and chains, and its summed EE, which pins the powers.
# Never edit a line. Raise the version in the registry, and replace the line.
PINNED = {
    ("proposed", 1): ("fe14debc0b6e", 0.026375),
    ("ce_nc", 1): ("2713eb4fbd21", 0.036266),
    ("dd_g", 1): ("3e7e91c195cd", 0.02502),
    ("da_pa", 1): ("fe14debc0b6e", 0.013782),
    ("ga_sdr", 1): ("77cddd89f8df", 0.027178),
    ("nonrobust", 1): ("7e5d91f2c68e", 0.02617),
    ("sum_rate_ee", 1): ("3f4f10f391f2", 0.0),
    ("joint", 1): ("b5c2a20552a5", 0.029916),
    ("refined", 2): ("285b2787f423", 0.043614),
    ("refined_nc", 2): ("d9e46ffce780", 0.042635),
    ("fast", 2): ("440e7445d29b", 0.043157),
    ("codesign", 2): ("d5e441030e1b", 0.10103),
    ("hopping", 2): ("0cce9f764214", 0.11541),
    ("wmmse", 1): ("3e7e91c195cd", 49.238),
    ("exhaustive", 2): ("23b0a03f6bf0", 0.11623),
}

CE = leoopt.CrossEntropyOptions(n_samples=1000, max_iterations=4)
STEPS = {}


def problems(scheme):
    """Too large for a search to end at the optimum whichever way it goes, but for the proof."""
    n_satellites, n_ues = {"exhaustive": (3, 5), "codesign": (2, 6), "hopping": (2, 6)}.get(
        scheme, (4, 11)
    )
    systems = {"architecture": "pc", "phase_variance": 0.2}, {"max_power_dbm": 24, "n_rf": 3}
    for deployment, settings in enumerate(systems):
        scenario = leoopt.random_scenario(
            seed=7, deployment=deployment, n_satellites=n_satellites, n_ues=n_ues, side_km=300
        )
        yield Instance(scenario, leoopt.System(**settings), 7, deployment, CE, steps=STEPS)


@pytest.mark.xdist_group("versions")
@pytest.mark.parametrize("scheme", list(SCHEMES))
def test_a_scheme_keeps_its_plans_as_long_as_its_version(scheme):
    results = [solve_problem(problem, scheme) for problem in problems(scheme)]
    # Whole numbers and three digits, which another processor's rounding leaves alone.
    found = [
        (
            result.plan.rf_chains.tolist(),
            [f"{entry.best or 0:.2e}" for entry in result.trace if entry.stage not in (2, 4, 6)],
        )
        for result in results
    ]
    digest = hashlib.sha256(repr(found).encode()).hexdigest()[:12]
    # The sum rate may leave a UE without any, and then the EE says nothing.
    figures = [result.sum_rate if scheme == "wmmse" else result.ee for result in results]
    ee, key = float(np.sum(figures)), (scheme, SCHEMES[scheme].version)
    pinned = PINNED.get(key, ("", 0))
    assert (digest, pytest.approx(ee, rel=2e-3, abs=1e-4)) == pinned, (
        f"The plans of {scheme} have changed. Raise its version, and pin {digest}, {ee:.5g}."
    )
