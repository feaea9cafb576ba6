"""The plain evaluator. Every reported figure comes from here."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InputError
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.channel import Channel
from leoopt.model.hardware import circuit_power_w, dac_gain
from leoopt.model.precoding import MAX_CONDITION, condition_number, design_precoder
from leoopt.scenario.base import Scenario


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The figures of one plan.

    Attributes
    ----------
    ee : demand-aware energy efficiency, in 1/W (eq:20)
    rates : (K,), in bit/s/Hz (eq:ip_rate, which is eq:13 without phase error)
    min_normalized_rate : the least ratio of rate to demand
    sum_rate, rate_margin : the sum of rates, and its excess over the sum of demands
    total_power_w : circuits plus what the amplifiers draw (eq:19)
    tx_power_w, satellite_tx_power_w : radiated power in all, and (L,) by satellite (eq:18)
    """

    ee: float
    rates: Floats
    min_normalized_rate: float
    sum_rate: float
    rate_margin: float
    total_power_w: float
    circuit_power_w: float
    tx_power_w: float
    satellite_tx_power_w: Floats
    active_chains: int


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
    """The equations of the paper, one satellite at a time."""
    system, demands = channel.system, channel.scenario.demands
    n_satellites, n_ues = plan.rf_chains.shape
    q = dac_gain(system.dac_bits)
    mean_gain, random_gain = channel.mean_gain, channel.random_gain

    # [k, u]: at UE k, of the stream for UE u
    mean = np.zeros((n_ues, n_ues), dtype=np.complex128)
    variance_w = np.zeros((n_ues, n_ues))
    dac_noise_w = np.zeros(n_ues)
    tx_power_w = np.zeros(n_satellites)
    for satellite in np.flatnonzero(plan.rf_chains.any(axis=1)):
        a = channel.array_responses(int(satellite))
        precoder = design_precoder(a, plan.rf_chains[satellite], system)
        p = plan.power_w[satellite, precoder.ues]
        x = precoder.rf @ (q * precoder.baseband)  # eq:8
        r_epsilon = q * (1 - q) * (np.abs(precoder.baseband) ** 2 @ p)  # its diagonal

        seen = a.conj() @ x
        mean[:, precoder.ues] += np.sqrt(np.outer(mean_gain[satellite], p)) * seen
        variance_w[:, precoder.ues] += np.outer(random_gain[satellite], p) * np.abs(seen) ** 2
        chain_gain = np.abs(a.conj() @ precoder.rf) ** 2
        dac_noise_w += channel.path_gain[satellite] * (chain_gain @ r_epsilon)
        tx_power_w[satellite] = np.sum(np.abs(x) ** 2 @ p) + np.sum(
            np.abs(precoder.rf) ** 2 @ r_epsilon
        )

    coherent_w = np.abs(mean) ** 2
    interference_w = coherent_w.sum(axis=1, where=~np.eye(n_ues, dtype=bool))
    disturbance_w = variance_w.sum(axis=1) + interference_w + dac_noise_w + system.noise_w
    rates = np.log1p(np.diag(coherent_w) / disturbance_w) / np.log(2)

    active_chains = int(plan.rf_chains.sum())
    circuits_w = circuit_power_w(system, n_satellites, active_chains)
    total_power_w = circuits_w + float(tx_power_w.sum()) / system.pa_efficiency
    min_normalized_rate = float(np.min(rates / demands))
    return Evaluation(
        ee=min_normalized_rate / total_power_w,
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
        if condition_number(channel.array_responses(satellite), chains, system) > (
            1.01 * MAX_CONDITION
        ):
            raise InputError(
                f"{where} zero forcing cannot tell those UEs apart (condition number above "
                f"{MAX_CONDITION:g}). Move one of them to another satellite."
            )
