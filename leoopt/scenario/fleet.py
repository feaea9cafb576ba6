"""Satellites that can be placed at any time, and UTC times in the usual ISO 8601 spellings."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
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


class Subfleet(Fleet):
    """Some of a fleet's satellites. It keeps the epoch, so that both start at the same instant."""

    def __init__(self, fleet: Fleet, indices: Sequence[int]) -> None:
        self._fleet, self._indices = fleet, np.array(indices, np.int64)
        self.names, self.epoch = [fleet.names[index] for index in indices], fleet.epoch

    def states(self, instant: datetime) -> States:
        """Where each of them is at a UTC time."""
        return States._make(field[self._indices] for field in self._fleet.states(instant))


def earth_fixed(
    positions_m: Floats, velocities_m_s: Floats, angle_rad: float, spin_rad_s: float
) -> tuple[Floats, Floats]:
    """(N, 3) inertial states, as seen from an Earth that has turned by the angle about z."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    spin = np.array([[0, spin_rad_s, 0], [-spin_rad_s, 0, 0], [0, 0, 0]])
    fixed_m = positions_m @ turn
    return fixed_m, velocities_m_s @ turn - fixed_m @ spin


FIRST_YEAR, LAST_YEAR = 1957, 2199
INSTANT_RULE = (
    f"an ISO 8601 time from {FIRST_YEAR} to {LAST_YEAR}, year first, such as 2026-05-30T12:00:00Z"
)

# Narrower than `fromisoformat`, which reads "2026-05-30+02:00" as two o'clock.
_ISO = re.compile(
    r"(?:(?P<year>\d{4})-(?P<day>\d{3})|(?P<date>\d{4}-\d\d-\d\d|\d{8}))"
    r"(?:[T _](?P<time>\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?)"
    r" ?(?P<offset>[+-]\d\d(?::?[0-5]\d)?)?)? ?(?P<utc>Z|UTC|GMT)?",
    re.ASCII,
)


def parse_instant(text: str) -> datetime | None:
    """The time in UTC, which is also the zone where none is given. None if it is not ISO."""
    match = _ISO.fullmatch(text.strip().upper())
    if match is None or (match["offset"] and match["utc"]):
        return None
    try:
        day = match["date"]
        if day is None:
            counted = date(int(match["year"]), 1, 1) + timedelta(int(match["day"]) - 1)
            if counted.year != int(match["year"]):
                return None
            day = counted.isoformat()
        spelled = f"{day}T{match['time'] or '00'}{match['offset'] or 'Z'}"
        instant = datetime.fromisoformat(spelled).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    return instant if FIRST_YEAR <= instant.year <= LAST_YEAR else None


def format_instant(instant: datetime) -> str:
    """The one spelling in which times are stored and shown."""
    return instant.isoformat().replace("+00:00", "Z")
