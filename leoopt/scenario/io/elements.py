"""One satellite's SGP4 mean elements, whichever kind of file gave them."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from leoopt.core.errors import InputError


class Elements(NamedTuple):
    """An element set. The orbital fields have the names and units of OMM's keywords.

    Attributes
    ----------
    where : the file and the place in it, for messages
    launch : the international designator, if any
    number : the catalogue number, which OMM may leave out
    mean_motion : in revolutions a day
    inclination, ra_of_asc_node, arg_of_pericenter, mean_anomaly : in degrees
    bstar : the drag term, per Earth radius
    """

    where: str
    launch: str
    number: int | None
    name: str
    epoch: datetime
    mean_motion: float
    eccentricity: float
    inclination: float
    ra_of_asc_node: float
    arg_of_pericenter: float
    mean_anomaly: float
    bstar: float

    @property
    def orbit(self) -> tuple[datetime, *tuple[float, ...]]:
        """The epoch and the seven numbers that follow it."""
        return self[4:]


@dataclass
class Reading:
    """One file's path, and what its reader has met so far.

    Attributes
    ----------
    skipped : the place and the text of each line that is not part of an element set
    unchecked : the places of TLE lines without a checksum
    corrected : whether it has something that release 0.1 misread; see `digest`
    """

    path: str
    skipped: list[tuple[str, str]] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    corrected: bool = False


RANGES = {
    "mean_motion": (0.0, 20.0, " revolutions a day"),
    "eccentricity": (0.0, 0.9999999, ""),
    "inclination": (0.0, 180.0, " degrees"),
    "ra_of_asc_node": (-360.0, 360.0, " degrees"),
    "arg_of_pericenter": (-360.0, 360.0, " degrees"),
    "mean_anomaly": (-360.0, 360.0, " degrees"),
    "bstar": (-1000.0, 1000.0, " per Earth radius"),
}
# 4 is SGP4-XP, whose elements look the same but mean something else.
SGP4_EPHEMERIS_TYPES = ("", "0", "1", "2", "3")


def check_ranges(elements: Elements) -> Elements:
    """Return the elements, or raise `InputError` for one that no orbit has."""
    for name, (low, high, unit) in RANGES.items():
        if not low <= (value := getattr(elements, name)) <= high:
            raise InputError(
                f"{elements.where}: {name.upper()} is {value:.10g}, but must be from {low:g} to "
                f"{high:.7g}{unit}."
                + " Has it lost its decimal point?"
                * (value > 100 * high and value % 1 == 0)
            )
    return elements
