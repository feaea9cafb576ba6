"""Today's code gives the keys, plans and figures of earlier releases. Never regenerate `results/`.

Commit 94935b4 swept `default` and `kinds`: all ten schemes in both architectures, with phase error,
with a power limit that binds, and on every kind of scenario. Commit 701b2c8 swept `goals` and
`links`: each goal, channel and precoder, with the later schemes and a user's own.
"""

import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest
from leoopt._pipeline.compare.intervals import TIE
from leoopt._pipeline.record.manifest import load_manifest, manifest_files
from leoopt._pipeline.record.rows import whole_row
from leoopt._pipeline.record.schema import SCHEMA
from leoopt._pipeline.record.store import open_store

from leoopt.model.goal import OBJECTIVES
from leoopt.scheme.registry import declared
from tests.analysis.support import grids, leoopt, solve_here, stored

HERE = Path(__file__).parent
INCIDENTAL = {"runtime_s", "stage1_s", "stage2_s", "node", "finished_at", "sweep_key"}
INCIDENTAL |= {"leoopt_version", "source_digest", "trace", "rate_margin"}
# Algorithm 3 stops on a flat peak. There, another processor's rounding moves the powers in their
# fifth digit, though not the objective.
ON_A_FLAT_PEAK = ("proposed", "ce_nc", "dd_g", "nonrobust", "sum_rate_ee")
each_experiment = pytest.mark.parametrize("experiment", ["default", "kinds", "goals", "links"])


def grid_of(experiment_dir):
    (manifest,) = map(load_manifest, manifest_files(experiment_dir))
    words = shlex.split(manifest.command)[2:]
    with chdir(HERE):
        (grid,) = grids(*words, config_dirs=[Path("inputs")])
    return grid


def assert_alike(new, old, where, tolerance):
    if isinstance(old, dict | list):
        assert len(new) >= len(old) if isinstance(old, dict) else len(new) == len(old), where
        for name in old if isinstance(old, dict) else range(len(old)):
            assert_alike(new[name], old[name], f"{where}.{name}", tolerance)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance / 1e3), where
    else:
        assert new == old, where


def assert_no_worse(new, old, goal):
    """A search of a later version may find another plan, which must win or tie."""
    assert new["status"] in ("ok", old["status"])
    if old["status"] == "ok":
        objective = OBJECTIVES[goal.objective]
        gain = new[objective.metric] / old[objective.metric] - 1
        assert (-gain if objective.declared.less_is_better else gain) > -TIE, old["run_key"]


@each_experiment
def test_the_same_command_gives_the_same_rows(experiment):
    folder = HERE / "results" / experiment
    grid, old_rows = grid_of(folder), {row["run_key"]: row for row in stored(folder)}
    # The command's `scheme=glob(*)` also finds the schemes that came later.
    stored_schemes = {row["scheme"] for row in old_rows.values()}
    runs = [(case, index) for case, index in grid.runs() if case.scheme in stored_schemes]
    old_keys = [case.first_run_key(index) for case, index in runs]
    assert set(old_keys) == old_rows.keys()
    steps = {}
    for (case, index), old in zip(runs, map(old_rows.get, old_keys), strict=True):
        outcome = solve_here(case, index, steps)
        new = dict.fromkeys(old) | whole_row(experiment, case, index, outcome)
        if declared(case.scheme).version > 1:
            assert new["run_key"] not in old_rows
            assert_no_worse(new, old, case.goal)
            continue
        kept = {name: value for name, value in old.items() if name not in INCIDENTAL}
        where = f"{old['scheme']} {old['run_key']}"
        assert_alike(new, kept, where, 1e-3 if old["scheme"] in ON_A_FLAT_PEAK else 1e-6)
        designed = [{k: row[k] for k in ("upper_bound", "ee")} for row in (new, old)]
        if old["scheme"] in ("nonrobust", "sum_rate_ee"):
            designed = [row["trace"][-1]["best"] for row in (new, old)]
        assert_alike(*designed, where, 1e-6)


def test_the_sample_covers_what_it_is_meant_to():
    rows = pd.DataFrame(
        row for name in ("default", "kinds") for row in stored(HERE / "results" / name)
    )
    assert rows.groupby("scenario").scheme.nunique().tolist() == [10] * 4
    assert (rows.status == "ok").all()
    assert rows.phase_variance.max() > 0
    limited = rows[(rows.scheme == "exhaustive") & (rows.max_power_dbm == 20)]
    loads_w = [max(entry["tx_power_w"] for entry in each) for each in limited.satellites]
    assert loads_w == pytest.approx([0.1] * 4)

    rows = pd.DataFrame(
        row for name in ("goals", "links") for row in stored(HERE / "results" / name)
    )
    for scheme in ("fast", "codesign", "strongest"):
        own = rows[rows.scheme == scheme]
        assert own[["goal_objective", "channel", "precoder"]].nunique().tolist() == [3, 2, 3]
    assert set(rows.status) == {"ok", "unmet"}
    assert rows.served_share.min() < 1


@each_experiment
def test_old_rows_verify_and_open_beside_new_ones_in_plain_readers(experiment, tmp_path):
    folder = shutil.copytree(HERE / "results" / experiment, tmp_path / experiment)
    old_rows, case = stored(folder), grid_of(folder).cases[0]
    assert leoopt("verify", folder).status == 0
    with open_store(folder) as store:
        assert store.done == {row["run_key"] for row in old_rows}
        store.add(whole_row(experiment, case, 1, solve_here(case, 1)))
    runs = folder / "runs"
    for frame in (
        pd.read_parquet(runs),
        pq.read_table(runs).to_pandas(),
        duckdb.read_parquet(f"{runs}/*.parquet").df(),
    ):
        assert frame.columns.tolist() == SCHEMA.names
        assert len(frame) == len(old_rows) + 1
    assert [{name: row[name] for name in old_rows[0]} for row in stored(folder)[:-1]] == old_rows
