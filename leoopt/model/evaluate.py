"""The plain evaluator. Every reported figure comes from here."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InputError
from leoopt.core.metrics import Metric
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.channel import Channel
from leoopt.model.hardware import circuit_power_w
from leoopt.model.links import link_gains
from leoopt.model.precoding import MAX_CONDITION, design_precoders, is_offered
from leoopt.model.rate import NATS_PER_BIT, rates_nats
from leoopt.scenario.base import Scenario

_RATE = "bit/s/Hz"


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
    total_power_w: Annotated[
        float,
        Metric(
            float, "power drawn by all satellites", "W", label="total power", less_is_better=True
        ),
    ]
    circuit_power_w: Annotated[
        float,
        Metric(
            float, "power drawn by all circuits", "W", label="circuit power", less_is_better=True
        ),
    ]
    tx_power_w: Annotated[
        float,
        Metric(
            float,
            "power radiated by all satellites",
            "W",
            label="radiated power",
            less_is_better=True,
        ),
    ]
    satellite_tx_power_w: Annotated[
        Floats, Metric(float, "power radiated", "W", "satellites", "tx_power_w")
    ]
    active_chains: Annotated[
        int,
        Metric(int, "RF chains in use", label="number of active RF chains", less_is_better=True),
    ]


def evaluate(scenario: Scenario, system: System, plan: Plan) -> Evaluation:
    """Score a plan. One that leaves a UE unserved has an `ee` of zero.

    Raises
    ------
    InputError
        If the hardware cannot carry out the plan, or it breaks the power limit.
    """
    channel = Channel(scenario, system)
    check_chains(channel, plan.rf_chains)
    figures = evaluate_unchecked(channel, plan)
    satellite = int(np.argmax(figures.satellite_tx_power_w))
    radiated_w = figures.satellite_tx_power_w[satellite]
    if radiated_w > system.max_power_w * (1 + 1e-6):
        raise InputError(
            f"Satellite {satellite} radiates {radiated_w:.7g} W, DAC noise included, but "
            f"system.max_power_dbm allows {system.max_power_w:.7g} W. Lower its power_w."
        )
    return figures


def evaluate_unchecked(channel: Channel, plan: Plan) -> Evaluation:
    """The equations of the paper."""
    system, demands = channel.system, channel.scenario.demands
    n_satellites = len(plan.rf_chains)
    gains = link_gains(channel, design_precoders(channel, plan.rf_chains))
    power_w = plan.power_w[gains.satellite, gains.ue]
    rates = rates_nats(gains, np.sqrt(power_w)) / NATS_PER_BIT
    tx_power_w = np.zeros(n_satellites)
    np.add.at(tx_power_w, gains.satellite, gains.beta * power_w)  # eq:18

    active_chains = int(plan.rf_chains.sum())
    circuits_w = circuit_power_w(system, n_satellites, active_chains)
    total_power_w = circuits_w + float(tx_power_w.sum()) / system.pa_efficiency  # eq:19
    min_normalized_rate = float(np.min(rates / demands))
    return Evaluation(
        ee=min_normalized_rate / total_power_w,  # eq:20
        rates=rates,
        min_normalized_rate=min_normalized_rate,
        sum_rate=float(rates.sum()),
        rate_margin=float(np.sum(rates - demands)),
        total_power_w=total_power_w,
        circuit_power_w=circuits_w,
        tx_power_w=float(tx_power_w.sum()),
        satellite_tx_power_w=tx_power_w,
        active_chains=active_chains,
    )


def check_chains(channel: Channel, rf_chains: Ints) -> None:
    """Raise `InputError` unless every satellite's configuration is one that is offered."""
    system = channel.system
    if rf_chains.shape != channel.visible.shape:
        raise InputError(
            f"The plan has shape {rf_chains.shape}, but the scenario's satellites by UEs are "
            f"{channel.visible.shape}."
        )
    for satellite, chains in enumerate(rf_chains):
        where = f"rf_chains[{satellite}] is {chains.tolist()}, but"
        if chains.sum() > system.n_rf:
            raise InputError(f"{where} a satellite has only system.n_rf = {system.n_rf} chains.")
        if system.architecture == "fc" and chains.max() > 1:
            raise InputError(f"{where} in FC a UE takes at most one chain of a satellite.")
        for ue in np.flatnonzero((chains > 0) & ~channel.visible[satellite]):
            raise InputError(
                f"{where} UE {ue} is not visible from there: it is "
                f"{channel.geometry.off_nadir_deg[satellite, ue]:.1f} degrees off nadir (limit "
                f"{system.max_off_nadir_deg:g}), at an elevation of "
                f"{channel.geometry.elevation_deg[satellite, ue]:.1f} degrees."
            )
        # The slack covers the search's own estimate of the condition number.
        if not is_offered(channel, satellite, chains, slack=1.01):
            raise InputError(
                f"{where} zero forcing cannot tell those UEs apart (condition number above "
                f"{MAX_CONDITION:g}). Move one of them to another satellite."
            )
