"""The gains of every way to aim every RF chain, one row each, for designs with free weights."""

from typing import NamedTuple

import numpy as np

from leoopt.core import limits
from leoopt.core.arrays import Bools, Complexes, Floats, Ints
from leoopt.model.network import Network
from leoopt.model.precoding import aimed_beams


class ChainGains(NamedTuple):
    """What a weight of 1 on a chain brings to each UE, in units of the noise.

    Chain r of satellite l has the number l N_RF + r.

    Attributes
    ----------
    row : (L N_RF, K), the row of a chain that is aimed at a UE; -1 if it cannot be
    steady_re, steady_im : (rows, K), the mean amplitude, which adds up over all satellites
    random_re, random_im : (rows, K), the amplitude that fades, and adds up within one satellite
    dac_noise : (rows, K), a power
    overlap : (rows, K), q^2 f^H g, where g is the beam of another of its satellite's chains, aimed
        at a UE. In PC it is zero
    radiated_w : by a weight of 1 alone, DAC noise included
    senders : (K, L), lists the `n_senders` satellites that may send each UE's stream
    partners : (L, L), whether two satellites may send the same stream
    """

    row: Ints
    steady_re: Floats
    steady_im: Floats
    random_re: Floats
    random_im: Floats
    dac_noise: Floats
    overlap: Complexes
    radiated_w: float
    senders: Ints
    n_senders: Ints
    partners: Bools
    n_rf: int


def chain_gains(network: Network, may_send: Bools | None = None) -> ChainGains:
    """The table of a deployment. A satellite may send all visible UEs' streams, or `may_send`."""
    if network.is_digital:
        raise limits.no_free_aims("problem.best_weights")
    system, visible = network.system, network.allowed
    may_send = visible if may_send is None else may_send
    (n_satellites, n_ues), q = visible.shape, network.dac_gain
    is_fc = network.fully_connected
    n_rows = int(visible.sum()) * (1 if is_fc else system.n_rf)
    limits.check_design_size(n_rows, n_ues, n_satellites * system.n_rf)
    row, seen, overlap = np.full((n_satellites, system.n_rf, n_ues), -1), [], []
    owners: list[int] = []
    for satellite in range(n_satellites):
        ues, responses = np.flatnonzero(visible[satellite]), network.responses[satellite]
        beams = np.empty((len(ues), system.n_elements, system.n_rf), dtype=np.complex128)
        for index, ue in enumerate(ues):
            beams[index] = aimed_beams(network, satellite, np.full(system.n_rf, ue))
        # In FC a beam is the same on every chain, so they share their rows.
        for chain in range(1 if is_fc else system.n_rf):
            rf = beams[:, :, chain].T
            row[satellite, chain:, ues] = len(owners) + np.arange(len(ues))[:, np.newaxis]
            owners += [satellite] * len(ues)
            seen.append((responses.conj() @ rf).T / np.sqrt(system.noise_w))
            overlap.append(np.zeros((len(ues), n_ues), dtype=np.complex128))
            overlap[-1][:, ues] = is_fc * q * q * rf.conj().T @ rf
    gain = np.ascontiguousarray(np.concatenate(seen))
    steady, random = (
        q * np.sqrt(part[owners]) * gain for part in (network.mean_gain, network.random_gain)
    )
    return ChainGains(
        row=row.reshape(-1, n_ues),
        steady_re=steady.real.copy(),
        steady_im=steady.imag.copy(),
        random_re=random.real.copy(),
        random_im=random.imag.copy(),
        dac_noise=q * (1 - q) * network.path_gain[owners] * np.abs(gain) ** 2,
        overlap=np.concatenate(overlap),
        radiated_w=q * system.shifters_per_chain,
        senders=np.ascontiguousarray(np.argsort(~may_send.T, axis=1, kind="stable")),
        n_senders=may_send.sum(axis=0),
        partners=may_send @ may_send.T,
        n_rf=system.n_rf,
    )
