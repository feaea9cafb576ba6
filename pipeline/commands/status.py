"""`leoopt status`."""

import argparse
import json
import shlex
from typing import Any

from leoopt.core.errors import InputError

from ..core.console import data_stream, out
from ..core.text import counted, printable
from ..record.progress import progress_of
from ..record.reader import REMOVED_FOLDER, held_experiments

_MOST_VALUES = 8


def run(arguments: argparse.Namespace) -> int:
    """Print each experiment and its sweeps."""
    if not (folders := held_experiments(arguments.folder)):
        problem = "holds no results" if arguments.folder.is_dir() else "is not a folder"
        raise InputError(f"{arguments.folder} {problem}. Name the output folder of a sweep.")
    found = map(progress_of, folders)
    experiments = [each for each in found if each["runs"] or each["running"]]
    if arguments.json:
        print(json.dumps(experiments, indent=1), file=data_stream())
        return 0
    blocks = ["\n".join(map(printable, _lines(experiment))) for experiment in experiments]
    places = dict.fromkeys(folder / REMOVED_FOLDER for folder in (arguments.folder, *folders))
    kept = (arguments.shown(place) for place in places if place.is_dir())
    blocks += [f"Removed runs are kept in {place}." for place in kept]
    out.print("\n\n".join(blocks) or f"{arguments.shown(arguments.folder)} holds no runs.")
    return 0


def _lines(experiment: dict[str, Any]) -> list[str]:
    lines = [f"{experiment['experiment']}: {_counts(experiment)}"]
    for sweep in experiment["sweeps"]:
        started = f"{sweep['started'][:16].replace('T', ' ')} UTC"
        lines += [
            f"  sweep {sweep['sweep_key'][:8]} of {started}: {_counts(sweep)}",
            f"    grid:    {_grid(sweep)}",
            f"    command: {sweep['command']}",
        ]
        if sweep["done"] < sweep["runs"] and not sweep["running"]:
            lines.append(f"    resume:  {shlex.join(['leoopt', 'sweep', sweep['config']])}")
    return lines


def _counts(entry: dict[str, Any]) -> str:
    return (
        f"{counted(entry['runs'], 'run')}, {entry['done']:,} done, {entry['to_do']:,} to do, "
        f"{entry['failed']:,} failed{', running now' if entry['running'] else ''}"
    )


def _grid(sweep: dict[str, Any]) -> str:
    axes = []
    for key, values in sweep["axes"].items():
        texts = [f"{v:.10g}" if isinstance(v, float) else str(v) for v in values]
        if len(texts) > _MOST_VALUES + 2:
            texts[_MOST_VALUES:] = ["...", f"{texts[-1]} ({len(texts):,} values)"]
        axes.append(f"{key}={','.join(texts)}")
    return " ".join([*axes, f"deployments={sweep['deployments']}"])
