"""The table that ends a sweep."""

from ..compare.bounds import BOUNDING_SCHEMES, GAPS, gap_text
from ..compare.methods import Methods
from ..compare.service import DROPPING_NOTE, SERVED, SERVICE, demand_note
from ..compare.summary import Summary, Tally, pooled
from ..config.grid import Grid
from ..config.keys import OPTION_PREFIX
from ..core.console import out, print_table
from ..record.case import Case
from ..record.columns import SCHEME_GROUPS
from ..record.rows import variant_of
from ..record.schema import STATUSES

_MOST_LINES = 60
_GAP_HEADERS = [f"gap to\n{name}" for name in (*BOUNDING_SCHEMES, "bound")]


def print_summary(grid: Grid, summary: Summary) -> None:
    """One line for each point and scheme or, where that is too long, for each scheme."""
    own_groups = tuple(f"{group.group}." for group in SCHEME_GROUPS)
    of_methods = (*own_groups, OPTION_PREFIX)
    axes = [key for key in grid.axes if key != "scheme" and not key.startswith(of_methods)]
    variants = list(map(variant_of, grid.cases))
    schemes = list(dict.fromkeys(map(Methods(variants).name, variants)))
    points = {case.point_key: case for case in grid.cases}
    note = "Means are over the deployments that every scheme solved at that point."
    if len(points) * len(schemes) <= _MOST_LINES:
        groups = [([_value(case, key) for key in axes], summary[p]) for p, case in points.items()]
    else:
        axes, groups = [], [([], pooled(summary.values()))]
        note = f"Means pool all {len(points):,} points, on the runs that every scheme solved."
    lines = [
        dict(zip(axes, labels, strict=True)) | _cells(scheme, tallies, schemes[0])
        for labels, tallies in groups
        for scheme in schemes
    ]
    shown = [header for header in lines[0] if any(line[header] for line in lines)]
    rows = [[line[header] or "-" for header in shown] for line in lines]
    headers = [
        header.removesuffix(".kind").rpartition(".")[2] if header in axes else header
        for header in shown
    ]
    out.print()
    print_table(headers, rows, sum(header in (*axes, "scheme") for header in shown))
    out.print(f"\n{note}")
    totals = pooled(summary.values()).values()
    if n_ok := sum(tally.statuses["ok"] for tally in totals):
        out.print("Service is the least rate over demand among the UEs; 1 meets every demand.")
        if drops := any(SERVED in t.values for point in summary.values() for t in point.values()):
            out.print(DROPPING_NOTE)
        out.print(demand_note(sum(tally.n_short for tally in totals), n_ok, "ok run", drops=drops))


def _value(case: Case, key: str) -> str:
    group, _, name = key.rpartition(".")
    holder = next((settings for settings in case.groups if settings.group == group), case)
    value = getattr(holder, name, None)
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def _cells(scheme: str, tallies: dict[str, Tally], reference: str) -> dict[str, str]:
    tally = tallies[scheme]
    means = tally.means()
    reference_ee = tallies[reference].means().get("ee")
    compared = bool(means and reference_ee and scheme != reference)
    counts = {status: tally.statuses[status] for status in STATUSES[1:]}
    differs = tally.n_compared != tally.statuses["ok"]
    return {
        "scheme": scheme,
        "ok": f"{tally.statuses['ok']:,}" + f" ({tally.n_compared:,} compared)" * differs,
        **{status: f"{count:,}" if count else "" for status, count in counts.items()},
        "mean EE\n(1/W)": f"{means['ee']:#.4g}" if means else "",
        "UEs\nserved": f"{means[SERVED]:.1%}" if SERVED in means else "",
        f"against\n{reference}": f"{means['ee'] / (reference_ee or 1) - 1:+.1%}"
        if compared
        else "",
        "mean\nMbit/J": f"{means['mbit_per_joule']:#.4g}" if "mbit_per_joule" in means else "",
        "mean\nservice": f"{means[SERVICE]:.3f}" if means else "",
        "short of\ndemand": f"{tally.n_short:,}" if tally.statuses["ok"] else "",
        **{
            header: gap_text(means[gap]) if gap in means else ""
            for header, gap in zip(_GAP_HEADERS, GAPS.values(), strict=True)
        },
        "time\n(s)": f"{means['runtime_s']:.2f}" if means else "",
    }
