"""`leoopt.sweep`, and its progress bar."""

import atexit
import dataclasses
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from html import escape
from pathlib import Path

from leoopt.core.errors import InputError
from leoopt.usercode.importer import is_importing

from ..compare.methods import methods_of
from ..compute.session import Session
from ..compute.version_check import fingerprint
from ..config.compose import compose_requests
from ..config.expansion import expand
from ..config.mlflow_uri import tracking_uri
from ..core.console import progress_bar
from ..sweep import run_sweep
from .arguments import Overrides
from .results import Results

FilePath = str | os.PathLike[str]


def sweep(
    config: Mapping[str, object] | Iterable[FilePath] = (),
    *,
    name: str | None = None,
    output: FilePath | None = None,
    config_dir: FilePath | None = None,
) -> Results:
    """Do what `leoopt sweep` does, and return this sweep's runs, new or stored before.

    Ray is kept for the next sweep, until this process ends. A run that fails becomes a `failed`
    row, and raises nothing. An interrupt is raised once the finished runs are stored.

    >>> small = {"scenario.n_satellites": 2, "scenario.n_ues": 3, "ce.n_samples": 100}
    >>> axes = {"scheme": ["proposed", "dd_g"], "system.ps_bits": [2, 3]}
    >>> leoopt.sweep(small | axes | {"deployments": 2}, name="demo")
    <Results of demo: 8 ok>

    Parameters
    ----------
    config : config keys, where a list is an axis and `scheme` also takes functions; or a list of
        overrides, as on the command line
    name, output : the runs are stored in the folder OUTPUT/NAME. `output` is `results` by default
    config_dir : a folder with your own experiment/NAME.yaml or scenario/NAME.yaml

    Raises
    ------
    InputError
        Before anything runs, if a key, a value, a scheme or a file breaks a rule.
    SweepError
        If the sweep cannot go on, as when Ray has died or every run fails in the same way.
    """
    if is_importing():
        raise InputError(
            "A scheme's file starts a sweep whenever it is imported. Put that call under "
            '`if __name__ == "__main__":`.'
        )
    fingerprint()  # of the code as it was imported
    overrides = Overrides()
    overrides.add(config)
    overrides.add({k: v for k, v in (("name", name), ("output", output)) if v is not None})
    requests = compose_requests(overrides.words, [Path(config_dir)] if config_dir else [])
    grids = [expand(dataclasses.replace(each, functions=overrides.functions)) for each in requests]
    for grid in grids:
        tracking_uri(grid.mlflow.tracking_uri, grid.output)
    with _session() as session:
        outcomes = [
            run_sweep(grid, session, earlier=grids[:index], progress=shown_progress)
            for index, grid in enumerate(grids)
        ]
    run_keys = [key for outcome in outcomes for key in outcome.run_keys]
    if n_failed := sum(outcome.n_failed for outcome in outcomes):
        logging.getLogger("leoopt").warning(
            f"{n_failed:,} of {len(run_keys):,} runs failed; the "
            "column `message` says why. The same sweep tries them again."
        )
    return Results(
        [grid.folder for grid in grids],
        run_keys,
        methods_of(grids[0].cases),
    )


@cache
def _kept(process_id: int) -> tuple[Session, threading.Lock]:
    """A forked process must neither use nor close its parent's."""
    session = Session()
    atexit.register(lambda: session.close() if os.getpid() == process_id else None)
    return session, threading.Lock()


@contextmanager
def _session() -> Iterator[Session]:
    """The kept one or, while another thread has that, a new one."""
    session, lock = _kept(os.getpid())
    if not lock.acquire(blocking=False):
        with Session() as session:
            yield session
        return
    try:
        yield session
    finally:
        lock.release()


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
