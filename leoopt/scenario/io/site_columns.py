"""Which column of a table of sites holds what."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from leoopt.core.errors import InputError
from leoopt.scenario.io.table import Cell, Table

METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048}

# Headings are matched in lower case, with all but letters and digits taken out.
_OWNER = "(?:site|station|ue|user|terminal|city|ground|gps|geo|geodetic|decimal|wgs84)?"
_DEGREES = "in|deg|degs|degrees?|dd|dec|decimal|wgs84"
_HEIGHT = "(?:height|altitude|alt|elevation|elev|höhe)"
_SEA = "(?:a?m?sl|abovesealevel|wgs84)?"
_HEADINGS = {
    "latitude": re.compile(f"{_OWNER}(?:lat|latitude?|breite|breitengrad)(?:{_DEGREES}|n|north)*"),
    "longitude": re.compile(
        f"{_OWNER}(?:lon|long|lng|longitude?|länge|längengrad)(?:{_DEGREES}|e|east)*"
    ),
    "height": re.compile(
        f"{_OWNER}{_HEIGHT}{_SEA}(?:in)?(?:m|meters?|metres?|(?P<km>km)|(?P<ft>ft|feet))?{_SEA}"
    ),
    "demand": re.compile(f"{_OWNER}(?:rate|traffic)?demands?(?:in)?(?:(?:bits?|bp?)s(?:per)?hz)?"),
}
# The first that the table has names the sites.
_NAMES = (
    *("name", "sitename", "stationname", "uename", "cityname", "placename", "locationname"),
    *("site", "station", "ue", "city", "town", "place", "location", "label"),
    *("standort", "ort", "stadt", "siteid", "id"),
)


class Columns(NamedTuple):
    """The index of each column that is read, the unit of heights, and the headings left over."""

    by_role: dict[str, int]
    height_unit: str
    ignored: list[str]


def has_coordinates(cells: Sequence[Cell]) -> bool:
    """Whether a row is the header of a table of sites."""
    return {"latitude", "longitude"} <= set(map(_role, cells))


def find_columns(table: Table) -> Columns:
    """Read the header. A heading that could be misread raises `InputError`."""
    where = f"{table.source}, row {table.header.number}"
    headings = [str(cell) for cell in table.header.cells]
    # A heading that is merged over two rows is stored in the upper one.
    for column, cell in enumerate(table.above):
        headings += [""] * (column + 1 - len(headings))
        if not headings[column] and (_role(cell) or _key(cell) in _NAMES):
            headings[column] = str(cell)
    index: dict[str, int] = {}
    for column, heading in enumerate(headings):
        if (role := _role(heading)) and index.setdefault(role, column) != column:
            raise InputError(
                f"{where}: both {headings[index[role]]!r} and {heading!r} could be the {role}. "
                "Rename or remove one."
            )
    keys = list(map(_key, headings))
    if name := next((name for name in _NAMES if name in keys), None):
        index["name"] = keys.index(name)
    ignored = [text for column, text in enumerate(headings) if column not in index.values()]
    for heading in ignored:
        _refuse_near_miss(heading, index, where)
    height = _HEADINGS["height"].fullmatch(keys[index["height"]]) if "height" in index else None
    return Columns(index, (height and height.lastgroup) or "m", list(filter(None, ignored)))


def _refuse_near_miss(heading: str, index: dict[str, int], where: str) -> None:
    """Ignoring `Demand (Mbit/s)` would replace the user's demands with drawn ones."""
    key = _key(heading)
    if "demand" not in index and (
        "demand" in key or difflib.get_close_matches(key, ["demand"], cutoff=0.8)
    ):
        raise InputError(
            f"{where}: {heading!r} looks like the demand, which must be in bit/s/Hz under the "
            "heading 'demand'. Divide a bit rate by the bandwidth, or rename the column to leave "
            "it out."
        )
    if "height" not in index and re.match(
        f"{_HEIGHT}(?![a-z])(?!.*(deg|angle|mask|°))", heading.lower()
    ):
        raise InputError(
            f"{where}: {heading!r} looks like the height, but its unit is not clear. Name it "
            "height_m, height_km or height_ft, or something else to leave it out."
        )


def _key(cell: Cell) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(cell).replace("º", "")).lower())


def _role(cell: Cell) -> str | None:
    key = _key(cell)
    role = next((role for role, pattern in _HEADINGS.items() if pattern.fullmatch(key)), None)
    # "Elevation (°)" is an angle.
    return None if role == "height" and "°" in str(cell) else role
