"""What two UEs 10 km apart cost a single plan and a schedule, in the greatest service."""

import dataclasses
import statistics

import numpy as np

import leoopt
from benchmarks._measure import Figure, feasible_deployments

N_DEPLOYMENTS, DISTANCE_M = 10, 10e3


def with_twins(scenario):
    """The second UE moves to the east of the first."""
    places_m = scenario.ue_positions_m.copy()
    east = np.cross([0, 0, 1], places_m[0])
    places_m[1] = places_m[0] + DISTANCE_M * east / np.linalg.norm(east)
    return dataclasses.replace(scenario, ue_positions_m=places_m)


def service(scenario, scheme):
    goal = {"objective": "service", "unserved": "share"}
    return leoopt.solve(scenario, {}, scheme, goal=goal).min_normalized_rate


def run():
    apart = [scenario for _, scenario in feasible_deployments(N_DEPLOYMENTS, leoopt.System())]
    return [
        Figure(
            f"{scheme}, {name}: median service",
            statistics.median(service(s, scheme) for s in own),
            "",
        )
        for scheme in ("fast", "hopping")
        for name, own in (("as drawn", apart), ("with twins", list(map(with_twins, apart))))
    ]
