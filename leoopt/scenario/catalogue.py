"""Real satellites, propagated with SGP4, without those that have decayed."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from skyfield.api import load
from skyfield.sgp4lib import theta_GMST1982

from leoopt.core.arrays import Bools, Floats, Ints
from leoopt.core.errors import InputError
from leoopt.scenario.base import SATELLITE_RADIUS_M
from leoopt.scenario.fleet import Fleet, States, earth_fixed, format_instant
from leoopt.scenario.identity import Satellite, find_satellites
from leoopt.scenario.io.orbits import read_orbits
from leoopt.scenario.io.text import WarnOnce, digest, listed, log
from leoopt.scenario.io.tle import Elements

STALE_DAYS = 7.0

_DAY, _DAY_S = timedelta(days=1), 86_400
_SGP4_ORIGIN, _SGP4_ORIGIN_JD = datetime(1949, 12, 31, tzinfo=UTC), 2433281.5
_LOWEST_KM, _HIGHEST_KM = (radius_m / 1e3 for radius_m in SATELLITE_RADIUS_M)
# A decayed satellite reappears only once B* times its age passes about 0.02 days per Earth radius
# (from 220 km, below which SGP4's simpler drag model never brings one back).
_MAY_HAVE_REAPPEARED = 0.005
# The tables that ship with Skyfield: nothing is downloaded.
_TIMESCALE = load.timescale(builtin=True)


@lru_cache(maxsize=4)
def parse_catalogue(content: bytes, path: str, keep_debris: bool = False) -> "Catalogue":
    """The satellites in a file's content. Cached, so that a sweep parses it, and warns, once."""
    sets, corrected = read_orbits(content, path)
    satellites = find_satellites(sets, path)
    # Release 0.1 kept one set for each number.
    n_kept = len({each.name if each.number is None else each.number for each in sets})
    corrected |= sum(len(each.sets) for each in satellites) > n_kept
    debris = [] if keep_debris else [each.name for each in satellites if each.is_debris]
    if debris:
        which = f"{listed(debris, 5)}. Set scenario.keep_debris=true to keep them."
        if len(debris) == len(satellites):
            raise InputError(f"{path} has only debris and rocket bodies: {which}")
        log.warning(f"{path}: left out debris and rocket bodies: {which}")
        satellites = [each for each in satellites if not each.is_debris]
    return Catalogue(path, satellites, digest(content, corrected, bool(debris)))


class Catalogue(Fleet):
    """The satellites of one file, each placed by its element set that is nearest in time.

    Its epoch is the median of their newest epochs, in whole seconds.
    """

    def __init__(self, path: str, satellites: Sequence[Satellite], digest: str) -> None:
        self.path, self.names, self.digest = path, [each.name for each in satellites], digest
        self._sets = [elements for each in satellites for elements in each.sets]
        self._records = list(map(_record, self._sets))
        self._epochs_days = np.array([(each.epoch - _SGP4_ORIGIN) / _DAY for each in self._sets])
        self._drag = np.abs([each.bstar for each in self._sets])
        apogees_km = np.array([record.alta * record.radiusearthkm for record in self._records])
        self._ceilings_km = self._records[0].radiusearthkm + 1.1 * apogees_km + 150

        newest = np.cumsum([len(each.sets) for each in satellites]) - 1
        self.epoch, self._oldest = self._median_epoch(newest), np.r_[0, newest[:-1] + 1]
        # A set gives way to its satellite's next halfway between their epochs.
        self._ends_days = (self._epochs_days + np.roll(self._epochs_days, -1)) / 2
        self._ends_days[newest] = np.inf
        self._array: tuple[Ints, SatrecArray] | None = None
        self._warn_once = WarnOnce()
        self._latest: tuple[datetime, States] | None = None

    def teme_states(self, instant: datetime) -> tuple[Floats, Floats, Bools]:
        """SGP4's own (N, 3) positions in km and velocities in km/s, and where it had no error."""
        nearest = self._nearest(instant)[0]
        if self._array is None or not np.array_equal(nearest, self._array[0]):
            self._array = nearest, SatrecArray([self._records[i] for i in nearest.tolist()])
        whole_days, rest = divmod(instant - _SGP4_ORIGIN, _DAY)
        errors, positions_km, velocities_km_s = self._array[1].sgp4(
            np.array([_SGP4_ORIGIN_JD + whole_days]), np.array([rest / _DAY])
        )
        return positions_km[:, 0], velocities_km_s[:, 0], errors[:, 0] == 0

    def states(self, instant: datetime) -> States:
        """Where every satellite is at a UTC time. Polar motion, about 10 m, is left out."""
        if self._latest is None or self._latest[0] != instant:
            positions_km, velocities_km_s, no_error = self.teme_states(instant)
            in_orbit = self._in_orbit(instant, positions_km, no_error)
            time = _TIMESCALE.from_datetime(instant)
            angle_rad, spin_rad_day = theta_GMST1982(time.whole, time.ut1_fraction)
            fixed = earth_fixed(
                positions_km * 1e3, velocities_km_s * 1e3, angle_rad, spin_rad_day / _DAY_S
            )
            self._latest = instant, States(*fixed, in_orbit)
        return self._latest[1]

    def warn_of_age(self, instant: datetime, start: datetime) -> None:
        """Warn of old elements and decayed satellites, once each for the instants of one start."""
        when, total = format_instant(instant), len(self.names)
        nearest, ages_days = self._nearest(instant)
        epoch = self._median_epoch(nearest)
        days = (instant - epoch) / _DAY
        if abs(days) > STALE_DAYS:
            self._warn_once(
                f"{when} is {abs(days):.1f} days {'after' if days > 0 else 'before'} the epoch of "
                f"{self.path}, {format_instant(epoch)}. SGP4's errors grow by kilometres a "
                "day, so the satellites are not where they really are. Use orbits of that week.",
                ("far", start),
            )
        elif n_stale := np.count_nonzero(np.abs(ages_days) > STALE_DAYS):
            self._warn_once(
                f"{self.path}: {n_stale:,} of {total:,} satellites have an epoch more than "
                f"{STALE_DAYS:g} days from {when}, so their positions are rough.",
                ("stale", start),
            )
        states = self.states(instant)
        dropped = np.flatnonzero(~states.in_orbit)
        radii_km = np.linalg.norm(states.positions_m[dropped], axis=1) / 1e3
        high = dropped[(radii_km >= _HIGHEST_KM) & (radii_km < self._ceilings_km[nearest[dropped]])]
        if len(high):
            self._warn_once(
                f"{self.path}: left out what is beyond {_HIGHEST_KM:,.0f} km from the Earth's "
                f"centre at {when}, which is the limit: {listed(self.names[i] for i in high)}.",
                ("high", start),
            )
        if n_dropped := len(dropped) - len(high):
            self._warn_once(
                f"{self.path}: dropped {n_dropped:,} of {total:,} satellites at {when}, as SGP4 "
                "has them decayed or far from their orbits. Each instant drops its own.",
                ("dropped", start),
            )

    def _nearest(self, instant: datetime) -> tuple[Ints, Floats]:
        """The index of each satellite's nearest set, and its age in days."""
        now_days, nearest = (instant - _SGP4_ORIGIN) / _DAY, self._oldest
        if len(self._sets) > len(nearest):
            nearest = nearest + np.add.reduceat(self._ends_days <= now_days, nearest)
        return nearest, now_days - self._epochs_days[nearest]

    def _median_epoch(self, indices: Ints) -> datetime:
        middle = (len(indices) - 1) // 2
        median: int = indices[np.argpartition(self._epochs_days[indices], middle)[middle]]
        return self._sets[median].epoch.replace(microsecond=0)

    def _in_orbit(self, instant: datetime, positions_km: Floats, no_error: Bools) -> Bools:
        """SGP4 scales an orbit by the square of a polynomial in time. Long after decay that
        grows again, and the satellite comes back up through every altitude with no error."""
        radii_km = np.sqrt(np.einsum("nc,nc->n", positions_km, positions_km))
        nearest, ages_days = self._nearest(instant)
        ceilings_km = np.minimum(self._ceilings_km[nearest], _HIGHEST_KM)
        in_orbit: Bools = no_error & (radii_km > _LOWEST_KM) & (radii_km < ceilings_km)
        suspects = in_orbit & (self._drag[nearest] * np.abs(ages_days) > _MAY_HAVE_REAPPEARED)
        # One that is on its way back up was underground at half its age.
        for index in np.flatnonzero(suspects).tolist():
            error = self._records[nearest[index]].sgp4_tsince(ages_days[index] * 1440 / 2)[0]
            in_orbit[index] = not error
        return in_orbit


def _record(elements: Elements) -> Satrec:
    record = Satrec()
    record.sgp4init(
        WGS72,
        "i",
        0,  # the catalogue number, which SGP4 does not use and may not be able to hold
        (elements.epoch - _SGP4_ORIGIN) / _DAY,
        elements.bstar,
        0.0,  # nor does it use the mean motion's two derivatives
        0.0,
        elements.eccentricity,
        math.radians(elements.arg_of_pericenter),
        math.radians(elements.inclination),
        math.radians(elements.mean_anomaly),
        elements.mean_motion * math.tau / 1440,
        math.radians(elements.ra_of_asc_node),
    )
    return record
