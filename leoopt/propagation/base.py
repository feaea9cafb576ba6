"""The paper's channel, free space with one K, which every other channel builds on."""

import logging
import math
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.errors import InputError
from leoopt.core.geometry import Geometry, moved
from leoopt.core.randomness import Stream, generator
from leoopt.core.settings import Rule, Settings, setting
from leoopt.core.system import SPEED_OF_LIGHT_M_S, System
from leoopt.propagation.dish import ue_gain_dbi
from leoopt.scenario.base import PATH_RANGES_DB, Scenario

_PATTERNS = "element_pattern", "dish_diameter_m"
# The settings of the system that each matrix of a scenario stands in for.
_REPLACED = {
    "gain_db": ("carrier_hz", "sat_gain_dbi", "ue_gain_dbi", *_PATTERNS),
    "rician_k_db": ("rician_k_db",),
}


def free_space_gain(range_m: Floats, carrier_hz: float) -> Floats:
    """Received over transmitted power between isotropic antennas."""
    return (SPEED_OF_LIGHT_M_S / (4 * np.pi * carrier_hz * range_m)) ** 2


def pattern_loss_db(geometry: Geometry, system: System) -> Floats:
    """(L, K): how far an element's gain is below that at nadir (TR 38.901, table 7.3-1)."""
    loss_db: Floats = np.minimum(12 * (geometry.off_nadir_deg / 65) ** 2, 30)
    return loss_db if system.element_pattern == "tr38901" else np.zeros_like(loss_db)


def gains_and_k(scenario: Scenario, system: System) -> tuple[Floats, Floats]:
    """(L, K) each: gamma and kappa as ratios, from the scenario if it has them."""
    _check_matrices(scenario, system)
    geometry = scenario.geometry
    if scenario.gain_db is None:
        gain = 10 ** ((system.sat_gain_dbi + ue_gain_dbi(scenario, system)) / 10)
        gains = gain * free_space_gain(geometry.range_m, system.carrier_hz)
        gains *= 10 ** (-pattern_loss_db(geometry, system) / 10)
    else:
        gains = 10 ** (scenario.gain_db / 10)
    gains *= geometry.above_horizon
    if scenario.rician_k_db is None:
        return gains, np.full_like(gains, math.pow(10, system.rician_k_db / 10))
    return gains, 10 ** (scenario.rician_k_db / 10)


def _check_matrices(scenario: Scenario, system: System) -> None:
    if drawn_for := scenario.drawn_for:
        for name in (*_REPLACED["gain_db"], *_REPLACED["rician_k_db"]):
            if getattr(system, name) != getattr(drawn_for, name):
                raise InputError(
                    f"system.{name} is {getattr(system, name)!r}, but this scenario's gains were "
                    f"made for {getattr(drawn_for, name)!r}. Solve the original scenario."
                )
    elif scenario.gain_db is not None:
        for name in _patterns(system):
            raise InputError(
                f"system.{name} is {getattr(system, name)}, but the scenario has its own gain_db, "
                "which already holds the antennas' gains. Leave out one of the two."
            )


def _patterns(system: System) -> list[str]:
    """The settings that make an antenna's gain depend on the direction."""
    return [name for name in _PATTERNS if getattr(system, name) != getattr(System, name)]


@cache
def warn_once(message: str) -> None:
    """Give a warning once in a process."""
    logging.getLogger("leoopt").warning(message)


def warn_of_no_effect(name: str, reason: str) -> None:
    """Say that a setting of the system is not used."""
    warn_once(f"system.{name} has no effect, as {reason}.")


class Paths(NamedTuple):
    """(L, K) matrices in dB: the named terms that add up to each path's gain, and its K."""

    terms_db: dict[str, Floats]
    rician_k_db: Floats


@dataclass(frozen=True, kw_only=True)
class ChannelModel(Settings):
    """The `channel` config keys. A subclass declares its own, and adds its terms in `paths`."""

    group: ClassVar[str] = "channel"
    kind: ClassVar[str] = "paper"

    fading_draws: int = setting(
        0, Rule(int, "draws of fading for ergodic rate and outage", low=0, high=10**8)
    )
    position_error_km: float = setting(
        0.0,
        Rule(
            float,
            "deviation of where each UE is assumed to be, east and north",
            "km",
            0,
            1000,
            label="position error",
        ),
    )
    age_s: float = setting(
        0.0,
        Rule(
            float, "age of the satellites' assumed positions", "s", 0, 600, label="age of geometry"
        ),
    )

    def assumed_satellites_m(self, positions_m: Floats, velocities_m_s: Floats) -> Floats:
        """Where a scheme takes the satellites to be."""
        return positions_m - self.age_s * velocities_m_s if self.age_s else positions_m

    def assumed_ues_m(self, positions_m: Floats, seed: int, deployment: int) -> Floats:
        """Where it takes the UEs to be. A UE keeps its error when others are added."""
        if not self.position_error_km:
            return positions_m
        errors = generator(Stream.POSITION_ERRORS, seed, deployment).normal(
            size=(len(positions_m), 2)
        )
        return moved(positions_m, 1e3 * self.position_error_km * errors)

    def assumed(self, scenario: Scenario, seed: int, deployment: int) -> Scenario | None:
        """The scenario at the assumed positions, unless those are the true ones."""
        if not (self.position_error_km or self.age_s):
            return None
        states = scenario.satellite_positions_m, scenario.satellite_velocities_m_s
        return replace(
            scenario,
            satellite_positions_m=self.assumed_satellites_m(*states),
            ue_positions_m=self.assumed_ues_m(scenario.ue_positions_m, seed, deployment),
            assumed=None,
        )

    def check(self, system: System) -> None:
        """Raise `InputError` if this channel does not cover the system."""
        if system.dish_diameter_m and system.ue_gain_dbi != System.ue_gain_dbi:
            warn_of_no_effect("ue_gain_dbi", "system.dish_diameter_m is set")

    def paths(self, scenario: Scenario, system: System, seed: int, deployment: int) -> Paths:
        """The paths of one deployment."""
        geometry = scenario.geometry
        ones = np.ones_like(geometry.range_m)
        terms_db = {
            "satellite element gain": system.sat_gain_dbi - pattern_loss_db(geometry, system),
            "UE antenna gain": ue_gain_dbi(scenario, system) * ones,
            "free-space loss": 10 * np.log10(free_space_gain(geometry.range_m, system.carrier_hz)),
        }
        return Paths(
            terms_db if scenario.gain_db is None else {"the scenario's gain": scenario.gain_db},
            system.rician_k_db * ones if scenario.rician_k_db is None else scenario.rician_k_db,
        )

    def check_scenario(self, scenario: Scenario, system: System) -> None:
        """Raise `InputError` if the scenario's own matrices clash with the settings."""
        _check_matrices(scenario, system)
        own = [field for field in _REPLACED if getattr(scenario, field) is not None]
        if own and self.kind != ChannelModel.kind:
            raise InputError(
                f"channel is {self.kind}, but the scenario has its own {' and '.join(own)}. Leave "
                "out one of the two."
            )
        for field in () if scenario.drawn_for else own:
            for name in _REPLACED[field]:
                if getattr(system, name) != getattr(System, name):
                    warn_of_no_effect(name, f"the scenario has its own {field}")

    def apply(self, scenario: Scenario, system: System, seed: int, deployment: int) -> Scenario:
        """The scenario with its paths, and with what is assumed of it, which has the same luck."""
        self.check(system)
        self.check_scenario(scenario, system)
        drawn = self.with_paths(scenario, system, seed, deployment)
        if (assumed := self.assumed(scenario, seed, deployment) or scenario.assumed) is None:
            return drawn
        return replace(drawn, assumed=self.with_paths(assumed, system, seed, deployment))

    def with_paths(
        self, scenario: Scenario, system: System, seed: int, deployment: int
    ) -> Scenario:
        """The scenario with both matrices, or as it is if all its paths are the paper's."""
        is_paper = self.kind == ChannelModel.kind and not _patterns(system)
        has_none = scenario.gain_db is None and scenario.rician_k_db is None
        if scenario.drawn_for or (is_paper and has_none):
            return scenario
        terms_db, rician_k_db = self.paths(scenario, system, seed, deployment)
        gain_db = np.sum(list(terms_db.values()), axis=0)
        lost = (gain_db < PATH_RANGES_DB["gain_db"][0]) | ~scenario.geometry.above_horizon
        gain_db[lost] = -np.inf
        return replace(scenario, gain_db=gain_db, rician_k_db=rician_k_db, drawn_for=system)
