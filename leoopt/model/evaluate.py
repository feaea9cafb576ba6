"""The plain evaluator. Every reported figure comes from here."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.design import Design
from leoopt.core.docstrings import lists_fields
from leoopt.core.errors import InputError
from leoopt.core.metrics import Metric
from leoopt.core.plan import Plan
from leoopt.core.schedule import SHARE_ROUNDING, AnyPlan, Schedule, as_schedule
from leoopt.core.settings import Given
from leoopt.core.system import System
from leoopt.model.constraints import check_chains, check_design
from leoopt.model.links import LinkGains, link_gains, rates_nats
from leoopt.model.network import NATS_PER_BIT, Budget, Network
from leoopt.model.precoding import transmission
from leoopt.scenario.base import Scenario

_RATE = "bit/s/Hz"


def _power(meaning: str, label: str) -> Metric:
    return Metric(float, meaning, "W", label=label, less_is_better=True)


# A new figure is declared here, and computed in `_over_the_frame`.
@lists_fields
@dataclass(frozen=True, eq=False)
class Evaluation:
    """The figures of one plan for L satellites and K UEs. One that does not apply is None.

    >>> scenario = leoopt.random_scenario(n_satellites=1, n_ues=2)
    >>> plan = leoopt.Plan([[1, 1]], [[0.5, 0.5]])
    >>> figures = leoopt.evaluate(scenario, leoopt.System(), plan)
    >>> figures.rates.round(2), round(figures.total_power_w, 1)
    (array([3.47, 3.57]), 11.5)
    """

    ee: Annotated[
        float, Metric(float, "demand-aware energy efficiency", "1/W", label="demand-aware EE")
    ]
    rates: Annotated[Floats, Metric(float, "rate achieved", _RATE, "ues", "rate")]
    min_normalized_rate: Annotated[
        float, Metric(float, "least rate over demand among the UEs", label="service")
    ]
    sum_rate: Annotated[float, Metric(float, "sum of the UEs' rates", _RATE, label="sum rate")]
    rate_margin: Annotated[
        float, Metric(float, "sum of rates minus sum of demands", _RATE, label="rate margin")
    ]
    total_power_w: Annotated[float, _power("power drawn by all satellites", "total power")]
    circuit_power_w: Annotated[float, _power("power drawn by all circuits", "circuit power")]
    tx_power_w: Annotated[float, _power("power radiated by all satellites", "radiated power")]
    satellite_tx_power_w: Annotated[
        Floats, Metric(float, "power radiated", "W", "satellites", "tx_power_w")
    ]
    active_chains: Annotated[
        int,
        Metric(int, "RF chains in use", label="number of active RF chains", less_is_better=True),
    ]
    _: KW_ONLY
    geometric_mean_rate: Annotated[
        float | None,
        Metric(float, "geometric mean of the rates", _RATE, label="geometric mean rate"),
    ] = None
    sum_rate_per_watt: Annotated[
        float | None,
        Metric(
            float, "sum of the rates over the power drawn", f"{_RATE}/W", label="sum rate per watt"
        ),
    ] = None
    sum_rate_mbps: Annotated[
        float | None, Metric(float, "sum rate, given a bandwidth", "Mbit/s", label="sum rate")
    ] = None
    mbit_per_joule: Annotated[
        float | None,
        Metric(float, "sum rate over the power drawn", "Mbit/J", label="bits per energy"),
    ] = None
    rates_mbps: Annotated[
        Floats | None, Metric(float, "bit rate achieved", "Mbit/s", "ues", "rate_mbps")
    ] = None
    served_share: Annotated[
        float | None, Metric(float, "share of the UEs that are not dropped", label="share served")
    ] = None
    dropped_ues: Annotated[
        tuple[int, ...] | None,
        Metric(int, "UEs set aside by goal.unserved", "", "ues", "dropped", as_indices=True),
    ] = None


def evaluate(
    scenario: Scenario,
    system: System | Given,
    plan: AnyPlan,
    *,
    dropped_ues: Sequence[int] | None = None,
    assumed: Scenario | None = None,
) -> Evaluation:
    """Score a plan, design or schedule. `ee` is zero if a UE is neither served nor dropped.

    A schedule's figures are means over its frame, but `active_chains` is the most of any slot.

    >>> scenario = leoopt.random_scenario(n_satellites=2, n_ues=3)
    >>> plan = leoopt.Plan([[1, 0, 0], [0, 1, 1]], [[0.1, 0, 0], [0, 0.1, 0.5]])
    >>> round(leoopt.evaluate(scenario, leoopt.System(), plan).ee, 3)
    0.086

    Parameters
    ----------
    scenario, system : a `Scenario` of L satellites and K UEs, and a `System`
    plan : a `Plan`, a `Design` or a `Schedule` for them
    dropped_ues : the indices of UEs without a link that are not to count, as in a `Result`
    assumed : the scenario for which the plan was made. The beams and the baseband stay as they are
        for that, and `scenario` gives the rates. Without it, the beams are aimed anew at the UEs of
        `scenario`, so moving those shows nothing of an error in their positions. The scenario of a
        `Result` knows what was assumed

    Raises
    ------
    InputError
        If the hardware cannot carry out the plan, or it breaks the power limit.
    """
    scenario = scenario if assumed is None else replace(scenario, assumed=assumed)
    return evaluate_checked(Network(scenario, System.of(system)), plan, dropped_ues)


def evaluate_checked(
    network: Network, plan: AnyPlan, dropped_ues: Sequence[int] | None = None
) -> Evaluation:
    """`evaluate`, on a network."""
    schedule = as_schedule(plan)
    slots = checked_figures(network, schedule.plans)
    if n_slots := network.system.frame_slots:
        counts = schedule.shares * n_slots
        for index in np.flatnonzero(
            np.abs(counts - np.maximum(counts.round(), 1)) > SHARE_ROUNDING * n_slots
        ):
            raise InputError(
                f"shares[{index}] is {schedule.shares[index]:.10g}, but must be a multiple of "
                f"1/{n_slots}, as system.frame_slots is {n_slots}."
            )
    if dropped_ues is not None:
        dropped_ues = _checked_dropped(dropped_ues, plan)
    return _over_the_frame(network, schedule, slots, dropped_ues)


def evaluate_unchecked(network: Network, plan: AnyPlan) -> Evaluation:
    """The figures of a plan that is known to be valid."""
    schedule = as_schedule(plan)
    slots = [slot_figures(network, slot) for slot in schedule.plans]
    return _over_the_frame(network, schedule, slots, None)


class SlotFigures(NamedTuple):
    """While one plan is on: (K,) rates, (L,) radiated powers, and the circuits' power."""

    rates: Floats
    tx_power_w: Floats
    circuit_w: float

    def drawn_w(self, budget: Budget) -> float:
        """P_tot - P_idle."""
        amplifiers_w = float(self.tx_power_w.sum()) / budget.pa_efficiency
        return self.circuit_w - budget.idle_power_w + amplifiers_w


def slot_figures(network: Network, plan: Plan | Design) -> SlotFigures:
    """The equations of the paper, over the UEs that have a link."""
    rates, tx_power_w = np.zeros(network.scenario.n_ues), np.zeros(len(plan.rf_chains))
    if len(ues := np.flatnonzero(plan.linked.any(axis=0))):
        gains, power_w = _lit_links(network, plan, ues)
        rates[ues] = rates_nats(gains, np.sqrt(power_w)) / NATS_PER_BIT
        np.add.at(tx_power_w, gains.satellite, gains.beta * power_w)  # Eq. 19
    return SlotFigures(rates, tx_power_w, network.circuit_power_w(plan.rf_chains))


def drawn_by_ue_w(network: Network, plan: AnyPlan) -> Floats:
    """(K,): P_tot - P_idle, split by the UE for whose stream or chains it is drawn."""
    drawn_w, schedule = np.zeros(network.scenario.n_ues), as_schedule(plan)
    for share, slot in zip(schedule.shares, schedule.plans, strict=True):
        if len(ues := np.flatnonzero(slot.linked.any(axis=0))):
            gains, power_w = _lit_links(network, slot, ues)
            radiated_w = np.bincount(gains.ue, gains.beta * power_w, len(ues))
            drawn_w[ues] += share * radiated_w / network.budget.pa_efficiency
            drawn_w += share * network.chains_power_w(slot.rf_chains).sum(axis=0)
    return drawn_w


def _lit_links(network: Network, plan: Plan | Design, ues: Ints) -> tuple[LinkGains, Floats]:
    """The links of a plan among the UEs that have one, and their (n,) powers."""
    lit = network.with_ues(ues)
    precoders, power_w = transmission(lit, plan.only(ues))
    gains = link_gains(lit, precoders)
    return gains, power_w[gains.satellite, gains.ue]


def checked_figures(network: Network, plans: Sequence[Plan | Design]) -> list[SlotFigures]:
    """`slot_figures` of each, or `InputError` if one breaks a constraint."""
    slots, limit_w = [], network.budget.max_power_w
    for number, plan in enumerate(plans):
        try:
            if isinstance(plan, Design):
                check_design(network.assumed, plan)
            else:
                check_chains(network.assumed, plan.rf_chains)
            slots.append(figures := slot_figures(network, plan))
            if (radiated_w := figures.tx_power_w.max()) > limit_w * (1 + 1e-6):
                raise InputError(
                    f"Satellite {figures.tx_power_w.argmax()} radiates {radiated_w:.7g} W, DAC "
                    f"noise included, but system.max_power_dbm allows {limit_w:.7g} W. Lower its "
                    "power."
                )
        except InputError as error:
            raise InputError(f"In slot {number}: {error}" if plans[1:] else str(error)) from None
    return slots


def _over_the_frame(
    network: Network,
    schedule: Schedule,
    slots: list[SlotFigures],
    dropped_ues: Sequence[int] | None,
) -> Evaluation:
    system, demands, shares = network.system, network.scenario.demands, schedule.shares
    rates, tx_power_w, circuits_w = (shares @ np.array(part) for part in zip(*slots, strict=True))
    circuits_w = float(circuits_w + (1 - shares.sum()) * network.budget.idle_power_w)
    total_power_w = circuits_w + float(tx_power_w.sum()) / network.budget.pa_efficiency  # Eq. 20
    counted = np.setdiff1d(np.arange(len(demands)), dropped_ues or [])
    min_normalized_rate = float(np.min((rates / demands)[counted]))
    own = rates[counted]
    mbps = None if system.bandwidth_hz is None else rates * system.bandwidth_hz / 1e6
    return Evaluation(
        ee=min_normalized_rate / total_power_w,  # Eq. 23
        rates=rates,
        min_normalized_rate=min_normalized_rate,
        sum_rate=float(rates.sum()),
        rate_margin=float(np.sum((rates - demands)[counted])),
        total_power_w=total_power_w,
        circuit_power_w=circuits_w,
        tx_power_w=float(tx_power_w.sum()),
        satellite_tx_power_w=tx_power_w,
        active_chains=max(network.n_active_chains(plan.rf_chains) for plan in schedule.plans),
        geometric_mean_rate=float(np.exp(np.log(own).mean())) if own.all() else 0.0,
        sum_rate_per_watt=float(rates.sum()) / total_power_w,
        sum_rate_mbps=None if mbps is None else float(mbps.sum()),
        mbit_per_joule=None if mbps is None else float(mbps.sum()) / total_power_w,
        rates_mbps=mbps,
        served_share=None if dropped_ues is None else len(counted) / len(demands),
        dropped_ues=None if dropped_ues is None else tuple(dropped_ues),
    )


def _checked_dropped(given: Sequence[int], plan: AnyPlan) -> list[int]:
    unlinked = np.flatnonzero(~plan.linked.any(axis=0)).tolist()
    dropped = [ue for ue in unlinked if ue in given]
    if len(dropped) != len(given) or len(dropped) == plan.rf_chains.shape[1]:
        raise InputError(
            f"dropped_ues is {list(given)}, but must be different UEs that have no link, and not "
            f"all UEs. Those without a link are {unlinked}."
        )
    return dropped
