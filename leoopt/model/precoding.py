"""Hybrid precoding: quantised beams in RF, and a rule such as zero forcing in baseband."""

from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from leoopt.core.arrays import Complexes, Floats, Ints, frozen_copy
from leoopt.core.baseband import BASEBAND_RULES
from leoopt.core.design import IDLE, Design, SentDesign
from leoopt.core.plan import Plan
from leoopt.core.schedule import AnyPlan, Schedule
from leoopt.model.network import Network


@dataclass(frozen=True, eq=False)
class Precoder:
    """The precoders of one satellite with R active chains and M served UEs.

    Attributes
    ----------
    ues : (M,), the served UEs in index order
    rf : (N_t, R), F_RF (Eq. 25)
    baseband : (R, M), one column f_BB for each served UE (Eq. 27)
    """

    ues: Ints
    rf: Complexes
    baseband: Complexes


def quantised_beams(responses: Complexes, ps_bits: int) -> Complexes:
    """Each element's phase moved to the nearest that the shifters have (Eq. 25, Eq. 26)."""
    step = 2 * np.pi / 2**ps_bits
    # Ties go up. Without the nudge, rounding would scatter the phases towards a UE at nadir.
    beams: Complexes = np.exp(1j * step * (np.floor(np.angle(responses) / step + 1e-9) + 0.5))
    return beams


def aims_in_order(chains: Ints, n_rf: int) -> Ints:
    """(N_RF,): the paper's aims. Chains go to UEs in index order, first subarray first."""
    targets = np.repeat(np.arange(len(chains)), chains)
    return np.concatenate([targets, np.full(max(n_rf - len(targets), 0), IDLE)])


def aimed_beams(network: Network, satellite: int, aims: Ints) -> Complexes:
    """(N_t, R): a beam for each chain that is on. In PC, chain r drives subarray r.

    A digital array forms its beams in baseband, and so exactly.
    """
    system, active = network.system, np.flatnonzero(aims != IDLE)
    if network.is_digital:
        return np.asarray(network.responses[satellite][aims[active]].T)
    rf = quantised_beams(network.responses[satellite, aims[active]], system.ps_bits).T
    if not network.fully_connected:
        subarray = np.arange(system.n_elements) // system.shifters_per_chain
        rf = rf * (subarray[:, np.newaxis] == active)
    return rf


def analogue_precoder(network: Network, satellite: int, aims: Ints) -> Complexes:
    """(N_t, R): F_RF. That of a digital array that is on is the identity."""
    if network.is_digital and (aims != IDLE).any():
        return _identity(network.system.n_elements)
    return aimed_beams(network, satellite, aims)


@lru_cache(maxsize=4)
def _identity(size: int) -> Complexes:
    return frozen_copy(np.eye(size), np.complex128)


def condition_number(network: Network, satellite: int, chains: Ints) -> float:
    """How near to singular the effective channel of this configuration is; 1 when idle."""
    if not chains.any():
        return 1.0
    rf = analogue_precoder(network, satellite, aims_in_order(chains, network.system.n_rf))
    return float(np.linalg.cond(network.responses[satellite, chains > 0].conj() @ rf))


def is_offered(network: Network, satellite: int, chains: Ints, slack: float = 1.0) -> bool:
    """Whether the baseband rule can separate the UEs of this configuration."""
    limit = BASEBAND_RULES[network.system.precoder].max_condition
    return condition_number(network, satellite, chains) <= slack * limit


def design_precoders(network: Network, rf_chains: Ints) -> list[Precoder]:
    """The precoders of every satellite, where l gives `rf_chains[l, k]` RF chains to UE k."""
    system, precoders = network.system, []
    q, rule = network.dac_gain, BASEBAND_RULES[system.precoder]
    for satellite, chains in enumerate(rf_chains):
        ues, responses = np.flatnonzero(chains), network.responses[satellite]
        rf = analogue_precoder(network, satellite, aims_in_order(chains, system.n_rf))
        baseband = rule.weights(responses[ues].conj() @ rf * q, system.rzf_regularization)
        precoders.append(Precoder(ues, rf, baseband / np.linalg.norm(rf @ baseband * q, axis=0)))
    return precoders


def transmission(network: Network, plan: Plan | Design) -> tuple[list[Precoder], Floats]:
    """Each satellite's precoders, whose columns radiate 1 W, and the (L, K) power on each."""
    network = network.assumed
    if isinstance(plan, Plan):
        return design_precoders(network, plan.rf_chains), plan.power_w
    q, precoders, power_w = network.dac_gain, [], np.zeros(plan.rf_chains.shape)
    for satellite, (aims, weights) in enumerate(zip(plan.aims, plan.weights, strict=True)):
        ues = np.flatnonzero(weights.any(axis=0))
        rf, baseband = analogue_precoder(network, satellite, aims), weights[aims != IDLE][:, ues]
        if network.is_digital and rf.size:
            baseband = aimed_beams(network, satellite, aims) @ baseband
        # Two equal beams can cancel, and still leave their DAC noise.
        least = 1e-9 * np.abs(baseband).max(axis=0, initial=1e-140)
        amplitudes = np.maximum(np.linalg.norm(rf @ baseband * q, axis=0), least)
        precoders.append(Precoder(ues, rf, baseband / amplitudes))
        power_w[satellite, ues] = amplitudes**2
    return precoders, power_w


def as_sent(network: Network, plan: AnyPlan) -> Plan | SentDesign | Schedule:
    """A design together with the power of each link, which a plan has already."""
    if isinstance(plan, Schedule):
        return Schedule(plan.shares, [cast(Plan, as_sent(network, slot)) for slot in plan.plans])
    if isinstance(plan, Plan):
        return plan
    return SentDesign(plan.aims, plan.weights, transmission(network, plan)[1])


def as_design(network: Network, plan: Plan | Design) -> Design:
    """A plan of the paper, with its aims and weights written out."""
    if isinstance(plan, Design):
        return plan
    aims = np.array([aims_in_order(chains, network.system.n_rf) for chains in plan.rf_chains])
    weights = np.zeros((*aims.shape, network.scenario.n_ues), dtype=np.complex128)
    for satellite, precoder in enumerate(design_precoders(network, plan.rf_chains)):
        amplitudes = np.sqrt(plan.power_w[satellite, precoder.ues])
        weights[satellite][: len(precoder.baseband), precoder.ues] = precoder.baseband * amplitudes
    return Design(aims, weights)
