"""Arrow rows as CSV, as JSON and as a table for the terminal."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from typing import Any, TextIO

import pyarrow as pa

from ...core.text import printable

Values = tuple[Any, ...]

_FORMULA_STARTS = ("=", "+", "-", "@")


def rows_of(batches: Iterable[pa.RecordBatch | pa.Table]) -> Iterator[Values]:
    """Each row's values. Unlike a mapping, this keeps two columns of one name apart."""
    for batch in batches:
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def write_csv(names: Sequence[str], rows: Iterable[Values], file: TextIO) -> None:
    """Numbers in full, null as an empty cell, lists as JSON, and no text that is a formula."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_csv_cell, names))
    writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: object) -> str:
    is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else _text(value)


def write_json(names: Sequence[str], rows: Iterable[Values], file: TextIO) -> None:
    """One array of objects, an object a line. A repeated name gets `_1`, `_2` and so on."""
    keys: list[str] = []
    for name in names:
        key, count = name, 0
        while key in keys or (count and key in names):
            count += 1
            key = f"{name}_{count}"
        keys.append(key)
    file.write("[")
    for index, row in enumerate(rows):
        file.write(",\n" if index else "\n")
        file.write(json.dumps(_plain(dict(zip(keys, row, strict=True)))))
    file.write("\n]\n")


def table_cell(value: object) -> str:
    """A value on one line, with six digits of a real number."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return "NULL" if value is None else printable(_text(value))


def _text(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float | Decimal):
        return str(value)
    plain = _plain(value)
    return plain if isinstance(plain, str) else json.dumps(plain, ensure_ascii=False)


def _plain(value: object) -> object:
    """A value in JSON's own types, which have no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, pa.MonthDayNano):
        days = 30 * value.months + value.days
        return 86_400 * days + value.nanoseconds / 1e9
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, date | time):
        return value.isoformat()
    return value if value is None or isinstance(value, int | str) else str(value)
