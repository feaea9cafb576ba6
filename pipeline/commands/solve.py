"""`leoopt solve`."""

import argparse
import faulthandler
import json
import socket
import sys
from bdb import BdbQuit
from contextlib import nullcontext, redirect_stdout, suppress
from datetime import datetime

from leoopt.core.errors import InfeasibleError, InputError

from ..analysis.target import check_target
from ..compute.kernels import compile_in_parallel
from ..compute.worker import Job, outcome_of_error
from ..config.compose import compose_requests
from ..config.expansion import expand
from ..config.keys import SOLVE_KEYS, SWEEP_KEYS
from ..core.console import err
from ..record.case import Case
from ..record.columns import Row
from ..record.rows import solved_outcome, whole_row
from ..record.schema import SCHEMA
from .plan_text import print_budgets, print_plan


def run(arguments: argparse.Namespace) -> int:
    """Do the one run that the overrides describe. It gives the same row as a sweep would."""
    if arguments.budget and arguments.json:
        raise InputError("--budget prints a table, and --json one row. Give one of them.")
    if arguments.plot:
        check_target(arguments.plot, (".png", ".pdf", ".svg"))
    # What a user's scheme prints must not get into the JSON.
    with redirect_stdout(sys.stderr) if arguments.json else nullcontext():
        case, row = _solve(arguments)
    if arguments.json:
        print(
            json.dumps({name: row.get(name) for name in SCHEMA.names}, default=datetime.isoformat)
        )
    elif row["status"] == "ok":
        print_plan(row)
        if arguments.budget:
            print_budgets(case, row)
    if row["status"] != "ok":
        err.print(f"{row['status']}: {row['message']}")
    if arguments.plot and row.get("satellites"):
        from ..analysis.exhibits.plan_picture import save_plan_picture

        save_plan_picture(row, arguments.plot)
    elif arguments.plot:
        err.print(f"{arguments.plot} was not written, as this run has no geometry to draw.")
    return 1 if row["status"] == "failed" else 0


def _debug(error: Exception) -> None:
    import pdb

    err.print(str(error))
    pdb.post_mortem((error.__cause__ or error).__traceback__)


def _solve(arguments: argparse.Namespace) -> tuple[Case, Row]:
    request, *others = compose_requests(arguments.overrides, arguments.config_dir)
    if "deployments" in request.choices and "deployments" not in request.origins:
        raise InputError("`leoopt solve` does one run. Choose it with deployment=INDEX, from 0.")
    grid = expand(request, SWEEP_KEYS | SOLVE_KEYS)
    if others or len(grid.cases) > 1:
        axes = ", ".join(["experiment"] if others else grid.axes)
        raise InputError(
            f"`leoopt solve` does one run, but these keys have several values: {axes}. Give each "
            "one value, or use `leoopt sweep`."
        )
    case, deployment = grid.cases[0], grid.config["deployment"]
    if deployment >= (count := case.source.max_deployments or deployment + 1):
        raise InputError(
            f"deployment is {deployment}, but scenario={case.source.kind} has only {count}."
        )
    if case.users:
        with suppress(OSError):  # there is no real file to write to
            faulthandler.enable()  # a crash then shows its line
    scenario, node = None, socket.gethostname()
    try:
        scenario = case.scenario(deployment)
        compile_in_parallel([case.scheme])
        outcome = solved_outcome(Job.of(case, deployment, scenario).solve(), node)
    except InputError:
        raise
    except BdbQuit:
        raise KeyboardInterrupt from None
    except Exception as error:
        if arguments.pdb and not isinstance(error, InfeasibleError):
            _debug(error)
        outcome = outcome_of_error(error, scenario, node)
        outcome["instant"] = case.source.instant(deployment)
    return case, whole_row(grid.experiment, case, deployment, outcome)
