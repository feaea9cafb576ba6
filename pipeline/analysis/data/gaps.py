"""The gap columns of the view `runs`, computed by the code that gives them to MLflow.

They come from a function that DuckDB calls, so a query that does not use them pays nothing.
"""

import threading
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
from duckdb.func import FunctionNullHandling, PythonUDFType

from ...compare.bounds import BOUND_COLUMNS, GAPS, Bounds
from ...record.reader import Part


class _Gaps:
    """Each experiment has its own bounds."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self._bounds: dict[Path, Bounds] = {}
        self._lock = threading.Lock()

    def _bounds_of(self, folder: Path) -> Bounds:
        if folder not in self._bounds:
            parts = (part for part in self._parts if part.experiment_dir == folder)
            self._bounds[folder] = Bounds.of(parts)
        return self._bounds[folder]

    def of(self, name: str, rows: pa.ChunkedArray) -> pa.Array:
        runs, gaps = pa.Table.from_struct_array(rows), np.empty(len(rows))
        files = runs["file"].to_numpy()
        with self._lock:
            for file in np.unique(files):
                bounds = self._bounds_of(self._parts[file].experiment_dir)
                gaps[files == file] = bounds.beside(runs.filter(files == file), [name])[name]
        return pa.array(gaps, mask=np.isnan(gaps))


def gap_expressions(connection: duckdb.DuckDBPyConnection, parts: list[Part]) -> list[str]:
    """SQL for each gap column, over a `read_parquet` of these parts in this order."""
    gaps, row = _Gaps(parts), f"struct_pack(file := file_index, {', '.join(BOUND_COLUMNS)})"
    for name in GAPS:
        connection.create_function(
            f"leoopt_{name}",
            partial(gaps.of, name),
            None,
            duckdb.sqltype("DOUBLE"),
            type=PythonUDFType.ARROW,
            null_handling=FunctionNullHandling.SPECIAL,
        )
    return [f'leoopt_{name}({row}) AS "{name}"' for name in GAPS]
