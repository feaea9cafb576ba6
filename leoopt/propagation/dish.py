"""A UE's dish, which points at its serving satellite. Its pattern is that of ITU-R S.1428-1."""

import math
from dataclasses import replace

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.errors import InputError
from leoopt.core.geometry import unit
from leoopt.core.system import System
from leoopt.scenario.base import NO_SATELLITE, Scenario


def dish_gain_dbi(off_axis_deg: Floats, wavelengths: float) -> Floats:
    """The gain of a dish that is 20 to 100 wavelengths across."""
    angle, peak_dbi = np.asarray(off_axis_deg), 20 * math.log10(wavelengths) + 7.7
    first_lobe_deg = 95 / wavelengths
    side_lobes_dbi = 29 - 25 * np.log10(np.maximum(angle, first_lobe_deg))
    main_lobe_dbi = peak_dbi - 0.0025 * (wavelengths * angle) ** 2
    back_dbi = np.where(angle <= 120, -4.0, -9.0) if wavelengths > 25 else -5.0
    return np.select(
        [angle < 33.1, angle <= 80], [np.maximum(main_lobe_dbi, side_lobes_dbi), -9.0], back_dbi
    )


def ue_gain_dbi(scenario: Scenario, system: System) -> Floats | float:
    """Towards each satellite: one figure, or (L, K) with dishes. An unserved UE's points up."""
    if (wavelengths := system.dish_wavelengths) is None:
        return system.ue_gain_dbi
    if (serving := scenario.serving) is None:
        raise no_rule_for_dish(system)
    sight = unit(scenario.satellite_positions_m[:, np.newaxis] - scenario.ue_positions_m)
    is_served = (serving != NO_SATELLITE)[:, np.newaxis]
    axis = np.where(is_served, sight[serving, range(len(serving))], unit(scenario.ue_positions_m))
    angle = np.arctan2(np.linalg.norm(np.cross(sight, axis), axis=2), np.sum(sight * axis, axis=2))
    return dish_gain_dbi(np.degrees(angle), wavelengths)


def no_rule_for_dish(system: System) -> InputError:
    """The refusal of a dish that has nothing to point at."""
    return InputError(
        f"system.dish_diameter_m is {system.dish_diameter_m:g}, but a dish needs a serving "
        "satellite to point at. Set handover.rule as well, as in handover.rule=nearest."
    )


def as_if_pointed(scenario: Scenario, system: System) -> System:
    """The system in which each path has the gain that it would have if it served."""
    if (wavelengths := system.dish_wavelengths) is None or scenario.gain_db is not None:
        return system
    peak_dbi = float(dish_gain_dbi(np.zeros(()), wavelengths))
    return replace(system, dish_diameter_m=None, ue_gain_dbi=peak_dbi)
