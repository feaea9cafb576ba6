"""One snapshot of satellites and UEs, and the interface of whatever makes them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np

from leoopt.core.arrays import Bools, Floats, Ints, frozen_copy
from leoopt.core.display import Displayed, Table
from leoopt.core.errors import InputError
from leoopt.core.geometry import Geometry, lines_of_sight
from leoopt.core.options import DEPLOYMENT, SEED
from leoopt.core.settings import Rule, Settings
from leoopt.core.system import System

EARTH_RADIUS_M = 6_371_000.0
EARTH_GM_M3_S2 = 3.986004418e14
MAX_SATELLITES = 500
MAX_UES = 1000
MIN_DEMAND, MAX_DEMAND = 1e-3, 100.0
NO_SATELLITE = -1

# Wide enough for any site or aircraft on WGS-84, and narrow enough to catch kilometres.
_UE_RADIUS_M = (6.3e6, 6.45e6)
SATELLITE_RADIUS_M = (6.45e6, 5e7)
# Minus infinity is allowed too.
PATH_RANGES_DB = {"gain_db": (-300.0, -1.0), "rician_k_db": (-60.0, 80.0)}

# The settings that several kinds of scenario share.
N_SATELLITES = Rule(int, "satellites, L", low=1, high=MAX_SATELLITES, label="number of satellites")
COVERAGE_DEG = Rule(
    float, "each UE is this close to some satellite's nadir", "deg", 0.1, 90, label="coverage angle"
)
ALTITUDE_KM = Rule(float, "satellite altitude", "km", 100, 40_000)
DEMAND_MIN = Rule(float, "least demand drawn", "bit/s/Hz", MIN_DEMAND, MAX_DEMAND)
DEMAND_MAX = Rule(float, "greatest demand drawn", "bit/s/Hz", MIN_DEMAND, MAX_DEMAND)


@dataclass(frozen=True, eq=False)
class Scenario(Displayed):
    """L satellites and K UEs at one instant, in Earth-fixed coordinates.

    >>> satellite, velocity, ue = [6_871e3, 0, 0], [0, 7600, 0], [6_371e3, 0, 0]
    >>> leoopt.Scenario([satellite], [velocity], [ue], demands=[2.0])
    <Scenario of 1 satellite and 1 UE>

    Attributes
    ----------
    satellite_positions_m, satellite_velocities_m_s : (L, 3), in m and m/s. The velocity orients
        the array
    ue_positions_m : (K, 3), in m
    demands : (K,), the rate that each UE wants, in bit/s/Hz
    satellite_names, ue_names : "sat0", "ue0" and so on unless given
    instant : the UTC time, where the scenario has one
    gain_db : (L, K), each path's mean power gain from one array element, both antennas included;
        minus infinity for none. Free space applies unless it is given.
    rician_k_db : (L, K), each path's K; minus infinity if it is blocked. The system's applies
        unless it is given.
    drawn_for : the system for which a channel made the two matrices; None if they are the user's
    serving : (K,), the only satellite that may serve each UE, or -1 for none, as a handover rule
        sets it. Any satellite may unless it is given
    assumed : what schemes take it to be, if that is not the truth. Their beams are fixed there
    """

    satellite_positions_m: Floats
    satellite_velocities_m_s: Floats
    ue_positions_m: Floats
    demands: Floats
    satellite_names: tuple[str, ...] = ()
    ue_names: tuple[str, ...] = ()
    instant: datetime | None = None
    _: KW_ONLY
    gain_db: Floats | None = None
    rician_k_db: Floats | None = None
    drawn_for: System | None = None
    serving: Ints | None = None
    assumed: "Scenario | None" = None

    def __post_init__(self) -> None:
        n_satellites = self._freeze("satellite_positions_m", None, 3)
        n_ues = self._freeze("ue_positions_m", None, 3)
        self._freeze("satellite_velocities_m_s", n_satellites, 3)
        self._freeze("demands", n_ues)
        self._name("satellite_names", "sat", n_satellites, MAX_SATELLITES)
        self._name("ue_names", "ue", n_ues, MAX_UES)
        self._check_values()
        for field in PATH_RANGES_DB:
            if getattr(self, field) is not None:
                self._freeze(field, n_satellites, n_ues)
                _check_paths(field, getattr(self, field))
        if self.serving is not None:
            self._freeze("serving", n_ues)
            for ue in np.flatnonzero(~np.isin(self.serving, range(NO_SATELLITE, n_satellites))):
                raise InputError(
                    f"serving[{ue}] is {self.serving[ue]:g}, but must be a satellite from 0 to "
                    f"{n_satellites - 1}, or -1 for none."
                )
            object.__setattr__(self, "serving", frozen_copy(self.serving, np.int64))
        if self.assumed is not None:
            self._check_assumed(self.assumed)

    def _check_assumed(self, assumed: "Scenario") -> None:
        size = self.n_satellites, self.n_ues
        if not isinstance(assumed, Scenario) or (assumed.n_satellites, assumed.n_ues) != size:
            raise InputError(
                f"assumed is {assumed!r:.100}, but must be a scenario of the same {size[0]} "
                f"satellites and {size[1]} UEs."
            )
        if assumed.assumed or not np.array_equal(assumed.demands, self.demands):
            believed = replace(assumed.assumed or assumed, demands=self.demands)
            object.__setattr__(self, "assumed", believed)

    def __repr__(self) -> str:
        when = f" at {self.instant:%Y-%m-%d %H:%M:%S} UTC" if self.instant else ""
        sizes = (self.n_satellites, "satellite"), (self.n_ues, "UE")
        counts = " and ".join(f"{count} {noun}{'s' * (count != 1)}" for count, noun in sizes)
        return f"<Scenario of {counts}{when}>"

    def _display(self) -> list[str | Table]:
        satellites = zip(self.satellite_names, *_on_sphere(self.satellite_positions_m), strict=True)
        ues = zip(self.ue_names, *_on_sphere(self.ue_positions_m)[:2], self.demands, strict=True)
        place = "geocentric latitude (deg)", "longitude (deg)"
        return [
            repr(self).strip("<>"),
            Table(("satellite", *place, "from the Earth's centre (km)"), list(satellites)),
            Table(("UE", *place, "demand (bit/s/Hz)"), list(ues)),
        ]

    @property
    def n_satellites(self) -> int:
        """L, the number of satellites."""
        return len(self.satellite_positions_m)

    @property
    def n_ues(self) -> int:
        """K, the number of UEs."""
        return len(self.ue_positions_m)

    @cached_property
    def geometry(self) -> Geometry:
        """The lines of sight from every satellite to every UE."""
        return lines_of_sight(
            self.satellite_positions_m, self.satellite_velocities_m_s, self.ue_positions_m
        )

    def with_ues(self, ues: Sequence[int]) -> Self:
        """The scenario of these UEs alone."""
        kept = list(ues)
        matrices = {field: getattr(self, field) for field in PATH_RANGES_DB}
        paths: dict[str, Any] = {k: v[:, kept] for k, v in matrices.items() if v is not None}
        return replace(
            self,
            ue_positions_m=self.ue_positions_m[kept],
            demands=self.demands[kept],
            ue_names=tuple(self.ue_names[ue] for ue in kept),
            serving=None if self.serving is None else self.serving[kept],
            assumed=self.assumed and self.assumed.with_ues(kept),
            **paths,
        )

    def origin(self) -> "tuple[ScenarioSource, int] | None":
        """The source and the deployment, if it is an instant of a fleet that can be followed."""
        return None

    def explain_infeasible(self, reason: str) -> str:
        """A search's reason for finding no plan, with what the scenario's maker knows of it."""
        return reason

    def _freeze(self, field: str, length: int | None, *inner: int) -> int:
        try:
            array = frozen_copy(getattr(self, field), np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{field} must be an array of numbers: {error}") from None
        if array.ndim == 0 or array.shape != (length or len(array), *inner):
            expected = ", ".join(str(size) for size in (length or "n", *inner))
            raise InputError(f"{field} has shape {array.shape}, but must have shape ({expected}).")
        object.__setattr__(self, field, array)
        return len(array)

    def _name(self, field: str, prefix: str, count: int, limit: int) -> None:
        noun = "satellites" if prefix == "sat" else "UEs"
        if not 1 <= count <= limit:
            raise InputError(f"The scenario has {count:,} {noun}, but must have 1 to {limit:,}.")
        names = tuple(map(str, getattr(self, field))) or tuple(f"{prefix}{i}" for i in range(count))
        if len(names) != count:
            raise InputError(f"{field} has {len(names)} names for {count} {noun}.")
        object.__setattr__(self, field, names)

    def _check_values(self) -> None:
        for group, positions_m, (low_m, high_m) in (
            ("satellites", self.satellite_positions_m, SATELLITE_RADIUS_M),
            ("ues", self.ue_positions_m, _UE_RADIUS_M),
        ):
            radii_m = np.hypot.reduce(positions_m, axis=1)
            if (index := _first_false((radii_m >= low_m) & (radii_m <= high_m))) is not None:
                remedy = (
                    "This looks like kilometres: multiply by 1000."
                    if low_m <= float(radii_m[index]) * 1000 <= high_m
                    else "Give Earth-centred, Earth-fixed x, y and z in metres."
                )
                raise EntryError(
                    (group, index, "position_m"),
                    f"is {radii_m[index]:.7g} m from the Earth's centre, but must be {low_m:,.0f} "
                    f"to {high_m:,.0f} m from it. {remedy}",
                )
        speeds_m_s = np.hypot.reduce(self.satellite_velocities_m_s, axis=1)
        if (index := _first_false(speeds_m_s < 1e5)) is None:
            sideways = np.cross(self.satellite_positions_m, self.satellite_velocities_m_s)
            scale = speeds_m_s * np.linalg.norm(self.satellite_positions_m, axis=1)
            index = _first_false(np.linalg.norm(sideways, axis=1) > 1e-6 * scale)
        if index is not None:
            raise EntryError(
                ("satellites", index, "velocity_m_s"),
                f"is {self.satellite_velocities_m_s[index].tolist()}, but must be under 100,000 "
                "m/s and have a horizontal part, which orients the array.",
            )
        in_range = (self.demands >= MIN_DEMAND) & (self.demands <= MAX_DEMAND)
        if (index := _first_false(in_range)) is not None:
            raise EntryError(
                ("ues", index, "demand"),
                f"is {self.demands[index]:g}, but must be from {MIN_DEMAND:g} to {MAX_DEMAND:g} "
                "bit/s/Hz. Divide a bit rate by the bandwidth.",
            )


class EntryError(InputError):
    """A bad value of one satellite, UE or path. `entry` lets a file's reader add the line."""

    def __init__(self, entry: tuple[str, int, str | int], problem: str) -> None:
        super().__init__(entry, problem)
        self.entry, self.problem = entry, problem

    def __str__(self) -> str:
        group, index, field = self.entry
        inside = f".{field}" if isinstance(field, str) else f"[{field}]"
        return f"{group}[{index}]{inside} {self.problem}"


def _check_paths(field: str, values_db: Floats) -> None:
    low_db, high_db = PATH_RANGES_DB[field]
    valid = np.isneginf(values_db) | ((values_db >= low_db) & (values_db <= high_db))
    if valid.all():
        return
    satellite, ue = np.argwhere(~valid)[0].tolist()
    value_db = values_db[satellite, ue]
    lacking = "has no gain" if field == "gain_db" else "is blocked"
    remedy = f"For a path that {lacking}, write null in a file and -inf in Python."
    if field == "gain_db" and value_db > high_db:
        remedy = "A loss of 150 dB is a gain of -150, and a ratio must be turned into dB."
    raise EntryError(
        (field, satellite, ue),
        f"is {value_db:g}, but must be from {low_db:g} to {high_db:g} dB. {remedy}",
    )


def check_demand_range(demand_min: float, demand_max: float) -> None:
    """Raise `InputError` if the range from which demands are drawn is empty."""
    if demand_min > demand_max:
        raise InputError(
            f"scenario.demand_min is {demand_min:g}, but must not exceed "
            f"scenario.demand_max, which is {demand_max:g}."
        )


def _on_sphere(positions_m: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitudes and longitudes in degrees, and radii in km."""
    (x, y, z), radii_m = positions_m.T, np.linalg.norm(positions_m, axis=1)
    latitudes, longitudes = np.degrees([np.arcsin(z / radii_m), np.arctan2(y, x)]).round(2)
    return latitudes, longitudes, radii_m / 1e3


def _first_false(flags: Bools) -> int | None:
    return None if flags.all() else int(np.argmin(flags))


@dataclass(frozen=True, kw_only=True)
class ScenarioSource(Settings, ABC):
    """The `scenario` config keys of one kind of scenario, and how to build its deployments."""

    group: ClassVar[str] = "scenario"
    kind: ClassVar[str]

    @property
    def max_deployments(self) -> int | None:
        """How many deployments it has. None where there is no end to them."""
        return None

    @abstractmethod
    def build(self, seed: int, deployment: int, bandwidth_hz: float | None = None) -> Scenario:
        """One deployment. It depends only on the arguments, these settings and their files.

        The bandwidth converts demands that a file gives as bit rates.
        """

    @classmethod
    def make(
        cls, settings: Mapping[str, object], seed: int, deployment: int, bandwidth_hz: object = None
    ) -> Scenario:
        """`build`, from a Python caller's unchecked arguments."""
        plain = {name: plain_value(name, value) for name, value in settings.items()}
        seeds = SEED.check_int("seed", seed), DEPLOYMENT.check_int("deployment", deployment)
        return cls.from_mapping(plain).build(
            *seeds, System.of({"bandwidth_hz": bandwidth_hz}).bandwidth_hz
        )

    def instant(self, deployment: int) -> datetime | None:
        """The UTC time of a deployment, for the kinds that have one."""
        return None

    def file_of(self, deployment: int) -> str | None:
        """The name of a deployment's own file, if each has one."""
        return None

    def warn_of_mismatch(self, system: System, in_turns: bool) -> None:
        """Say so if its satellites are chosen for other hardware."""

    def file_digests(self) -> dict[str, str]:
        """Read and check the input files. Returns each one's digest, by its setting's name."""
        return {}


def plain_value(key: str, value: object) -> object:
    """A Python caller's value as a config has it: paths and times as text, spans in seconds."""
    # In NumPy's finest units, `item` gives a bare count.
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = "NaT" if np.isnat(value) else value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, timedelta) and key.endswith("_s"):
        return value.total_seconds()
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, PathLike | date) else value
