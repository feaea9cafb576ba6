"""DAC distortion and circuit power."""

import math

from leoopt.core.system import System

# Mean-square error of the Lloyd-Max quantiser of a unit Gaussian, for 1 to 5 bits.
_LLOYD_MAX_DISTORTION = (0.3634, 0.1175, 0.03454, 0.009497, 0.002499)


def dac_gain(bits: int) -> float:
    """q of the additive quantisation noise model (Eq. 6)."""
    if bits <= len(_LLOYD_MAX_DISTORTION):
        return 1 - _LLOYD_MAX_DISTORTION[bits - 1]
    return 1 - math.pi * math.sqrt(3) / 2 * 4.0**-bits


def chain_power_w(system: System) -> float:
    """What one active RF chain draws, with its two DACs and its phase shifters (Eq. 18)."""
    dac_w = 1.5e-5 * 2.0**system.dac_bits + 9e-12 * system.sample_rate_hz * system.dac_bits
    rf_w = 2 * system.lowpass_w + 2 * system.mixer_w + system.hybrid_w
    return 2 * dac_w + rf_w + system.shifters_per_chain * system.shifter_power_w


def circuit_power_w(system: System, n_satellites: int, active_chains: int) -> float:
    """P_cir of the network. An idle satellite still runs its oscillator (Eq. 18)."""
    return n_satellites * system.oscillator_w + active_chains * chain_power_w(system)
