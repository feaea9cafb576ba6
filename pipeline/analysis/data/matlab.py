"""The record as MATLAB structs of column vectors, one struct for each view."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import io

from leoopt.core.errors import InputError

from ...record.schema import LIST_COLUMNS, METRICS, SCALAR_COLUMNS, SCHEMA, lists_beside
from .views import INDEX_COLUMNS, scalars_of

# MATLAB's limit for one variable of a version 5 file.
_MOST_BYTES = 2**31
# Each text of a cell array has a header, and is padded.
_BYTES_PER_TEXT = 64


def write_mat(runs: pa.Table, path: Path) -> None:
    """Write `runs`, its lists and `units`. `run_row` is an entry's row in `runs`, from 1."""
    met = scalars_of(runs)["demand_met"].to_numpy()
    structs: dict[str, dict[str, Any]] = {
        "runs": {name: _vector(runs[name]) for name in SCALAR_COLUMNS} | {"demand_met": met * 1.0},
        **{
            name: _slots(runs) if name == "slots" else _entries(name, runs) for name in LIST_COLUMNS
        },
    }
    links = structs["links"]
    for name, end in INDEX_COLUMNS.items():
        firsts = structs[name]["run_row"].searchsorted(links["run_row"])
        links[f"{end}_name"] = structs[name]["name"][firsts + links[end].astype(int)]
    for name, struct in structs.items():
        if sum(map(_stored_bytes, struct.values())) >= _MOST_BYTES:
            raise InputError(
                f"`{name}` would take over 2 GB, which a .mat file cannot hold. Export one "
                "experiment at a time, or choose rows with `leoopt query --format csv`."
            )
    nested = [field for name in LIST_COLUMNS for field in SCHEMA.field(name).type.value_type]
    units = {field.name: field.metadata[b"unit"].decode() for field in (*SCHEMA, *nested)}
    units |= {metric.entry: metric.unit for metric in METRICS.values() if metric.per}
    structs["units"] = {name: unit for name, unit in units.items() if unit}
    io.savemat(str(path), structs, long_field_names=True, oned_as="column", do_compression=True)


def _stored_bytes(vector: Any) -> int:
    if vector.dtype != object:
        return int(vector.nbytes)
    return _BYTES_PER_TEXT * len(vector) + sum(map(len, vector))


def _slots(runs: pa.Table) -> dict[str, Any]:
    """Like the view: a row for each link of each slot."""
    lists = runs["slots"].combine_chunks()
    rows, slots = pc.list_parent_indices(lists).to_numpy(), lists.flatten()
    links = _entries("links", pa.table({"links": slots.field("links")}))
    own = links.pop("run_row").astype(int) - 1
    numbers = np.arange(len(rows), dtype=float) - rows.searchsorted(rows)
    shares = _vector(slots.field("share"))
    return {"run_row": rows[own] + 1.0, "slot": numbers[own], "share": shares[own]} | links


def _entries(name: str, runs: pa.Table) -> dict[str, Any]:
    lists = runs[name].combine_chunks()
    rows = pc.list_parent_indices(lists).to_numpy()
    columns = {"run_row": rows + 1.0}
    if name in INDEX_COLUMNS:
        columns[INDEX_COLUMNS[name]] = np.arange(len(rows), dtype=float) - rows.searchsorted(rows)
    entries = lists.flatten()
    for field, values in zip(entries.type, entries.flatten(), strict=True):
        columns[field.name] = _vector(values)
    for entry, column in lists_beside(name).items():
        columns[entry] = np.full(len(rows), np.nan)
        filled = runs[column].is_valid().to_numpy(zero_copy_only=False)[rows]
        own = runs[column].combine_chunks()
        if METRICS[column].as_indices:
            firsts = rows.searchsorted(pc.list_parent_indices(own).to_numpy())
            columns[entry][filled] = 0
            columns[entry][firsts + own.flatten().to_numpy()] = 1
        else:
            columns[entry][filled] = _vector(own.flatten())
    return columns


def _vector(values: pa.Array | pa.ChunkedArray) -> Any:
    """Doubles with NaN for null, a matrix of 3-vectors, or a cell array of text."""
    if pa.types.is_list(values.type):
        return _vector(pc.list_flatten(values)).reshape(-1, 3)
    if pa.types.is_timestamp(values.type):
        values = pa.array([time and time.isoformat() for time in values.to_pylist()], pa.string())
    if pa.types.is_string(values.type):
        return values.fill_null("").to_numpy(zero_copy_only=False)
    return values.cast(pa.float64()).to_numpy(zero_copy_only=False)
