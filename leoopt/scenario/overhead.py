"""What the kinds share that fly a fleet of satellites over a table of sites."""

import os
from abc import abstractmethod
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from leoopt.core.arrays import Floats
from leoopt.core.errors import InputError
from leoopt.core.files import read_bytes
from leoopt.core.randomness import Stream, generator
from leoopt.core.settings import Rule, setting
from leoopt.core.system import System
from leoopt.scenario.base import (
    COVERAGE_DEG,
    DEMAND_MAX,
    DEMAND_MIN,
    N_SATELLITES,
    Scenario,
    ScenarioSource,
    check_demand_range,
)
from leoopt.scenario.fleet import (
    INSTANT_RULE,
    LAST_YEAR,
    Fleet,
    Subfleet,
    format_instant,
    parse_instant,
)
from leoopt.scenario.io.text import WarnOnce, check_encoding, listed

if TYPE_CHECKING:
    from leoopt.scenario.sites import Sites

MAX_SITES_BYTES = 5_000_000

# What the choice of satellites without a handover rule reads, and values that suit any fleet.
QUOTA = {"n_satellites": 1, "sites_per_satellite": 4, "coverage_deg": 35.0}

_warn_once = WarnOnce()


@dataclass(frozen=True)
class Terminals:
    """K UEs that stay where they are. Equal ones have the same hash."""

    positions_m: Floats = field(compare=False)
    demands: Floats = field(compare=False)
    names: tuple[str, ...]
    _content: bytes = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_content", self.positions_m.tobytes() + self.demands.tobytes())


@dataclass(frozen=True, kw_only=True)
class OverheadSource(ScenarioSource):
    """Deployment i is the instant `start` + i `step_s`, with the satellites chosen for it."""

    sites: str | None = setting(
        None, Rule(str, "sites: CSV, TSV, xlsx, GeoJSON or KML", optional=True, label="sites")
    )
    sites_encoding: str | None = setting(
        None,
        Rule(
            str, "code page of a sites file that is not Unicode", optional=True, label="code page"
        ),
    )
    n_satellites: int = setting(5, N_SATELLITES)
    include: str | None = setting(
        None, Rule(str, "text that a satellite's name must contain", optional=True, label="only")
    )
    exclude: str | None = setting(
        None,
        Rule(str, "text that a satellite's name must not contain", optional=True, label="without"),
    )
    start: str | None = setting(
        None,
        Rule(
            str,
            "UTC time of deployment 0, by default the orbits' epoch",
            optional=True,
            label="start",
        ),
    )
    step_s: float = setting(60.0, Rule(float, "time between deployments", "s", 0.001, 1e7))
    coverage_deg: float = setting(35.0, COVERAGE_DEG)
    sites_per_satellite: int = setting(
        4,
        Rule(
            int,
            "sites that a satellite is counted on to serve when chosen",
            low=1,
            high=64,
            label="sites per satellite",
        ),
    )
    demand_min: float = setting(1.5, DEMAND_MIN)
    demand_max: float = setting(3.0, DEMAND_MAX)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_demand_range(self.demand_min, self.demand_max)
        # One spelling each, so that the same time or code page gives the same run keys.
        if self.start is not None:
            if (start := parse_instant(self.start)) is None:
                raise InputError(f"scenario.start is {self.start!r}, but must be {INSTANT_RULE}.")
            object.__setattr__(self, "start", format_instant(start))
        if self.sites_encoding is not None:
            encoding = check_encoding("scenario.sites_encoding", self.sites_encoding)
            object.__setattr__(self, "sites_encoding", encoding)

    @property
    @abstractmethod
    def fleet(self) -> Fleet:
        """All satellites, whatever their names."""

    @cached_property
    def candidates(self) -> Fleet:
        """The satellites that there are to choose from."""
        if self.include is None and self.exclude is None:
            return self.fleet
        names = [name.casefold() for name in self.fleet.names]
        kept, examples = set(range(len(names))), listed(self.fleet.names, 3)
        if self.include is not None:
            kept = {index for index in kept if self.include.casefold() in names[index]}
        if self.exclude is not None:
            named = {index for index, name in enumerate(names) if self.exclude.casefold() in name}
            kept -= named
            if not named:
                _warn_once(
                    f"scenario.exclude is {self.exclude!r}, but no satellite's name contains that, "
                    f"so it leaves none out. The names are {examples}."
                )
        if len(kept) < self.n_satellites:
            raise InputError(
                f"scenario.include={self.include!r} and scenario.exclude={self.exclude!r} leave "
                f"{len(kept)} satellite(s), but scenario.n_satellites is {self.n_satellites}. Each "
                f"is plain text, to be found in names such as {examples}."
            )
        return Subfleet(self.fleet, sorted(kept))

    @abstractmethod
    def default_sites(self) -> os.PathLike[str]:
        """The table to read where `sites` is not set."""

    @cached_property
    def _sites(self) -> "Sites":
        """The file is read once, so that the sites match its digest."""
        from leoopt.scenario.sites import parse_sites

        path = str(self.default_sites() if self.sites is None else self.sites)
        return parse_sites(read_bytes(path, MAX_SITES_BYTES), path, self.sites_encoding)

    def file_digests(self) -> dict[str, str]:
        """The digest of the table of sites."""
        return {"sites": self._sites.digest}

    def instant(self, deployment: int) -> datetime:
        """The UTC time of a deployment."""
        start = parse_instant(self.start or "") or self.fleet.epoch
        elapsed_s = deployment * self.step_s
        if start.year + elapsed_s / (365 * 86_400) > LAST_YEAR + 1:
            raise InputError(
                f"With scenario.step_s = {self.step_s:g}, deployment {deployment} falls after "
                f"the year {LAST_YEAR}. Use a shorter step or fewer deployments."
            )
        return start + timedelta(seconds=elapsed_s)

    def warn_of_age(self, deployment: int) -> None:
        """Say so if the fleet's orbits do not hold at this deployment."""

    def terminals(self, seed: int, bandwidth_hz: float | None) -> Terminals:
        """The UEs of every instant. The seed draws only the demands not given."""
        sites = self._sites
        draws = generator(Stream.DEMANDS, seed).random(len(sites.names))
        drawn = self.demand_min + (self.demand_max - self.demand_min) * draws
        given = sites.demands(bandwidth_hz)
        return Terminals(sites.positions_m, np.where(np.isnan(given), drawn, given), sites.names)

    def build(self, seed: int, deployment: int, bandwidth_hz: float | None = None) -> Scenario:
        """The satellites that are chosen for one instant, with no handover rule."""
        from leoopt.scenario.snapshot import Quota, take_snapshot

        sites, demands = self._sites, self.terminals(seed, bandwidth_hz).demands
        sites.check_spots(self.n_satellites)
        if len(sites.names) > self.n_satellites * self.sites_per_satellite:
            sites.warn_once(
                f"{sites.source} has {len(sites.names)} sites, more than scenario.n_satellites * "
                f"scenario.sites_per_satellite = {self.n_satellites} * {self.sites_per_satellite}. "
                "Raise one of them, set a handover.rule, or expect infeasible deployments."
            )
        self.warn_of_age(deployment)
        quota = Quota(self.n_satellites, self.sites_per_satellite, self.coverage_deg)
        instant = self.instant(deployment)
        return take_snapshot(self.candidates, sites, demands, instant, quota, (self, deployment))

    def warn_of_mismatch(self, system: System, in_turns: bool) -> None:
        """The choice of satellites reads no `system` key, so it may suit other hardware."""
        keys = {"coverage_deg": "max_off_nadir_deg"}
        if not in_turns or self.sites_per_satellite < system.n_rf:
            keys["sites_per_satellite"] = "n_rf"
        for own, theirs in keys.items():
            if getattr(self, own) != getattr(system, theirs):
                _warn_once(
                    f"scenario.{own} is {getattr(self, own):g}, but system.{theirs} is "
                    f"{getattr(system, theirs):g}, so the satellites are chosen for other "
                    "hardware. Set handover.rule=nearest, or tie the two with "
                    f"'scenario.{own}=${{system.{theirs}}}'.",
                    (own, getattr(self, own)),
                )
