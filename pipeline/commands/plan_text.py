"""One run's plan, and its links' budgets, as text for the terminal."""

from leoopt.model.budget import link_budgets
from leoopt.model.channel import Channel

from ..core.console import out, print_table
from ..record.case import Case
from ..record.columns import Row
from ..record.rows import plan_of

_LINKS_IN_A_TABLE = 7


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
    if row.get("chains") is not None:
        _print_aims(row)
    _print_ues(row)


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
    figures = {
        "demand (bit/s/Hz)": ([ue["demand"] for ue in ues], ".3f"),
        "rate (bit/s/Hz)": ([ue["rate"] for ue in ues], ".3f"),
        "met": ([ue["rate"] / ue["demand"] for ue in ues], ".1%"),
        "rate (Mbit/s)": (row["rates_mbps"], "#.4g"),
        "ergodic (bit/s/Hz)": (row["ergodic_rates"], ".3f"),
        "outage": (row["outages"], ".1%"),
    }
    columns = {"UE": [ue["name"] for ue in ues], "served by": list(map(", ".join, servers))}
    for header, (values, style) in figures.items():
        if values is not None:
            columns[header] = [format(value, style) for value in values]
    print_table(list(columns), list(map(list, zip(*columns.values(), strict=True))), 2)


def print_budgets(case: Case, row: Row) -> None:
    """A column for each link of an `ok` row."""
    deployment = row["deployment"]
    scenario = case.scenario(deployment)
    paths = case.channel.paths(case.bare_scenario(deployment), case.system, case.seed, deployment)
    budgets = list(link_budgets(Channel(scenario, case.system), paths, plan_of(row)).items())
    for first in range(0, len(budgets), _LINKS_IN_A_TABLE):
        shown = budgets[first : first + _LINKS_IN_A_TABLE]
        headers = [f"{scenario.satellite_names[s]}\n{scenario.ue_names[u]}" for (s, u), _ in shown]
        lines = [[name, *(f"{own[name]:z.2f}" for _, own in shown)] for name in shown[0][1]]
        out.print()
        print_table(["link budget (dB)", *headers], lines, 1)
