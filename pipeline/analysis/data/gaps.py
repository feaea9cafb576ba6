"""The gap columns of the view `runs`, computed by the code that gives them to MLflow.

They come from a function that DuckDB calls, so a query that does not use them pays nothing.
"""

import threading
from collections import defaultdict
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
from duckdb.func import PythonUDFType

from ...compare.bounds import BOUND_COLUMNS, BOUNDING_SCHEMES, GAPS, Bounds
from ...record.reader import Part, once

_GAPS = pa.struct(dict.fromkeys(GAPS, pa.float64()))


class _Gaps:
    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self._folders = [part.experiment_dir for part in parts]
        self._bounds: list[Bounds] | None = None
        self._lock = threading.Lock()

    def _bounds_by_file(self) -> list[Bounds]:
        """Each experiment has its own bounds."""
        with self._lock:
            if self._bounds is None:
                own: dict[Path, list[Part]] = defaultdict(list)
                for folder, part in zip(self._folders, self._parts, strict=True):
                    own[folder].append(part)
                found = {folder: _bounds_of(parts) for folder, parts in own.items()}
                self._bounds = [found[folder] for folder in self._folders]
            return self._bounds

    def of(self, rows: pa.ChunkedArray) -> pa.Array:
        bounds = self._bounds_by_file()
        return pa.array([bounds[row["file"]].beside(row) for row in rows.to_pylist()], _GAPS)


def _bounds_of(parts: list[Part]) -> Bounds:
    if any(part.repeats for part in parts):
        # Some may repeat another experiment's rows, which leaves them this one's too.
        parts = once([part._replace(repeats=frozenset()) for part in parts])
    table = pa.concat_tables(part.read(BOUND_COLUMNS) for part in parts)
    return Bounds(table.filter(pc.is_in(table["scheme"], pa.array(BOUNDING_SCHEMES))).to_pylist())


def gap_expressions(connection: duckdb.DuckDBPyConnection, parts: list[Part]) -> list[str]:
    """SQL for each gap column, over a `read_parquet` of these parts in this order."""
    result = duckdb.struct_type(dict.fromkeys(GAPS, duckdb.sqltype("DOUBLE")))
    connection.create_function(
        "leoopt_gaps", _Gaps(parts).of, None, result, type=PythonUDFType.ARROW
    )
    row = f"struct_pack(file := file_index, {', '.join(BOUND_COLUMNS)})"
    return [f'(leoopt_gaps({row}))."{name}" AS "{name}"' for name in GAPS]
