"""A real constellation, from a file of orbits, over a table of sites."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NoReturn

from leoopt.core.docstrings import lists_settings
from leoopt.core.errors import InputError
from leoopt.core.files import read_bytes
from leoopt.core.settings import Rule, setting
from leoopt.scenario.base import Scenario
from leoopt.scenario.overhead import OverheadSource

if TYPE_CHECKING:
    from leoopt.scenario.catalogue import Catalogue

MAX_ORBITS_BYTES = 100_000_000


@dataclass(frozen=True, kw_only=True)
class ConstellationSource(OverheadSource):
    """The satellites of a TLE or OMM file, propagated with SGP4."""

    kind: ClassVar[str] = "constellation"

    orbits: str | None = setting(
        None, Rule(str, "TLE or OMM file of orbits", optional=True, label="orbits")
    )
    keep_debris: bool = setting(
        False, Rule(bool, "whether debris and rocket bodies may serve", label="debris kept")
    )

    @cached_property
    def fleet(self) -> "Catalogue":
        """The satellites of the file. It is read once, so that they match its digest."""
        from leoopt.scenario.catalogue import parse_catalogue

        if not self.orbits:
            raise InputError(
                "scenario=constellation needs orbits: add scenario.orbits=FILE (TLE or OMM). "
                "scenario=walker runs without a file."
            )
        content = read_bytes(self.orbits, MAX_ORBITS_BYTES)
        catalogue = parse_catalogue(content, self.orbits, self.keep_debris)
        if len(catalogue.names) < self.n_satellites:
            raise InputError(
                f"scenario.n_satellites is {self.n_satellites}, but {self.orbits} has only "
                f"{len(catalogue.names)} satellite(s). Lower it."
            )
        return catalogue

    def default_sites(self) -> NoReturn:
        """There are none: real orbits go with the user's own places."""
        raise InputError(
            "scenario=constellation needs sites: add scenario.sites=FILE (a table with columns for "
            "latitude and longitude, or points in GeoJSON or KML)."
        )

    def file_digests(self) -> dict[str, str]:
        """The digests of the orbits and the sites."""
        return {"orbits": self.fleet.digest} | super().file_digests()

    def warn_of_age(self, deployment: int) -> None:
        """Of old element sets, and of satellites that have decayed."""
        self.fleet.warn_of_age(self.instant(deployment), self.instant(0))


@lists_settings(ConstellationSource)
def constellation_scenario(
    orbits: str | os.PathLike[str],
    sites: str | os.PathLike[str],
    *,
    seed: int = 0,
    deployment: int = 0,
    bandwidth_hz: float | None = None,
    **settings: object,
) -> Scenario:
    r"""An instant of real orbits over your sites, as in a sweep with `scenario=constellation`.

    >>> from pathlib import Path
    >>> _ = Path("demo.tle").write_text('''DEMO-1
    ... 1 70001U 26001A   26100.00000000  .00000000  00000-0  00000-0 0  9996
    ... 2 70001  53.0000  20.0000 0001000   0.0000  30.0000 15.05000000    16''')
    >>> _ = Path("demo.csv").write_text("name,lat,lon,demand\nship,24.1,-159.1,2")
    >>> leoopt.constellation_scenario("demo.tle", "demo.csv", n_satellites=1)
    <Scenario of 1 satellite and 1 UE at 2026-04-10 00:00:00 UTC>

    Parameters
    ----------
    orbits : the path of a TLE or OMM file
    sites : the path of a table with latitudes and longitudes in degrees, or of GeoJSON or KML
    seed : draws the demands that the sites do not give
    deployment : the index of the instant, which is `start` plus this many times `step_s`
    bandwidth_hz : converts demands that are given as bit rates
    settings : the other `scenario` config keys below
    """
    files = {"orbits": orbits, "sites": sites}
    return ConstellationSource.make(settings | files, seed, deployment, bandwidth_hz)
