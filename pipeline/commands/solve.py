"""`leoopt solve`."""

import argparse
import json
import socket
from datetime import datetime

from leoopt.core.errors import InputError
from pipeline.analysis.target import check_target
from pipeline.compute.kernels import announce_compilation, compile_once
from pipeline.compute.worker import Job, outcome_of_error
from pipeline.config.compose import compose_requests
from pipeline.config.grid import expand
from pipeline.config.keys import SOLVE_KEYS, SWEEP_KEYS
from pipeline.core.console import err, out, print_table
from pipeline.record.columns import Row
from pipeline.record.rows import solved_outcome, whole_row
from pipeline.record.schema import SCHEMA


def run(arguments: argparse.Namespace) -> int:
    """Do the one run that the overrides describe. It gives the same row as a sweep would."""
    if arguments.plot:
        check_target(arguments.plot, (".png", ".pdf", ".svg"))
    row = _solve(arguments)
    if arguments.json:
        print(
            json.dumps({name: row.get(name) for name in SCHEMA.names}, default=datetime.isoformat)
        )
    elif row["status"] == "ok":
        _print_plan(row)
    if row["status"] != "ok":
        err.print(f"{row['status']}: {row['message']}")
    if arguments.plot and row.get("satellites"):
        from pipeline.analysis.exhibits.plan_picture import save_plan_picture

        save_plan_picture(row, arguments.plot)
    elif arguments.plot:
        err.print(f"{arguments.plot} was not written, as this run has no geometry to draw.")
    return 1 if row["status"] == "failed" else 0


def _solve(arguments: argparse.Namespace) -> Row:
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
    scenario, node = None, socket.gethostname()
    try:
        scenario = case.source.build(case.seed, deployment)
        announce_compilation([case.scheme])
        compile_once(case.scheme)
        outcome = solved_outcome(Job.of(case, deployment, scenario).solve(), node)
    except InputError:
        raise
    except Exception as error:
        outcome = outcome_of_error(error, scenario, node)
        outcome["instant"] = case.source.instant(deployment)
    return whole_row(grid.experiment, case, deployment, outcome)


def _print_plan(row: Row) -> None:
    satellites, ues, links = row["satellites"], row["ues"], row["links"]
    when = f" at {row['instant']:%Y-%m-%d %H:%M:%S} UTC" if row["instant"] else ""
    out.print(
        f"{row['scheme']}, {row['architecture'].upper()}, {len(satellites)} satellites, "
        f"{len(ues)} UEs, deployment {row['deployment']} of seed {row['seed']}{when}\n\n"
        f"Energy efficiency  {row['ee']:#.5g} 1/W"
    )
    if row["upper_bound"] is not None:
        verdict = "proven optimal within 0.1%" if row["proven"] else "not proven optimal"
        out.print(f"Upper bound        {row['upper_bound']:#.5g} 1/W ({verdict})")
    out.print(
        f"Least demand met   {row['min_normalized_rate']:.1%}\n"
        f"Power drawn        {row['total_power_w']:.2f} W ({row['circuit_power_w']:.2f} W in "
        f"circuits, {row['tx_power_w']:.2f} W radiated)\n"
        f"Time               {row['runtime_s']:.2f} s\n"
    )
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
    lines = [
        [
            ue["name"],
            ", ".join(
                satellites[link["satellite"]]["name"] for link in links if link["ue"] == index
            ),
            *(f"{ue['demand']:.3f}", f"{ue['rate']:.3f}", f"{ue['rate'] / ue['demand']:.1%}"),
        ]
        for index, ue in enumerate(ues)
    ]
    print_table(["UE", "served by", "demand (bit/s/Hz)", "rate (bit/s/Hz)", "met"], lines, 2)
