"""The hardware and channel parameters that all satellites share."""

import math
from dataclasses import dataclass
from typing import ClassVar

from leoopt.core.baseband import BASEBAND_RULES
from leoopt.core.display import Displayed, Table
from leoopt.core.docstrings import lists_fields
from leoopt.core.errors import InputError
from leoopt.core.settings import Rule, Settings, setting

MAX_ELEMENTS, MAX_DIGITAL_ELEMENTS = 16_384, 2304
SPEED_OF_LIGHT_M_S = 299_792_458.0
# The diameters, in wavelengths, for which ITU-R S.1428-1 gives the pattern that is used.
_DISH_WAVELENGTHS = 20, 100

# The paper's table, by resolution in bits.
PHASE_SHIFTER_W = {1: 0.005, 2: 0.010, 3: 0.015, 4: 0.0216}

_BOLTZMANN_J_K = 1.380649e-23
_ROOM_K = 290.0


class _Derived(float):
    """A noise power that the user did not set, so `dataclasses.replace` may derive it anew."""


def _component(default_w: float, name: str) -> float:
    declared: float = setting(default_w, Rule(float, f"power of one {name}", "W", 0, 1e3))
    return declared


@lists_fields
@dataclass(frozen=True, kw_only=True)
class System(Settings, Displayed):
    """The hardware and channel, as the `system` config keys. The defaults are the paper's setup.

    >>> system = leoopt.System(architecture="pc", dac_bits=4)
    >>> system.n_rf, system.dac_bits
    (4, 4)
    """

    group: ClassVar[str] = "system"

    architecture: str = setting(
        "fc",
        Rule(
            str,
            "fully or partially connected hybrid array, or a fully digital one",
            choices=("fc", "pc", "digital"),
            label="architecture",
        ),
    )
    n_x: int = setting(16, Rule(int, "array elements along the track", low=1, high=1024))
    n_y: int = setting(16, Rule(int, "array elements across the track", low=1, high=1024))
    n_rf: int = setting(4, Rule(int, "RF chains on each satellite", low=1, high=64))
    dac_bits: int = setting(6, Rule(int, "DAC resolution", "bit", 1, 24))
    ps_bits: int = setting(3, Rule(int, "phase-shifter resolution", "bit", 1, 16))
    max_power_dbm: float = setting(
        40.0,
        Rule(
            float,
            "transmit power limit of each satellite",
            "dBm",
            -30,
            90,
            label="power limit of a satellite",
        ),
    )
    noise_dbm: float = setting(-110.0, Rule(float, "noise power at a UE", "dBm", -180, -30))
    rician_k_db: float = setting(12.0, Rule(float, "Rician K-factor", "dB", -30, 60))
    phase_variance: float = setting(
        0.0,
        Rule(
            float,
            "variance of the residual phase error before truncation",
            "rad^2",
            0,
            100,
            label="residual phase variance",
        ),
    )
    carrier_hz: float = setting(2e9, Rule(float, "carrier frequency", "Hz", 1e7, 1e12))
    sat_gain_dbi: float = setting(8.0, Rule(float, "satellite element gain", "dBi", -30, 70))
    ue_gain_dbi: float = setting(0.0, Rule(float, "UE antenna gain", "dBi", -30, 70))
    max_off_nadir_deg: float = setting(
        35.0,
        Rule(
            float,
            "widest angle at which a satellite serves",
            "deg",
            0.1,
            90,
            label="off-nadir limit",
        ),
    )
    pa_efficiency: float = setting(0.27, Rule(float, "power amplifier efficiency", "", 0.001, 1))
    lowpass_w: float = _component(0.014, "low-pass filter")
    mixer_w: float = _component(0.0003, "mixer")
    oscillator_w: float = _component(0.0225, "local oscillator")
    hybrid_w: float = _component(0.003, "hybrid with buffer")
    sample_rate_hz: float = setting(1e8, Rule(float, "DAC sampling rate", "Hz", 1, 1e12))
    phase_shifter_w: float | None = setting(
        None,
        Rule(
            float,
            "power of one phase shifter, by default from ps_bits",
            "W",
            0,
            1e3,
            optional=True,
            label="power of one phase shifter",
        ),
    )

    precoder: str = setting("zf", Rule(str, "baseband precoder", choices=tuple(BASEBAND_RULES)))
    rzf_regularization: float = setting(
        0.1,
        Rule(float, "rzf's loading, over a UE's mean gain", "", 1e-6, 1e6, label="regularisation"),
    )
    element_pattern: str = setting(
        "flat",
        Rule(
            str,
            "how an element's gain falls off nadir",
            choices=("flat", "tr38901"),
            label="element pattern",
        ),
    )
    bandwidth_hz: float | None = setting(
        None,
        Rule(
            float,
            "bandwidth, for figures in Mbit/s",
            "Hz",
            1,
            1e11,
            optional=True,
            label="bandwidth",
        ),
    )
    noise_figure_db: float | None = setting(
        None,
        Rule(
            float,
            "UE noise figure; it sets noise_dbm",
            "dB",
            0,
            40,
            optional=True,
            label="UE noise figure",
        ),
    )
    antenna_temperature_k: float = setting(
        _ROOM_K, Rule(float, "UE antenna temperature, with a noise figure", "K", 1, 1e5)
    )
    frame_slots: int | None = setting(
        None, Rule(int, "equal slots in a schedule's frame", low=1, high=100_000, optional=True)
    )
    dish_diameter_m: float | None = setting(
        None,
        Rule(
            float,
            "a UE's dish, in place of ue_gain_dbi; it needs a handover rule",
            "m",
            1e-3,
            1e3,
            optional=True,
            label="dish diameter",
        ),
    )

    def __post_init__(self) -> None:
        if isinstance(self.noise_dbm, _Derived):
            object.__setattr__(self, "noise_dbm", System.noise_dbm)
        super().__post_init__()
        self._derive_noise()
        most = MAX_DIGITAL_ELEMENTS if self.architecture == "digital" else MAX_ELEMENTS
        if self.n_elements > most:
            raise InputError(
                f"system.n_x * system.n_y is {self.n_x} * {self.n_y} = {self.n_elements:,}, but "
                f"the limit is {most:,} elements with system.architecture={self.architecture}. "
                "Use a smaller array."
            )
        if self.n_rf > self.n_elements:
            raise InputError(
                f"system.n_rf is {self.n_rf}, but must not exceed the {self.n_elements} array "
                "elements. Lower it, or raise system.n_x or system.n_y."
            )
        if self.phase_shifter_w is None and self.ps_bits not in PHASE_SHIFTER_W:
            raise InputError(
                f"system.ps_bits is {self.ps_bits}, but the paper gives a phase shifter's power "
                "for 1 to 4 bits only. Set system.phase_shifter_w (in W) as well."
            )
        low, high = _DISH_WAVELENGTHS
        if (across := self.dish_wavelengths) is not None and not low <= across <= high:
            low_m, high_m = (SPEED_OF_LIGHT_M_S / self.carrier_hz * end for end in (low, high))
            raise InputError(
                f"system.dish_diameter_m is {self.dish_diameter_m:g}, but must be {low} to {high} "
                f"wavelengths, which at system.carrier_hz = {self.carrier_hz:g} is {low_m:.4g} to "
                f"{high_m:.4g} m. Change one of the two."
            )

    def __repr__(self) -> str:
        changed = {k: v for k, v in self.values().items() if v != getattr(System, k)}
        return f"System({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def _display(self) -> list[str | Table]:
        rules = self.rules().items()
        rows = [(name, getattr(self, name), rule.unit, rule.meaning) for name, rule in rules]
        return [repr(self), Table(("setting", "value", "unit", "meaning"), rows)]

    def _derive_noise(self) -> None:
        if self.noise_figure_db is None:
            if self.antenna_temperature_k != _ROOM_K:
                raise InputError(
                    f"system.antenna_temperature_k is {self.antenna_temperature_k:g}, but has no "
                    "effect alone. Set system.noise_figure_db and system.bandwidth_hz as well."
                )
            return
        if self.bandwidth_hz is None:
            raise InputError(
                f"system.noise_figure_db is {self.noise_figure_db:g}, but sets the noise only "
                "together with a bandwidth. Set system.bandwidth_hz as well."
            )
        receiver_k = _ROOM_K * (10 ** (self.noise_figure_db / 10) - 1)
        noise_w = _BOLTZMANN_J_K * (self.antenna_temperature_k + receiver_k) * self.bandwidth_hz
        # Rounded, so that every machine hashes the same digits.
        noise_dbm = round(10 * math.log10(noise_w) + 30, 9)
        if self.noise_dbm not in (System.noise_dbm, noise_dbm):
            raise InputError(
                f"system.noise_dbm is {self.noise_dbm:g}, but system.noise_figure_db and "
                f"system.bandwidth_hz make it {noise_dbm:.2f}. Set only one of the two."
            )
        self.rules()["noise_dbm"].check("The noise in system.bandwidth_hz", noise_dbm)
        object.__setattr__(self, "noise_dbm", _Derived(noise_dbm))

    @property
    def n_elements(self) -> int:
        """N_t, the elements of one array."""
        return self.n_x * self.n_y

    @property
    def dish_wavelengths(self) -> float | None:
        """D / lambda, if the UEs have dishes."""
        return self.dish_diameter_m and self.dish_diameter_m * self.carrier_hz / SPEED_OF_LIGHT_M_S

    @property
    def shifters_per_chain(self) -> int:
        """N_PS: the whole array in FC, one subarray in PC, and none in a digital array."""
        return {"fc": self.n_elements, "pc": self.n_elements // self.n_rf}.get(self.architecture, 0)

    @property
    def shifter_power_w(self) -> float:
        """P_PS: `phase_shifter_w` if set, else the paper's value for `ps_bits`."""
        if self.phase_shifter_w is None:
            return PHASE_SHIFTER_W[self.ps_bits]
        return self.phase_shifter_w

    @property
    def max_power_w(self) -> float:
        """P_max."""
        return math.pow(10, self.max_power_dbm / 10 - 3)

    @property
    def noise_w(self) -> float:
        """sigma^2."""
        return math.pow(10, self.noise_dbm / 10 - 3)
