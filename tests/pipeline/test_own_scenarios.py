"""Deployments from a function or a folder, and rows that were planned on wrong positions."""

import json
import shutil

import numpy as np
import pytest
from leoopt._pipeline.record.manifest import Manifest, note_latest
from leoopt._pipeline.record.rows import scenario_of

import leoopt
from tests.analysis.support import SMALL, grids, store_grid, stored, sweep_here
from tests.analysis.support import leoopt as command

CROWD = """
import dataclasses, pathlib
import numpy as np
import leoopt

def crowd(rng, *, n_ues: int = 3, heavy: float = 4.0):
    scenario = leoopt.random_scenario(seed=int(rng.integers(2**32)), n_satellites=2, n_ues=n_ues)
    light = float(pathlib.Path("light.txt").read_text())
    return dataclasses.replace(scenario, demands=np.array([heavy] + [light] * (n_ues - 1)))

def restless(rng):
    return leoopt.random_scenario(seed=int(np.random.default_rng().integers(2**32)))

def nothing(rng):
    return 3

def broken(rng):
    return 1 / 0
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CROWD)
    (tmp_path / "light.txt").write_text("1")
    return tmp_path


def keys(*overrides):
    return [case.run_key(index) for case, index in grids(*overrides)[0].runs()]


def test_a_functions_arguments_are_axes(here):
    axes = "scenario.n_ues=2,3", "scenario.heavy=2,5", "scheme=dd_g,da_pa", "deployments=3"
    folder = sweep_here(here, "scenario=mine.py:crowd", *axes)
    rows = stored(folder)
    for row in rows:
        options = json.loads(row["scenario_options"])
        demands = [options["heavy"]] + [1] * (options["n_ues"] - 1)
        assert [ue["demand"] for ue in row["ues"]] == demands
    places = {(row["deployment"], tuple(row["ues"][0]["position_m"])) for row in rows}
    assert len(places) == 3
    results = leoopt.load_results(folder)
    lines = results.summary()
    assert set(zip(lines.n_ues, lines.scenario_heavy, strict=True)) == {
        (2, 2),
        (2, 5),
        (3, 2),
        (3, 5),
    }
    assert (lines.compared == 3).all()
    (panel,) = results.plot(x="scenario.heavy", hue="n_ues").axes
    assert panel.get_xlabel() == "Heavy"
    assert command("report", folder).status == command("verify", folder).status == 0


def test_its_key_follows_its_code_its_files_and_its_arguments_alone(here):
    first = keys("scenario=mine.py:crowd")
    assert first == keys("scenario=mine.py:crowd", "scenario.heavy=4")
    both = keys("scenario=random,mine.py:crowd", "scenario.side_km=300")
    assert both == keys("scenario.side_km=300") + first
    (here / "saved.yaml").write_text(
        command("sweep", "scenario=random,mine.py:crowd", "--dry-run").out
    )
    assert keys("saved.yaml") == keys() + first
    (here / "light.txt").write_text("2")
    second = keys("scenario=mine.py:crowd")
    (here / "mine.py").write_text(CROWD.replace("2**32", "2**31"))
    assert len({*first, *second, *keys("scenario=mine.py:crowd")}) == 30


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["scenario=mine.py:restless"], "two different scenarios"),
        (["scenario=mine.py:nothing"], "returned int"),
        (["scenario=mine.py:broken"], r"(?s)ZeroDivisionError.*return 1 / 0"),
        (["scenario=mine.py:crowd", "scenario.heavi=2"], "Did you mean heavy"),
        (["scenario=mine.py:crowd", "scenario.n_ues=2.5"], "takes a whole number"),
        (["scenario=function"], "FILE.py:FUNCTION"),
        (["scenario=file", "scenario.path=*.json"], "no file there ends in"),
    ],
)
def test_bad_ones_are_refused_before_the_sweep(here, overrides, message):
    with pytest.raises(leoopt.InputError, match=message):
        grids(*overrides)


def test_a_folders_files_are_the_deployments_of_one_point(here, caplog):
    (here / "my [cases]").mkdir()
    for index in reversed(range(12)):
        own = leoopt.random_scenario(deployment=index, n_satellites=1, n_ues=1 + index % 3)
        (position,), (velocity,) = own.satellite_positions_m, own.satellite_velocities_m_s
        content = {
            "satellites": [{"position_m": list(position), "velocity_m_s": list(velocity)}],
            "ues": [{"position_m": list(at), "demand": index + 1} for at in own.ue_positions_m],
        }
        (here / "my [cases]" / f"{index:02}.json").write_text(json.dumps(content))
    (here / "my [cases]" / "notes.txt").write_text("no scenario")
    shutil.copytree("my [cases]", "copy")
    words = "scenario=file", "scheme=dd_g", "scenario.path='my [cases]'"
    folder = sweep_here(here, *words)
    found = {
        (row["deployment"], row["input_file"], row["ues"][0]["demand"]) for row in stored(folder)
    }
    assert found == {(index, f"{index:02}.json", index + 1) for index in range(12)}
    (line,) = leoopt.load_results(folder).summary().itertuples()
    assert line.low < line.mean < line.high
    first = keys(*words)
    assert first == keys(*words[:2], "scenario.path='copy/*.json'")
    assert first[:5] == keys(*words, "deployments=5")
    assert "has 12 files" in caplog.text
    (here / "copy" / "03.json").unlink()
    assert set(first).isdisjoint(keys(*words[:2], "scenario.path=copy"))


@pytest.mark.parametrize("channel", ["paper", "tr38811"])
def test_rows_keep_the_truth_and_what_was_assumed(tmp_path, channel):
    axes = "channel.position_error_km=0,15", "channel.age_s=0,3", "system.architecture=fc,digital"
    axes += ("scenario.coverage_deg=25",)
    folder = sweep_here(
        tmp_path, *SMALL, *axes, f"channel={channel}", "scheme=dd_g", "deployments=1"
    )
    rows = stored(folder)
    assert len({str(row["paths"]) + str(scenario_of(row).ue_positions_m) for row in rows}) == 1
    for row in rows:
        is_off, is_old = bool(row["channel_position_error_km"]), bool(row["channel_age_s"])
        assert (row["assumed_ue_positions_m"] is not None) == is_off
        assert (row["assumed_satellite_positions_m"] is not None) == is_old
    rates = np.array([row["sum_rate"] for row in rows])
    assert len(set(rates)) == 8
    assert command("verify", folder, "--monte-carlo", 4000).status == 0


def test_a_figure_and_a_table_show_the_version_that_was_swept_last(here):
    seen = set()
    for light in "1", "2", "0.5", "1":  # the last undoes the edits, and so has nothing to run
        (here / "light.txt").write_text(light)
        (grid,) = grids("scenario=mine.py:crowd", "scheme=dd_g", "deployments=2")
        folder, run_keys = store_grid(grid), [case.run_key(index) for case, index in grid.runs()]
        note_latest(folder, Manifest("", {}, run_keys, "").save(folder))
        seen.add(mean := np.mean([r["ee"] for r in stored(folder) if r["run_key"] in run_keys]))
        (panel,) = leoopt.load_results(folder).plot(hue="scheme").axes
        assert list(panel.lines[0].get_ydata()) == [pytest.approx(mean)]
        said = command("export", folder, "t.tex").err
        assert [each for each in seen if f"{each:#.4g}" in (here / "t.tex").read_text()] == [mean]
    assert len(seen) == 3 and "leaves out 4 runs" in said
