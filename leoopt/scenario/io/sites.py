"""Sites on WGS-84, from a CSV, TSV or xlsx table."""

import math
import re
from typing import NamedTuple

from leoopt.core.errors import InputError
from leoopt.scenario.base import MAX_DEMAND, MAX_UES, MIN_DEMAND
from leoopt.scenario.io.cells import CellError, decimal_mark, parse_angle_deg, parse_number
from leoopt.scenario.io.site_columns import METRES_IN, find_columns, has_coordinates
from leoopt.scenario.io.table import (
    Cell,
    Row,
    Table,
    find_sheet_table,
    find_text_table,
    is_workbook,
)
from leoopt.scenario.io.text import clean_name, decode, decode_any_code_page, shown
from leoopt.scenario.notes import log

_RANGES = {
    "latitude": (-90.0, 90.0, "degrees. Are the columns swapped?"),
    "longitude": (-180.0, 360.0, "degrees"),
    "height": (-500.0, 20_000.0, "m"),
    "demand": (MIN_DEMAND, MAX_DEMAND, "bit/s/Hz. Divide a bit rate by the bandwidth"),
}
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|average:?|mean:?", re.IGNORECASE)


class Site(NamedTuple):
    """One site, and its place in the file. The height and the demand are NaN where not given."""

    name: str
    where: str
    latitude_deg: float
    longitude_deg: float
    height_m: float
    demand: float

    def __str__(self) -> str:
        return f"{self.name} ({self.where})"


def read_sites(content: bytes, path: str, code_page: str | None) -> tuple[str, list[Site]]:
    """The file or sheet that holds the sites, and the sites."""
    table = _find_table(content, path, code_page)
    if not table.rows:
        raise InputError(
            f"{table.source} has no sites below its header, row {table.header.number}."
        )
    reader = _Reader(table)
    sites = [
        Site(
            reader.name(row) or f"ue{index}",
            f"row {row.number}",
            *(reader.value(row, role) for role in _RANGES),
        )
        for index, row in enumerate(table.rows)
    ]
    for role, field, instead in (("height", -2, "0 m"), ("demand", -1, "drawn")):
        blank = ", ".join([str(site) for site in sites if math.isnan(site[2:][field])][:10])
        if blank and role in reader.columns.by_role:
            log.warning(
                f"{table.source}: the {role} is {instead} where it is empty, as for {blank}."
            )
    pairs = zip(sites, table.rows, strict=True)
    if marked := [str(site) for site, row in pairs if str(row.cells[0])[:1] == "#"]:
        log.warning(
            f"{table.source}: a row with coordinates is a site even if it starts with #, as for "
            f"{', '.join(marked[:10])}. Delete it to leave it out."
        )
    if reader.columns.ignored:
        ignored = ", ".join(map(shown, reader.columns.ignored[:10]))
        log.info(f"{table.source}: read {', '.join(reader.columns.by_role)}; ignored {ignored}.")
    return table.source, sites


def _find_table(content: bytes, path: str, code_page: str | None) -> Table:
    if is_workbook(content):
        table, found = find_sheet_table(content, path, has_coordinates, MAX_UES), ""
    else:
        remedy = "save it as UTF-8 or set scenario.sites_encoding (such as cp1250 or gbk)"
        text = (
            decode(content, path, code_page)
            if code_page
            else decode_any_code_page(content, path, remedy)
        )
        table = find_text_table(text, path, has_coordinates, MAX_UES)
        first_row = text.strip().partition("\n")[0]
        found = f" Its first row is {shown(first_row)}." if first_row else " It is empty."
    if table is None:
        raise InputError(
            f"{path} has no header row that names a latitude and a longitude in degrees, as "
            f"name,lat,lon does.{found}"
        )
    return table


class _Reader:
    """Reads cells, and says where one is wrong."""

    def __init__(self, table: Table) -> None:
        self.source, self.columns = table.source, find_columns(table)
        self.mark = decimal_mark(
            self._cell(row, role) for row in table.rows for role in ("latitude", "longitude")
        )
        last = table.rows[-1]
        if len(table.rows) > 1 and any(
            _SUMMARY.fullmatch(str(cell)) for cell in (last.cells[0], self._cell(last, "name"))
        ):
            raise InputError(
                f"{self.source}, row {last.number}: this looks like a row of totals, not a site. "
                "Delete or rename it."
            )

    def name(self, row: Row) -> str:
        cell = self._cell(row, "name")
        return clean_name(cell if isinstance(cell, str) else f"{cell:.15g}")

    def value(self, row: Row, role: str) -> float:
        cell = self._cell(row, role)
        if cell == "" and role in ("height", "demand"):
            return math.nan
        low, high, unit = _RANGES[role]
        try:
            value = self._parse(cell, role)
            if not low <= value <= high:
                raise CellError(f"but must be from {low:,g} to {high:,g} {unit}")
        except CellError as error:
            stop = "" if str(error).endswith("?") else "."
            raise InputError(
                f"{self.source}, row {row.number}: the {role} is "
                f"{'empty' if cell == '' else shown(cell)}, {error}{stop}"
            ) from None
        return value

    def _parse(self, cell: Cell, role: str) -> float:
        if role == "height":
            unit = self.columns.height_unit
            return parse_number(cell, self.mark, unit) * METRES_IN[unit]
        if role == "demand":
            # No demand reaches a thousand, so 2.125 has decimals unless the file says otherwise.
            mark = self.mark or ("," if "," in str(cell) else ".")
            return parse_number(cell, mark, "bit/s/hz")
        return parse_angle_deg(cell, "NS" if role == "latitude" else "EW")

    def _cell(self, row: Row, role: str) -> Cell:
        column = self.columns.by_role.get(role, len(row.cells))
        return row.cells[column] if column < len(row.cells) else ""
