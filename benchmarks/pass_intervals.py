"""How often a 95% interval over some hours holds the mean EE of ten days, on Starlink's orbits."""

import numpy as np
from leoopt._pipeline.compare.intervals import block_means, mean_of, ratio_of_means

import leoopt
from benchmarks._measure import Figure
from benchmarks.constellation import REAL_FILE
from benchmarks.handover import new_pass
from leoopt.scenario.constellation import ConstellationSource
from leoopt.scenario.walker import WalkerSource

STEP_S, N_INSTANTS = 180, 4800


def run():
    if not REAL_FILE.exists():
        return []
    sites, start = str(WalkerSource().default_sites()), "2026-05-25T12:00Z"
    source = ConstellationSource(orbits=str(REAL_FILE), sites=sites, start=start, step_s=STEP_S)
    passes = [new_pass(source, {"rule": "nearest", "capacity": most}) for most in (4, 2)]
    goal = {"unserved": "drop", "min_service": 1e-3}  # with a floor, dd_g has the exact powers
    ee = np.array(
        [
            [leoopt.solve(own.scenario(index), {}, "dd_g", goal=goal).ee for own in passes]
            for index in range(N_INSTANTS)
        ]
    ).T
    mean, ratio, figures = ee[0].mean(), ee[1].mean() / ee[0].mean(), []
    for hours in (9, 12, 24):
        times_s, covered = np.arange(0, 3600 * hours, STEP_S), []
        for first in range(0, N_INSTANTS - len(times_s), 7):
            part = ee[:, first : first + len(times_s)]
            bottom, top = (block_means(own, times_s) for own in part)
            found = (mean_of(bottom), mean), (ratio_of_means(top, bottom), ratio)
            covered.append([e.low <= x <= e.high for e, x in (*found, (mean_of(part[0]), mean))])
        shares = 100 * np.mean(covered, axis=0)
        figures += [
            Figure(f"{hours} hours: a mean", shares[0], "%", at_least=92),
            Figure(f"{hours} hours: a ratio of two", shares[1], "%", at_least=92),
            Figure(f"{hours} hours: a mean, if instants counted as independent", shares[2], "%"),
        ]
    return figures
