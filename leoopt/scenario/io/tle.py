"""One two-line element set.

sgp4's own fast reader checks nothing, and turns a shifted column into another orbit.
"""

import calendar
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5

from leoopt.core.errors import InputError
from leoopt.scenario.io.text import clean_name, shown


class Elements(NamedTuple):
    """An element set. The orbital fields have the names and units of OMM's keywords.

    Attributes
    ----------
    where : the file and the place in it, for messages
    launch : the international designator, if any
    number : the catalogue number, which OMM may leave out
    object_type : OMM's OBJECT_TYPE, where a file gives it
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
    object_type: str = ""

    @property
    def orbit(self) -> tuple[datetime, *tuple[float, ...]]:
        """The epoch and the seven numbers that follow it."""
        return self[4:-1]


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
            is_whole = value > 100 * high and value % 1 == 0
            raise InputError(
                f"{elements.where}: {name.upper()} is {value:.10g}, but must be from {low:g} to "
                f"{high:.7g}{unit}.{' Has it lost its decimal point?' if is_whole else ''}"
            )
    return elements


# Its place in the file, and its text.
Line = tuple[str, str]

STARTS_LIKE_ELEMENTS = re.compile(r"[12]\s+[A-Z]?\d+[A-Z]?\s.*\d\.\d{3}", re.ASCII)

# Alpha-5 has no I or O, but sgp4 writes them.
_NUMBER = r"(?P<number>[A-Z\d]\d{4}| \d{4}| {2}\d{3}| {3}\d\d| {4}\d)"
_THREE_DIGITS = r"(?:\d{3}| \d\d|  \d)"
# Extra decimals either take the place of leading spaces, or make the line longer.
_ANGLE = rf"({_THREE_DIGITS}\.\d{{4,}}|[ \d]\d\.\d{{5,}}|\d\.\d{{6,}})"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] (?P<launch>[ -~]{{8}}) "
        rf"(?P<year>\d\d)(?P<day>{_THREE_DIGITS}\.\d{{8,}}) "
        r"(?:[-+ 0]|[-+ ]0)\.\d{8,} [-+ 0][\d ]{5}[-+ 0][\d ] "
        r"(?P<sign>[-+ 0]?)(?P<bstar>\d{5})(?P<exponent>[-+ 0]\d|-\d\d) (?P<type>[\d ])"
        r"(?: [\d ]{4}(?P<checksum>\d)(?!\S)|(?: [\d ]{,4})?$)",
        re.ASCII,
    ),
    "2": re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} ([\d ]{{6}}\d+) {_ANGLE} {_ANGLE} "
        r"([\d ]\d\.\d{8,}?|\d\.\d{9})(?:[\d ]{5}(?P<checksum>\d)(?!\S)|[\d ]{,5}$)",
        re.ASCII,
    ),
}
_TEMPLATES = {
    "1": "1 NNNNNC NNNNNAAA NNNNN.NNNNNNNN +.NNNNNNNN +NNNNN-N +NNNNN-N N NNNNN",
    "2": "2 NNNNN NNN.NNNN NNN.NNNN NNNNNNN NNN.NNNN NNN.NNNN NN.NNNNNNNNNNNNNN",
}
# A digit counts as itself and a minus sign as one.
_CHECKSUM_WORTH = bytes(
    int(char) if char in "0123456789" else char == "-" for char in map(chr, range(256))
)


def plain_lines(text: str) -> list[str]:
    """The lines of a text, without the typography that web pages and PDFs give to a TLE."""
    lines = map(str.strip, text.replace("\xa0", " ").split("\n"))
    return [line.replace("\u2212", "-") if line[:2] == "1 " else line for line in lines]


def parse_set(name: str, first: Line, second: Line, reading: Reading) -> Elements:
    """The elements in a TLE's lines."""
    one, two = _match(first, "1", reading), _match(second, "2", reading)
    where = f"{reading.path}, {first[0]}"
    number, other = from_alpha5(one["number"]), from_alpha5(two["number"])
    if number != other:
        raise InputError(
            f"{reading.path}, {second[0]}: this is line 2 of satellite {other}, but follows line 1 "
            f"of satellite {number}. Lines are missing or were sorted."
        )
    if one["type"].strip() not in SGP4_EPHEMERIS_TYPES:
        raise InputError(
            f"{where}: the ephemeris type is {one['type']}, but must be 0. These are not SGP4 "
            "elements: download the general perturbations (GP) set."
        )
    year, day = 1957 + (int(one["year"]) - 57) % 100, float(one["day"])
    if not 0 <= day < 367 + calendar.isleap(year):
        raise InputError(f"{where}: the epoch is day {day:g} of {year}, which has no such day.")
    inclination, node, eccentricity, perigee, anomaly, mean_motion = two.groups()[1:7]
    return check_ranges(
        Elements(
            where,
            one["launch"].strip(),
            number,
            clean_name(name.removeprefix("0 ")),
            datetime(year, 1, 1, tzinfo=UTC) + timedelta(day - 1),
            float(mean_motion),
            float("." + eccentricity.replace(" ", "0")),
            float(inclination),
            float(node),
            float(perigee),
            float(anomaly),
            float(f"{one['sign']}.{one['bstar']}e{one['exponent'].strip()}"),
        )
    )


def _match(placed: Line, kind: str, reading: Reading) -> re.Match[str]:
    place, line = placed
    match = _LAYOUTS[kind].match(line)
    if match is None:
        raise InputError(f"{reading.path}, {place}: {_layout_fault(line, kind)}")
    if match["checksum"] is None:
        reading.unchecked.append(place)
        return match
    checksum = sum(line[: match.end() - 1].encode().translate(_CHECKSUM_WORTH)) % 10
    if checksum != int(match["checksum"]):
        raise InputError(
            f"{reading.path}, {place}: the checksum is {match['checksum']}, but the line adds up "
            f"to {checksum}. Download the file again, or if the line was edited on purpose, "
            "correct or delete its last digit."
        )
    return match


def _layout_fault(line: str, kind: str) -> str:
    if not line.startswith(kind):
        found = shown(line) if line else "the end of the file"
        return f"line {kind} of a TLE must come here, not {found}. Restore or delete the set."
    if not line[:69].isascii() or "\t" in line[:69]:
        cause = "it has a tab or a character that is not ASCII"
    elif _LAYOUTS[kind].match(line[:69]):
        cause = "text follows the checksum. Joined files need a line break between them"
    elif len(line) < 69 and len(line.split()) >= 8 and "  " not in line:
        cause = f"it has {len(line)} characters, not 69, as its spacing collapsed or it was cut"
    elif len(line) < 68:
        cause = f"it has {len(line)} characters, not 69, so a part is missing"
    else:
        cause = "a field is not in its columns, or is not a number"
    printable = re.sub(r"[^ -~]", "?", line[:80])
    return (
        f"not line {kind} of a TLE: {cause}.\n  expected {_TEMPLATES[kind]}\n  found    {printable}"
    )
