"""Two-line element sets, with or without a name line.

sgp4's own fast reader checks nothing, and turns a shifted column into another orbit.
"""

import calendar
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from sgp4.alpha5 import from_alpha5

from leoopt.core.errors import InputError
from leoopt.scenario.io.elements import (
    ERROR_PAGE_HINT,
    SGP4_EPHEMERIS_TYPES,
    Elements,
    check_ranges,
)
from leoopt.scenario.io.text import clean_name, shown

_STARTS_LIKE_ELEMENTS = re.compile(r"[12]\s+[A-Z]?\d+[A-Z]?\s.*\d\.\d", re.ASCII)
_NUMBER = r"(?P<number>[A-HJ-NP-Z\d]\d{4}| \d{4}| {2}\d{3}| {3}\d\d| {4}\d)"
_THREE_DIGITS = r"(?:\d{3}| \d\d|  \d)"
_ANGLE = rf"({_THREE_DIGITS}\.\d{{4}})"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] [ -~]{{8}} (?P<year>\d\d)(?P<day>{_THREE_DIGITS}\.\d{{8}}) "
        r"[-+ 0]\.\d{8} [-+ 0][\d ]{5}[-+ 0][\d ] "
        r"(?P<sign>[-+ 0])(?P<bstar>\d{5})(?P<exponent>[-+ 0]\d) (?P<type>[\d ]) [\d ]{4}\d(?!\S)",
        re.ASCII,
    ),
    "2": re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} ([\d ]{{6}}\d) {_ANGLE} {_ANGLE} "
        r"([\d ]\d\.\d{8})[\d ]{5}\d(?!\S)",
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

_Line = tuple[int, str]


def parse_tle(text: str, path: str) -> Iterator[Elements]:
    """Every element set of a file. Any line that is not part of one, or a comment, is refused."""
    numbered = enumerate(map(str.strip, text.replace("\xa0", " ").split("\n")), start=1)
    lines = ((number, line) for number, line in numbered if line and line[0] != "#")
    for first in lines:
        name = ""
        if not _STARTS_LIKE_ELEMENTS.match(first[1]):
            title, first = first, next(lines, (0, ""))
            if not _STARTS_LIKE_ELEMENTS.match(first[1]):
                raise InputError(
                    f"{path}, line {title[0]}: {shown(title[1])} is not followed by the two lines "
                    f"of a TLE. Start a comment with #. {ERROR_PAGE_HINT}"
                )
            name = clean_name(title[1].removeprefix("0 "))
        yield _elements(name, first, next(lines, (first[0] + 1, "")), path)


def _elements(name: str, first: _Line, second: _Line, path: str) -> Elements:
    one, two = _match(first, "1", path), _match(second, "2", path)
    where = f"{path}, line {first[0]}"
    number, other = from_alpha5(one["number"]), from_alpha5(two["number"])
    if number != other:
        raise InputError(
            f"{path}, line {second[0]}: this is line 2 of satellite {other}, but follows line 1 "
            f"of satellite {number}. Lines are missing or were sorted: download the file again."
        )
    if one["type"].strip() not in SGP4_EPHEMERIS_TYPES:
        raise InputError(
            f"{where}: the ephemeris type is {one['type']}, but must be 0. These are not SGP4 "
            "elements: download the general perturbations (GP) set."
        )
    year, day = 1957 + (int(one["year"]) - 57) % 100, float(one["day"])
    if not 0 <= day < 367 + calendar.isleap(year):
        raise InputError(f"{where}: the epoch is day {day:g} of {year}, which has no such day.")
    inclination, node, eccentricity, perigee, anomaly, mean_motion = two.groups()[1:]
    return check_ranges(
        Elements(
            where,
            number,
            name,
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


def _match(numbered: _Line, kind: str, path: str) -> re.Match[str]:
    number, line = numbered
    match = _LAYOUTS[kind].match(line)
    if match is None:
        raise InputError(f"{path}, line {number}: {_layout_fault(line, kind)}")
    checksum = sum(line[:68].encode().translate(_CHECKSUM_WORTH)) % 10
    if checksum != int(line[68]):
        raise InputError(
            f"{path}, line {number}: the checksum is {line[68]}, but the line adds up to "
            f"{checksum}. It was edited or damaged: download the file again."
        )
    return match


def _layout_fault(line: str, kind: str) -> str:
    if not line.startswith(kind):
        found = shown(line) if line else "the end of the file"
        return f"line {kind} of a TLE must come here, not {found}. Download the file again."
    printable = re.sub(r"[^ -~]", "?", line[:80])
    cause = "a field is not in its columns"
    if len(line) < 69:
        cause = f"it has {len(line)} characters, not 69, so its spacing collapsed or it was cut"
    return (
        f"not line {kind} of a TLE: {cause}. Save the file as it is, without copying it from a "
        f"web page.\n  expected {_TEMPLATES[kind]}\n  found    {printable}"
    )
