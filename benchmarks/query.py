"""Analysis of 100,000 rows: a query against bare DuckDB, and commands against those on few rows."""

import contextlib
import io
import statistics
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from leoopt._pipeline.commands import query
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.record.case import digest
from leoopt._pipeline.record.rows import solved_outcome, whole_row
from leoopt._pipeline.record.schema import SCHEMA
from leoopt._pipeline.record.store import ROWS_PER_FILE
from leoopt._pipeline.work import manifest_of

import leoopt
from benchmarks._measure import Figure

AXES = [
    *("system.architecture=fc,pc", "system.dac_bits=range(1,11)", "system.n_rf=range(2,7)"),
    *("system.rician_k_db=0,6,12,18,24", "scheme=proposed,dd_g"),
]
SQL = (
    "SELECT scheme, architecture, dac_bits, avg(ee), stddev(ee), count(*) FROM {} "
    "WHERE status = 'ok' GROUP BY ALL ORDER BY ALL"
)
GAP_SQL = "SELECT scheme, avg(gap_to_joint) FROM runs GROUP BY ALL"
BARE = "import duckdb, sys; print(duckdb.connect().execute(sys.argv[1]).fetchall())"
# A process inherits its parent's peak memory, so a small one stands between.
USAGE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"""
LEOOPT = (sys.executable, "-m", "leoopt._pipeline.cli")


def write_rows(folder, n_deployments, axes=AXES):
    """Each row holds one real full-size run, with an EE of its own. `AXES` give 1,000 cases."""
    (grid,) = map(expand, compose_requests([*axes, f"deployments={n_deployments}"]))
    ce = leoopt.CrossEntropyOptions(n_samples=1000)
    outcome = solved_outcome(leoopt.solve(leoopt.random_scenario(), leoopt.System(), ce=ce), "node")
    rows = [whole_row("large", case, 0, outcome) for case in grid.cases]
    assert len(rows) <= ROWS_PER_FILE
    table, rng = pa.Table.from_pylist(rows, SCHEMA), np.random.default_rng(0)
    (folder / "runs").mkdir(parents=True)
    manifest_of(grid).save(folder)
    for deployment in range(n_deployments):
        own = {
            "deployment": [deployment] * len(rows),
            "run_key": [case.run_key(deployment) for case in grid.cases],
            "problem_key": [digest(row["problem_key"], deployment) for row in rows],
            "ee": rng.lognormal(-4, 0.2, len(rows)),
        }
        for name, values in own.items():
            table = table.set_column(SCHEMA.get_field_index(name), SCHEMA.field(name), [values])
        path = folder / "runs" / f"part-{deployment:05d}.parquet"
        pq.write_table(table, path, compression="zstd", write_page_checksum=True)


def median_seconds(works, repeats):
    """Each one's median wall-clock time. They take turns, so that all meet the same load."""
    times_s = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, times_s, strict=True):
            started_s = time.perf_counter()
            work()
            own.append(time.perf_counter() - started_s)
    return [statistics.median(own) for own in times_s]


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True).stdout


def usage_of(*command):
    """A command's processor time in seconds and its peak memory in MB."""
    seconds, peak = map(float, output_of(sys.executable, "-c", USAGE, *command).split()[-2:])
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def growth(command, small, large, *rest):
    """A whole command's processor time on the large folder, over that on the small one."""
    times_s = [
        [usage_of(*LEOOPT, command, folder, *rest)[0] for folder in (small, large)]
        for _ in range(3)
    ]
    small_s, large_s = map(statistics.median, zip(*times_s, strict=True))
    return large_s / small_s


def run():
    with tempfile.TemporaryDirectory() as scratch:
        large, small = Path(scratch, "large"), Path(scratch, "small")
        write_rows(large, 100)
        write_rows(small, 2)
        bare_sql = SQL.format(f"read_parquet('{large}/runs/*.parquet')")
        arguments = Namespace(folder=large, sql=SQL.format("runs"), format="csv")

        def bare():
            with contextlib.closing(duckdb.connect()) as connection:
                assert len(connection.execute(bare_sql).fetchall()) == 40

        def ours():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                query.run(arguments)
            assert len(printed.getvalue().splitlines()) == 41

        bare_s, ours_s = median_seconds([bare, ours], 15)
        bare_command_s, command_s = median_seconds(
            [
                lambda: output_of(sys.executable, "-c", BARE, bare_sql),
                lambda: output_of(*LEOOPT, "query", large, arguments.sql),
            ],
            5,
        )
        tiny, bounded = Path(scratch, "tiny"), Path(scratch, "bounded")
        # Half of these rows are a reference scheme's, which is the most work for the gaps.
        write_rows(tiny, 1, [*AXES[:3], "scheme=joint"])
        write_rows(bounded, 100, [*AXES, "scheme=joint,dd_g"])
        growths = {
            "status": growth("status", tiny, bounded),
            "query": growth("query", tiny, bounded, arguments.sql),
            "query of a gap column": growth("query", tiny, bounded, GAP_SQL),
        }
        (large_s, large_mb), (small_s, small_mb) = (
            usage_of(*LEOOPT, "report", folder) for folder in (large, small)
        )
    return [
        Figure("grouped query in bare DuckDB", bare_s, "s"),
        Figure("leoopt query over bare DuckDB, imports aside", ours_s / bare_s, "times", at_most=2),
        Figure("the same as whole commands, with imports", command_s / bare_command_s, "times"),
        *(
            Figure(f"{name} on 100,000 runs over 100: processor time", ratio, "times", at_most=3)
            for name, ratio in growths.items()
        ),
        Figure("report on 100,000 rows: processor time", large_s, "s"),
        Figure("that over a report on 2,000 rows", large_s / small_s, "times", at_most=2),
        Figure("report on 100,000 rows: peak memory", large_mb, "MB"),
        Figure("that over a report on 2,000 rows", large_mb / small_mb, "times", at_most=2),
    ]
