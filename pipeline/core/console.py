"""What the user sees. Markup is off, so that names and paths stay as they are."""

import codecs
import io
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO, cast

from rich import box, progress
from rich.console import Console
from rich.table import Table

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_LINE_EVERY_S = 30.0
_ESCAPE = "leoopt.escape"


def _escape(error: UnicodeError) -> tuple[str | bytes, int]:
    """A path that Python could not decode gets its bytes back. Other text is written as \\xf6."""
    unencodable = cast(UnicodeEncodeError, error)
    try:
        return codecs.lookup_error("surrogateescape")(unencodable)
    except UnicodeError:
        return codecs.backslashreplace_errors(unencodable)


codecs.register_error(_ESCAPE, _escape)


def escape_unencodable() -> None:
    """Have both standard streams escape what their encoding lacks, where they would raise."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ESCAPE)


def restart_for_arguments() -> None:
    """Start again in UTF-8 mode if an ASCII locale left arguments undecoded.

    Parquet, SQL and Ray all refuse such text, and Python cannot change its mode once it runs.
    """
    fixed = sys.getfilesystemencoding() != "ascii" or os.environ.get("PYTHONUTF8") == "1"
    if not fixed and not "".join(sys.argv).isascii():
        mode = {"PYTHONUTF8": "1", "PYTHONIOENCODING": out.encoding}
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | mode)


def data_stream() -> TextIO:
    """Standard output for a program to read: in UTF-8 whatever the locale, so nothing is lost."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=_ESCAPE)
    return sys.stdout


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        err.print(f"{prefix}{record.getMessage()}", style="yellow" if prefix else None)


def show_log() -> None:
    """Show the messages of the `leoopt` logger on standard error."""
    logger = logging.getLogger("leoopt")
    logger.handlers, logger.propagate = [_Handler()], False
    logger.setLevel(logging.INFO)


def print_table(headers: list[str], rows: list[list[str]], n_text_columns: int) -> None:
    """Print text columns, then number columns. A narrow terminal never cuts a number short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(_as_written(header), justify="left" if index < n_text_columns else "right")
    for row in rows:
        table.add_row(*map(_as_written, row))
    Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)


def _as_written(text: str) -> str:
    """Escaped before a table is laid out, so that its columns stay in line."""
    return text.encode(out.encoding, _ESCAPE).decode(out.encoding, "surrogateescape")


@contextmanager
def progress_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the count so far. A log file gets a line now and then."""
    if not err.is_terminal:
        started_s = last_s = time.monotonic()

        def print_line(count: int) -> None:
            nonlocal last_s
            if (now_s := time.monotonic()) > last_s + _LINE_EVERY_S:
                last_s, of_total = now_s, f" of {total:,}" if total else ""
                err.print(f"{label}: {count:,}{of_total} after {now_s - started_s:.0f} s")

        yield print_line
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=err, transient=total is None, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count: bar.update(task, completed=count)
