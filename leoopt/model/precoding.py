"""Hybrid precoding: quantised beams in RF, zero forcing in baseband."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Complexes, Ints
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.channel import Channel
from leoopt.model.hardware import dac_gain
from leoopt.scenario.base import Scenario

# Past this condition number of the effective channel, a configuration is not offered.
MAX_CONDITION = 1e6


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


def design_precoder(responses: Complexes, chains: Ints, system: System) -> Precoder:
    """The precoders of a satellite that gives `chains[k]` RF chains to UE k."""
    ues = np.flatnonzero(chains)
    rf = rf_precoder(responses, chains, system)
    q = dac_gain(system.dac_bits)
    # Over the served UEs only: over all K, as printed, the matrix has no inverse.
    zero_forcing = np.linalg.pinv(responses[ues].conj() @ rf * q)
    return Precoder(ues, rf, zero_forcing / np.linalg.norm(rf @ zero_forcing * q, axis=0))


def plan_precoders(scenario: Scenario, system: System, plan: Plan) -> list[Precoder]:
    """The precoders of every satellite of a plan."""
    channel = Channel(scenario, system)
    return [
        design_precoder(channel.array_responses(satellite), chains, system)
        for satellite, chains in enumerate(plan.rf_chains)
    ]
