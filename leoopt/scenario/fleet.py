"""Satellites that can be placed at any time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Bools, Floats

MAX_FLEET = 100_000


class States(NamedTuple):
    """N satellites at one instant.

    Attributes
    ----------
    positions_m, velocities_m_s : (N, 3), Earth-fixed
    in_orbit : (N,); where false, the position means nothing
    """

    positions_m: Floats
    velocities_m_s: Floats
    in_orbit: Bools


class Fleet(ABC):
    """Named satellites, and the time for which their orbits are given."""

    names: Sequence[str]
    epoch: datetime

    @abstractmethod
    def states(self, instant: datetime) -> States:
        """Where every satellite is at a UTC time."""


def earth_fixed(
    positions_m: Floats, velocities_m_s: Floats, angle_rad: float, spin_rad_s: float
) -> tuple[Floats, Floats]:
    """(N, 3) inertial states, as seen from an Earth that has turned by the angle about z."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    spin = np.array([[0, spin_rad_s, 0], [-spin_rad_s, 0, 0], [0, 0, 0]])
    fixed_m = positions_m @ turn
    return fixed_m, velocities_m_s @ turn - fixed_m @ spin
