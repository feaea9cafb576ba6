"""Monte Carlo simulation of the signal model, as a check on the closed-form rate."""

import numpy as np

from leoopt.core.arrays import Complexes, Floats
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.channel import Channel
from leoopt.model.hardware import dac_gain
from leoopt.model.precoding import design_precoders
from leoopt.scenario.base import Scenario

_VALUES_PER_BLOCK = 1_000_000


def simulate_rates(
    scenario: Scenario, system: System, plan: Plan, n_draws: int, rng: np.random.Generator
) -> Floats:
    """(K,): use-and-then-forget rates measured on simulated received signals (eq:10).

    Each draw has new symbols, fading, phase errors, DAC noise and receiver noise. The useful
    gain is the correlation of a UE's signal with its own symbol, and all else is noise.
    """
    channel = Channel(scenario, system)
    n_ues, q = scenario.n_ues, dac_gain(system.dac_bits)
    transmitters = [
        (satellite, precoder, channel.array_responses(satellite).conj() @ precoder.rf)
        for satellite, precoder in enumerate(design_precoders(channel, plan.rf_chains))
    ]
    correlation = np.zeros(n_ues, dtype=np.complex128)
    energy_w = np.zeros(n_ues)
    block = max(1, _VALUES_PER_BLOCK // (n_ues * system.n_rf))
    for start in range(0, n_draws, block):
        size = min(block, n_draws - start)
        symbols = np.exp(2j * np.pi * rng.random((size, n_ues)))
        received = np.sqrt(system.noise_w) * _gaussian(rng, size, n_ues)
        for satellite, precoder, chain_to_ue in transmitters:
            streams = precoder.baseband * np.sqrt(plan.power_w[satellite, precoder.ues])
            dac_noise = _gaussian(rng, size, len(streams)) * np.sqrt(
                q * (1 - q) * np.sum(np.abs(streams) ** 2, axis=1)
            )
            phase = _phase_errors(rng, system.phase_variance, size, n_ues, len(precoder.ues))
            arriving = dac_noise @ chain_to_ue.T + np.einsum(
                "dku,ku,du->dk",
                np.exp(1j * phase),
                chain_to_ue @ (q * streams),
                symbols[:, precoder.ues],
            )
            kappa = channel.rician_k[satellite]
            fading = np.sqrt(kappa) + _gaussian(rng, size, n_ues)
            received += np.sqrt(channel.path_gain[satellite] / (kappa + 1)) * fading * arriving
        correlation += np.sum(received * symbols.conj(), axis=0)
        energy_w += np.sum(np.abs(received) ** 2, axis=0)
    useful_w = np.abs(correlation / n_draws) ** 2
    rates: Floats = np.log2(1 + useful_w / (energy_w / n_draws - useful_w))
    return rates


def _gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    draws: Complexes = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return draws


def _phase_errors(rng: np.random.Generator, variance: float, *shape: int) -> Floats:
    phase = np.sqrt(variance) * rng.standard_normal(shape)
    while (outside := np.abs(phase) > np.pi).any():
        phase[outside] = np.sqrt(variance) * rng.standard_normal(int(outside.sum()))
    return np.asarray(phase, dtype=np.float64)
