"""The cross-entropy search at the paper's size: 20 rounds of 1e6 samples, on one core."""

import os
import resource
import statistics

from llvmlite import binding

import leoopt
from benchmarks._measure import Figure, cpu_seconds, feasible_deployments, yardstick_s
from leoopt.instance import Instance
from leoopt.scheme.solve import warm_up
from leoopt.scheme.stages import search_candidates

N_DEPLOYMENTS = 40


def run():
    warm_up("proposed")
    # To measure without AVX-512 on a processor that has it, see docs/reference/performance.md.
    features = os.environ.get("NUMBA_CPU_FEATURES", binding.get_host_cpu_features().flatten())
    figures, yardsticks_s, most = [], [], 2.5 if "+avx512f" in features else 3.5
    for architecture in ("fc", "pc"):
        system = leoopt.System(architecture=architecture)
        ratios = []
        for index, scenario in feasible_deployments(N_DEPLOYMENTS, system):
            problem = Instance(scenario, system, deployment=index)
            yardsticks_s.append(yardstick_s(repeats=1))
            selection, seconds = cpu_seconds(lambda p=problem: search_candidates(p))
            n_scored = len(selection.trace) * problem.ce.n_samples
            if n_scored != 20_000_000:
                raise RuntimeError(f"the search drew {n_scored} samples")
            ratios.append(seconds / yardsticks_s[-1])
        name = architecture.upper()
        figures += [
            Figure(
                f"{name} Stage 1, median", statistics.median(ratios), "yardsticks", at_most=most
            ),
            Figure(f"{name} Stage 1, slowest", max(ratios), "yardsticks"),
        ]
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return [
        Figure("yardstick", statistics.median(yardsticks_s), "s"),
        *figures,
        Figure("peak memory of the process", peak_gb, "GB", at_most=1),
    ]
