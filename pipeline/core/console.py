"""What the user sees. Markup is off, so that names and paths stay as they are."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.table import Table

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_LINE_EVERY_S = 30.0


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
        table.add_column(header, justify="left" if index < n_text_columns else "right")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, emoji=False, width=10_000).print(table)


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
