"""Ten times the paper's size, and PC with 16 RF chains, on one core."""

import math
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.scheme.solve import warm_up

LARGE = {"n_satellites": 50, "n_ues": 100, "side_km": 700 * math.sqrt(10)}
CASES = {
    "L=50 K=100 FC": (leoopt.System(architecture="fc"), LARGE),
    "L=50 K=100 PC": (leoopt.System(architecture="pc"), LARGE),
    "N_RF=16 PC": (leoopt.System(architecture="pc", n_rf=16), {}),
}
RIVALS = ("ce_nc", "dd_g", "da_pa", "ga_sdr")


def measure(case, scheme):
    """The efficiency, yardsticks and peak GB of one run on the first deployment."""
    system, settings = CASES[case]
    index, scenario = next(feasible_deployments(1, system, **settings))
    warm_up(scheme)
    result, seconds = cpu_seconds(lambda: leoopt.solve(scenario, system, scheme, deployment=index))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return result.ee, seconds / yardstick_s(), peak_gb


def run():
    figures = []
    for case in CASES:
        efficiencies = {}
        for scheme in ("proposed", "refined", "codesign", *RIVALS):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                efficiencies[scheme], yardsticks, peak_gb = process.submit(
                    measure, case, scheme
                ).result()
            if scheme not in RIVALS:
                limit = 2000 if scheme == "codesign" else 1000
                figures += [
                    Figure(f"{case} {scheme}", yardsticks, "yardsticks", at_most=limit),
                    Figure(f"{case} {scheme}, peak memory", peak_gb, "GB", at_most=2),
                ]
        refined, codesign = efficiencies.pop("refined"), efficiencies.pop("codesign")
        figures.append(
            Figure(f"{case} codesign over refined", codesign / refined, "times", at_least=1)
        )
        figures += [
            Figure(f"{case} refined over {scheme}", refined / ee, "times", at_least=1)
            for scheme, ee in efficiencies.items()
        ]
    return figures
