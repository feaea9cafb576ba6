"""Values as NumPy computes them, and as YAML and Hydra let people write them."""

import json
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from leoopt._pipeline.api.arguments import Overrides
from leoopt._pipeline.config.rounding import rounded
from leoopt._pipeline.work import manifest_of

import leoopt
from tests.analysis.support import grids

KEY = "system.phase_variance"
TAGGED = "def tagged(problem, *, tag=None): ...\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def from_python(config):
    overrides = Overrides()
    overrides.add(config)
    return grids(*overrides.words)[0]


def from_file(text):
    Path("mine.yaml").write_text(text)
    return grids("mine.yaml")[0]


def keys(grid):
    return [case.key for case in grid.cases]


@pytest.mark.parametrize(
    "axis",
    [
        np.arange(0.1, 0.35, 0.1),
        np.linspace(0, 0.4, 5)[1:4],
        np.arange(0.1, 0.35, 0.1, dtype=np.float32),
        pd.Series([1, 2, 3]) * 0.1,
        [0.1, 0.2, 0.1 + 0.2, 0.3],
    ],
)
def test_a_computed_axis_has_the_points_of_a_typed_one(axis):
    grid = from_python({KEY: axis})
    assert grid.config[KEY] == [0.1, 0.2, 0.3]
    assert keys(grid) == keys(grids(f"{KEY}=range(0.1,0.35,0.1)")[0])


def test_even_axes_equal_decimal_arithmetic():
    rng = np.random.default_rng(0)
    for _ in range(300):
        unit = Decimal(10) ** int(rng.integers(-12, 9))
        start, step = int(rng.integers(-300, 300)) * unit, int(rng.integers(1, 30)) * unit
        count = int(rng.integers(3, 200))
        exact = [float(start + index * step) for index in range(count)]
        stepped = np.arange(float(start), exact[-1] + float(step) / 2, float(step))
        for axis in (stepped, np.linspace(exact[0], exact[-1], count)):
            assert rounded(axis.tolist()) == exact


def test_what_is_not_nearly_round_stays_as_it_is():
    for values in (
        [0.0, 1 / 3, 2 / 3, 1.0],
        [np.pi * 1e-20, np.pi * 1e-10, np.pi],
        [0.99999999999999, 2.0**-30, 2.0**-52, 1e300, np.inf, "0.30000000000000004", None, 7],
        (1e9 + np.arange(5) / 3e4).tolist(),
    ):
        assert rounded(values) == values
    assert from_python({"system.n_rf": np.geomspace(2, 16, 4)}).config["system.n_rf"][2] == 8


def test_a_folder_with_unrounded_values_resumes():
    def stored(values):
        Path("old.yaml").write_text(f"experiment: default\nscenario.kind: random\n{KEY}: {values}")
        (grid,) = grids("old.yaml")
        grid.folder.mkdir(parents=True, exist_ok=True)
        return grid, f"results/default/sweeps/{manifest_of(grid).save(grid.folder)}.json"

    old, manifest = stored([0.1, 0.2, 0.1 + 0.2])
    assert old.config[KEY][2] != 0.3
    assert keys(from_python({KEY: np.arange(0.1, 0.35, 0.1)})) == keys(old)
    assert keys(from_python({KEY: 0.3})) == keys(old)[2:]
    assert from_python({KEY: 0.1 + 0.2, "name": "new"}).config[KEY] == 0.3
    # Where a folder has both already, each saved sweep keeps its own.
    (exact,) = grids(f"{KEY}=0.3", "name=other")
    manifest_of(exact).save(old.folder)
    assert keys(from_python({KEY: 0.3})) == keys(exact)
    assert keys(grids(manifest)[0]) == keys(old)


def test_numpys_and_pandas_times_are_times():
    starts = np.array(["2026-04-02T06:00", "2026-04-02T18:00"], dtype="datetime64[ns]")
    for axis in (starts, list(starts), pd.DatetimeIndex(starts), pd.Series(starts)):
        config = {"scenario.start": axis, "scenario.step_s": np.diff(starts) // 720_000}
        grid = from_python({"scenario": "walker"} | config)
        assert [case.source.start for case in grid.cases] == [
            "2026-04-02T06:00:00Z",
            "2026-04-02T18:00:00Z",
        ]
        assert grid.config["scenario.step_s"] == 0.06
    with pytest.raises(leoopt.InputError, match="'NaT'"):
        from_python({"scenario": "walker", "scenario.start": np.datetime64("NaT")})


def test_a_yaml_list_keeps_its_quotes_and_so_does_the_saved_config():
    Path("own.py").write_text(TAGGED)
    tags = ["1.1", "1.10", "1e3", "089", "true", "null", "a,b", "it's", "é [x]", 2.5, True, None]
    grid = from_file(
        "scheme: own.py:tagged\nscenario: [walker]\nhydra.sweeper.params:\n"
        f"  options.tag: {json.dumps(tags)}\n"
        "  scenario.exclude: [~, 010, 'P1-, P2-']\n  system.n_rf: ['3', 4]"
    )
    assert grid.config["options.tag"] == tags
    assert grid.config["scenario.exclude"] == [None, "010", "P1-, P2-"]
    assert grid.config["system.n_rf"] == [3, 4]
    assert keys(from_file(manifest_of(grid).config_yaml())) == keys(grid)
    for axis in ([None, "P1-"], ["a b", None]):
        config = {
            "scenario": "walker",
            "scenario.exclude": axis,
            "system.bandwidth_hz": [None, 5e6],
        }
        assert [from_python(config).config[key] for key in list(config)[1:]] == [axis, [None, 5e6]]
    (typed,) = grids("scenario=walker", "scenario.exclude=null,P1-")
    assert typed.config["scenario.exclude"] == [None, "P1-"]
    mixed = from_python({"scenario": "walker", "scenario.exclude": [7, "a,b"]})
    assert mixed.config["scenario.exclude"] == ["7", "a,b"]


@pytest.mark.parametrize(
    "text",
    [
        "system:\n  <<: &payload {n_rf: 6, dac_bits: 3}\n  n_rf: 5",
        "system:\n  <<: [{n_rf: 5}, {<<: {dac_bits: 3}, n_rf: 6}]",
        "<<: {system: {n_rf: 5, dac_bits: 3}}",
        "system: &own {<<: *own, n_rf: 5, dac_bits: 3}",
        "hydra.sweeper.params: {system.n_rf: 5, <<: {system.n_rf: 6, system.dac_bits: 3}}",
    ],
)
def test_merge_keys_are_read_as_yaml_defines_them(text):
    config = from_file(text).config
    assert (config["system.n_rf"], config["system.dac_bits"]) == (5, 3)


def test_now_is_the_start_of_the_command():
    before = datetime.now()
    grid = from_file(
        "output: ${hydra:runtime.cwd}/studies/${now:%Y-%m-%d}\nname: ${now:'%H-%M-%S %f'}\n"
        "hydra.sweeper.params: {seed: range(50)}"
    )
    assert grid.output.parent == Path.cwd() / "studies"
    started = datetime.strptime(f"{grid.output.name} {grid.experiment}", "%Y-%m-%d %H-%M-%S %f")
    assert before <= started <= datetime.now()
    assert grids("name=a${now:%Y}")[0].experiment >= f"a{before.year}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("output: ${hydra:job.name}", r"line 1: output is .*only .*\$\{now:FORMAT\}"),
        ("system:\n  <<: 5", "line 2: `<<` takes a mapping"),
    ],
)
def test_what_is_not_read_gets_its_remedy(text, message):
    with pytest.raises(leoopt.InputError, match=message):
        from_file(text)
