"""What every benchmark shares: the yardstick, and a figure with its target."""

import statistics
import time
from dataclasses import dataclass

import numpy as np

import leoopt


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self):
        too_high = self.at_most is not None and not self.value <= self.at_most
        return too_high or (self.at_least is not None and not self.value >= self.at_least)


def cpu_seconds(work):
    """The outcome of `work()` and its processor time, which other programs disturb least."""
    started_s = time.process_time()
    outcome = work()
    return outcome, time.process_time() - started_s


def yardstick_s(repeats=3):
    """The time NumPy's default generator takes to draw 1e8 uniform numbers in 20 calls."""
    rng = np.random.default_rng(0)

    def draw():
        for _ in range(20):
            rng.random(5_000_000)

    return statistics.median(cpu_seconds(draw)[1] for _ in range(repeats))


def feasible_deployments(count, system, seed=0, **settings):
    """The first `count` random deployments that can be served, as (index, scenario)."""
    from leoopt.model.network import Network
    from leoopt.search.cover import find_cover

    index = 0
    while count:
        scenario = leoopt.random_scenario(seed=seed, deployment=index, **settings)
        network = Network(scenario, system)
        try:
            find_cover(network)
        except leoopt.InfeasibleError:
            pass
        else:
            count -= 1
            yield index, scenario
        index += 1
