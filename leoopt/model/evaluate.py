"""The plain evaluator. Every reported figure comes from here."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.design import Design
from leoopt.core.errors import InputError
from leoopt.core.metrics import Metric
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.constraints import check_chains, check_design
from leoopt.model.links import link_gains, rates_nats
from leoopt.model.network import NATS_PER_BIT, Network
from leoopt.model.precoding import transmission
from leoopt.scenario.base import Scenario

_RATE = "bit/s/Hz"


def _power(meaning: str, label: str) -> Metric:
    return Metric(float, meaning, "W", label=label, less_is_better=True)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The figures of one plan. A new one is declared here and computed in `evaluate_unchecked`."""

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
        Metric(int, "UEs set aside by goal.unserved=drop", "", "ues", "dropped", as_indices=True),
    ] = None


def evaluate(
    scenario: Scenario,
    system: System,
    plan: Plan | Design,
    *,
    dropped_ues: Sequence[int] | None = None,
) -> Evaluation:
    """Score a plan. One that leaves a UE unserved has an `ee` of zero, unless that UE is dropped.

    Raises
    ------
    InputError
        If the hardware cannot carry out the plan, or it breaks the power limit.
    """
    return evaluate_checked(Network(scenario, system), plan, dropped_ues)


def evaluate_checked(
    network: Network, plan: Plan | Design, dropped_ues: Sequence[int] | None = None
) -> Evaluation:
    """`evaluate`, on a network."""
    if isinstance(plan, Design):
        check_design(network, plan)
    else:
        check_chains(network, plan.rf_chains)
    if dropped_ues is not None:
        dropped_ues = _checked_dropped(dropped_ues, plan)
    figures = evaluate_unchecked(network, plan, dropped_ues)
    satellite = int(np.argmax(figures.satellite_tx_power_w))
    radiated_w, limit_w = figures.satellite_tx_power_w[satellite], network.budget.max_power_w
    if radiated_w > limit_w * (1 + 1e-6):
        raise InputError(
            f"Satellite {satellite} radiates {radiated_w:.7g} W, DAC noise included, but "
            f"system.max_power_dbm allows {limit_w:.7g} W. Lower its power."
        )
    return figures


def evaluate_unchecked(
    network: Network, plan: Plan | Design, dropped_ues: Sequence[int] | None = None
) -> Evaluation:
    """The equations of the paper."""
    system, demands = network.system, network.scenario.demands
    precoders, power_w = transmission(network, plan)
    gains = link_gains(network, precoders)
    power_w = power_w[gains.satellite, gains.ue]
    rates = rates_nats(gains, np.sqrt(power_w)) / NATS_PER_BIT
    tx_power_w = np.zeros(len(plan.rf_chains))
    np.add.at(tx_power_w, gains.satellite, gains.beta * power_w)  # Eq. 19

    circuits_w = network.circuit_power_w(plan.rf_chains)
    total_power_w = circuits_w + float(tx_power_w.sum()) / network.budget.pa_efficiency  # Eq. 20
    counted = np.setdiff1d(np.arange(len(demands)), dropped_ues or [])
    min_normalized_rate = float(np.min((rates / demands)[counted]))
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
        active_chains=int(plan.rf_chains.sum()),
        sum_rate_mbps=None if mbps is None else float(mbps.sum()),
        mbit_per_joule=None if mbps is None else float(mbps.sum()) / total_power_w,
        rates_mbps=mbps,
        served_share=None if dropped_ues is None else len(counted) / len(demands),
        dropped_ues=None if dropped_ues is None else tuple(dropped_ues),
    )


def _checked_dropped(given: Sequence[int], plan: Plan | Design) -> list[int]:
    unlinked = np.flatnonzero(~plan.linked.any(axis=0)).tolist()
    dropped = [ue for ue in unlinked if ue in given]
    if len(dropped) != len(given) or len(dropped) == plan.rf_chains.shape[1]:
        raise InputError(
            f"dropped_ues is {list(given)}, but must be different UEs that have no link, and not "
            f"all UEs. Those without a link are {unlinked}."
        )
    return dropped
