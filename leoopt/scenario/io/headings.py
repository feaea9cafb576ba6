"""What the heading of a column of sites says that it holds."""

import re
import unicodedata
from collections.abc import Sequence

from leoopt.scenario.io.table import Cell

# The positive hemisphere, then the negative.
HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
HEIGHT = "(?:height|altitude|alt|elevation|elev|höhe)"
# The first that the table has names the sites.
NAMES = (
    *("name", "sitename", "stationname", "uename", "cityname", "placename", "locationname"),
    *("site", "station", "ue", "city", "town", "place", "location", "label"),
    *("standort", "ort", "stadt", "siteid", "id"),
)

# Headings are matched by their `key`.
_OWNER = "(?:site|station|ue|user|terminal|city|ground|gps|geo|geodetic|decimal|wgs84)?"
_DEGREES = "in|deg|degs|degrees?|dd|dec|decimal|wgs84"
_SEA = "(?:a?m?sl|abovesealevel|wgs84)?"
_AXES = {
    "latitude": "(?:lat|latitude?|breite|breitengrad)",
    "longitude": "(?:lon|long|lng|longitude?|länge|längengrad)",
}
_ROLES = {
    "latitude": re.compile(f"{_OWNER}{_AXES['latitude']}(?:{_DEGREES}|n|north)*"),
    "longitude": re.compile(f"{_OWNER}{_AXES['longitude']}(?:{_DEGREES}|e|east)*"),
    "height": re.compile(
        f"{_OWNER}{HEIGHT}{_SEA}(?:in)?"
        f"(?:(?P<m>m|meters?|metres?)|(?P<km>km)|(?P<ft>ft|feet))?{_SEA}"
    ),
    "demand": re.compile(
        f"{_OWNER}(?:rate|traffic)?demands?(?:in)?"
        "(?:(?:bits?|bp?)s(?:per)?hz|(?P<prefix>[kmg])(?:bits?(?:per)?s(?:ec)?|bp?s))?"
    ),
}
_SIGN = "(?:(?:is)?(?:pos|neg)(?:itive|ative)?)?"
_WORDY_COORDINATES = {
    axis: re.compile(
        f"{_OWNER}(?:{_DEGREES})?(?P<before>{sides})?{_AXES[axis]}(?:{_DEGREES}|d|dms|grad)*"
        f"{_SIGN}(?P<after>(?:{sides}|or){{,3}}){_SIGN}(?:{_DEGREES})*"
    )
    for axis, sides in (("latitude", "north|south|n|s"), ("longitude", "east|west|e|w"))
}
# A hyphen is a minus only where it touches a hemisphere inside brackets, as in (-W) and (E+/W-).
_SIGNS = re.compile(r"\+|pos|neg|[-\u2212](?:(?<!\w.)(?= ?[nsew][^(]*[)\]])|(?<=\w.)(?=[)\]/,]))")
_PARTS = {
    "minutes": "(?:in)?(?:dec|decimal|arc)?(?:m|mm|mins?|minutes?|minuten|minutos)",
    "seconds": "(?:in)?(?:dec|decimal|arc)?(?:s|ss|secs?|seconds?|sek|sekunden|segundos)",
    "hemisphere": "(?:hem|hemi|hemis|hemisph|hemisphere|quadrant|(?:dir|direction)?"
    "(?:n(?:orth)?(?:or)?s(?:outh)?|sn|e(?:ast)?(?:or)?w(?:est)?|we)|ind|indicator)+",
}
_AFTER_AN_AXIS = {"hemisphere": "|h|dir|direction|ref|sign|cardinal"}
# What spreadsheets, pandas, R and QGIS put in place of a missing heading.
_UNNAMED = re.compile(r"(?:unnamed|column|col|field|var|spalte|[xv](?=\d))?\d*")


def key(heading: Cell) -> str:
    """A heading in lower case, with all but letters and digits taken out."""
    text = re.sub(r"^['′]$|[(\[]['′][)\]]", "min", str(heading).replace("º", ""))  # noqa: RUF001
    text = re.sub(r"""^(["″]|'')$|[(\[](["″]|'')[)\]]""", "sec", text)
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).lower())


def role_of(heading: Cell) -> str | None:
    """The latitude, longitude, height or demand, if the heading can mean nothing else."""
    text = key(heading)
    role = next((role for role, pattern in _ROLES.items() if pattern.fullmatch(text)), None)
    # "Elevation (°)" is an angle.
    is_angle = role == "height" and "°" in str(heading)
    in_bytes = role == "demand" and re.search(r"[kKMG]B(/s|ps)", str(heading))
    return None if is_angle or in_bytes else role


def demand_unit(heading: str) -> str:
    """The unit that a demand's heading names, or else bit/s/Hz."""
    match = _ROLES["demand"].fullmatch(key(heading))
    prefix = match and match["prefix"]
    return {"k": "kbit/s", "m": "Mbit/s", "g": "Gbit/s"}[prefix] if prefix else "bit/s/Hz"


def height_unit(heading: str) -> str | None:
    """The unit that a height's heading names, if it names one."""
    match = _ROLES["height"].fullmatch(key(heading))
    return match.lastgroup if match else None


def degree_columns(headings: Sequence[Cell], axis: str) -> list[int]:
    """The columns that could hold a coordinate's degrees. The plainest headings come first in
    line: `Lat S` holds seconds beside `Lat D`, but degrees south on its own."""
    plain = [column for column, text in enumerate(headings) if role_of(text) == axis]
    wordy = [
        column
        for column, text in enumerate(headings)
        if _WORDY_COORDINATES[axis].fullmatch(key(text))
        and not re.search("(lat|latitude)s", str(text), re.IGNORECASE)
    ]
    return plain or [c for c in wordy if not part_of(str(headings[c]), axis)] or wordy


def side_of(heading: str, axis: str) -> str:
    """The hemisphere that a heading gives its values: W for `Longitude (W)`, +W where it says that
    west is positive, and nothing where they are signed in the usual way."""
    match = _WORDY_COORDINATES[axis].fullmatch(key(heading))
    said = (match["before"] or "") + match["after"] if match else ""
    sides = [word[0].upper() for word in re.findall("north|south|east|west|[nsew]", said)]
    negative = HEMISPHERES[axis][1]
    if sign := dict(zip(sides, _SIGNS.findall(heading.lower()), strict=False)).get(negative):
        return f"+{negative}" if sign in ("+", "pos") else ""
    return negative if set(sides) == {negative} else ""


def part_of(heading: str, axis: str | None = None) -> str | None:
    """The minutes, seconds or hemisphere, if the heading names that part: of the axis, as in
    `Lat Min`, or without an axis, on its own."""
    text = key(heading).rstrip("0123456789")
    for part, words in _PARTS.items():
        pattern = words
        if axis:
            words = f"(?:{words}{_AFTER_AN_AXIS.get(part, '')})"
            # min_lat is a bound, and S Lat a latitude.
            pattern = f"{_OWNER}{_AXES[axis]}{words}|(?!.lat|.lon|minl){words}(?:of)?{_AXES[axis]}"
        if re.fullmatch(pattern, text):
            return part
    return None


def is_unnamed(heading: str) -> bool:
    """Whether a heading is empty, or stands in for one that was."""
    return bool(_UNNAMED.fullmatch(key(heading)))
