"""Monte Carlo simulation of the signal model. It shares no formula with the closed-form rate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Complexes, Floats
from leoopt.core.design import Design
from leoopt.core.plan import Plan
from leoopt.core.system import System
from leoopt.model.network import Network
from leoopt.model.precoding import transmission
from leoopt.scenario.base import Scenario

_VALUES_PER_BLOCK = 500_000


class _Draws(NamedTuple):
    """D draws of fading and phase error, in units of the noise.

    Attributes
    ----------
    streams : (D, K, K); [d, k, u] is the amplitude at UE k of the stream for UE u
    dac_noise : (D, K, R), the amplitude at UE k of each active chain's DAC noise
    """

    streams: Complexes
    dac_noise: Complexes


def simulate_rates(
    scenario: Scenario, system: System, plan: Plan | Design, n_draws: int, rng: np.random.Generator
) -> Floats:
    """(K,): use-and-then-forget rates measured on simulated received signals (Eq. 10).

    Each draw has new symbols, fading, phase errors, DAC noise and receiver noise. The useful
    gain is the correlation of a UE's signal with its own symbol, and all else is noise.
    """
    correlation = np.zeros(scenario.n_ues, dtype=np.complex128)
    energy = np.zeros(scenario.n_ues)
    for streams, dac_noise in _draw_channels(Network(scenario, system), plan, n_draws, rng):
        size, n_ues, n_chains = dac_noise.shape
        symbols = np.exp(2j * np.pi * rng.random((size, n_ues)))
        received = _gaussian(rng, size, n_ues) + np.einsum("dku,du->dk", streams, symbols)
        received += np.einsum("dkr,dr->dk", dac_noise, _gaussian(rng, size, n_chains))
        correlation += np.sum(received * symbols.conj(), axis=0)
        energy += np.sum(np.abs(received) ** 2, axis=0)
    useful = np.abs(correlation / n_draws) ** 2
    rates: Floats = np.log2(1 + useful / (energy / n_draws - useful))
    return rates


def simulate_fading(
    scenario: Scenario, system: System, plan: Plan | Design, n_draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(K,) each: the mean rate of a UE that knows its channel, and how often it is below demand."""
    total, n_short = np.zeros((2, scenario.n_ues))
    own = np.eye(scenario.n_ues, dtype=np.bool_)
    for streams, dac_noise in _draw_channels(Network(scenario, system), plan, n_draws, rng):
        powers = np.abs(streams) ** 2
        unwanted = powers.sum(axis=2, where=~own) + np.sum(np.abs(dac_noise) ** 2, axis=2)
        rates = np.log2(1 + powers[:, own] / (unwanted + 1))
        total += rates.sum(axis=0)
        n_short += np.count_nonzero(rates < scenario.demands, axis=0)
    return total / n_draws, n_short / n_draws


def _draw_channels(
    network: Network, plan: Plan | Design, n_draws: int, rng: np.random.Generator
) -> Iterator[_Draws]:
    """In blocks. Each satellite's fading has its own stream, so all plans meet the same."""
    system, (n_satellites, n_ues) = network.system, network.allowed.shape
    q, fading_rngs = network.dac_gain, rng.spawn(n_satellites)
    (precoders, power_w), senders = transmission(network, plan), []
    for satellite, precoder in enumerate(precoders):
        weights = precoder.baseband * np.sqrt(power_w[satellite, precoder.ues])
        chain_to_ue = network.responses[satellite].conj() @ precoder.rf
        noise = np.sqrt(q * (1 - q) * np.sum(np.abs(weights) ** 2, axis=1))
        senders.append((satellite, precoder.ues, q * chain_to_ue @ weights, chain_to_ue * noise))
    block = max(1, _VALUES_PER_BLOCK // (n_ues * (n_ues + n_satellites * system.n_rf)))
    for start in range(0, n_draws, block):
        size = min(block, n_draws - start)
        streams, dac_noise = np.zeros((size, n_ues, n_ues), dtype=np.complex128), []
        for satellite, ues, seen, noise_seen in senders:
            kappa = network.rician_k[satellite]
            scale = np.sqrt(network.path_gain[satellite] / (kappa + 1) / system.noise_w)
            fading = np.sqrt(kappa) + _gaussian(fading_rngs[satellite], size, n_ues)
            path = (scale * fading)[:, :, np.newaxis]
            phase = _phase_errors(rng, system.phase_variance, size, n_ues, len(ues))
            streams[:, :, ues] += path * np.exp(1j * phase) * seen
            dac_noise.append(path * noise_seen)
        yield _Draws(streams, np.concatenate(dac_noise, axis=2))


def _gaussian(rng: np.random.Generator, *shape: int) -> Complexes:
    draws: Complexes = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return draws


def _phase_errors(rng: np.random.Generator, variance: float, *shape: int) -> Floats:
    if variance == 0:
        return np.zeros(1)
    phase = np.sqrt(variance) * rng.standard_normal(shape)
    while (outside := np.abs(phase) > np.pi).any():
        phase[outside] = np.sqrt(variance) * rng.standard_normal(int(outside.sum()))
    return np.asarray(phase, dtype=np.float64)
