"""Associating an hour of 15 s steps for 100 sites under 10,000 satellites, and how good that is."""

import resource
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import leoopt
from benchmarks._measure import Figure, cpu_seconds, yardstick_s
from benchmarks.constellation import REAL_FILE, write_shell
from leoopt.handover import passes
from leoopt.handover.assignment import Offer, best_sequence
from leoopt.handover.rules import handover_of
from leoopt.propagation.base import ChannelModel
from leoopt.scenario.constellation import ConstellationSource
from leoopt.scenario.walker import WalkerSource

N_INSTANTS = 240
TARGETS = {"nearest": 100, "hysteresis": 100, "longest": 100, "planned": 600}


def run():
    with tempfile.TemporaryDirectory() as folder:
        orbits = REAL_FILE if REAL_FILE.exists() else write_shell(Path(folder, "shell.tle"))
        # An area like that of the eastern United States, where satellites are often full.
        places = np.random.default_rng(0).uniform((30, -95), (45, -72), (100, 2))
        np.savetxt(
            sites := f"{folder}/sites.csv", places, "%.3f", ",", header="lat,lon", comments=""
        )
        source = ConstellationSource(orbits=str(orbits), sites=sites, step_s=15)
        cities = replace(source, sites=str(WalkerSource().default_sites()))
        return [*speeds(source), *quality(cities)]


def new_pass(source, handover):
    terminals, rule = source.terminals(0, None), handover_of(handover)
    return passes.Pass.of(source, terminals, leoopt.System(), ChannelModel(), rule, 0)


def speeds(source):
    unit_s = yardstick_s()
    source.file_digests()
    for rule, most in TARGETS.items():
        passes._view.cache_clear()
        own = new_pass(source, rule)
        first_s, hour_s, second_s = (
            cpu_seconds(lambda own=own, index=index: own.scenario(index))[1]
            for index in (0, N_INSTANTS - 1, 2 * N_INSTANTS - 1)
        )
        hour_s += first_s
        yield Figure(f"{rule}: an hour", hour_s / unit_s, "yardsticks", at_most=most)
        yield Figure(f"{rule}: the second hour", second_s / hour_s, "x the first", at_most=1.5)
        yield Figure(f"{rule}: until the first run can start", first_s / hour_s, "of it", 0.25)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    yield Figure("peak memory", peak_gb, "GB", at_most=2)


def quality(source):
    """`planned`, against one program for the whole hour that knows where the hour ends."""
    links = [new_pass(source, "nearest")._view(index).links for index in range(N_INSTANTS)]
    offers = [Offer(each.satellite, each.ue, source.step_s * each.cost_w) for each in links]

    def total_j(serving, price_j):
        used = (o.cost[o.satellite == own[o.ue]] for o, own in zip(offers, serving, strict=True))
        n_handovers = sum(np.count_nonzero(np.diff(own[own >= 0])) for own in serving.T)
        return sum(map(np.sum, used)) + price_j * n_handovers

    for price_j in (0.3, 3, 30, 300):
        (own := new_pass(source, {"rule": "planned", "cost_j": price_j})).scenario(N_INSTANTS - 1)
        planned = np.array([serving for serving, _ in own._settled[:N_INSTANTS]])
        prices_j = np.full(N_INSTANTS, float(price_j))
        best = best_sequence(offers, np.full(10, -1), prices_j, 4, np.arange(10))
        excess = 100 * (total_j(planned, price_j) / total_j(best, price_j) - 1)
        yield Figure(f"planned at {price_j:g} J, ten cities: above the optimum", excess, "%", 2)
