"""Which of an experiment's runs a report covers, and which it leads with."""

from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ...compare.labels import quantity
from ...compare.runs import ExperimentRuns
from ...core.text import counted, shortened
from ...record.manifest import latest_first
from ..data.views import matching_runs

_LONGEST_COMMAND = 600


class ReportScope(NamedTuple):
    """What a user asks of a report.

    Attributes
    ----------
    where : an SQL condition on the view `runs`
    metric : a numeric column of the view `runs`; by default, what the runs aim at
    """

    where: str | None = None
    metric: str | None = None

    def among(self, results: ExperimentRuns) -> ExperimentRuns | None:
        """The chosen runs, or None if there is nothing to report."""
        if self.where is not None:
            results = results.only([key for _, key in matching_runs(results.folder, self.where)])
        is_empty = results.runs.empty or (self.metric and results.runs[self.metric].isna().all())
        return None if is_empty else results

    def why_nothing(self, folder: Path) -> str:
        """The error for a folder in which `among` found nothing."""
        needs = [] if self.where is None else [f"matches --where {self.where!r}"]
        if self.metric:
            needs.append(f"has a value for the {quantity(self.metric).words}")
        return f"No run in {folder} {' and '.join(needs)}. `leoopt query` shows what it holds."


EVERYTHING = ReportScope()


class Sweep(NamedTuple):
    """The sweep that a report leads with. `note` introduces its command."""

    started_ms: int
    note: str
    command: str


def latest_sweep(results: ExperimentRuns) -> tuple[Sweep | None, ExperimentRuns]:
    """The latest sweep that has any of the runs, and those runs.

    If no sweep names any, as when only Parquet files were copied in, all are returned.
    """
    for index, (started_ms, manifest) in enumerate(latest_first(results.folder)):
        own = results.only(manifest.run_keys)
        if n_runs := len(own.runs):
            n_asked = len(manifest.run_keys)
            share = f"{n_runs:,} of the " if n_runs < n_asked else "the "
            note = (
                f"This covers {share}{counted(n_asked, 'run')} of the latest sweep"
                f"{' that has any runs here' if index else ''}, started on "
                f"{datetime.fromtimestamp(started_ms / 1000, UTC):%Y-%m-%d at %H:%M} UTC:"
            )
            return Sweep(started_ms, note, shortened(manifest.command, _LONGEST_COMMAND)), own
    return None, results
