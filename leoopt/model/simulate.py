"""Monte Carlo simulation of the signal model. It shares no formula with the closed-form rate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Complexes, Floats, Ints
from leoopt.core.schedule import AnyPlan, as_schedule
from leoopt.core.system import System
from leoopt.model.network import Network
from leoopt.model.precoding import transmission
from leoopt.scenario.base import Scenario

_VALUES_PER_BLOCK = 500_000


class _Draws(NamedTuple):
    """D draws of fading and phase error at the M `ues` of one slot, in units of the noise.

    Attributes
    ----------
    streams : (D, M, M); [d, k, u] is the amplitude at UE k of the stream for UE u
    dac_noise : (D, M, R), the amplitude at UE k of each active chain's DAC noise
    """

    ues: Ints
    streams: Complexes
    dac_noise: Complexes


def simulate_rates(
    scenario: Scenario, system: System, plan: AnyPlan, n_draws: int, rng: np.random.Generator
) -> Floats:
    """(K,): use-and-then-forget rates measured on simulated received signals (Eq. 10).

    Each draw has new symbols, fading, phase errors, DAC noise and receiver noise. The useful
    gain is the correlation of a UE's signal with its own symbol, and all else is noise.
    """
    shares = as_schedule(plan).shares
    correlation = np.zeros((len(shares), scenario.n_ues), dtype=np.complex128)
    energy = np.zeros(correlation.shape)
    for _, frame in _draw_frames(Network(scenario, system), plan, n_draws, rng):
        for slot, (ues, streams, dac_noise) in enumerate(frame):
            size, n_ues, n_chains = dac_noise.shape
            symbols = np.exp(2j * np.pi * rng.random((size, n_ues)))
            received = _gaussian(rng, size, n_ues) + np.einsum("dku,du->dk", streams, symbols)
            received += np.einsum("dkr,dr->dk", dac_noise, _gaussian(rng, size, n_chains))
            correlation[slot, ues] += np.sum(received * symbols.conj(), axis=0)
            energy[slot, ues] += np.sum(np.abs(received) ** 2, axis=0)
    useful = np.abs(correlation / n_draws) ** 2
    rates: Floats = shares @ np.log2(1 + useful / np.where(energy, energy / n_draws - useful, 1))
    return rates


def simulate_fading(
    scenario: Scenario, system: System, plan: AnyPlan, n_draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(K,) each: the mean rate of a UE that knows its channel, and how often it is below demand."""
    (total, n_short), shares = np.zeros((2, scenario.n_ues)), as_schedule(plan).shares
    for size, frame in _draw_frames(Network(scenario, system), plan, n_draws, rng):
        rates = np.zeros((size, scenario.n_ues))
        for share, (ues, streams, dac_noise) in zip(shares, frame, strict=True):
            powers, own = np.abs(streams) ** 2, np.eye(len(ues), dtype=np.bool_)
            unwanted = powers.sum(axis=2, where=~own) + np.sum(np.abs(dac_noise) ** 2, axis=2)
            rates[:, ues] += share * np.log2(1 + powers[:, own] / (unwanted + 1))
        total += rates.sum(axis=0)
        n_short += np.count_nonzero(rates < scenario.demands, axis=0)
    return total / n_draws, n_short / n_draws


def _draw_frames(
    network: Network, plan: AnyPlan, n_draws: int, rng: np.random.Generator
) -> Iterator[tuple[int, Iterator[_Draws]]]:
    """In blocks, each with its size and its slots. The fading lasts for a whole frame.

    Each satellite's fading has its own stream, so all plans meet the same.
    """
    system, (n_satellites, n_ues) = network.system, network.allowed.shape
    q, fading_rngs, slots = network.dac_gain, rng.spawn(n_satellites), []
    for slot in as_schedule(plan).plans:
        lit = np.flatnonzero(slot.linked.any(axis=0) | (slot is plan))
        (precoders, power_w), senders = transmission(network, slot), []
        for satellite, precoder in enumerate(precoders):
            weights = precoder.baseband * np.sqrt(power_w[satellite, precoder.ues])
            chain_to_ue = network.responses[satellite, lit].conj() @ precoder.rf
            noise = np.sqrt(q * (1 - q) * np.sum(np.abs(weights) ** 2, axis=1))
            sent = np.searchsorted(lit, precoder.ues)
            senders.append((sent, q * chain_to_ue @ weights, chain_to_ue * noise))
        slots.append((lit, senders))
    scale = np.sqrt(network.path_gain / (network.rician_k + 1) / system.noise_w)[:, np.newaxis]

    def frame(paths: Complexes, size: int) -> Iterator[_Draws]:
        for lit, senders in slots:
            streams, dac_noise = np.zeros((size, len(lit), len(lit)), dtype=np.complex128), []
            for path, (sent, seen, noise_seen) in zip(
                paths[:, :, lit, np.newaxis], senders, strict=True
            ):
                phase = _phase_errors(rng, system.phase_variance, size, len(lit), len(sent))
                streams[:, :, sent] += path * np.exp(1j * phase) * seen
                dac_noise.append(path * noise_seen)
            yield _Draws(lit, streams, np.concatenate(dac_noise, axis=2))

    most = max(len(lit) for lit, _ in slots)
    n_chains = network.n_active_chains(np.full((n_satellites, 1), system.n_rf))
    n_values = max(most * (most + n_chains), n_satellites * n_ues)
    block = max(1, _VALUES_PER_BLOCK // n_values)
    for start in range(0, n_draws, block):
        size = min(block, n_draws - start)
        scatter = np.array([_gaussian(own, size, n_ues) for own in fading_rngs])
        yield size, frame(scale * (np.sqrt(network.rician_k)[:, np.newaxis] + scatter), size)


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
