"""A sweep's progress bar: one output that is updated in a notebook, and else the command's."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from html import escape

from ..core.console import progress_bar

_EVERY_S = 0.25


def shown_progress(label: str, total: int | None) -> AbstractContextManager[Callable[[int], None]]:
    """Yields a function that takes the count so far."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return (_in_notebook if hasattr(shell, "kernel") else progress_bar)(label, total)


@contextmanager
def _in_notebook(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Plain HTML, which needs no widgets, and is still there when the notebook is opened again."""
    from IPython.display import display

    started_s = drawn_s = time.monotonic()
    latest = 0

    def bar() -> dict[str, str]:
        counted = f": {latest:,} of {total:,} runs" if total else ""
        text = f"{label}{counted}, {time.monotonic() - started_s:.0f} s"
        share = f' value="{latest}" max="{total}"' if total else ""
        return {"text/plain": text, "text/html": f"<progress{share}></progress> {escape(text)}"}

    def show(count: int) -> None:
        nonlocal latest, drawn_s
        latest = count
        if time.monotonic() > drawn_s + _EVERY_S:
            drawn_s = time.monotonic()
            output.update(bar(), raw=True)

    output = display(bar(), raw=True, display_id=True)
    try:
        yield show
    finally:
        output.update(bar() if total else {"text/plain": ""}, raw=True)
