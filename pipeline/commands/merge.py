"""`leoopt merge`."""

import argparse
import logging
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from leoopt.core.errors import InputError

from ..config.keys import check_name
from ..core.console import out
from ..core.text import counted, printable
from ..record.lock import is_locked
from ..record.manifest import manifest_files
from ..record.parquet import read_stored
from ..record.reader import experiment_parts, held_experiments, is_experiment
from ..record.store import Store, check_columns, open_store
from ..record.transfer import copy_manifest, copy_runs
from .follow import follow_record


def run(arguments: argparse.Namespace) -> int:
    """Copy the sources' runs and sweeps, once every source is checked and every target locked."""
    routes = _routes(arguments.sources, arguments.folder)
    n_runs = {source: _checked(source) for sources in routes.values() for source in sources}
    with ExitStack() as stack:
        stores = [stack.enter_context(open_store(target)) for target in routes]
        for store in stores:
            for source in routes[store.experiment_dir]:
                out.print(printable(arguments.shown(_merge(source, n_runs[source], store))))
        follow_record(dict.fromkeys(routes, ()))
    return 0


def _routes(sources: list[Path], folder: Path) -> dict[Path, list[Path]]:
    """The source experiments of each target experiment."""
    found = {source: held_experiments(source) for source in sources}
    for source in (source for source, own in found.items() if not own):
        problem = "holds no results" if source.is_dir() else "is not a folder"
        raise InputError(
            f"{source} {problem}. Name output folders, or experiments' folders in them, and last "
            "the folder to copy into."
        )
    names = {each.resolve().name for own in found.values() for each in own}
    into_one = _names_an_experiment(folder, names)
    routes = defaultdict(list)
    for source, own in found.items():
        if into_one and len(own) > 1:
            raise InputError(
                f"{source} holds {len(own)} experiments, but {folder} is one. Name the output "
                f"folder to keep them apart, or name each that is to go in, such as {own[0]}."
            )
        for each in own:
            target = folder if into_one else folder / each.resolve().name
            if target.resolve() == each.resolve():
                raise InputError(f"{each} would be merged into itself. Name another folder last.")
            routes[target].append(each)
    return routes


def _names_an_experiment(folder: Path, source_names: set[str]) -> bool:
    """A new folder is one if it lies among experiments, or has the name of the only source."""
    if is_experiment(folder) or held_experiments(folder):
        if held_experiments(folder) == [folder.parent]:
            raise InputError(f"{folder} is a part of an experiment. Name {folder.parent}.")
        return is_experiment(folder)
    whole = folder.resolve()
    # Experiments that were copied loose into the working directory do not make it an output.
    among = whole.parent != Path.cwd() and bool(held_experiments(whole.parent))
    return (among or source_names == {whole.name}) and bool(check_name(whole.name))


def _checked(source: Path) -> int:
    """The number of a source's runs, if all can be read and copied whole."""
    if is_locked(source):
        logging.getLogger("leoopt").warning(
            f"A sweep is writing to {source}. Merge it again later for the rest of its runs."
        )
    count = 0
    for part in experiment_parts(source):
        table = read_stored(part.path, content=part.content)
        check_columns(part.path, table.column_names)
        count += table.num_rows - len(part.repeats)
    return count


def _merge(source: Path, n_runs: int, store: Store) -> str:
    """Returns a line on what it did."""
    target = store.experiment_dir
    n_sweeps = sum(copy_manifest(path, target) for path in manifest_files(source))
    n_taken = copy_runs(source, store)
    copied = f"{counted(n_taken, 'run')} and {counted(n_sweeps, 'sweep')}"
    rest = f" It had the other {n_runs - n_taken:,} already." if n_taken < n_runs else ""
    return f"Copied {copied} from {source} to {target}.{rest}"
