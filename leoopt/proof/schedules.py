"""A bound on every schedule of the paper's kind of plan, by Lagrangian relaxation.

Without the interference between streams, a UE's rate is at most the sum of h(s) over its links,
where s^2 is a link's SINR alone and h is the concave envelope of log(1 + s^2). For any weights w
and multipliers on the limits, sum of w_k R_k - (P_tot - P_idle) then splits by satellite, and is
at most some V in every slot. So every schedule has

    P_tot >= nu (w . demands) + P_idle - V.

Kelley's cutting-plane method (1960) finds good w. docs/reference/proof.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from leoopt.compiled.beams import design_links
from leoopt.compiled.configurations import unrank
from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.table import GainTable, build_table, table_source
from leoopt.core.arrays import Floats, Ints
from leoopt.model.network import Budget, Network
from leoopt.power.shares import ShareProgram, greatest_power_w
from leoopt.power.sum_rate import best_snr

# Where the tangent from the origin touches log(1 + s^2), and its slope.
TOUCH = 1.9802913004322131
SLOPE = math.log1p(TOUCH**2) / TOUCH
_MAX_LISTED_LINKS = 3_000_000
_MAX_ROUNDS, _TOLERANCE = 150, 1e-4


class LoneLinks(NamedTuple):
    """A satellite's n configurations, each with up to m links that meet no other stream.

    Attributes
    ----------
    ue, snr_per_w, ratio : (n, m), a link's UE, its SNR for a watt radiated (0 if there is no such
        link), and its ratio of self-interference to signal
    n_chains : (n,), those that are paid for
    copies : how many times each link counts
    """

    ue: Ints
    snr_per_w: Floats
    ratio: Floats
    n_chains: Ints
    copies: int


def lone_links(network: Network, satellite: int) -> LoneLinks:
    """Every offered configuration; or, if they are too many, what no configuration can beat."""
    ues, n_rf = np.flatnonzero(network.allowed[satellite]), network.system.n_rf
    n_listed = math.comb(len(ues) + n_rf, n_rf)
    if network.fully_connected:
        n_listed = sum(math.comb(len(ues), size) for size in range(n_rf + 1))
    width = min(n_rf, len(ues))
    if not 0 < n_listed * width * len(network.allowed) <= _MAX_LISTED_LINKS:
        # No link gains more than the whole array, and the best of them could have every chain.
        at = satellite, ues[:, np.newaxis]
        snr_per_w = network.mean_gain[at] * network.system.n_elements / network.system.noise_w
        ratio = network.random_gain[at] / network.mean_gain[at]
        n_paid = np.full(len(ues), min(width, network.max_paid))
        return LoneLinks(at[1], snr_per_w, ratio, n_paid, width)
    seen = network.with_ues(ues)
    own = seen.allowed & (np.arange(len(seen.allowed)) == satellite)[:, np.newaxis]
    shape = n_listed, width
    found = LoneLinks(
        np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape), np.zeros(n_listed, np.int64), 1
    )
    _list_links(build_table(table_source(seen, own), limit_bytes=1), satellite, found)
    offered = found.snr_per_w[:, 0] > 0
    return LoneLinks(
        ues[found.ue[offered]],
        found.snr_per_w[offered],
        found.ratio[offered],
        found.n_chains[offered],
        1,
    )


@kernel
def _list_links(table: GainTable, satellite: int, found: LoneLinks) -> None:
    source, links = table.source, table.links
    for number in range(len(found.ue)):
        unrank(source.numbering, satellite, number, table.work.counts)
        found.n_chains[number] = min(sum(table.work.counts), source.numbering.max_paid)
        for link in range(
            design_links(source.beams, source.numbering, satellite, table.work, links, 0)
        ):
            found.ue[number, link], signal = links.ue[link], links.gain[link] ** 2
            found.snr_per_w[number, link] = signal / links.beta[link]
            found.ratio[number, link] = links.interference[link, links.ue[link]] / signal


@inlined
def _best_alone(gain: float, ratio: float, max_snr: float) -> tuple[float, float]:
    """The z <= max_snr that maximises gain * h(s) - z, where s^2 = z / (1 + ratio z); and h."""
    snr, room = best_snr(gain, ratio), 1 - ratio * TOUCH**2
    if not snr * room > TOUCH**2:
        # On the tangent, z (1 + ratio z)^3 = target. Newton's method falls to it from above.
        target = (gain * SLOPE / 2) ** 2
        snr = min(target, math.sqrt(math.sqrt(target / ratio**3)))
        for _ in range(50):
            step = (snr * (1 + ratio * snr) - target / (1 + ratio * snr) ** 2) / (
                1 + 4 * ratio * snr
            )
            snr -= step
            if not step > 1e-7 * snr:
                break
    snr = min(snr, max_snr)
    sinr = snr / (1 + ratio * snr)
    return snr, math.log1p(sinr) if sinr > TOUCH**2 else SLOPE * math.sqrt(sinr)


@kernel
def best_alone(links: LoneLinks, weights: Floats, max_power_w: float, found: Floats) -> None:
    """Write each link's h and radiated watts to `found`, (2, n, m), for the best w h - watts."""
    for row in range(len(links.ue)):
        for link in range(links.ue.shape[1]):
            snr_per_w, weight = links.snr_per_w[row, link], weights[links.ue[row, link]]
            found[0, row, link] = found[1, row, link] = 0.0
            if snr_per_w * weight > 0:
                snr, rate = _best_alone(
                    weight * snr_per_w, links.ratio[row, link], max_power_w * snr_per_w
                )
                found[0, row, link], found[1, row, link] = rate, snr / snr_per_w


def best_configurations(
    links: LoneLinks, budget: Budget, weights: Floats, limit_w: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """By configuration: its value, its links' rates, what it radiates, and what it draws.

    `limit_w` is the multiplier of the limit, as the cost of radiating P_max.
    """
    found = np.empty((2, *links.ue.shape))
    per_watt = 1 / budget.pa_efficiency + limit_w / budget.max_power_w
    best_alone(links, weights / per_watt, budget.max_power_w, found)
    rates, radiated_w = links.copies * found[0], links.copies * found[1].sum(axis=1)
    circuit_w = links.n_chains * budget.chain_power_w
    values = (weights[links.ue] * rates).sum(axis=1) - per_watt * radiated_w - circuit_w
    return values, rates, radiated_w, circuit_w + radiated_w / budget.pa_efficiency


def bound_from(network: Network, budget: Budget, slope_w: float, value_w: float) -> float:
    """The bound on the goal's figure, if P_tot >= nu * slope_w + P_idle - value_w."""
    offset_w = budget.idle_power_w - value_w * (1 + 1e-9)
    slope_w *= 1 - 1e-8  # covers rounding, and the margin on the floor
    if budget.min_service == math.inf:
        return (greatest_power_w(network) - offset_w) / slope_w
    if budget.min_service == budget.max_service:
        return budget.min_service * slope_w + offset_w
    # Filling the frame only raises the efficiency, and then some chain is always on.
    least_w = max(
        budget.idle_power_w + budget.chain_power_w, budget.min_service * slope_w + offset_w
    )
    return (1 + max(-offset_w, 0) / least_w) / slope_w


def schedule_bound(network: Network, budget: Budget, unit: float) -> tuple[float, Floats]:
    """The bound, and the weights that give it. `unit` is a service that can be reached."""
    n_satellites, n_ues = network.allowed.shape
    satellites = {
        index: lone_links(network, index)
        for index in range(n_satellites)
        if network.allowed[index].any()
    }
    program = ShareProgram(network, budget, unit, 2 * n_satellites)
    sign = -1 if budget.min_service == budget.max_service < math.inf else 1
    weights = np.full(n_ues, budget.chain_power_w + budget.max_power_w)
    # By satellite, the prices of its time and of its limit. At first, any column is welcome.
    time_w, limit_w = np.full(n_satellites, -math.inf), np.zeros(n_satellites)
    best = math.inf, weights
    for _ in range(_MAX_ROUNDS):
        value_w = float(limit_w.sum())
        for index, links in satellites.items():
            values, rates, radiated_w, drawn_w = best_configurations(
                links, budget, weights, limit_w[index]
            )
            value_w += float(values.max(initial=0))
            rows = _best_for_each_ue(links, values, time_w[index], n_ues)
            places = np.column_stack(
                [links.ue[rows], np.tile(n_ues + 2 * index + np.arange(2), (len(rows), 1))]
            )
            entries = np.column_stack(
                [rates[rows], np.ones(len(rows)), radiated_w[rows] / budget.max_power_w]
            )
            at = np.indices(places.shape)[0].ravel(), places.ravel()
            program.add(
                sparse.csr_array((entries.ravel(), at), (len(rows), n_ues + 2 * n_satellites)),
                drawn_w[rows],
            )
        bound = bound_from(network, budget, float(weights @ budget.demands), value_w)
        best = min(best, (sign * bound, weights), key=lambda pair: pair[0])
        program.solve()
        program.prune(6 * (n_ues + n_satellites))
        weights, (time_w, limit_w) = program.weights, program.resource_w.reshape(-1, 2).T
        if not weights.any():
            break
        # No weights give a better bound than these would if no column were missing.
        ideal = bound_from(
            network, budget, float(weights @ budget.demands), float(program.resource_w.sum())
        )
        if best[0] - sign * ideal < _TOLERANCE * abs(ideal):
            break
    return sign * best[0], best[1]


def _best_for_each_ue(links: LoneLinks, values: Floats, least_w: float, n_ues: int) -> Ints:
    """The configurations worth more than `least_w` that are the best with some UE."""
    rows, best = np.flatnonzero(values > least_w), np.full(n_ues, -math.inf)
    ues = links.ue[rows]
    by_link = np.where(links.snr_per_w[rows] > 0, values[rows, np.newaxis], -math.inf)
    np.maximum.at(best, ues.ravel(), by_link.ravel())
    return np.compress(((by_link == best[ues]) & (by_link > -math.inf)).any(axis=1), rows)
