"""What is run: a scheme at one point of the grid, and the hashes that identify its runs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from leoopt.core.options import CrossEntropyOptions, ExhaustiveOptions, PowerOptions
from leoopt.core.settings import Settings, Value
from leoopt.core.system import System
from leoopt.scenario.base import ScenarioSource
from leoopt.version import MODEL_VERSION

# The settings of the first release are always hashed. Any other counts only once it leaves its
# default, so that declaring a new setting keeps the keys of stored results. Never extend this.
_ALWAYS_HASHED = {
    group: frozenset(names.split())
    for group, names in {
        "system": """architecture n_x n_y n_rf dac_bits ps_bits max_power_dbm noise_dbm rician_k_db
            phase_variance carrier_hz sat_gain_dbi ue_gain_dbi max_off_nadir_deg pa_efficiency
            lowpass_w mixer_w oscillator_w hybrid_w sample_rate_hz phase_shifter_w""",
        "scenario": """n_satellites n_ues side_km coverage_deg altitude_km demand_min demand_max
            path sites sites_encoding start step_s sites_per_satellite orbits inclination_deg
            n_planes satellites_per_plane phasing""",
        "ce": "n_samples elite_ratio smoothing max_iterations min_separation_deg power_tolerance",
        "power": "max_dinkelbach_iterations max_transform_iterations",
        "exhaustive": "time_limit_s",
    }.items()
}


def digest(*parts: object) -> str:
    """128 bits of the SHA-256 of the parts' text."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]


@lru_cache(maxsize=4096)
def _canonical(settings: Settings, files: tuple[tuple[str, str], ...] = ()) -> str:
    values: dict[str, Value] = {
        name: getattr(settings, name)
        for name, field in settings.__dataclass_fields__.items()
        if "rule" in field.metadata
        and (name in _ALWAYS_HASHED[settings.group] or getattr(settings, name) != field.default)
    }
    return json.dumps(values | dict(files), sort_keys=True)


@dataclass(frozen=True, eq=False)
class Case:
    """A scheme and all its settings. With a deployment's index, it is one run.

    Attributes
    ----------
    files : the SHA-256 of each input file, which stands for its path in every key
    exhaustive : None for the schemes that do not read it
    """

    scheme: str
    seed: int
    source: ScenarioSource
    files: Mapping[str, str]
    system: System
    ce: CrossEntropyOptions
    power: PowerOptions
    exhaustive: ExhaustiveOptions | None

    @property
    def groups(self) -> list[Settings]:
        """The groups of settings that the result depends on."""
        groups = (self.system, self.source, self.ce, self.power, self.exhaustive)
        return [group for group in groups if group is not None]

    @cached_property
    def _setup_key(self) -> str:
        scenario = _canonical(self.source, tuple(self.files.items()))
        return digest(MODEL_VERSION, self.seed, _canonical(self.system), self.source.kind, scenario)

    @cached_property
    def point_key(self) -> str:
        """Shared by all schemes and deployments that have these settings."""
        return digest(self._setup_key, _canonical(self.ce), _canonical(self.power))

    @cached_property
    def key(self) -> str:
        """Shared by all deployments of this case."""
        exhaustive = _canonical(self.exhaustive) if self.exhaustive else ""
        return digest(self.point_key, self.scheme, exhaustive)

    def problem_key(self, deployment: int) -> str:
        """Shared by all runs that solve the same problem, whatever their method."""
        return digest(self._setup_key, deployment)

    def run_key(self, deployment: int) -> str:
        """The hash of all that determines one run's result."""
        return digest(self.key, deployment)
