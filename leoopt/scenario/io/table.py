"""Finds the table in delimited text or a workbook. Cells stay as they were typed."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from leoopt.core.errors import InputError
from leoopt.scenario.io.text import shown

MAX_ROWS_ABOVE_HEADER = 100
MAX_UNPACKED_BYTES = 20_000_000

# A float only where a workbook holds a number.
Cell = str | float
HeaderTest = Callable[[Sequence[Cell]], bool]

_DELIMITERS = "\t;,|"
_SHEET_ERROR = re.compile(r"#(N/?[AVD]|[A-Z/0]+[!?])")
_NUMERIC = re.compile(r"\s*[-+]?[\d.,]+\s*°?\s*[NSEW]?\s*")


class Row(NamedTuple):
    """The cells of one row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: Sequence[Cell]


class Table(NamedTuple):
    """A header, the row just above it, and the rows below it that are not empty.

    Attributes
    ----------
    source : the file, and the sheet if it has any, for messages
    rows : each has a cell for every named column
    """

    source: str
    above: Sequence[Cell]
    header: Row
    rows: list[Row]


def is_workbook(content: bytes) -> bool:
    """Whether the content is a zip archive, as an xlsx file is."""
    return content.startswith(b"PK\x03\x04")


def find_text_table(text: str, path: str, is_header: HeaderTest, max_rows: int) -> Table | None:
    """The table under the first header, split by whichever delimiter makes it one."""
    for delimiter in _DELIMITERS:
        rows = _text_rows(text, path, delimiter)
        if table := _find_table(rows, path, is_header, max_rows):
            # A heading that is merged over two rows is stored in the upper one.
            stacked = len(table.above) == len(table.header.cells)
            pairs = zip(
                table.header.cells, table.above if stacked else table.header.cells, strict=True
            )
            width = max(index for index, pair in enumerate(pairs) if any(pair)) + 1
            for row in table.rows:
                _check_fields(row, path, width, delimiter)
            return table
    return None


def find_sheet_table(
    content: bytes, path: str, is_header: HeaderTest, max_rows: int
) -> Table | None:
    """The table of the one visible sheet that has a header."""
    import openpyxl

    tables = []
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to {unpacked / 1e6:.0f} MB, but the limit is "
                f"{MAX_UNPACKED_BYTES / 1e6:g} MB. Save the sheet that you need on its own."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            for sheet in values.worksheets:
                if sheet.sheet_state == "visible":
                    rows = _sheet_rows(sheet, formulas[sheet.title])
                    source = f"{path}, sheet {sheet.title!r}"
                    tables.append(_find_table(rows, source, is_header, max_rows))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path} is not a readable xlsx workbook ({shown(str(error))}). Save it again as xlsx "
            "or CSV."
        ) from None
    found = [table for table in tables if table]
    if len(found) > 1:
        sheets = " and ".join(table.source.removeprefix(f"{path}, ") for table in found)
        raise InputError(f"{path} has a table in {sheets}. Hide or delete all but one.")
    if not found:
        return None
    blanks = [""] * len(found[0].header.cells)
    return found[0]._replace(rows=[Row(n, [*cells, *blanks]) for n, cells in found[0].rows])


def _find_table(
    all_rows: Iterable[Row], source: str, is_header: HeaderTest, max_rows: int
) -> Table | None:
    rows = (row for row in all_rows if any(cell != "" for cell in row.cells))
    above: Sequence[Cell] = ()
    for header in itertools.islice(rows, MAX_ROWS_ABOVE_HEADER + 1):
        if is_header(header.cells):
            body = list(itertools.islice(itertools.filterfalse(_is_comment, rows), max_rows + 1))
            if len(body) > max_rows:
                raise InputError(
                    f"{source} has more than {max_rows:,} rows below its header, which is the "
                    "limit. Keep only those that you need."
                )
            return Table(source, above, header, body)
        above = header.cells
    return None


def _is_comment(row: Row) -> bool:
    """A row that starts with # and holds no number. One that does may be a site named #1."""
    first, *others = map(str, row.cells)
    if not first.startswith("#") or _SHEET_ERROR.fullmatch(first):
        return False
    return not any(re.match(r"[-+.NSEW ]*\d|#", cell) for cell in others)


def _text_rows(text: str, path: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number}: not a row of a table ({error}). Look for a quote that is "
            "never closed."
        ) from None


def _check_fields(row: Row, path: str, width: int, delimiter: str) -> None:
    """Refuse a row whose values may stand in the wrong columns, or that has swallowed others."""
    for cell in map(str, row.cells):
        if "\n" in cell and any(
            sum(bool(_NUMERIC.fullmatch(part)) for part in line.split(delimiter)) >= 2
            for line in cell.split("\n")
        ):
            raise InputError(
                f"{path}, row {row.number}: a quote opens here and takes in the next row. Close "
                "or remove it."
            )
    if len(row.cells) < width or any(row.cells[width:]):
        remedy = (
            f"Keep one {delimiter!r} for each empty field, and start a note with #."
            if len(row.cells) < width
            else f"Put quotes round a name or number that holds a {delimiter!r}."
        )
        raise InputError(
            f"{path}, row {row.number}: {shown(delimiter.join(map(str, row.cells)))} has "
            f"{len(row.cells)} field(s), but the header names {width}. {remedy}"
        )


def _sheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    # Some programs store a size that is too small, which would cut the sheet short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), start=1):
        yield Row(number, list(map(_sheet_cell, *pair)))


def _sheet_cell(computed: Any, typed: Any) -> Cell:
    value = computed.value
    if value is None:
        # A formula that no spreadsheet has computed yet must not pass for an empty cell.
        never_computed = typed.data_type == "f" and computed.data_type == "n"
        return f"{typed.value} (a formula with no saved value)" if never_computed else ""
    return float(value) if type(value) in (int, float) else str(value).strip()
