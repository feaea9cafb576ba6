"""An ideal Walker shell over a table of sites."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from leoopt.core.docstrings import lists_settings
from leoopt.core.errors import InputError
from leoopt.core.settings import Rule, setting
from leoopt.scenario.base import ALTITUDE_KM, EARTH_GM_M3_S2, Scenario
from leoopt.scenario.fleet import MAX_FLEET, Fleet, States, earth_fixed
from leoopt.scenario.overhead import OverheadSource

# Both from WGS-84.
EQUATORIAL_RADIUS_M = 6_378_137.0
EARTH_SPIN_RAD_S = 7.292115e-5

# The arc of the equator over which each pattern spreads its ascending nodes.
_NODE_SPANS_RAD = {"delta": 2 * np.pi, "star": np.pi}


@dataclass(frozen=True, kw_only=True)
class WalkerSource(OverheadSource):
    """A Walker pattern i: T/P/F, with T = `n_planes` * `satellites_per_plane`."""

    kind: ClassVar[str] = "walker"

    altitude_km: float = setting(500.0, ALTITUDE_KM)
    inclination_deg: float = setting(53.0, Rule(float, "inclination of the shell", "deg", 0, 180))
    n_planes: int = setting(
        72, Rule(int, "orbital planes, P", low=1, high=MAX_FLEET, label="orbital planes")
    )
    satellites_per_plane: int = setting(
        44, Rule(int, "satellites in each plane", low=1, high=MAX_FLEET)
    )
    phasing: int = setting(
        1,
        Rule(
            int,
            "Walker's F: each plane leads the last by F 360/T deg",
            low=0,
            high=MAX_FLEET,
            label="Walker phasing",
        ),
    )
    pattern: str = setting(
        "delta",
        Rule(
            str,
            "planes spread over 360 deg (delta) or 180 (star)",
            choices=(*_NODE_SPANS_RAD,),
            label="Walker pattern",
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        total = self.n_planes * self.satellites_per_plane
        if not self.n_satellites <= total <= MAX_FLEET:
            raise InputError(
                f"scenario.n_planes * scenario.satellites_per_plane is {total:,}, but must be from "
                f"scenario.n_satellites, which is {self.n_satellites}, to {MAX_FLEET:,}."
            )
        if self.phasing >= self.n_planes:
            raise InputError(
                f"scenario.phasing is {self.phasing}, but must be less than scenario.n_planes, "
                f"which is {self.n_planes}. It is Walker's F, a whole number, not an angle."
            )

    @property
    def fleet(self) -> Fleet:
        """The satellites of the shell."""
        return _shared_shell(
            self.altitude_km,
            self.inclination_deg,
            self.n_planes,
            self.satellites_per_plane,
            self.phasing,
            self.pattern,
        )

    def default_sites(self) -> Path:
        """Ten cities of central Europe."""
        return Path(__file__).with_name("cities.csv")


class Shell(Fleet):
    """Circular two-body orbits. At the epoch, the first satellite rises through 0 N, 0 E."""

    epoch = datetime(2026, 1, 1, tzinfo=UTC)

    def __init__(
        self,
        altitude_km: float,
        inclination_deg: float,
        n_planes: int,
        n_slots: int,
        phasing: int,
        pattern: str = "delta",
    ) -> None:
        planes, slots = np.divmod(np.arange(n_planes * n_slots), n_slots)
        self.names = [f"P{plane}-S{slot}" for plane in range(n_planes) for slot in range(n_slots)]
        self._radius_m = EQUATORIAL_RADIUS_M + altitude_km * 1e3
        self._phases_rad = 2 * np.pi * (slots + phasing * planes / n_planes) / n_slots
        nodes_rad = _NODE_SPANS_RAD[pattern] * planes / n_planes
        tilt_rad = np.radians(inclination_deg)
        cos, sin = np.cos(nodes_rad), np.sin(nodes_rad)
        # Each plane is spanned by the directions to its ascending node and its northmost point.
        self._to_node = np.column_stack([cos, sin, np.zeros_like(cos)])
        self._to_apex = np.column_stack(
            [-sin * np.cos(tilt_rad), cos * np.cos(tilt_rad), np.full_like(cos, np.sin(tilt_rad))]
        )

    def states(self, instant: datetime) -> States:
        """Where every satellite is at a UTC time."""
        elapsed_s = (instant - self.epoch).total_seconds()
        speed_m_s = np.sqrt(EARTH_GM_M3_S2 / self._radius_m)
        angles_rad = self._phases_rad[:, np.newaxis] + elapsed_s * speed_m_s / self._radius_m
        cos, sin = np.cos(angles_rad), np.sin(angles_rad)
        positions_m, velocities_m_s = earth_fixed(
            self._radius_m * (cos * self._to_node + sin * self._to_apex),
            speed_m_s * (cos * self._to_apex - sin * self._to_node),
            EARTH_SPIN_RAD_S * elapsed_s,
            EARTH_SPIN_RAD_S,
        )
        return States(positions_m, velocities_m_s, np.ones(len(positions_m), dtype=np.bool_))


_shared_shell = lru_cache(maxsize=8)(Shell)


@lists_settings(WalkerSource)
def walker_scenario(
    *, seed: int = 0, deployment: int = 0, bandwidth_hz: float | None = None, **settings: object
) -> Scenario:
    """An instant of an ideal Walker shell, as in a sweep with `scenario=walker`.

    Without `sites`, the UEs are ten cities of central Europe.

    >>> leoopt.walker_scenario(deployment=2, step_s=30, altitude_km=550)
    <Scenario of 5 satellites and 10 UEs at 2026-01-01 00:01:00 UTC>

    Parameters
    ----------
    seed : draws the demands that the sites do not give
    deployment : the index of the instant, which is `start` plus this many times `step_s`
    bandwidth_hz : converts demands that are given as bit rates
    settings : the `scenario` config keys below
    """
    return WalkerSource.make(settings, seed, deployment, bandwidth_hz)
