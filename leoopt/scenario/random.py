"""Random deployments over a square of the Earth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from leoopt.core.arrays import Bools, Floats
from leoopt.core.docstrings import lists_settings
from leoopt.core.errors import InputError
from leoopt.core.geometry import lines_of_sight, moved, unit
from leoopt.core.randomness import Stream, generator
from leoopt.core.settings import Rule, setting
from leoopt.scenario.base import (
    ALTITUDE_KM,
    COVERAGE_DEG,
    DEMAND_MAX,
    DEMAND_MIN,
    EARTH_GM_M3_S2,
    EARTH_RADIUS_M,
    MAX_DEMAND,
    MAX_UES,
    MIN_DEMAND,
    N_SATELLITES,
    Scenario,
    ScenarioSource,
    check_demand_range,
)

_Cover = Callable[[Floats], Bools]

_MAX_PAIRS_TRIED = 5_000_000
_TOTAL_DEMAND = Rule(
    float,
    "sum to which the demands are scaled",
    "bit/s/Hz",
    1e-3,
    1e5,
    optional=True,
    label="total demand",
)


@dataclass(frozen=True, kw_only=True)
class RandomSource(ScenarioSource):
    """Satellites uniform over a square, and UEs uniform or in hot spots where they cover it."""

    kind: ClassVar[str] = "random"

    n_satellites: int = setting(5, N_SATELLITES)
    n_ues: int = setting(10, Rule(int, "UEs, K", low=1, high=MAX_UES, label="number of UEs"))
    side_km: float = setting(700.0, Rule(float, "side of the service area", "km", 0.001, 10_000))
    coverage_deg: float = setting(35.0, COVERAGE_DEG)
    altitude_km: float = setting(500.0, ALTITUDE_KM)
    demand_min: float = setting(1.5, DEMAND_MIN)
    demand_max: float = setting(3.0, DEMAND_MAX)
    total_demand: float | None = setting(None, _TOTAL_DEMAND)
    hotspots: int = setting(
        0, Rule(int, "centres around which UEs crowd", low=0, high=MAX_UES, label="hot spots")
    )
    hotspot_km: float = setting(
        50.0,
        Rule(float, "deviation of a UE from its hot spot", "km", 0, 2000, label="hot spot's size"),
    )
    hotspot_share: float = setting(
        0.8,
        Rule(float, "chance that a UE is in a hot spot", low=0, high=1, label="share in hot spots"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_demand_range(self.demand_min, self.demand_max)
        spread, mean = self.demand_max / self.demand_min, (self.total_demand or 0) / self.n_ues
        if mean and not MIN_DEMAND * spread <= mean <= MAX_DEMAND / spread:
            raise InputError(
                f"scenario.total_demand is {self.total_demand:g}, but with {self.n_ues:,} UEs must "
                f"be from {MIN_DEMAND * spread * self.n_ues:.3g} to "
                f"{MAX_DEMAND / spread * self.n_ues:.3g}, to keep each demand in its range."
            )

    def build(self, seed: int, deployment: int, bandwidth_hz: float | None = None) -> Scenario:
        """One deployment. With more UEs, the earlier ones stay where they are."""
        radius_m = EARTH_RADIUS_M + self.altitude_km * 1e3
        draws = generator(Stream.SATELLITES, seed, deployment).random((self.n_satellites, 2))
        positions_m = radius_m * self._directions(draws)
        east = unit(np.cross([0.0, 0.0, 1.0], positions_m))
        velocities_m_s = np.sqrt(EARTH_GM_M3_S2 / radius_m) * east

        def is_covered(sites_m: Floats) -> Bools:
            geometry = lines_of_sight(positions_m, velocities_m_s, sites_m)
            return np.asarray(geometry.visible(self.coverage_deg).any(axis=0))

        draws = self._covered(generator(Stream.UES, seed, deployment), self.n_ues, is_covered)
        demands = self.demand_min + (self.demand_max - self.demand_min) * draws[:, 2]
        if self.total_demand:
            demands *= self.total_demand / demands.sum()
        sites_m = EARTH_RADIUS_M * self._directions(draws)
        if self.hotspots:
            rng = generator(Stream.HOTSPOTS, seed, deployment)
            draws = self._covered(rng, self.hotspots, is_covered)
            centres_m = EARTH_RADIUS_M * self._directions(draws)
            for ue in range(self.n_ues):
                rng = generator(Stream.HOTSPOTS, seed, deployment, ue + 1)
                belongs, which = rng.random(2)
                if belongs < self.hotspot_share:
                    centre_m = centres_m[int(which * self.hotspots)]
                    sites_m[ue] = self._near(rng, centre_m, is_covered)
        return Scenario(positions_m, velocities_m_s, sites_m, demands)

    def _covered(self, rng: np.random.Generator, n_sites: int, is_covered: _Cover) -> Floats:
        """(n, 3): the first uniform draws whose first two columns are a covered site."""
        kept, block = np.empty((0, 3)), 4 * n_sites + 200
        n_blocks = _MAX_PAIRS_TRIED // (block * self.n_satellites) + 1
        # The first few draws are usually enough. How they are split changes no result.
        for count in (first := 3 * n_sites), block - first, *[block] * (n_blocks - 1):
            draws = rng.random((count, 3))
            covered = is_covered(EARTH_RADIUS_M * self._directions(draws))
            if len(kept := np.concatenate([kept, draws[covered]])[:n_sites]) == n_sites:
                return kept
        raise self._too_little_cover(f"the {self.side_km:g} km square", "side_km")

    def _near(self, rng: np.random.Generator, centre_m: Floats, is_covered: _Cover) -> Floats:
        for _ in range(1000):
            offsets_m = rng.normal(0, self.hotspot_km * 1e3, (32, 2))
            sites_m = moved(np.tile(centre_m, (len(offsets_m), 1)), offsets_m)
            if len(covered := sites_m[is_covered(sites_m)]):
                return np.asarray(covered[0])
        raise self._too_little_cover("a hot spot", "hotspot_km")

    def _too_little_cover(self, area: str, size_key: str) -> InputError:
        return InputError(
            f"With scenario.coverage_deg = {self.coverage_deg:g}, the satellites cover too little "
            f"of {area} to place {self.n_ues} UEs. Raise scenario.coverage_deg or lower "
            f"scenario.{size_key}."
        )

    def _directions(self, draws: Floats) -> Floats:
        """Unit vectors to points of a square on the equator, in an equal-area projection."""
        longitude, sin_latitude = ((draws[:, :2] - 0.5) * self.side_km * 1e3 / EARTH_RADIUS_M).T
        cos_latitude = np.sqrt(1 - sin_latitude**2)
        return np.column_stack(
            [cos_latitude * np.cos(longitude), cos_latitude * np.sin(longitude), sin_latitude]
        )


@lists_settings(RandomSource)
def random_scenario(*, seed: int = 0, deployment: int = 0, **settings: float) -> Scenario:
    """Satellites and UEs at random over a square of the Earth, as in a sweep by default.

    >>> leoopt.random_scenario(deployment=0, n_satellites=2, n_ues=3).demands.round(2)
    array([1.92, 1.72, 2.58])

    Parameters
    ----------
    seed, deployment : the base of the random draws, and the index of the deployment
    settings : the `scenario` config keys below
    """
    return RandomSource.make(settings, seed, deployment)
