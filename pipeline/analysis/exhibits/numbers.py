"""The numbers behind each kind of figure, whole and with every digit."""

import io
from collections.abc import Sequence

import pandas as pd

from ...compare.labels import quantity
from ...compare.methods import label_of
from ...compare.service import SERVED
from ...record.schema import STATUSES
from ..data.formats import write_csv
from .figure_runs import FigureRuns


def stem_of(metric: str) -> str:
    """A metric's name in a report's files."""
    return "gap" if metric == "gap_to_upper_bound" else metric


def means_of(samples: Sequence[FigureRuns]) -> pd.DataFrame:
    """One line for each marker: its scheme, settings, mean and interval."""
    sample, cells = samples[0], pd.concat(sample.markers for sample in samples)
    return _described(sample, cells).assign(
        metric=stem_of(sample.metric),
        unit=quantity(sample.metric).unit,
        mean=cells["mean"].to_numpy(),
        low=cells.low.to_numpy(),
        high=cells.high.to_numpy(),
        n_averaged=cells.n.to_numpy(),
        hollow=cells.hollow.to_numpy(),
        mean_service=cells.service.to_numpy(),
        **{f"mean_{SERVED}": cells.served.to_numpy()} if any(s.drops for s in samples) else {},
        n_short=cells.short.to_numpy(),
        **{f"n_{status}": cells[status].to_numpy() for status in STATUSES},
        n_demand_met=cells.demand_met.to_numpy(),
        rank=cells["rank"].astype("Int64").array,
    )


def single_runs(sample: FigureRuns, runs: pd.DataFrame) -> pd.DataFrame:
    """One line for each of some of a sample's runs."""
    when = ["deployment", "instant"] if runs.instant.notna().any() else ["deployment"]
    figures = runs[[*when, "status"]].assign(**{stem_of(sample.metric): runs.value})
    if sample.drops:
        figures[SERVED] = runs[SERVED]
    figures = figures.reset_index(drop=True)
    return _described(sample, runs).join(figures).assign(unit=quantity(sample.metric).unit)


def _described(sample: FigureRuns, lines: pd.DataFrame) -> pd.DataFrame:
    results = sample.results
    settings = results.points.loc[lines.point, ["architecture", *results.varying]]
    names = lines.method.reset_index(drop=True)
    labels = names.map({name: label_of(name) for name in names.unique()})
    return pd.DataFrame({"scheme": names, "label": labels}).join(settings.reset_index(drop=True))


def as_csv(numbers: pd.DataFrame) -> bytes:
    """In the form that `leoopt export` writes."""
    text, plain = io.StringIO(), numbers.astype(object).where(numbers.notna(), None)
    write_csv(list(plain.columns), plain.itertuples(index=False), text)
    return text.getvalue().encode(errors="replace")
