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

DELIMITERS = "\t;,|"
MAX_ROWS_ABOVE_HEADER = 100
MAX_UNPACKED_BYTES = 20_000_000

# A float only where a workbook holds a number.
Cell = str | float
HeaderTest = Callable[[Sequence[Cell]], bool]

_SHEET_ERROR = re.compile(r"#(N/?[AVD]|[A-Z/0]+[!?])")
_NUMERIC = re.compile(r"\s*[-+]?[\d.,]+\s*°?\s*[NSEW]?\s*")


class Row(NamedTuple):
    """The cells of one row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: Sequence[Cell]

    def cell(self, column: int | None) -> Cell:
        """A cell, which is empty if the row or the table has no such column."""
        return "" if column is None or column >= len(self.cells) else self.cells[column]


class CellTable(NamedTuple):
    """A header, the row just above it, and the rows below it that are not empty.

    Attributes
    ----------
    source : the file, and the sheet if it has any, for messages
    delimiter : none for a sheet, whose cells cannot slip into other columns
    unit : what the file calls a row
    """

    source: str
    above: Sequence[Cell]
    header: Row
    rows: list[Row]
    delimiter: str = ""
    unit: str = "row"

    def place(self, row: Row) -> str:
        """The file and the row, for a message."""
        return f"{self.source}, {self.unit} {row.number}"

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a heading."""
        # A heading that is merged over two rows is stored in the upper one.
        stacked = [self.above] if len(self.above) == len(self.header.cells) else []
        rows = (self.header.cells, *stacked)
        return max(index + 1 for cells in rows for index, cell in enumerate(cells) if cell != "")


def is_workbook(content: bytes) -> bool:
    """Whether the content is a zip archive, as an xlsx file is."""
    return content.startswith(b"PK\x03\x04")


def find_text_table(
    text: str, path: str, is_header: HeaderTest, max_rows: int, first_line: int = 1
) -> CellTable | None:
    """The table under the first header, split by whichever delimiter makes it one."""
    for delimiter in DELIMITERS:
        rows = text_rows(text, path, delimiter, first_line)
        if table := _find_table(rows, path, is_header, max_rows):
            for row in table.rows:
                _check_quotes(row, path, delimiter)
            return table._replace(delimiter=delimiter)
    return None


def check_fields(table: CellTable, row: Row, width: int, n_spare: int = 0) -> None:
    """Refuse a row whose values may stand in the wrong columns. `n_spare` need no heading."""
    delimiter = table.delimiter
    if delimiter and (len(row.cells) < width or any(row.cells[width + n_spare :])):
        remedy = (
            f"Keep one {delimiter!r} for each empty field, and start a note with #."
            if len(row.cells) < width
            else f"Put quotes round a name or number that holds a {delimiter!r}."
        )
        raise InputError(
            f"{table.place(row)}: {shown(delimiter.join(map(str, row.cells)))} has "
            f"{len(row.cells)} field(s), but the header names {width}. {remedy}"
        )


def find_sheet_table(
    content: bytes, path: str, is_header: HeaderTest, max_rows: int
) -> CellTable | None:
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
    return found[0] if found else None


def _find_table(
    all_rows: Iterable[Row], source: str, is_header: HeaderTest, max_rows: int
) -> CellTable | None:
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
            return CellTable(source, above, header, body)
        above = header.cells
    return None


def _is_comment(row: Row) -> bool:
    """A row that starts with # and holds no number. One that does may be a site named #1."""
    first, *others = map(str, row.cells)
    if not first.startswith("#") or _SHEET_ERROR.fullmatch(first):
        return False
    return not any(re.match(r"[-+.NSEW ]*\d|#", cell) for cell in others)


def text_rows(text: str, path: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """Every row of delimited text, with its cells trimmed."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = first_line
    try:
        for cells in reader:
            yield Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(
            f"{path}, row {number}: not a row of a table ({error}). Look for a quote that is "
            "never closed."
        ) from None


def _check_quotes(row: Row, path: str, delimiter: str) -> None:
    for cell in map(str, row.cells):
        if "\n" in cell and any(
            sum(bool(_NUMERIC.fullmatch(part)) for part in line.split(delimiter)) >= 2
            for line in cell.split("\n")
        ):
            raise InputError(
                f"{path}, row {row.number}: a quote opens here and takes in the next row. Close "
                "or remove it."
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
