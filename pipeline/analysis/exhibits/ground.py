"""A flat map of the ground around a scenario, right anywhere on Earth."""

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.geometry import unit
from leoopt.scenario.base import EARTH_RADIUS_M


class GroundMap:
    """The azimuthal equidistant projection about the middle of some places, in km."""

    def __init__(self, positions_m: Floats) -> None:
        directions = unit(positions_m)
        middle = directions.mean(axis=0)
        # Places all round the globe have no middle.
        self._up = unit(middle) if np.linalg.norm(middle) > 1e-6 else directions[0]
        self._east, self._north = _horizontal(self._up)
        self.latitude_deg = float(np.degrees(np.arcsin(np.clip(self._up[2], -1, 1))))
        self.longitude_deg = float(np.degrees(np.arctan2(self._up[1], self._up[0])))

    def project(self, positions_m: Floats) -> Floats:
        """(n, 2): east and north of the points on the ground below these."""
        directions = unit(positions_m)
        east, north = directions @ self._east, directions @ self._north
        distance_km = (
            np.arctan2(np.hypot(east, north), directions @ self._up) * EARTH_RADIUS_M / 1e3
        )
        bearing = np.arctan2(east, north)
        return np.column_stack([distance_km * np.sin(bearing), distance_km * np.cos(bearing)])


def footprint(satellite_m: Floats, max_off_nadir_deg: float, ground_radius_m: float) -> Floats:
    """(n, 3): directions of the rim of what a satellite may serve, cut off at its horizon."""
    ratio = max(1.0, float(np.linalg.norm(satellite_m)) / ground_radius_m)
    off_nadir = min(np.radians(max_off_nadir_deg), np.arcsin(1 / ratio))
    central_angle = np.arcsin(min(1.0, ratio * np.sin(off_nadir))) - off_nadir
    up = unit(satellite_m)
    east, north = _horizontal(up)
    turn = np.linspace(0, 2 * np.pi, 121)[:, np.newaxis]
    sideways = np.cos(turn) * east + np.sin(turn) * north
    rim: Floats = np.cos(central_angle) * up + np.sin(central_angle) * sideways
    return rim


def _horizontal(up: Floats) -> tuple[Floats, Floats]:
    """East and north, which at a pole are those of longitude zero."""
    longitude = np.arctan2(up[1], up[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    return east, np.cross(up, east)
