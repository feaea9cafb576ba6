"""`hopping` on the reference's deployments, in whole slots, and with 1,000 UEs, on one core."""

import json
import math
import resource
import statistics
from pathlib import Path

import leoopt
from benchmarks._measure import Figure, cpu_seconds, yardstick_s
from leoopt.model.goal import OBJECTIVES
from leoopt.scheme.solve import warm_up

REFERENCE = Path(__file__).parents[1] / "tests" / "science" / "reference"
# Ten satellites with four chains each carry about 160 bit/s/Hz.
QUARTER_LOAD = 40


def share_of(result, objective, other):
    """How much of another value of the goal's figure a result reaches, in percent."""
    value = getattr(result, OBJECTIVES[objective].metric)
    return 100 * (other / value if objective == "power" else value / other)


def timed(scenario, system, objective):
    yardstick, goal = yardstick_s(repeats=1), {"objective": objective}
    result, seconds = cpu_seconds(lambda: leoopt.solve(scenario, system, "hopping", goal=goal))
    return result, seconds / yardstick


def on_the_reference():
    times, shares, of_bounds, of_own, losses = (
        {10: [], 24: [], 40: []},
        [],
        [],
        [],
        {64: [], 640: []},
    )
    for case in json.loads((REFERENCE / "schedules.json").read_text()):
        scenario, objective = leoopt.load_scenario(REFERENCE / case["scenario"]), case["objective"]
        result, yardsticks = timed(scenario, case["system"], objective)
        times[scenario.n_ues].append(yardsticks)
        shares.append(share_of(result, objective, case["value"]))
        of_bounds.append(share_of(result, objective, case["bound"]))
        if objective == "ee":
            of_own.append(share_of(result, objective, result.schedule_bound))
        for n_slots, own in losses.items():
            whole = timed(scenario, case["system"] | {"frame_slots": n_slots}, objective)[0]
            own.append(
                100 - share_of(whole, objective, getattr(result, OBJECTIVES[objective].metric))
            )
    yield Figure("of the best known, mean", statistics.mean(shares), "%", at_least=99.5)
    yield Figure("of the best known, worst", min(shares), "%", at_least=97)
    yield Figure("of the reference's bound, nearest", max(of_bounds), "%", at_most=100)
    yield Figure("EE, of its own bound, worst", min(of_own), "%", at_least=97)
    for (n_ues, own), most in zip(times.items(), (3, None, 30), strict=True):
        yield Figure(
            f"K = {n_ues}: time, median", statistics.median(own), "yardsticks", at_most=most
        )
        yield Figure(f"K = {n_ues}: time, slowest", max(own), "yardsticks")
    for n_slots, own in losses.items():
        yield Figure(f"loss from {n_slots} whole slots, median", statistics.median(own), "%")
        yield Figure(f"loss from {n_slots} whole slots, worst", max(own), "%")


def in_a_crowd():
    times = []
    for n_ues in (250, 1000):
        scenario = leoopt.random_scenario(n_satellites=10, n_ues=n_ues, total_demand=QUARTER_LOAD)
        result, yardsticks = timed(scenario, {}, "power")
        times.append(yardsticks)
    excess = 100 * (result.total_power_w / result.schedule_bound - 1)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    yield Figure("K = 1,000: time", yardsticks, "yardsticks", at_most=1000)
    yield Figure("K = 1,000: power above the bound", excess, "%", at_most=15)
    yield Figure("peak memory of the process", peak_gb, "GB", at_most=2)
    yield Figure(
        "power of K with which the time grows", math.log(times[1] / times[0], 4), "", at_most=2
    )


def run():
    warm_up("hopping")
    return [*on_the_reference(), *in_a_crowd()]
