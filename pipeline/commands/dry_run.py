"""`leoopt sweep --dry-run`: a config that can be run, with comments on what it would do."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from statistics import fmean

from leoopt.core.errors import InputError
from leoopt.core.schedule import IN_TURNS
from leoopt.scheme.solve import makes_schedules

from ..compute.backlog import Backlog
from ..compute.discovery import recall_inputs
from ..config.grid import Grid
from ..core.console import data_stream
from ..core.text import counted, printable
from ..record.case import Case
from ..record.columns import Row
from ..record.progress import stored_keys
from ..record.reader import experiment_dirs, listed_parts
from ..record.rows import whole_row
from ..sweep import counts
from ..work import Rounds, manifest_of

_MOST_NAMED = 10
# Stored runs that agree on one of these lists of columns take about as long; the closest is first.
_ALIKE = (
    ("scheme", "point_key"),
    ("scheme", "architecture", "n_satellites", "n_ues", "n_rf", "ce_n_samples"),
)


def preview(grid: Grid) -> None:
    """Reads the folder without locking or changing it."""
    doubted = recall_inputs(grid)
    rounds, (done, failed) = Rounds(grid), stored_keys(grid.folder)
    rounds.grow(grid.folder, done)
    backlog = Backlog(rounds.runs(), done - doubted, failed)
    comments = [counts(grid, backlog), *_unservable(grid), *_estimate(grid, backlog)]
    if grid.config["precision"] and backlog.n_left:
        most = counted(sum(map(grid.n_deployments, grid.cases)), "run")
        comments.append(f"That is the next round. To reach the precision it may take {most}.")
    lines = "".join(f"# {printable(comment)}\n" for comment in comments)
    data_stream().write(f"---\n{manifest_of(grid).config_yaml()}{lines}")


def _unservable(grid: Grid) -> Iterator[str]:
    """Each UE needs an RF chain of its own."""
    n_runs: dict[tuple[int, int, int], int] = defaultdict(int)
    for case in grid.cases:
        size = grid.sizes[case.source]
        is_one_plan = case.goal.unserved == "fail" and not makes_schedules(
            case.users or case.scheme
        )
        if size and size[1] > size[0] * case.system.n_rf and is_one_plan:
            n_runs[*size, case.system.n_rf] += grid.n_deployments(case)
    for (n_satellites, n_ues, n_rf), count in list(n_runs.items())[:_MOST_NAMED]:
        yield (
            f"Cannot be served: {n_ues:,} UEs, but {counted(n_satellites, 'satellite')} with "
            f"system.n_rf={n_rf} have {counted(n_satellites * n_rf, 'RF chain')} "
            f"({counted(count, 'run')})."
        )
    if len(n_runs) > _MOST_NAMED:
        n_more = len(n_runs) - _MOST_NAMED
        yield f"Nor can {counted(n_more, 'more size')}: {sum(n_runs.values()):,} runs in all."
    if n_runs:
        yield IN_TURNS


def _estimate(grid: Grid, backlog: Backlog) -> Iterator[str]:
    if not backlog.n_left:
        return
    means_s = _mean_runtimes_s(grid)
    total_s, n_known = 0.0, 0
    for case, deployments in (*backlog.fresh.items(), *backlog.retries.items()):
        known = [means_s[key] for key in _likenesses(_columns(grid, case)) if key in means_s]
        if known:
            total_s += known[0] * len(deployments)
            n_known += len(deployments)
    if not n_known:
        yield "Time: unknown, as the output holds no run of these schemes at these sizes."
        return
    share = f" for {n_known:,} of the {backlog.n_left:,} runs" * (n_known < backlog.n_left)
    yield (
        f"Time: about {_duration(total_s)}{share}, going by stored runs like them. "
        "Several cores share that."
    )


def _columns(grid: Grid, case: Case) -> Row:
    n_satellites, n_ues = grid.sizes[case.source] or (None, None)
    return whole_row(grid.experiment, case, 0, {"n_satellites": n_satellites, "n_ues": n_ues})


def _likenesses(row: Row) -> list[tuple[object, ...]]:
    return [tuple(row[name] for name in names) for names in _ALIKE]


def _mean_runtimes_s(grid: Grid) -> dict[tuple[object, ...], float]:
    """From every experiment in the output. A run that found no plan has no stored time."""
    columns = ["status", "runtime_s", *dict.fromkeys(name for names in _ALIKE for name in names)]
    times_s = defaultdict(list)
    with suppress(InputError, OSError):
        for part in listed_parts(experiment_dirs(grid.output)):
            with suppress(InputError):
                for row in part.read(columns).to_pylist():
                    for key in _likenesses(row) if row["status"] != "failed" else ():
                        times_s[key].append(row["runtime_s"] or 0.0)
    return {key: fmean(own) for key, own in times_s.items()}


def _duration(seconds: float) -> str:
    for unit, size_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
