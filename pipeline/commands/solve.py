"""`leoopt solve`: one run, and its plan as text."""

import argparse
import faulthandler
import json
import signal
import socket
import sys
from bdb import BdbQuit
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.system import System
from leoopt.model.budget import link_budgets
from leoopt.model.evaluate import drawn_by_ue_w
from leoopt.model.goal import OBJECTIVES
from leoopt.model.network import Network
from leoopt.scheme.solve import warm_up
from leoopt.usercode.watch import Watch, watching

from ..analysis.target import check_target
from ..compute.discovery import with_inputs
from ..compute.kernels import compile_in_parallel
from ..compute.version_check import source_digest
from ..compute.worker import Job, outcome_of_error, processor_s
from ..config.compose import compose_requests
from ..config.expansion import expand
from ..config.keys import SOLVE_KEYS, SWEEP_KEYS
from ..core.console import err, out, print_table
from ..core.errors import write_errors
from ..core.text import counted, listed
from ..record.case import Case
from ..record.columns import Row, from_columns
from ..record.rows import plan_of, scenario_of, solved_outcome, whole_row
from ..record.schema import SCHEMA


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

        with write_errors(arguments.plot):
            save_plan_picture(row, arguments.plot)
    elif arguments.plot:
        err.print(f"{arguments.plot} was not written, as this run has no geometry to draw.")
    return 1 if row["status"] == "failed" else 0


def _debug(error: Exception) -> None:
    import pdb

    err.print(str(error))
    pdb.post_mortem((error.__cause__ or error).__traceback__)


@contextmanager
def _watched(watch: Watch, limit_s: float | None) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise TimeoutError(f"the run was stopped after time_limit_s={limit_s:g}.")

    with watching(watch), ExitStack() as stack:
        if limit_s:
            stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, stop))
            stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            signal.setitimer(signal.ITIMER_REAL, limit_s, 1)
        yield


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
    scenario, node, cpu_s = None, socket.gethostname(), processor_s()
    watch = case.users.code.watch() if case.users else None
    try:
        scenario = case.scenario(deployment)
        compile_in_parallel([case.scheme])
        warm_up(case.scheme)
        cpu_s = processor_s()
        with _watched(watch, grid.config["time_limit_s"]) if watch else nullcontext():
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
    outcome |= {"cpu_s": processor_s() - cpu_s, "source_digest": source_digest()}
    if case.users and watch:
        inputs = watch.inputs.adding(watch.seen)
        outcome["scheme_inputs"] = inputs.record(case.users.code.source_digest, watch.seen, ())
        case = replace(case, users=with_inputs(case.users, inputs))
    return case, whole_row(grid.experiment, case, deployment, outcome)


_LINKS_IN_A_TABLE, _MOST_SLOTS, _MOST_NAMED = 7, 50, 3


def print_plan(row: Row) -> None:
    """The figures of an `ok` row, then its satellites, then its UEs."""
    satellites, ues, links = row["satellites"], row["ues"], row["links"]
    when = f" at {row['instant']:%Y-%m-%d %H:%M:%S} UTC" if row["instant"] else ""
    out.print(
        f"{row['scheme']}, {row['architecture'].upper()}, {len(satellites)} satellites, "
        f"{len(ues)} UEs, deployment {row['deployment']} of seed {row['seed']}{when}\n\n"
        f"Energy efficiency  {row['ee']:#.5g} 1/W"
    )
    if row["dropped_ues"] is not None:
        n_served = len(ues) - len(row["dropped_ues"])
        out.print(f"UEs served         {n_served} of {len(ues)} ({row['served_share']:.0%})")
    if row["sum_rate_mbps"] is not None:
        out.print(
            f"Sum rate           {row['sum_rate_mbps']:#.4g} Mbit/s, at "
            f"{row['mbit_per_joule']:#.4g} Mbit/J"
        )
    if row["upper_bound"] is not None:
        verdict = "proven optimal within 0.1%" if row["proven"] else "not proven optimal"
        verdict += ", for the UEs kept only" if row["dropped_ues"] else ""
        out.print(f"Upper bound        {row['upper_bound']:#.5g} 1/W ({verdict})")
    if row["schedule_bound"] is not None:
        objective = OBJECTIVES[row["goal_objective"]]
        side = "at least" if objective.declared.less_is_better else "at most"
        bound = f"{row['schedule_bound']:#.5g} {objective.declared.unit}".rstrip()
        gap = abs(1 - row[objective.metric] / row["schedule_bound"])
        out.print(f"Any schedule       {objective.label} {side} {bound} (gap {gap:.1%})")
    out.print(
        f"Least demand met   {row['min_normalized_rate']:.1%}\n"
        f"Power drawn        {row['total_power_w']:.2f} W ({row['circuit_power_w']:.2f} W in "
        f"circuits, {row['tx_power_w']:.2f} W radiated)\n"
        f"Time               {row['runtime_s']:.2f} s\n"
    )
    if row.get("slots"):
        _print_slots(row)
        _print_ues(row)
        return
    lines = []
    for index, satellite in enumerate(satellites):
        own = [link for link in links if link["satellite"] == index]
        served = ", ".join(
            ues[link["ue"]]["name"]
            + f" x{link['rf_chains']}" * (link["rf_chains"] > 1)
            + f" ({link['power_w']:.3g})"
            for link in own
        )
        n_chains = sum(link["rf_chains"] for link in own)
        lines.append(
            [satellite["name"], served or "idle", str(n_chains), f"{satellite['tx_power_w']:.3f}"]
        )
    print_table(["satellite", "serves (p in W)", "RF chains", "radiated (W)"], lines, 2)
    out.print()
    if row.get("chains") is not None:
        _print_aims(row)
    _print_ues(row)


def _print_slots(row: Row) -> None:
    """Whom each satellite lights in each slot."""
    slots, names = row["slots"], [satellite["name"] for satellite in row["satellites"]]
    lines = []
    for number, slot in enumerate(slots[:_MOST_SLOTS]):
        lit: dict[int, list[str]] = defaultdict(list)
        for link in slot["links"]:
            name, count = row["ues"][link["ue"]]["name"], link["rf_chains"]
            lit[link["satellite"]].append(f"{name} x{count}" if count > 1 else name)
        served = "; ".join(f"{names[index]}: {', '.join(own)}" for index, own in lit.items())
        lines.append([str(number), f"{slot['share']:.1%}", served])
    print_table(["slot", "share", "lit"], lines, 3)
    more = f" --json has the last {len(slots) - len(lines):,} too." if slots[len(lines) :] else ""
    used = sum(slot["share"] for slot in slots)
    out.print(f"{used:.1%} of the frame is used, by {counted(len(slots), 'slot')}.{more}\n")


def _print_aims(row: Row) -> None:
    lines = [[satellite["name"], *["off"] * row["n_rf"]] for satellite in row["satellites"]]
    for each in row["chains"]:
        lines[each["satellite"]][1 + each["chain"]] = row["ues"][each["ue"]]["name"]
    headers = ["aims of", *(f"chain {chain}" for chain in range(row["n_rf"]))]
    print_table(headers, lines, len(headers))
    out.print()


def _print_ues(row: Row) -> None:
    ues, dropped = row["ues"], row["dropped_ues"] or ()
    servers: list[list[str]] = [["dropped"] * (index in dropped) for index in range(len(ues))]
    for link in row["links"]:
        servers[link["ue"]].append(row["satellites"][link["satellite"]]["name"])
    drawn_w = drawn_by_ue_w(Network(scenario_of(row), from_columns(System, row)), plan_of(row))
    figures = {
        "demand (bit/s/Hz)": ([ue["demand"] for ue in ues], ".3f"),
        "rate (bit/s/Hz)": ([ue["rate"] for ue in ues], ".3f"),
        "met": ([ue["rate"] / ue["demand"] for ue in ues], ".1%"),
        "draws (W)": (drawn_w, "#.3g"),
        "rate (Mbit/s)": (row["rates_mbps"], "#.4g"),
        "ergodic (bit/s/Hz)": (row["ergodic_rates"], ".3f"),
        "outage": (row["outages"], ".1%"),
    }
    columns = {"UE": [ue["name"] for ue in ues], "served by": list(map(", ".join, servers))}
    for header, (values, style) in figures.items():
        if values is not None:
            columns[header] = [format(value, style) for value in values]
    print_table(list(columns), list(map(list, zip(*columns.values(), strict=True))), 2)
    if len(ues) > _MOST_NAMED:
        most = np.argsort(-drawn_w, kind="stable")[:_MOST_NAMED]
        shares = (f"{ues[ue]['name']} ({drawn_w[ue] / row['total_power_w']:.1%})" for ue in most)
        out.print(f"\nThe UEs that take the most power are {listed(shares)}.")


def print_budgets(case: Case, row: Row) -> None:
    """A column for each link of an `ok` row."""
    deployment = row["deployment"]
    scenario = case.scenario(deployment)
    paths = case.channel.paths(case.bare_scenario(deployment), case.system, case.seed, deployment)
    budgets = list(link_budgets(Network(scenario, case.system), paths, plan_of(row)).items())
    for first in range(0, len(budgets), _LINKS_IN_A_TABLE):
        shown = budgets[first : first + _LINKS_IN_A_TABLE]
        headers = [f"{scenario.satellite_names[s]}\n{scenario.ue_names[u]}" for (s, u), _ in shown]
        lines = [[name, *(f"{own[name]:z.2f}" for _, own in shown)] for name in shown[0][1]]
        out.print()
        print_table(["link budget (dB)", *headers], lines, 1)
