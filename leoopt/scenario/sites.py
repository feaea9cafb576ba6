"""Sites on WGS-84, and which of them stand too close to share a satellite."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from skyfield.toposlib import wgs84

from leoopt.core.arrays import Ints
from leoopt.core.errors import InputError
from leoopt.scenario.io.sites import Site, read_sites
from leoopt.scenario.io.text import digest
from leoopt.scenario.notes import WarnOnce

# Sites this close get the same quantised beam from some satellites, or from practically all.
NEARBY_M, SAME_SPOT_M = 1000.0, 1.0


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
    demands : (K,), in bit/s/Hz; NaN where the file gives none
    """

    def __init__(self, source: str, listed: Sequence[Site], digest: str) -> None:
        self.source, self.digest, self._listed = source, digest, listed
        self.warn_once = WarnOnce()
        self.names = tuple(site.name for site in listed)
        *angles_deg, heights_m, self.demands = np.array([site[2:] for site in listed]).T
        self.positions_m = wgs84.latlon(*angles_deg, np.nan_to_num(heights_m)).itrs_xyz.m.T

    @cached_property
    def spots(self) -> tuple[Ints, Ints]:
        """Two (K,) labellings, in which sites share a label if nearby, and if at the same spot."""
        distances_m = cdist(self.positions_m, self.positions_m)
        nearby, same = (connected_components(distances_m < m)[1] for m in (NEARBY_M, SAME_SPOT_M))
        return nearby, same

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
