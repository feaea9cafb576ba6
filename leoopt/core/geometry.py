"""Ranges, directions and visibility between satellites and UEs."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Geometry:
    """Lines of sight from L satellites to K UEs.

    Attributes
    ----------
    range_m, off_nadir_deg, elevation_deg : (L, K); up is radial
    direction : (L, K, 3), unit vectors in each satellite's own frame
    """

    range_m: Floats
    direction: Floats
    off_nadir_deg: Floats
    elevation_deg: Floats

    @property
    def above_horizon(self) -> Bools:
        """(L, K): whether the satellite's signal reaches the UE at all."""
        return self.elevation_deg > 0

    def visible(self, max_off_nadir_deg: float) -> Bools:
        """(L, K): whether the satellite may serve the UE."""
        return self.above_horizon & (self.off_nadir_deg <= max_off_nadir_deg)


def unit(vectors: Floats) -> Floats:
    """Vectors along the last axis, scaled to length one."""
    scaled: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return scaled


def arccos_deg(cosine: Floats) -> Floats:
    """The angle of a cosine that rounding may have pushed past one."""
    angle_deg: Floats = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    return angle_deg


def lines_of_sight(
    satellite_positions_m: Floats, satellite_velocities_m_s: Floats, ue_positions_m: Floats
) -> Geometry:
    """The geometry in frames with z towards nadir and x along the track."""
    z_axis = -unit(satellite_positions_m)
    vertical_m_s = np.sum(satellite_velocities_m_s * z_axis, axis=1, keepdims=True)
    x_axis = unit(satellite_velocities_m_s - vertical_m_s * z_axis)
    frames = np.stack([x_axis, np.cross(z_axis, x_axis), z_axis], axis=1)

    offsets_m = ue_positions_m[np.newaxis] - satellite_positions_m[:, np.newaxis]
    sight = unit(offsets_m)
    direction = np.einsum("lac,lkc->lka", frames, sight)
    return Geometry(
        range_m=np.linalg.norm(offsets_m, axis=2),
        direction=direction,
        off_nadir_deg=arccos_deg(direction[..., 2]),
        elevation_deg=90 - arccos_deg(-np.sum(sight * unit(ue_positions_m), axis=2)),
    )


def latitudes_longitudes_deg(positions_m: Floats) -> tuple[Floats, Floats]:
    """Where points at or near the ground are on WGS-84."""
    x, y, z = positions_m.T
    squared_eccentricity = 6.69438e-3
    latitudes = np.arctan2(z, (1 - squared_eccentricity) * np.hypot(x, y))
    return np.degrees(latitudes), np.degrees(np.arctan2(y, x))


def east_and_north(positions_m: Floats) -> tuple[Floats, Floats]:
    """Unit vectors along the ground, which at a pole are those of longitude zero."""
    longitude = np.arctan2(positions_m[..., 1], positions_m[..., 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    return east, np.cross(unit(positions_m), east)


def moved(positions_m: Floats, offsets_m: Floats) -> Floats:
    """(n, 3): places that lie (n, 2) metres east and north of these, at the same height."""
    east, north = east_and_north(positions_m)
    beside_m = positions_m + offsets_m[:, :1] * east + offsets_m[:, 1:] * north
    return np.asarray(unit(beside_m) * np.linalg.norm(positions_m, axis=1, keepdims=True))
