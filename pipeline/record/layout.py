"""Lay out a new version of a Parquet file so that a reader of the old one is not disturbed.

DuckDB reads a file's footer, then opens the file again for the data. If the file is replaced in
between, the old offsets must still lead to the old rows. So the new version keeps those bytes where
they were, and puts its own rows before or behind them. Parquet allows bytes that no footer names.
"""

import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

# A footer stays good for at least this long after its file was replaced.
GRACE_S = 2.0
_MAGIC_BYTES = 4


def encode(table: pa.Table, path: Path) -> tuple[bytes, bool]:
    """The next content of `path`, and whether it is free of unused bytes."""
    body, footer = _serialise(table, _MAGIC_BYTES)
    if not path.exists():
        return body + footer, True
    old_body, old_footer = _split(old := path.read_bytes())
    start, end = _MAGIC_BYTES, len(old_body)
    # In a file that is itself new, the versions before it are still in their time of grace.
    if abs(time.time() - path.stat().st_mtime) >= GRACE_S:
        start, end = _rows_span(pq.read_metadata(pa.BufferReader(old)))
    if (body, footer) == (old_body[:end], old_footer):
        return body + footer, True
    if len(body) <= start:
        return body.ljust(start, b"\0") + old_body[start:end] + footer, False
    # Leave room in front, where the next version will go.
    offset = max(end, len(body) * 5 // 4)
    body, footer = _serialise(table, offset)
    return old_body[:end].ljust(offset, b"\0") + body[offset:] + footer, False


def _serialise(table: pa.Table, offset: int) -> tuple[bytes, bytes]:
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, table.schema, compression="zstd", write_page_checksum=True) as file:
        sink.write(bytes(offset - sink.tell()))
        file.write_table(table)
    return _split(sink.getvalue().to_pybytes())


def _split(content: bytes) -> tuple[bytes, bytes]:
    """A file ends with its footer, the footer's length, and four magic bytes."""
    footer_bytes = int.from_bytes(content[-8:-4], "little") + 8
    return content[:-footer_bytes], content[-footer_bytes:]


def _rows_span(metadata: pq.FileMetaData) -> tuple[int, int]:
    edges = []
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            start = chunk.dictionary_page_offset or chunk.data_page_offset
            edges += [start, start + chunk.total_compressed_size]
    return max(min(edges, default=0), _MAGIC_BYTES), max(edges, default=_MAGIC_BYTES)
