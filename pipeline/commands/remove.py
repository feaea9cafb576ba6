"""`leoopt remove`."""

import argparse
import shlex
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from ..analysis.data.views import matching_runs
from ..core.console import out, print_table
from ..core.text import counted, printable
from ..record.columns import Row
from ..record.reader import experiment_dirs, experiment_parts, held_experiments, part_files
from ..record.store import open_store
from ..record.transfer import Removal
from .follow import follow_record

_SHOWN = ("experiment", "sweep_key", "scheme", "status")
_MOST_LINES = 40


def run(arguments: argparse.Namespace) -> int:
    """Show the runs that match. With `--yes`, move them to a folder that `merge` takes back."""
    folders = held_experiments(arguments.folder) or experiment_dirs(arguments.folder)
    home = folders[0] if folders == [arguments.folder.parent] else arguments.folder
    removal = Removal.unfinished(home, arguments.where)
    matches = _matches(home, folders, arguments.where)
    _show(matches)
    if not arguments.yes or not (matches or removal):
        if matches or removal:
            job = "take them out" if matches else "finish the removal that was cut short"
            out.print(f"Nothing was changed. Add --yes to {job}.")
        return 0
    begun = removal.experiments() if removal else []
    folders = [each for each in folders if each in matches or each.resolve().name in begun]
    with ExitStack() as stack:
        stores = [stack.enter_context(open_store(folder)) for folder in folders]
        # A sweep may have changed a row before we had the lock.
        matches = _matches(home, folders, arguments.where)
        removal = removal or Removal.begin(home, arguments.where)
        removed = {}
        for folder, store in zip(folders, stores, strict=True):
            keys = [row["run_key"] for row in matches.get(folder, ())]
            removed[folder] = removal.take(store, keys)
        count = counted(sum(map(len, removed.values())), "run")
        places = (_as_argument(arguments.shown(path)) for path in (removal.folder, home))
        undo = shlex.join(["leoopt", "merge", *places])
        out.print(f"Removed {count}. To undo that:\n  {undo}")
        if follow_record(removed):
            removal.finish()
    return 0


def _as_argument(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path


def _matches(home: Path, folders: list[Path], condition: str) -> dict[Path, list[Row]]:
    """The rows that meet the condition, in each of `folders` that has any."""
    if not any(map(part_files, folders)):
        return {}
    wanted = matching_runs(home, condition)
    found = {
        folder: [
            row
            for part in experiment_parts(folder)
            for row in part.read(["run_key", *_SHOWN]).to_pylist()
            if (row["experiment"], row["run_key"]) in wanted
        ]
        for folder in (folders if wanted else ())
    }
    return {folder: rows for folder, rows in found.items() if rows}


def _show(matches: dict[Path, list[Row]]) -> None:
    counts = Counter(
        (row["experiment"], (row["sweep_key"] or "")[:8], row["scheme"], row["status"])
        for rows in matches.values()
        for row in rows
    )
    lines = [[*map(printable, group), f"{count:,}"] for group, count in sorted(counts.items())]
    if lines:
        print_table([*_SHOWN, "runs"], lines[:_MOST_LINES], len(_SHOWN))
    if len(lines) > _MOST_LINES:
        out.print(f"... and {counted(len(lines) - _MOST_LINES, 'more line')}")
    out.print(f"The condition matches {counted(counts.total(), 'run')}.")
