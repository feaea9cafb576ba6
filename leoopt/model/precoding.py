"""Hybrid precoding: quantised beams in RF, and a rule such as zero forcing in baseband."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Complexes, Ints
from leoopt.core.baseband import BASEBAND_RULES
from leoopt.core.system import System
from leoopt.model.channel import Channel
from leoopt.model.hardware import dac_gain


@dataclass(frozen=True, eq=False)
class Precoder:
    """The precoders of one satellite with R active chains and M served UEs.

    Attributes
    ----------
    ues : (M,), the served UEs in index order
    rf : (N_t, R), F_RF (eq:22)
    baseband : (R, M), one column f_BB for each served UE (eq:24)
    """

    ues: Ints
    rf: Complexes
    baseband: Complexes


def quantised_beams(responses: Complexes, ps_bits: int) -> Complexes:
    """Each element's phase moved to the nearest that the shifters have (eq:22, eq:23)."""
    step = 2 * np.pi / 2**ps_bits
    # Ties go up. Without the nudge, rounding would scatter the phases towards a UE at nadir.
    beams: Complexes = np.exp(1j * step * (np.floor(np.angle(responses) / step + 1e-9) + 0.5))
    return beams


def rf_precoder(responses: Complexes, chains: Ints, system: System) -> Complexes:
    """(N_t, R): one beam per chain. Chains go to UEs in index order, first subarray first."""
    targets = np.repeat(np.arange(len(chains)), chains)
    rf = quantised_beams(responses[targets], system.ps_bits).T
    if system.architecture == "pc":
        subarray = np.arange(system.n_elements) // system.shifters_per_chain
        rf = rf * (subarray[:, np.newaxis] == np.arange(len(targets)))
    return rf


def condition_number(responses: Complexes, chains: Ints, system: System) -> float:
    """How near to singular the effective channel of this configuration is; 1 when idle."""
    if not chains.any():
        return 1.0
    effective = responses[chains > 0].conj() @ rf_precoder(responses, chains, system)
    return float(np.linalg.cond(effective))


def is_offered(channel: Channel, satellite: int, chains: Ints, slack: float = 1.0) -> bool:
    """Whether the baseband rule can separate the UEs of this configuration."""
    responses = channel.array_responses(satellite)
    limit = BASEBAND_RULES[channel.system.precoder].max_condition
    return condition_number(responses, chains, channel.system) <= slack * limit


def design_precoders(channel: Channel, rf_chains: Ints) -> list[Precoder]:
    """The precoders of every satellite, where l gives `rf_chains[l, k]` RF chains to UE k."""
    system, precoders = channel.system, []
    q, rule = dac_gain(system.dac_bits), BASEBAND_RULES[system.precoder]
    for satellite, chains in enumerate(rf_chains):
        ues, responses = np.flatnonzero(chains), channel.array_responses(satellite)
        rf = rf_precoder(responses, chains, system)
        baseband = rule.weights(responses[ues].conj() @ rf * q, system.rzf_regularization)
        precoders.append(Precoder(ues, rf, baseband / np.linalg.norm(rf @ baseband * q, axis=0)))
    return precoders
