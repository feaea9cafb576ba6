"""Sites on WGS-84, from a table in text or xlsx, or from the points of a map."""

import math
import re
from typing import NamedTuple

from leoopt.core.errors import InputError
from leoopt.scenario.base import MAX_DEMAND, MAX_UES, MIN_DEMAND
from leoopt.scenario.io.cells import CellError, decimal_mark, parse_number
from leoopt.scenario.io.coordinates import Coordinate, column_label
from leoopt.scenario.io.headings import (
    HEMISPHERES,
    degree_columns,
    demand_unit,
    height_unit,
    side_of,
)
from leoopt.scenario.io.maps import find_map_table, unpack_kmz
from leoopt.scenario.io.site_columns import (
    Columns,
    check_widths,
    find_columns,
    find_roles,
    has_coordinates,
    join_headers,
    without_notes,
)
from leoopt.scenario.io.table import CellTable, Row, find_sheet_table, find_text_table, is_workbook
from leoopt.scenario.io.text import clean_name, decode, decode_any_code_page, listed, log, shown

_METRES_IN = {"m": 1.0, "km": 1000.0, "ft": 0.3048}
_RANGES = {
    "latitude": (-90.0, 90.0, "degrees. Are the columns swapped?"),
    "longitude": (-180.0, 360.0, "degrees"),
    "height": (-500.0, 20_000.0, "m. For feet, name the column height_ft"),
    "demand": (MIN_DEMAND, MAX_DEMAND, "bit/s/Hz. For a bit rate, name its unit in the heading"),
}
BITS_PER_S_IN = {"kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}


class Site(NamedTuple):
    """One site, and its place in the file. The height and the demand are NaN where not given."""

    name: str
    where: str
    latitude_deg: float
    longitude_deg: float
    height_m: float
    demand: float
    demand_unit: str

    def __str__(self) -> str:
        return f"{self.name} ({self.where})"


def read_sites(content: bytes, path: str, code_page: str | None) -> tuple[str, list[Site], bool]:
    """The file or sheet that holds the sites, the sites, and whether release 0.1 misread any."""
    table, columns = _arrange(_find_table(content, path, code_page))
    reader = _SiteReader(table, columns)
    sites = [reader.site(row, f"ue{index}") for index, row in enumerate(table.rows)]
    _report(table, columns, sites)
    return table.source, sites, any(each.corrected for each in reader.coordinates.values())


def _find_table(content: bytes, path: str, code_page: str | None) -> CellTable:
    content = unpack_kmz(content, path)
    if is_workbook(content):
        table, text = find_sheet_table(content, path, has_coordinates, MAX_UES), None
    else:
        remedy = "save it as UTF-8 or set scenario.sites_encoding (such as cp1250 or gbk)"
        text = (
            decode(content, path, code_page)
            if code_page
            else decode_any_code_page(content, path, remedy)
        )
        table = find_map_table(text, path) or find_text_table(text, path, has_coordinates, MAX_UES)
    if table is None:
        raise InputError(
            f"{path} has no header row that names a latitude and a longitude in degrees, as "
            f"name,lat,lon does.{'' if text is None else _instead_of_a_header(text)}"
        )
    return table


def _instead_of_a_header(text: str) -> str:
    first_row = text.strip().partition("\n")[0]
    unknown = [
        shown(cell.strip())
        for cell in re.split(r"[\n\t,;|]", text[:2000])
        if re.match(r"\W*(lat|lon|long|latitude|longitude)(\b|_)", cell, re.IGNORECASE)
        and not any(degree_columns([cell], axis) for axis in HEMISPHERES)
    ]
    found = f" Its first row is {shown(first_row)}." if first_row else " It is empty."
    return f"{found} Not understood: {listed(unknown)}." if unknown else found


def _arrange(table: CellTable) -> tuple[CellTable, Columns]:
    """The rows that are sites, and the meaning of their columns."""
    if table.unit != "row":
        headings, by_role = find_roles(table)
        return table, Columns(headings, by_role, {a: {"degrees": by_role[a]} for a in HEMISPHERES})
    table = join_headers(table)
    if not table.rows:
        raise InputError(f"{table.place(table.header)}: there are no sites below its header.")
    headings, by_role = find_roles(table)
    table = without_notes(table, by_role)
    check_widths(table, by_role)
    return table, find_columns(table, headings, by_role)


def _height_unit(table: CellTable, columns: Columns) -> str | None:
    """The unit that the heading names, or else that all the cells do."""
    if (column := columns.by_role.get("height")) is None:
        return None
    cells = (str(cell).lower() for row in table.rows if (cell := row.cell(column)) != "")
    own = {found and found[0] for found in map(re.compile("k?m$|ft$").search, cells)}
    return height_unit(columns.headings[column]) or (own.pop() if len(own) == 1 else None)


def _report(table: CellTable, columns: Columns, sites: list[Site]) -> None:
    heights_m = [site.height_m for site in sites if abs(site.height_m) > 0]
    if heights_m and not _height_unit(table, columns):
        log.warning(
            f"{table.source}: {columns.headings[columns.by_role['height']]!r} names no unit, so it "
            f"is read as metres, up to {max(heights_m):,g} m. To settle it, name the column "
            "height_m, height_ft or height_km."
        )
    for role, instead, blank in (
        ("height", "0 m", [site for site in sites if math.isnan(site.height_m)]),
        ("demand", "drawn", [site for site in sites if math.isnan(site.demand)]),
    ):
        if blank and role in columns.by_role:
            log.warning(
                f"{table.source}: the {role} is {instead} where it is empty, as for "
                f"{listed(blank)}."
            )
    pairs = zip(sites, table.rows, strict=True)
    if marked := [site for site, row in pairs if str(row.cells[0])[:1] == "#"]:
        log.warning(
            f"{table.source}: a row with coordinates is a site even if it starts with #, as for "
            f"{listed(marked)}. Delete it to leave it out."
        )
    title = " ".join(map(str, table.above))
    if re.search(r"(?i)\blon\w*\b.{,30}\b(west|w)\b|\bwest lon", title) and all(
        site.longitude_deg > 0 for site in sites
    ):
        log.warning(
            f"{table.source}: longitudes are read as east, though the title is {shown(title)}. If "
            "they are west, give their column the heading 'Longitude (W)'."
        )
    parts = [
        f"{axis} {part} ({column_label(columns.headings, column)})"
        for axis, own in columns.parts.items()
        for part, column in list(own.items())[1:]
    ]
    if (ignored := columns.ignored(table)) or parts:
        read = ", ".join([*columns.by_role, *parts])
        log.info(f"{table.source}: read {read}; ignored {listed(ignored, 50) or 'nothing'}.")


class _SiteReader:
    """Reads cells, and says where one is wrong."""

    def __init__(self, table: CellTable, columns: Columns) -> None:
        self.table, self.by_role = table, columns.by_role
        headings = {role: columns.headings[column] for role, column in self.by_role.items()}
        self.height_unit = _height_unit(table, columns) or "m"
        self.demand_unit = unit = demand_unit(headings.get("demand", ""))
        # A bit rate's range depends on the bandwidth, so it is checked when that is known.
        self.ranges = _RANGES | ({"demand": (0.0, 1e12, unit)} if unit in BITS_PER_S_IN else {})
        self.coordinates = {
            axis: Coordinate(
                letters, columns.parts[axis], side_of(headings[axis], axis), table.rows
            )
            for axis, letters in HEMISPHERES.items()
        }
        self.mark = decimal_mark(
            row.cell(self.by_role[axis]) for row in table.rows for axis in HEMISPHERES
        )

    def site(self, row: Row, default_name: str) -> Site:
        cell = row.cell(self.by_role.get("name"))
        name = clean_name(cell if isinstance(cell, str) else f"{cell:.15g}") or default_name
        where = f"{self.table.unit} {row.number}"
        latitude, longitude, height, demand = (self._value(row, role) for role in _RANGES)
        return Site(name, where, latitude, longitude, height, demand, self.demand_unit)

    def _value(self, row: Row, role: str) -> float:
        cell = row.cell(self.by_role.get(role))
        if cell == "" and role not in self.coordinates:
            return math.nan
        low, high, unit = self.ranges[role]
        try:
            value = self._parse(row, role)
            if not low <= value <= high:
                raise CellError(f"but must be from {low:,g} to {high:,g} {unit}")
        except CellError as error:
            ending = ". If the row is a note, start it with #." if cell == "" else "."
            raise InputError(
                f"{self.table.place(row)}: the {role} is {'empty' if cell == '' else shown(cell)}, "
                f"{error}{'' if str(error).endswith('?') else ending}"
            ) from None
        return value

    def _parse(self, row: Row, role: str) -> float:
        cell = row.cell(self.by_role[role])
        if role == "height":
            return parse_number(cell, self.mark, self.height_unit) * _METRES_IN[self.height_unit]
        if role == "demand" and self.demand_unit in BITS_PER_S_IN:
            return parse_number(cell, self.mark, self.demand_unit.lower())
        if role == "demand":
            # No demand reaches a thousand, so 2.125 has decimals unless the file says otherwise.
            mark = self.mark or ("," if "," in str(cell) else ".")
            return parse_number(cell, mark, "bit/s/hz")
        return self.coordinates[role].read_deg(row)
