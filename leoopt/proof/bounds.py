"""Lower bounds on P_tot(nu) over every completion of a partial plan, at eight values of nu.

The relaxation drops the interference between streams, and gives the power limits Lagrange
multipliers. A UE whose n links have a summed SNR per watt of H then needs G_n(nu) / H watts, with
G_n = gamma / (1 - c gamma / n), for its SINR target gamma and its least ratio c of
self-interference to signal. Dynamic programming over subsets gives each tracked UE that lacks a
link its strongest one. For any further link its UE pays a chain, and its satellite gets that back.
In a digital array, a further link takes no chain.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leoopt.compiled.jit import inlined, kernel
from leoopt.compiled.simd import WIDTH, Vector, broadcast, load, store, where
from leoopt.compiled.table import GainTable
from leoopt.core.arrays import Floats, Ints
from leoopt.model.links import rate_at, sinr_for
from leoopt.model.network import Network

UNREACHABLE = 1e200

_MAX_TRACKED = 12
_NARROWINGS = 12


@dataclass(frozen=True, eq=False)
class InterferenceFree:
    """What the bounds need to know of a table.

    Attributes
    ----------
    multipliers : (L,), one plus the Lagrange multiplier of each limit; any from 1 up is valid
    snr_per_w : by link, its SNR per watt drawn at that multiplier; zero for an unused slot
    max_snr_per_w : (L, K), the greatest in any configuration
    self_ratio : (K,), c
    row_w : by row, the chains' power less the multiplier's rebate; infinite if not offered
    max_service : no plan reaches a higher nu
    """

    multipliers: Floats
    snr_per_w: Floats
    max_snr_per_w: Floats
    self_ratio: Floats
    row_w: Floats
    max_service: float


def relax(network: Network, table: GainTable, multipliers: Floats) -> InterferenceFree:
    """The relaxation of a table; of the array's physical limits, if the table is not complete."""
    rows, links, budget = table.rows, table.links, table.source.budget
    n_ues = len(budget.demands)
    if rows.complete:
        used = (np.arange(rows.width) < rows.n_links[:, np.newaxis]).ravel()
        index = np.flatnonzero(used)
        satellite, ue, signal = links.satellite[index], links.ue[index], links.gain[index] ** 2
        snr_per_w = np.zeros(len(used))
        snr_per_w[index] = (
            signal / links.beta[index] * budget.pa_efficiency / multipliers[satellite]
        )
        max_snr_per_w, self_ratio = np.zeros(network.allowed.shape), np.full(n_ues, np.inf)
        np.maximum.at(max_snr_per_w, (satellite, ue), snr_per_w[index])
        np.minimum.at(self_ratio, ue, links.interference[index, ue] / signal)
        rebate_w = np.repeat(multipliers - 1, np.diff(rows.first)) * budget.max_power_w
        row_w = rows.n_chains.astype(np.float64) * budget.chain_power_w
        row_w -= (rows.n_links > 0) * rebate_w / budget.pa_efficiency
        row_w[rows.n_links < 0] = np.inf
    else:
        # A unit-norm precoder gains at most N_t, by Cauchy and Schwarz.
        multipliers, snr_per_w, row_w = np.ones_like(multipliers), np.zeros(0), np.zeros(0)
        gain = network.mean_gain * network.allowed * network.system.n_elements
        max_snr_per_w = gain / network.system.noise_w * budget.pa_efficiency
        # Whatever the precoder, a path's fading and phase error add this much to its signal.
        ratios = network.random_gain / np.where(network.allowed, network.mean_gain, 1)
        self_ratio = ratios.min(axis=0, where=network.allowed, initial=np.inf)

    at_full_power = (
        max_snr_per_w * multipliers[:, np.newaxis] * budget.max_power_w / budget.pa_efficiency
    )
    max_signal = np.sqrt(at_full_power).sum(axis=0) ** 2
    max_sinr = 1 / (1 / max_signal + self_ratio / np.count_nonzero(max_snr_per_w, axis=0))
    max_service = float(np.min(rate_at(max_sinr) / budget.demands))
    return InterferenceFree(
        multipliers, snr_per_w, max_snr_per_w, self_ratio, row_w, max_service * (1 + 1e-9)
    )


def signal_needed(services: Floats, demands: Floats, self_ratio: Floats, n_links: Ints) -> Floats:
    """(K, N, services): values whose linear interpolation stays below G_n between the services.

    G_n is convex, so it lies above its tangents. Each cell takes one, and each service takes the
    lower of the two that meet there.
    """
    demand = demands[:, np.newaxis, np.newaxis]
    ratio = self_ratio[:, np.newaxis, np.newaxis] / n_links[:, np.newaxis]
    left, right = services[:-1], services[1:]
    reach = rate_at(1 / ratio) / demand
    reachable = left < reach
    # Touching at most a third of the way to the pole, and 0.5 nats on, keeps a tangent flat.
    offset = np.minimum(np.minimum((right - left) / 2, (reach - left) / 3), 0.5 / demand)
    offset = np.minimum(offset, left)
    while True:
        touch = np.where(reachable, left + offset, 0)
        sinr = sinr_for(touch * demand)
        room = np.maximum(1 - ratio * sinr, 1e-100)
        value, slope = sinr / room, demand * (1 + sinr) / room**2
        at_left, at_right = (
            np.where(left >= reach, UNREACHABLE, value + slope * (end - touch))
            for end in (left, right)
        )
        # Lifting a negative end to zero would lift the line above G_n, so touch nearer to it.
        if not (negative := reachable & (at_left < 0)).any():
            break
        offset = np.where(negative, offset / 2, offset)
    inner = np.minimum(at_right[..., :-1], at_left[..., 1:])
    need: Floats = np.concatenate([at_left[..., :1], inner, at_right[..., -1:]], axis=2)
    return need


class BoundTables(NamedTuple):
    """Bound tables for L satellites and K UEs. The last axis of a table is nu.

    Attributes
    ----------
    order : (L,), the satellite fixed at each depth
    bit : (K,), each tracked UE's bit in a subset; 0 for the others
    row_bits : by row, the tracked UEs that it serves
    n_more, more : (L + 1, K) and (L + 1, K, N), the links that a UE can still get from a depth
        on, and the greatest summed SNR per watt of m of them
    need : (K * N, WIDTH), `signal_needed` for 0 to N - 1 links
    rest_w : ((L + 1) * n_subsets, WIDTH), the least cost of the satellites from a depth on, with
        the UEs of a subset still to be served
    ceiling_w : costs are cut off here, far above any that could win, to keep sums accurate
    """

    order: Ints
    bit: Ints
    chain_w: float
    snr_per_w: Floats
    row_w: Floats
    row_bits: Ints
    n_more: Ints
    more: Floats
    services: Floats
    need: Floats
    rest_w: Floats
    n_subsets: int
    ceiling_w: float


def bounds_above(
    table: GainTable, relaxation: InterferenceFree, efficiency: float
) -> tuple[BoundTables, float]:
    """Tables over the range of nu in which a plan might beat `efficiency`, and a bound on all."""
    budget, bounds = table.source.budget, _layout(table, relaxation, efficiency)
    n_ues = len(budget.demands)
    numbering = table.source.numbering
    n_paid = math.ceil(n_ues * numbering.max_paid / numbering.n_rf)
    least_w = budget.idle_power_w + n_paid * budget.chain_power_w
    low, high, upper_bound = efficiency * least_w, relaxation.max_service, math.inf
    for _ in range(_NARROWINGS):
        if low >= high:
            return bounds, efficiency
        bounds.services[:] = services = np.geomspace(low, high, WIDTH)
        counts = np.arange(1, bounds.more.shape[2])
        need = bounds.need.reshape(n_ues, -1, WIDTH)
        need[:, 1:] = signal_needed(services, budget.demands, relaxation.self_ratio, counts)
        total_w = np.empty(WIDTH)
        _tabulate(table, bounds, np.empty((bounds.n_subsets, WIDTH)), total_w)

        ratios = np.where(total_w > 0, services / np.maximum(total_w, 1e-200), np.inf)
        by_cell = np.minimum(np.maximum(ratios[:-1], ratios[1:]), services[1:] / least_w)
        by_cell[np.isnan(by_cell)] = math.inf
        upper_bound = min(upper_bound, max(efficiency, float(by_cell.max())))
        cells = np.flatnonzero(by_cell >= efficiency)
        if len(cells) in (0, WIDTH - 1) or cells[-1] - cells[0] == WIDTH - 2:
            break
        low, high = services[cells[0]], services[cells[-1] + 1]
    return bounds, upper_bound


def _layout(table: GainTable, relaxation: InterferenceFree, efficiency: float) -> BoundTables:
    """Everything that does not depend on nu."""
    rows, max_snr_per_w = table.rows, relaxation.max_snr_per_w
    n_satellites, n_ues = max_snr_per_w.shape
    n_servers = np.count_nonzero(max_snr_per_w, axis=0)
    order = np.argsort(table.source.numbering.sizes, kind="stable")
    tracked = np.argsort(n_servers, kind="stable")[: _MAX_TRACKED if rows.complete else 0]
    bit = np.zeros(n_ues, dtype=np.int64)
    bit[tracked] = 1 << np.arange(len(tracked))
    row_bits = np.zeros(0, dtype=np.int64)
    if rows.complete:
        row_bits = (
            (bit[table.links.ue] * (relaxation.snr_per_w != 0)).reshape(-1, rows.width).sum(1)
        )

    n_more = np.zeros((n_satellites + 1, n_ues), dtype=np.int64)
    more = np.zeros((n_satellites + 1, n_ues, n_servers.max() + 1))
    for depth in range(n_satellites):
        best_first = np.sort(max_snr_per_w[order[depth:]], axis=0)[::-1][: n_servers.max()]
        n_more[depth] = np.count_nonzero(best_first, axis=0)
        more[depth, :, 1 : len(best_first) + 1] = np.cumsum(best_first, axis=0).T
    return BoundTables(
        order=order,
        bit=bit,
        chain_w=0.0 if table.source.beams.is_digital else table.source.budget.chain_power_w,
        snr_per_w=relaxation.snr_per_w,
        row_w=relaxation.row_w,
        row_bits=row_bits,
        n_more=n_more,
        more=more,
        services=np.zeros(WIDTH),
        need=np.full((n_ues * more.shape[2], WIDTH), UNREACHABLE),
        rest_w=np.zeros(((n_satellites + 1) << len(tracked), WIDTH)),
        n_subsets=1 << len(tracked),
        ceiling_w=1e3 * relaxation.max_service / efficiency,
    )


@inlined
def _lower(one: Vector, other: Vector) -> Vector:
    """The lesser cost. A NaN could stand for any cost, so it gives minus infinity."""
    return where(one >= other, other, where(one < other, one, -math.inf))


@inlined
def ue_cost(bounds: BoundTables, depth: int, ue: int, n_links: int, snr_per_w: float) -> Vector:
    """The least cost of a UE with these links so far, with a chain for each further one."""
    if n_links == 0 and bounds.bit[ue] != 0:
        return broadcast(0.0)  # it is in `rest_w`
    least, first = broadcast(bounds.ceiling_w), ue * bounds.more.shape[2] + n_links
    for extra in range(bounds.n_more[depth, ue] + 1):
        cost = load(bounds.need, first + extra, 0) * (
            1 / (snr_per_w + bounds.more[depth, ue, extra])
        )
        least = _lower(cost + extra * bounds.chain_w, least)
    return least


@inlined
def _primary_cost(bounds: BoundTables, ue: int, snr_per_w: float) -> Vector:
    """The least cost of a UE whose strongest link is this one."""
    least = broadcast(bounds.ceiling_w)
    for count in range(1, bounds.n_more[0, ue] + 1):
        total = np.minimum(count * snr_per_w, snr_per_w + bounds.more[0, ue, count - 1])
        cost = load(bounds.need, ue * bounds.more.shape[2] + count, 0) * (1 / total)
        least = _lower(cost + (count - 1) * bounds.chain_w, least)
    return least


@kernel
def _tabulate(table: GainTable, bounds: BoundTables, own_w: Floats, total_w: Floats) -> None:
    """Fill `bounds.rest_w`, and write the bound at the root to `total_w`."""
    rest_w, n_subsets, n_satellites = bounds.rest_w, bounds.n_subsets, len(bounds.order)
    for subset in range(1, n_subsets):
        store(rest_w, n_satellites * n_subsets + subset, 0, broadcast(math.inf))
    for depth in range(n_satellites - 1 if table.rows.complete else -1, -1, -1):
        _satellite_costs(table, bounds, bounds.order[depth], own_w)
        here, later = depth * n_subsets, (depth + 1) * n_subsets
        rest_w[here:later] = math.inf
        for own in range(n_subsets):
            if own_w[own, 0] == math.inf:
                continue
            others = outside = (n_subsets - 1) & ~own
            while True:
                cost = load(own_w, own, 0) + load(rest_w, later + others, 0)
                subset = here + (own | others)
                store(rest_w, subset, 0, _lower(cost, load(rest_w, subset, 0)))
                if others == 0:
                    break
                others = (others - 1) & outside
    total = load(rest_w, n_subsets - 1, 0) + table.source.budget.idle_power_w
    for ue in range(len(bounds.bit)):
        total += ue_cost(bounds, 0, ue, 0, 0.0)
    store(total_w, 0, 0, total)


@inlined
def _satellite_costs(table: GainTable, bounds: BoundTables, satellite: int, own_w: Floats) -> None:
    """By subset: the satellite's least cost as the strongest server of just those UEs."""
    rows, links = table.rows, table.links
    own_w[:] = math.inf
    for row in range(rows.first[satellite], rows.first[satellite + 1]):
        own = bounds.row_bits[row]
        while True:
            cost = broadcast(bounds.row_w[row])
            for link in range(row * rows.width, row * rows.width + rows.n_links[row]):
                ue = links.ue[link]
                if own & bounds.bit[ue]:
                    cost += _primary_cost(bounds, ue, bounds.snr_per_w[link])
                else:
                    cost -= bounds.chain_w
            store(own_w, own, 0, _lower(cost, load(own_w, own, 0)))
            if own == 0:
                break
            own = (own - 1) & bounds.row_bits[row]
