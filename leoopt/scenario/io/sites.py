"""Sites on WGS-84, from a CSV, TSV or xlsx table."""

import logging
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from skyfield.toposlib import wgs84

from leoopt.core.arrays import Floats, Ints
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

# Sites this close get the same quantised beam from some satellites, or from practically all.
NEARBY_M, SAME_SPOT_M = 1000.0, 1.0

_RANGES = {
    "latitude": (-90.0, 90.0, "degrees. Are the columns swapped?"),
    "longitude": (-180.0, 360.0, "degrees"),
    "height": (-500.0, 20_000.0, "m"),
    "demand": (MIN_DEMAND, MAX_DEMAND, "bit/s/Hz. Divide a bit rate by the bandwidth"),
}
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|average:?|mean:?", re.IGNORECASE)

_log = logging.getLogger("leoopt")


@dataclass(frozen=True, eq=False)
class Sites:
    """The K sites of a table, in its order.

    Attributes
    ----------
    rows : each site's row in the file
    positions_m : (K, 3), Earth-fixed
    demands : (K,), in bit/s/Hz; NaN where the table gives none
    """

    source: str
    names: tuple[str, ...]
    rows: tuple[int, ...]
    positions_m: Floats
    demands: Floats
    _warned: set[str] = field(default_factory=set)

    @cached_property
    def spots(self) -> tuple[Ints, Ints]:
        """Two (K,) labellings, in which sites share a label if nearby, and if at the same spot."""
        distances_m = cdist(self.positions_m, self.positions_m)
        nearby, same = (connected_components(distances_m < m)[1] for m in (NEARBY_M, SAME_SPOT_M))
        return nearby, same

    def describe(self, indices: Iterable[int]) -> str:
        """Some sites' names and rows, for a message."""
        return ", ".join(f"{self.names[site]} (row {self.rows[site]})" for site in indices)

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

    def warn_once(self, message: str) -> None:
        """Warn, unless another point of the sweep has had the same warning about this table."""
        if message not in self._warned:
            self._warned.add(message)
            _log.warning(message)


@lru_cache(maxsize=16)
def parse_sites(content: bytes, path: str, code_page: str | None = None) -> Sites:
    """The sites in a file's content. Cached, so that a sweep parses it, and warns, only once."""
    table = _find_table(content, path, code_page)
    if not table.rows:
        raise InputError(
            f"{table.source} has no sites below its header, row {table.header.number}."
        )
    reader = _Reader(table)
    latitudes_deg, longitudes_deg, heights_m, demands = np.array(
        [[reader.value(row, role) for role in _RANGES] for row in table.rows]
    ).T
    places = wgs84.latlon(latitudes_deg, longitudes_deg, np.nan_to_num(heights_m))
    names = tuple(reader.name(row) or f"ue{index}" for index, row in enumerate(table.rows))
    rows = tuple(row.number for row in table.rows)
    sites = Sites(table.source, names, rows, places.itrs_xyz.m.T, demands)

    for role, values, instead in (("height", heights_m, "0 m"), ("demand", demands, "drawn")):
        if role in reader.columns.by_role and np.isnan(values).any():
            blank = sites.describe(np.flatnonzero(np.isnan(values))[:10])
            _log.warning(
                f"{table.source}: the {role} is {instead} where it is empty, as for {blank}."
            )
    if marked := [site for site, row in enumerate(table.rows) if str(row.cells[0])[:1] == "#"]:
        _log.warning(
            f"{table.source}: a row with coordinates is a site even if it starts with #, as for "
            f"{sites.describe(marked[:10])}. Delete it to leave it out."
        )
    if reader.columns.ignored:
        ignored = ", ".join(map(shown, reader.columns.ignored[:10]))
        _log.info(f"{table.source}: read {', '.join(reader.columns.by_role)}; ignored {ignored}.")
    return sites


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
