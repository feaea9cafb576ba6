"""The `leoopt` command: a table of subcommands, each imported only when it is run."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, NoReturn

from .commands.folders import FolderName, local_folders
from .core import environment
from .core.errors import SweepError
from .core.interrupts import raise_on_signals
from .core.passwords import without_password

Argument = tuple[tuple[str, ...], dict[str, Any]]


def _argument(*names: str, **options: Any) -> Argument:
    return names, options


class Command(NamedTuple):
    """A subcommand. `module` has a function `run(arguments)` that returns the exit status.

    `use` says what it does in its argument `folder`. Any other folder is only read.
    """

    module: str
    summary: str
    arguments: Sequence[Argument]
    use: Literal["read", "draw", "write"] = "read"


class _Instead(argparse.Action):
    """A flag of Hydra's own command line. `const` says what to type here."""

    def __call__(self, parser: argparse.ArgumentParser, *given: Any, **_: Any) -> None:
        parser.exit(2, f"error: {given[-1]} is not a flag of leoopt. {self.const}\n")


def _instead(*names: str, advice: str) -> Argument:
    return _argument(*names, action=_Instead, const=advice, nargs="?", help=argparse.SUPPRESS)


_CONFIG = (
    _argument(
        "overrides",
        nargs="*",
        metavar="OVERRIDE",
        help="KEY=VALUE, KEY=1,2 or 'KEY=range(1,5)'; or the path of a config file to start from",
    ),
    _argument(
        "--config-dir",
        "-cd",
        action="append",
        default=[],
        type=Path,
        metavar="DIR",
        help="a folder with your own experiment/NAME.yaml or scenario/NAME.yaml",
    ),
    _instead(
        "--config-name",
        "-cn",
        advice="Give the file's path, as in `leoopt sweep FILE.yaml`, or write experiment=NAME.",
    ),
    _instead(
        "--config-path",
        "-cp",
        advice="Give the file's path, as in `leoopt sweep DIR/FILE.yaml`, or use --config-dir DIR.",
    ),
    _instead("--info", "--package", advice="`leoopt sweep --dry-run` prints the whole config."),
)
_METRIC = _argument(
    "--metric", help="a column, an SQL expression or FILE.py:FUNCTION (default: the goal's own)"
)
_FOLDER = _argument(
    "folder",
    type=FolderName,
    metavar="DIR",
    help="an output folder, or one experiment's folder in it",
)

COMMANDS = {
    "sweep": Command(
        "leoopt._pipeline.commands.sweep",
        "run what is missing of a grid, then summarise it",
        [
            *_CONFIG,
            _argument("--dry-run", action="store_true", help="show the config and count the runs"),
            _argument("--cfg", "-c", dest="dry_run", choices=("job", "all"), help="as --dry-run"),
            _argument("--resolve", action="store_true", help=argparse.SUPPRESS),
            _argument("-m", "--multirun", action="store_true", help="accepted, and always on"),
        ],
    ),
    "solve": Command(
        "leoopt._pipeline.commands.solve",
        "do one run, without Ray or MLflow, and print its plan",
        [
            *_CONFIG,
            _instead("--cfg", advice="`leoopt sweep --dry-run` prints the config."),
            _argument("--json", action="store_true", help="print the result row as JSON"),
            _argument("--budget", action="store_true", help="also print each link's budget in dB"),
            _argument("--pdb", action="store_true", help="open the debugger where it fails"),
            _argument("--plot", type=Path, metavar="FILE", help="draw it: .png, .pdf or .svg"),
        ],
    ),
    "status": Command(
        "leoopt._pipeline.commands.status",
        "list each experiment and sweep, with its runs done, to do and failed",
        [_FOLDER, _argument("--json", action="store_true", help="print it as JSON")],
    ),
    "merge": Command(
        "leoopt._pipeline.commands.merge",
        "copy runs and their sweeps into a folder, each once",
        [
            _argument(
                "sources",
                nargs="+",
                type=FolderName,
                metavar="SOURCE",
                help="a folder to copy from",
            ),
            _FOLDER,
        ],
        "write",
    ),
    "remove": Command(
        "leoopt._pipeline.commands.remove",
        "take runs out of the results, the report and MLflow, and keep them recoverable",
        [
            _FOLDER,
            _argument(
                "--where", required=True, metavar="SQL", help="a condition on the view `runs`"
            ),
            _argument("--yes", action="store_true", help="do it; without this, only show them"),
        ],
        "write",
    ),
    "report": Command(
        "leoopt._pipeline.commands.report",
        "draw figures and one HTML page from the results",
        [
            _FOLDER,
            _argument("--where", metavar="SQL", help="keep the runs that match, as in 'n_rf >= 4'"),
            _METRIC,
        ],
        "draw",
    ),
    "query": Command(
        "leoopt._pipeline.commands.query",
        "run SQL over the views runs, satellites, ues, links, handovers and others",
        [
            _FOLDER,
            _argument("sql", metavar="SQL", help="in DuckDB's dialect"),
            _argument("--format", choices=("table", "csv", "json"), default="table"),
        ],
    ),
    "export": Command(
        "leoopt._pipeline.commands.export",
        "write the results for a spreadsheet, MATLAB or LaTeX",
        [
            _FOLDER,
            _argument("file", type=Path, metavar="FILE", help="ends in .csv, .xlsx, .mat or .tex"),
            _METRIC,
        ],
    ),
    "verify": Command(
        "leoopt._pipeline.commands.verify",
        "recompute every row from its stored geometry and plan",
        [
            _FOLDER,
            _argument(
                "--monte-carlo", type=float, metavar="N", help="also simulate N draws of each run"
            ),
        ],
    ),
    "ui": Command(
        "leoopt._pipeline.commands.ui",
        "serve MLflow's UI on loopback",
        [
            _argument(
                "folder",
                nargs="?",
                default="results",
                type=FolderName,
                metavar="DIR",
                help="an output folder or one experiment's folder in it (default: results)",
            ),
            _argument("--port", type=int, help="default: 5000, or a free one if that is taken"),
        ],
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_password(message))  # it quotes the words that it does not know


def _parse(words: list[str]) -> tuple[Command, argparse.Namespace]:
    from leoopt.version import __version__

    parser = _Parser(
        prog="leoopt", description="Design and sweep cooperative LEO downlink transmission."
    )
    parser.add_argument("--version", action="version", version=f"leoopt {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, command in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=command.summary, description=command.summary)
        for names, options in command.arguments:
            subparser.add_argument(*names, **options)
        # Only a parser without subcommands lets flags stand between overrides.
        if words[:1] == [name]:
            return command, subparser.parse_intermixed_args(words[1:])
    parser.parse_args(words)
    raise SystemExit("The command must come first, as in `leoopt sweep --dry-run`.")


def _run(words: list[str]) -> int:
    from leoopt.core.errors import InputError

    from .core.console import err, escape_unencodable, restart_for_arguments, show_log

    restart_for_arguments()
    escape_unencodable()
    command, arguments = _parse(words)
    show_log()
    try:
        with local_folders(arguments, command.use):
            status: int = importlib.import_module(command.module).run(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, SweepError, OSError) as error:
        err.print(f"error: {error}", style="red")
        return 2 if isinstance(error, InputError) else 1


def main(words: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a run failed or the sweep stopped, 2 bad input, 130 interrupted."""
    os.environ.update(environment.MLFLOW | environment.ONE_THREAD)
    environment.collect_garbage_rarely()
    atexit.register(gc.freeze)  # Python's last search for garbage would take half a second
    raise_on_signals()
    try:
        return _run(list(sys.argv[1:] if words is None else words))
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
