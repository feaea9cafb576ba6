"""A plan's rates as simple functions of its link amplitudes x = sqrt(p) (eq:42 to eq:46).

With gains divided by the noise, and sums over links j:

    signal of UE k       = (sum of gain[j] x[j] over k's links)^2
    disturbance of UE k  = 1 + sum of clutter[j, k] x[j]^2
                             + 2 Re(leak[i, k] conj(leak[j, k])) x[i] x[j] for each pair of
                               links i < j that carry the same stream
"""

from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.model.channel import Channel
from leoopt.model.hardware import chain_power_w, circuit_power_w, dac_gain
from leoopt.model.precoding import design_precoder


class Links(NamedTuple):
    """The gains of n links to K UEs.

    Attributes
    ----------
    satellite, ue : (n,), the two ends
    gain : (n,), mean amplitude at the link's own UE; zero forcing makes it real and positive
    beta : (n,), radiated power per unit of p, DAC noise included (eq:app_beta_def)
    leak_re, leak_im : (n, K), mean amplitude at the other UEs; zero at the link's own
    clutter : (n, K), all the unwanted power that the link causes on its own
    """

    satellite: Ints
    ue: Ints
    gain: Floats
    beta: Floats
    leak_re: Floats
    leak_im: Floats
    clutter: Floats


class Budget(NamedTuple):
    """What the objective needs besides the links. `demands` is (K,), in nat/s/Hz."""

    demands: Floats
    max_power_w: float
    pa_efficiency: float
    idle_power_w: float
    chain_power_w: float


def power_budget(channel: Channel) -> Budget:
    """The demands and power model of a deployment, in the form that kernels take."""
    system = channel.system
    return Budget(
        demands=channel.scenario.demands * np.log(2),
        max_power_w=system.max_power_w,
        pa_efficiency=system.pa_efficiency,
        idle_power_w=circuit_power_w(system, channel.scenario.n_satellites, 0),
        chain_power_w=chain_power_w(system),
    )


def link_gains(channel: Channel, rf_chains: Ints) -> Links:
    """The links of a plan, ordered by UE and then by satellite."""
    system = channel.system
    q = dac_gain(system.dac_bits)
    ue, satellite = (np.ascontiguousarray(index) for index in np.nonzero(rf_chains.T))
    mean = np.zeros((len(ue), rf_chains.shape[1]), dtype=np.complex128)
    spread = np.zeros(mean.shape)
    beta = np.zeros(len(ue))
    for source in np.unique(satellite):
        responses = channel.array_responses(int(source))
        precoder = design_precoder(responses, rf_chains[source], system)
        chain_to_ue = responses.conj() @ precoder.rf
        seen = (chain_to_ue @ precoder.baseband * q).T
        dac_noise = q * (1 - q) * np.abs(precoder.baseband.T) ** 2
        own = satellite == source
        mean[own] = np.sqrt(channel.mean_gain[source]) * seen
        spread[own] = channel.random_gain[source] * np.abs(seen) ** 2
        spread[own] += channel.path_gain[source] * (dac_noise @ np.abs(chain_to_ue.T) ** 2)
        beta[own] = 1 + system.shifters_per_chain * dac_noise.sum(axis=1)
    mean /= np.sqrt(system.noise_w)
    to_own_ue = (np.arange(len(ue)), ue)
    gain = np.abs(mean[to_own_ue])
    mean[to_own_ue] = 0
    clutter = spread / system.noise_w + np.abs(mean) ** 2
    return Links(satellite, ue, gain, beta, mean.real.copy(), mean.imag.copy(), clutter)
