"""Which column of a table of sites holds what, and which of its rows are sites."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from leoopt.core.errors import InputError
from leoopt.scenario.io.cells import hemisphere_in
from leoopt.scenario.io.coordinates import Parts, column_label, find_parts
from leoopt.scenario.io.headings import (
    HEIGHT,
    HEMISPHERES,
    NAMES,
    degree_columns,
    is_unnamed,
    key,
    part_of,
    role_of,
)
from leoopt.scenario.io.table import Cell, CellTable, Row, check_fields
from leoopt.scenario.io.text import listed, log, shown

# Units that would change the meaning of the column before them.
_OTHER_UNITS = {"height": "ft|feet|foot|km", "demand": "[kmg]?(bit|bp|b)s"}


class Columns(NamedTuple):
    """Every heading, the index of each column that is read, and each coordinate's parts."""

    headings: list[str]
    by_role: dict[str, int]
    parts: dict[str, Parts]

    def ignored(self, table: CellTable) -> list[str]:
        """The columns that have a heading or a value, and are not read."""
        read = {*self.by_role.values(), *(c for own in self.parts.values() for c in own.values())}
        return [
            column_label(self.headings, column)
            for column, heading in enumerate(self.headings)
            if column not in read and (heading or any(row.cell(column) for row in table.rows))
        ]


def has_coordinates(cells: Sequence[Cell]) -> bool:
    """Whether a row is the header of a table of sites."""
    return all(degree_columns(cells, axis) for axis in HEMISPHERES)


def find_roles(table: CellTable) -> tuple[list[str], dict[str, int]]:
    """The headings, and the column of each role. One that could be misread raises `InputError`."""
    where = table.place(table.header) if table.unit == "row" else table.source
    width = max(map(len, (table.above, table.header.cells, *(row.cells for row in table.rows))))
    headings = [str(table.header.cell(column)) for column in range(width)]
    # A heading that is merged over two rows is stored in the upper one.
    is_title = sum(cell != "" for cell in table.above) == 1
    for column, cell in enumerate(table.above):
        side = "" if is_title else hemisphere_in(cell, "NSEW")
        if not headings[column] and (role_of(cell) or key(cell) in NAMES):
            headings[column] = str(cell)
        elif role_of(headings[column]) in HEMISPHERES and side in ("S", "W"):
            headings[column] += f" ({cell})"
    candidates = {axis: _decimal_first(headings, axis) for axis in HEMISPHERES} | {
        role: [column for column, text in enumerate(headings) if role_of(text) == role]
        for role in ("height", "demand")
    }
    for role, columns in candidates.items():
        if not columns and role in HEMISPHERES:
            raise InputError(f"{where}: the two rows of headings disagree about the {role}.")
        if len(columns) > 1:
            raise InputError(
                f"{where}: both {headings[columns[0]]!r} and {headings[columns[1]]!r} could be "
                f"the {role}. Rename or remove one."
            )
    by_role = {role: columns[0] for role, columns in candidates.items() if columns}
    keys = list(map(key, headings))
    if name := next((name for name in NAMES if name in keys), None):
        by_role["name"] = keys.index(name)
    for column, heading in enumerate(headings):
        if column not in by_role.values():
            _refuse_near_miss(heading, by_role, where)
    return headings, by_role


def find_columns(table: CellTable, headings: list[str], by_role: dict[str, int]) -> Columns:
    """Add what the columns beside those with a role say about them."""
    for role in _OTHER_UNITS.keys() & by_role.keys():
        column = by_role[role] + 1
        units = {key(row.cell(column)): row for row in reversed(table.rows)}
        others = [row for unit, row in units.items() if re.fullmatch(_OTHER_UNITS[role], unit)]
        only_units = len(others) == len(units.keys() - {"", "m", "bitshz", "bpshz"})
        if others and only_units and column not in by_role.values():
            raise InputError(
                f"{table.place(others[0])}: {column_label(headings, column)} gives the {role} the "
                f"unit {others[0].cell(column)!r}. Use one unit, name it in the heading of the "
                f"{role}, and delete this column."
            )
    return Columns(headings, by_role, find_parts(table, headings, by_role))


def _decimal_first(headings: list[str], axis: str) -> list[int]:
    """A table may give an angle twice: in one column, and in degrees and minutes."""
    columns, following = degree_columns(headings, axis), [*headings[1:], ""]
    whole = [c for c in columns if "minutes" in (part_of(following[c], a) for a in (axis, None))]
    return [column for column in columns if column not in whole] or columns


def _refuse_near_miss(heading: str, by_role: dict[str, int], where: str) -> None:
    """Ignoring `Demand (MB/s)` would replace the user's demands with drawn ones."""
    text = key(heading)
    if "demand" not in by_role and (
        "demand" in text or difflib.get_close_matches(text, ["demand"], cutoff=0.8)
    ):
        raise InputError(
            f"{where}: {heading!r} looks like the demand, but its unit is not clear. Name it "
            "'demand' for bit/s/Hz, 'demand (Mbit/s)', or something else to leave it out."
        )
    if "height" not in by_role and re.match(
        f"{HEIGHT}(?![a-z])(?!.*(deg|angle|mask|°))", heading.lower()
    ):
        raise InputError(
            f"{where}: {heading!r} looks like the height, but its unit is not clear. Name it "
            "height_m, height_km or height_ft, or something else to leave it out."
        )


_UNIT = re.compile(r"(in|decimal|dec|degrees?|degs?|dd?|dms|grad|north|south|east|west|[nsew])*")
_NUMERIC = re.compile(r"(?!\d+[-/.]\d+[-/.]\d+$)[\WNSEW]*\d[\d\WNSEWº]*", re.IGNORECASE)
_SUMMARY = r"(grand |sub)?totals?|sum(me)?|average|mean"
_NOTE_START = re.compile(
    rf"[*†‡§¹²³]|[(\[]\w[)\]]|\w\) |[^\d:]+:( |$)|(notes?|sources?|{_SUMMARY})\b", re.IGNORECASE
)


def join_headers(table: CellTable) -> CellTable:
    """Take a row of units, such as Deg, Min and Sec, into the header, and drop repeated headers."""
    header, rows = table.header, table.rows
    columns = [degree_columns(header.cells, axis)[0] for axis in HEMISPHERES]
    repeats = [header.cells]
    below = rows[0] if rows else header
    units = [str(below.cell(column)) for column in columns]
    names_parts = any(len(str(cell)) > 1 and part_of(str(cell)) for cell in below.cells)
    if (
        len(rows) > 1
        and (all(units) or names_parts)
        and all(_UNIT.fullmatch(key(u)) for u in units)
    ):
        repeats.append(below.cells)
        joined = []
        for column in range(max(len(header.cells), len(below.cells))):
            upper, lower = str(header.cell(column)), str(below.cell(column))
            # Some programs repeat a merged heading over each of its columns.
            stands_alone = is_unnamed(upper) or (
                part_of(lower) and upper == header.cell(column - 1)
            )
            if key(upper) in NAMES or not key(lower):
                lower = ""
            joined.append(lower if stands_alone else f"{upper} ({lower})" if lower else upper)
        header = Row(header.number, joined)
    return table._replace(header=header, rows=[row for row in rows if row.cells not in repeats])


def without_notes(table: CellTable, by_role: Mapping[str, int]) -> CellTable:
    """Skip the text below the last site, unless it starts like a site that lacks coordinates."""

    def is_site(row: Row) -> bool:
        count = sum(bool(_NUMERIC.fullmatch(str(row.cell(by_role[a])))) for a in HEMISPHERES)
        return count > bool(_NOTE_START.match(_text(row)))

    rows = table.rows
    end = max((index + 1 for index, row in enumerate(rows) if is_site(row)), default=len(rows))
    if end < len(rows):
        first, text = rows[end], _text(rows[end])
        set_apart = first.number > rows[end - 1].number + 1 or len(first.cells) == 1
        prose = len(text.split()) > 3 and not re.search(r"\d[.°]", text)
        if not (set_apart or prose or _NOTE_START.match(text)):
            return table
        notes = listed((f"{shown(_text(row))} (row {row.number})" for row in rows[end:]), 5)
        log.warning(f"{table.source}: skipped what has no coordinates below the table: {notes}.")
    if end > 1 and any(
        re.fullmatch(f"({_SUMMARY}):?", str(rows[end - 1].cell(column)), re.IGNORECASE)
        for column in (0, by_role.get("name"))
    ):
        raise InputError(
            f"{table.place(rows[end - 1])}: this looks like a row of totals, not a "
            "site. Delete or rename it."
        )
    return table._replace(rows=rows[:end])


def check_widths(table: CellTable, by_role: Mapping[str, int]) -> None:
    """A header may stop at its second coordinate, which can have as many parts as the first."""
    first, second = sorted(by_role[axis] for axis in HEMISPHERES)
    width = table.width
    n_parts = second - first - 1 if second == width - 1 else 0
    for row in table.rows:
        letters = [hemisphere_in(cell, "NSEW") for cell in row.cells[width:] if cell]
        n_spare = len(letters) if all(letters) else 0
        check_fields(table, row, width, max(n_parts, n_spare))


def _text(row: Row) -> str:
    return ", ".join(str(cell) for cell in row.cells if cell != "")
