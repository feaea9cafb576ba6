"""The record as an Excel workbook: a summary, the runs, and what each column means."""

import io
import itertools
import math
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from leoopt.core.errors import InputError

from ...compare.bounds import GAPS
from ...compare.runs import ExperimentRuns
from ...compare.summary import MEANINGS, summary_of
from ...core.errors import write_errors
from ...record.reader import experiment_dirs
from ...record.schema import SCALAR_COLUMNS, SCHEMA
from .formats import Values, rows_of
from .views import open_views, run_query

# Excel's limits, for a sheet below its heading, and for a cell in UTF-16.
MOST_ROWS = 1_048_575
_MOST_CHARACTERS = 32_767
# XML cannot hold these characters, so the format writes them as _x001B_, and escapes that pattern.
_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(folder: Path, path: Path, on_progress: Callable[[int], None]) -> int:
    """Write an output or experiment folder. Returns the number of runs."""
    book, content = Workbook(write_only=True), io.BytesIO()
    try:
        # openpyxl keeps each sheet in a temporary file until it is saved.
        with write_errors(f"to the temporary folder {tempfile.gettempdir()} (TMPDIR)"):
            n_runs = _fill(book, folder, on_progress)
            book.save(content)
    finally:
        # A sheet that is left open would print a traceback when it is collected.
        for sheet in book.worksheets:
            with suppress(Exception):
                sheet.close()
    path.write_bytes(content.getbuffer())
    return n_runs


def _fill(book: Workbook, folder: Path, on_progress: Callable[[int], None]) -> int:
    names = (*SCALAR_COLUMNS, *GAPS, "demand_met")
    with open_views(folder) as connection:
        ((n_runs,),) = connection.sql("SELECT count(*) FROM runs").fetchall()
        if n_runs > MOST_ROWS:
            raise InputError(
                f"{folder} has {n_runs:,} runs, but a sheet holds {MOST_ROWS:,}. Export one "
                "experiment at a time, or to a .csv file."
            )
        summary = summary_of(list(map(ExperimentRuns, experiment_dirs(folder))))
        points = summary.groupby(["experiment", "point_key"], sort=False).ngroup()
        summary = summary.loc[summary.assign(point=points).sort_values(["point", "scheme"]).index]
        summary_names = list(summary.columns)
        lines = summary.astype(object).where(summary.notna(), None).itertuples(index=False)
        _write_sheet(book, "summary", summary_names, lines)
        answer = run_query(connection, 'SELECT "{}" FROM runs'.format('", "'.join(names)))
        assert answer is not None
        _write_sheet(book, "runs", names, rows_of(answer[1]), on_progress)
    meanings = itertools.chain(_meanings("summary", summary_names), _meanings("runs", names))
    _write_sheet(book, "columns", ("sheet", "column", "unit", "meaning"), meanings, width=30)
    return int(n_runs)


def _meanings(sheet: str, names: Sequence[str]) -> Iterator[Values]:
    for name in names:
        if name in GAPS:
            yield sheet, name, "", GAPS[name].meaning
        elif sheet == "summary" and name in MEANINGS:
            yield sheet, name, *MEANINGS[name]
        elif name == "demand_met":
            yield sheet, name, "", "whether every UE gets its demand"
        else:
            field = SCHEMA.field(name)
            unit, meaning = (field.metadata[key].decode() for key in (b"unit", b"meaning"))
            yield sheet, name, "UTC" if pa.types.is_timestamp(field.type) else unit, meaning


def _write_sheet(
    book: Workbook,
    title: str,
    names: Sequence[str],
    rows: Iterable[Values],
    on_progress: Callable[[int], None] = lambda _: None,
    width: int = 12,
) -> None:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for number, name in enumerate(names, 1):
        # A time that does not fit its column shows as ####.
        is_time = name in SCHEMA.names and pa.types.is_timestamp(SCHEMA.field(name).type)
        own = 20 if is_time else max(width, len(name) + 4)
        sheet.column_dimensions[get_column_letter(number)].width = own
    heading = [_cell(sheet, name) for name in names]
    for cell in heading:
        cell.font = Font(bold=True)
    sheet.append(heading)
    count = 0
    for count, row in enumerate(rows, 1):
        sheet.append([_cell(sheet, value) for value in row])
        on_progress(count)
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(names))}{count + 1}"


def _cell(sheet: Any, value: object) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime):
        return value.astimezone(UTC).replace(tzinfo=None)  # Excel has no time zones
    if not isinstance(value, str):
        return value
    text = _ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
    if len(units := text.encode("utf-16-le")) > 2 * _MOST_CHARACTERS:
        text = units[: 2 * _MOST_CHARACTERS - 2].decode("utf-16-le", "ignore") + "…"
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
    return cell
