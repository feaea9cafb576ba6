"""The summary as a frame, with each scheme's paired gain over one of them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from leoopt.core.display import Table
from leoopt.core.errors import InputError

from ..analysis.data.means import MEANINGS, summary_lines
from ..compare.intervals import ratio_of_means
from ..compare.plot_styles import scheme_order
from ..compare.summary import Tally
from ..record.columns import Row
from ..record.schema import STATUSES

_GAINS = ("ee_gain", "ee_gain_low", "ee_gain_high")
# These are left out where no line has them.
_OPTIONAL = ("mean_served_share", "mean_mbit_per_joule", *(n for n in MEANINGS if "gap" in n))


def summary_frame(
    experiments: list[Path], run_keys: list[str] | None, order: Sequence[str], against: str | None
) -> pd.DataFrame:
    """Within a point, the methods in `order` come first."""
    names, lines = summary_lines(experiments, run_keys)
    present = sorted({line["scheme"] for line in lines}, key=scheme_order)
    methods = list(dict.fromkeys([*(name for name in order if name in present), *present]))
    if against is None:
        against = "proposed" if "proposed" in methods and not order else next(iter(methods), "")
    elif against not in methods:
        raise InputError(f"against is {against!r}, but must be one of {', '.join(methods)}.")
    points: dict[tuple[str, str], dict[str, Row]] = {}
    for line in lines:
        points.setdefault((line["experiment"], line["point_key"]), {})[line["scheme"]] = line
    rows = [
        point[method] | {"against": against} | _gain(point[method], point.get(against))
        for point in points.values()
        for method in methods
        if method in point
    ]
    at = names.index("mean_service")
    names = list(
        dict.fromkeys([*names[:at], "against", *_GAINS, *names[at:-1], *_OPTIONAL, names[-1]])
    )
    frame = pd.DataFrame(rows, columns=names)
    return frame.drop(columns=[name for name in _OPTIONAL if frame[name].isna().all()])


def _gain(line: Row, base: Row | None) -> Row:
    if base is None or base is line or not (line["compared"] and base["compared"]):
        return {}
    ratio = ratio_of_means(_paired_ee(line["tally"]), _paired_ee(base["tally"]))
    return {name: end - 1 for name, end in zip(_GAINS, ratio, strict=True)}


def _paired_ee(tally: Tally) -> np.ndarray:
    return np.array(tally.values["ee"])[np.argsort(tally.deployments)]


def brief(frame: pd.DataFrame) -> Table:
    """The columns that the command prints too, where they say anything."""
    names = list(frame.columns)
    shown = [*["experiment"] * (frame.experiment.nunique() > 1), *names[2 : names.index("ok")]]
    shown += ["scheme", "ok", *(name for name in STATUSES[1:] if frame[name].any())]
    shown += ["compared"] * bool((frame.compared != frame.ok).any())
    columns = {name: _cells(frame[name]) for name in shown}
    columns["mean EE (1/W)"] = _cells(frame.mean_ee)
    for name in ("ee_gain", *(name for name in names if "gap" in name)):
        if frame[name].notna().any():
            header = f"against {frame.against.iloc[0]}" if name == "ee_gain" else name[5:]
            columns[f"{header.replace('_', ' ') if 'gap' in name else header} (%)"] = _cells(
                (100 * frame[name]).round(1) + 0.0
            )
    columns["mean service"] = _cells(frame.mean_service.round(3))
    columns["time (s)"] = _cells(frame.mean_runtime_s.round(3))
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _cells(column: pd.Series) -> list[object]:
    return [None if pd.isna(value) else value for value in column.tolist()]
