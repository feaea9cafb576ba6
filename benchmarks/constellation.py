"""Building an hour of scenarios from a file of Starlink's size, against bare SGP4 propagation."""

import math
import statistics
import tempfile
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.exporter import export_tle

from benchmarks._measure import Figure, cpu_seconds
from leoopt.scenario.catalogue import parse_catalogue
from leoopt.scenario.constellation import ConstellationSource
from leoopt.scenario.selection import choose, exact_cover
from leoopt.scenario.snapshot import link_costs
from leoopt.scenario.walker import WalkerSource

REAL_FILE = Path(__file__).resolve().parents[2] / "shared" / "data" / "starlink.tle"
N_INSTANTS, N_REPEATS = 60, 5


def run():
    if REAL_FILE.exists():
        return measure(REAL_FILE, "real Starlink file")
    with tempfile.TemporaryDirectory() as folder:
        return measure(write_shell(Path(folder) / "shell.tle"), "generated shell")


def measure(path, label):
    lines = [line for line in path.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
    records = list(map(Satrec.twoline2rv, lines[::2], lines[1::2]))
    array = SatrecArray(records)
    days = np.full(N_INSTANTS, statistics.median_low(record.jdsatepoch for record in records))
    fractions = 0.5 + np.arange(N_INSTANTS) / 1440

    def timings():
        parse_catalogue.cache_clear()
        source = ConstellationSource(orbits=str(path), sites=str(WalkerSource().default_sites()))
        _, read_s = cpu_seconds(source.file_digests)
        scenarios, build_s = cpu_seconds(lambda: [source.build(0, i) for i in range(N_INSTANTS)])
        _, bare_s = cpu_seconds(lambda: array.sgp4(days, fractions))
        return (source, scenarios), (bare_s, build_s / bare_s, (read_s + build_s) / bare_s)

    (source, scenarios), _ = timings()  # also pays for the imports
    bare_s, building, with_reading = np.median([timings()[1] for _ in range(N_REPEATS)], axis=0)
    excess, exact_s = against_the_optimum(source, scenarios)
    return [
        Figure(f"bare SGP4, {label}: {len(records):,} x {N_INSTANTS} states", bare_s, "s"),
        Figure(f"building {N_INSTANTS} scenarios", building, "x bare", at_most=3),
        Figure("the same, with reading and checking the file", with_reading, "x bare", at_most=3),
        Figure("an integer program at every instant would add", exact_s / bare_s, "x bare"),
        Figure("summed squared range above that optimum, mean", 100 * np.mean(excess), "%"),
        Figure("summed squared range above that optimum, worst", 100 * np.max(excess), "%"),
    ]


def against_the_optimum(source, scenarios):
    """How much costlier each choice is than the cheapest cover, and the time to find those."""
    excess, exact_s = [], 0.0
    for scenario in scenarios:
        states, ues = source.fleet.states(scenario.instant), np.arange(scenario.n_ues)
        costs = link_costs(states, scenario.ue_positions_m, source.coverage_deg)[1]
        problem = (costs, source.n_satellites, source.sites_per_satellite, ues)
        best, spent_s = cpu_seconds(lambda problem=problem: exact_cover(*problem))
        exact_s += spent_s
        if best:
            chosen = choose(*problem)
            excess.append(costs[chosen.servers, ues].sum() / costs[best.servers, ues].sum() - 1)
    return excess, exact_s


def write_shell(path, n_planes=99, n_slots=105):
    """10,395 satellites at 53 degrees and about 480 km, as three-line TLE."""
    lines = []
    for index in range(n_planes * n_slots):
        plane, slot = divmod(index, n_slots)
        anomaly_rad = math.tau * (slot + 17 * plane / n_planes) / n_slots % math.tau
        orbit = (1e-4, 0, math.radians(53), anomaly_rad, 15.3 * math.tau / 1440)
        record = Satrec()
        record.sgp4init(
            WGS72, "i", index + 1, 27900.5, 1e-4, 0, 0, *orbit, math.tau * plane / n_planes
        )
        lines += [f"SHELL-{index + 1}", *export_tle(record)]
    path.write_text("\n".join(lines))
    return path
