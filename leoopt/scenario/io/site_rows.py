"""Which rows below a header are sites, and which are more headings or notes."""

import re
from collections.abc import Mapping

from leoopt.core.errors import InputError
from leoopt.scenario.io.cells import hemisphere_in
from leoopt.scenario.io.headings import HEMISPHERES, NAMES, degree_columns, is_unnamed, key, part_of
from leoopt.scenario.io.table import Row, Table, check_fields
from leoopt.scenario.io.text import shown
from leoopt.scenario.notes import listed, log

_UNIT = re.compile(r"(in|decimal|dec|degrees?|degs?|dd?|dms|grad|north|south|east|west|[nsew])*")
_NUMERIC = re.compile(r"(?!\d+[-/.]\d+[-/.]\d+$)[\WNSEW]*\d[\d\WNSEWº]*", re.IGNORECASE)
_SUMMARY = r"(grand |sub)?totals?|sum(me)?|average|mean"
_NOTE_START = re.compile(
    rf"[*†‡§¹²³]|[(\[]\w[)\]]|\w\) |[^\d:]+:( |$)|(notes?|sources?|{_SUMMARY})\b", re.IGNORECASE
)


def join_headers(table: Table) -> Table:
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


def without_notes(table: Table, by_role: Mapping[str, int]) -> Table:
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


def check_widths(table: Table, by_role: Mapping[str, int]) -> None:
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
