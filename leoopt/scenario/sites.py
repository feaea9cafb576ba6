"""Sites on WGS-84, and which of them stand too close to share a satellite."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from skyfield.toposlib import wgs84

from leoopt.core.arrays import Floats, Ints
from leoopt.core.errors import InputError
from leoopt.scenario.base import MAX_DEMAND, MIN_DEMAND
from leoopt.scenario.io.sites import BITS_PER_S_IN, Site, read_sites
from leoopt.scenario.io.text import WarnOnce, digest

# Sites this close get the same quantised beam from some satellites, or from practically all.
NEARBY_M, SAME_SPOT_M = 1000.0, 1.0


def spots_within(positions_m: Floats, distance_m: float) -> Ints:
    """(K,): labels, which places share if a chain of shorter distances joins them."""
    labels = connected_components(cdist(positions_m, positions_m) < distance_m)[1]
    return np.asarray(labels, np.int64)


@lru_cache(maxsize=16)
def parse_sites(content: bytes, path: str, code_page: str | None = None) -> "Sites":
    """The sites in a file's content. Cached, so that a sweep parses it, and warns, only once."""
    source, sites, corrected = read_sites(content, path, code_page)
    return Sites(source, sites, digest(content, corrected))


class Sites:
    """The K sites of a file, in its order.

    Attributes
    ----------
    positions_m : (K, 3), Earth-fixed
    """

    def __init__(self, source: str, listed: Sequence[Site], digest: str) -> None:
        self.source, self.digest, self._listed = source, digest, listed
        self.warn_once = WarnOnce()
        self.names = tuple(site.name for site in listed)
        *angles_deg, heights_m, self._demands = np.array([site[2:6] for site in listed]).T
        self.positions_m = wgs84.latlon(*angles_deg, np.nan_to_num(heights_m)).itrs_xyz.m.T

    def demands(self, bandwidth_hz: float | None = None) -> Floats:
        """(K,), in bit/s/Hz; NaN where the file gives none."""
        demands: Floats = self._demands
        if (unit := self._listed[0].demand_unit) not in BITS_PER_S_IN:
            return demands
        if bandwidth_hz is None:
            raise InputError(
                f"{self.source} gives its demands in {unit}, which needs a bandwidth. Set "
                "system.bandwidth_hz, or give them in bit/s/Hz under the heading 'demand'."
            )
        demands = demands * BITS_PER_S_IN[unit] / bandwidth_hz
        for index in np.flatnonzero((demands < MIN_DEMAND) | (demands > MAX_DEMAND)).tolist():
            raise InputError(
                f"{self.source}: {self._listed[index]} asks for {self._demands[index]:g} {unit}. "
                f"In system.bandwidth_hz = {bandwidth_hz:g} that is {demands[index]:.3g} bit/s/Hz, "
                f"but it must be from {MIN_DEMAND:g} to {MAX_DEMAND:g}. Check both units."
            )
        return demands

    @cached_property
    def spots(self) -> tuple[Ints, Ints]:
        """Two (K,) labellings, in which sites share a label if nearby, and if at the same spot."""
        return spots_within(self.positions_m, NEARBY_M), spots_within(self.positions_m, SAME_SPOT_M)

    def describe(self, indices: Iterable[int]) -> str:
        """Some sites' names and places in the file, for a message."""
        return ", ".join(str(self._listed[index]) for index in indices)

    def check_spots(self, n_satellites: int) -> None:
        """Sites at one spot need a satellite each: refuse too many, and warn of any."""
        labels = self.spots[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            together = np.flatnonzero(labels == label)
            fact = (
                f"{self.source}: {self.describe(together)} stand at one spot. One satellite "
                "cannot tell them apart, so each needs its own"
            )
            if len(together) > n_satellites:
                raise InputError(
                    f"{fact}, but scenario.n_satellites is {n_satellites}. Merge them, or raise it."
                )
            self.warn_once(f"{fact}. Merge them if they are one site.")
