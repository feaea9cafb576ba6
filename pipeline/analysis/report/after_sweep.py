"""The report that ends a sweep. The plotting libraries load only if it has to be drawn."""

import importlib
import logging
from contextlib import suppress
from pathlib import Path

from .freshness import PAGE_NAME, is_current


def load_plotting() -> None:
    """For the time in which Ray starts, as the sweep would only wait then."""
    with suppress(Exception):  # `report_after_sweep` meets the fault again, and reports it
        importlib.import_module(".build", __package__)


def report_after_sweep(experiment_dir: Path) -> list[Path]:
    """The pages to attach to the sweep. A fault here is a warning, as the results are safe."""
    try:
        if not is_current(experiment_dir):
            from .build import write_reports

            write_reports(experiment_dir)
    except Exception as error:
        logging.getLogger("leoopt").warning(
            f"The report could not be drawn ({type(error).__name__}: {error}). The results are "
            f"safe in Parquet, and `leoopt report {experiment_dir}` tries again."
        )
        return []
    return [experiment_dir / PAGE_NAME]
