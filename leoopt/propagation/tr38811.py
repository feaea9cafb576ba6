"""The channel of 3GPP TR 38.811: blockage, clutter, shadowing, K by elevation, and the air."""

import csv
import zlib
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InputError
from leoopt.core.geometry import latitudes_longitudes_deg
from leoopt.core.randomness import Stream, generator
from leoopt.core.settings import Rule, setting
from leoopt.core.system import System
from leoopt.propagation import atmosphere
from leoopt.propagation.base import ChannelModel, Paths, warn_of_no_effect, warn_once
from leoopt.scenario.base import Scenario

_ENVIRONMENTS = ("suburban", "rural", "urban", "dense_urban")
_K_RANGE_DB = (-10, 40)
# The carriers that each band's tables stand for, in GHz. Ka starts with the satellite downlink.
_BANDS_GHZ = {"S": (1.9, 4), "Ka": (17, 40)}


@dataclass(frozen=True, kw_only=True)
class Tr38811(ChannelModel):
    """Every path draws its own state from the report's tables."""

    kind: ClassVar[str] = "tr38811"

    environment: str = setting(
        "suburban", Rule(str, "the UEs' surroundings", choices=_ENVIRONMENTS, label="environment")
    )
    blockage: bool = setting(
        True, Rule(bool, "whether paths can be blocked, and lose by clutter", label="blockage")
    )
    shadowing: bool = setting(True, Rule(bool, "whether paths are shadowed"))
    k_factor: str = setting(
        "drawn", Rule(str, "where a clear path's K comes from", choices=("drawn", "mean", "system"))
    )
    atmosphere: bool = setting(True, Rule(bool, "whether gas and scintillation count"))
    rain_percent: float | None = setting(
        None, Rule(float, "share of the time with worse rain", "%", 0.001, 50, optional=True)
    )

    def check(self, system: System) -> None:
        """The tables and the air's figures cover some carriers, and rain needs its package."""
        super().check(system)
        has_rain, highest_hz = self.rain_percent is not None, atmosphere.HIGHEST_CARRIER_HZ
        if (self.atmosphere or has_rain) and system.carrier_hz > highest_hz:
            raise InputError(
                f"system.carrier_hz is {system.carrier_hz:g}, but the losses in the air are known "
                f"only up to {highest_hz:g}. Lower it, or set channel.atmosphere=false and no rain."
            )
        if has_rain:
            atmosphere.check_rain_is_installed()
        low_ghz, high_ghz = _BANDS_GHZ[band := _band(system)]
        if not low_ghz <= system.carrier_hz / 1e9 <= high_ghz:
            warn_once(
                f"system.carrier_hz is {system.carrier_hz / 1e9:g} GHz, but channel=tr38811 takes "
                f"its figures from the {band} band, {low_ghz} to {high_ghz} GHz. Its clutter, "
                "shadowing, K and scintillation may be far off. `leoopt solve --budget` shows them."
            )
        if (self.rain_percent or 0) > atmosphere.HIGHEST_RAIN_PERCENT:
            warn_once(
                f"channel.rain_percent is {self.rain_percent:g}, but ITU-R P.618 gives the loss in "
                f"rain only up to {atmosphere.HIGHEST_RAIN_PERCENT}%. Beyond, it is extrapolated."
            )
        if self.k_factor != "system" and system.rician_k_db != System.rician_k_db:
            warn_of_no_effect("rician_k_db", "channel.k_factor is not `system`")

    def paths(self, scenario: Scenario, system: System, seed: int, deployment: int) -> Paths:
        """Free space, and each effect that is switched on."""
        terms_db, rician_k_db = super().paths(scenario, system, seed, deployment)
        elevation_deg = scenario.geometry.elevation_deg
        rows: Ints = np.clip(np.floor(elevation_deg / 10 - 0.5), 0, 8).astype(np.int64)
        columns = _table(self.environment, _band(system))
        table = {name: column[rows] for name, column in columns.items()}
        # Under a handover rule, the draws hold along a pass.
        is_pass = scenario.serving is not None and scenario.instant is not None
        chance, shadow, spread = _luck(scenario, seed, 0 if is_pass else deployment)

        blocked = self.blockage & (chance >= table["los_probability"])
        if self.blockage:
            terms_db["clutter"] = -table["clutter_db"] * blocked
        if self.shadowing:
            deviation_db = np.where(blocked, table["shadowing_nlos_db"], table["shadowing_los_db"])
            terms_db["shadowing"] = deviation_db * shadow
        if self.k_factor != "system":
            drawn_db = table["k_sigma_db"] * spread if self.k_factor == "drawn" else 0
            rician_k_db = np.clip(table["k_mean_db"] + drawn_db, *_K_RANGE_DB)

        places_deg, carrier_hz = (
            latitudes_longitudes_deg(scenario.ue_positions_m),
            system.carrier_hz,
        )
        if self.atmosphere:
            terms_db["gas"] = -atmosphere.gas_loss_db(elevation_deg, carrier_hz)
            flicker_db = atmosphere.scintillation_loss_db(rows, places_deg[0], carrier_hz)
            terms_db["scintillation"] = -flicker_db
        if (percent := self.rain_percent) is not None:
            rain_db = atmosphere.rain_loss_db(elevation_deg, places_deg, carrier_hz, percent)
            terms_db["rain and cloud"] = -rain_db
        return Paths(terms_db, np.where(blocked, -np.inf, rician_k_db))


def _band(system: System) -> str:
    return "S" if system.carrier_hz < atmosphere.KA_FROM_HZ else "Ka"


@cache
def _table(environment: str, band: str) -> dict[str, Floats]:
    """Each column, for 10 to 90 degrees of elevation."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    own = [row for row in rows if (row.pop("environment"), row.pop("band")) == (environment, band)]
    return {name: np.array([float(row[name]) for row in own]) for name in own[0]}


def _luck(scenario: Scenario, seed: int, deployment: int) -> tuple[Floats, Floats, Floats]:
    """(L, K) each: a uniform draw and two normal ones. No setting changes them.

    A satellite's stream goes by its name, so it keeps its luck when others are chosen beside it.
    """
    seen: Counter[int] = Counter()
    uniform, normal = [], []
    for name in scenario.satellite_names:
        seen[code := zlib.crc32(name.encode(errors="replace"))] += 1
        place = Stream.CHANNEL, seed, deployment, code, seen[code]
        uniform.append(generator(*place, 0).random(scenario.n_ues))
        normal.append(generator(*place, 1).standard_normal((scenario.n_ues, 2)))
    shadow, spread = np.array(normal).transpose(2, 0, 1)
    return np.array(uniform), shadow, spread
