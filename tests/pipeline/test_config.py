"""From overrides and files to a grid, or to one clear message."""

import codecs
import dataclasses
import json
import re

import hydra
import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra
from leoopt._pipeline.cli import main
from leoopt._pipeline.config.compose import compose_requests, shipped_config_dir
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.config.hints import key_hint
from leoopt._pipeline.config.keys import CASE_KEYS
from omegaconf import OmegaConf

import leoopt
from leoopt.core.settings import Rule, setting
from tests.pipeline.harness import ROOT

EXPERIMENT = """\
# @package _global_
# Zürich
deployments: 010
system:
  n_rf: 2
ce.n_samples: 1e4
hydra:
  sweeper:
    params:
      system.dac_bits: 2,4
      scenario.n_ues: [3, 4, 5]
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid_of(*overrides, folder=None):
    (request,) = compose_requests(overrides, [folder] if folder else [])
    return expand(request)


def keys_of(*overrides):
    return {case.run_key(deployment) for case, deployment in grid_of(*overrides).runs()}


def write_experiment(folder, content, name="mine"):
    (folder / "experiment").mkdir(exist_ok=True)
    path = folder / "experiment" / f"{name}.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def write_scenario(path, demand=2.0):
    scenario = leoopt.random_scenario(n_satellites=1, n_ues=1)
    satellite = {
        "position_m": scenario.satellite_positions_m[0].tolist(),
        "velocity_m_s": scenario.satellite_velocities_m_s[0].tolist(),
    }
    ue = {"position_m": scenario.ue_positions_m[0].tolist(), "demand": demand}
    path.write_text(json.dumps({"satellites": [satellite], "ues": [ue]}))


def test_the_default_grid_is_the_papers_point():
    grid = grid_of()
    (case,) = grid.cases
    assert (grid.experiment, case.scheme, case.system) == ("default", "proposed", leoopt.System())
    assert (case.source.n_satellites, case.source.n_ues, case.ce.n_samples) == (5, 10, 10**6)
    assert [deployment for _, deployment in grid.runs()] == list(range(10))


@pytest.mark.parametrize(
    ("override", "values"),
    [
        ("system.n_rf=range(1,4)", [1, 2, 3]),
        ("system.phase_variance=range(0,0.4,0.1)", [0.0, 0.1, 0.2, 0.3]),
        ("system.rician_k_db=range(6,-7,-6)", [6.0, 0.0, -6.0]),
        ("ce.n_samples=1e3,1000,2_000", [1000, 2000]),
        ("system.architecture=FC, fc,PC", ["fc", "pc"]),
        ("+system.dac_bits=choice('3',010)", [3, 10]),
        ("scheme=glob([proposed,da_*])", ["proposed", "da_pa"]),
        ("system.phase_shifter_w=null,0.01", [None, 0.01]),
        ("seed=0,7", [0, 7]),
    ],
)
def test_hydras_grammar_gives_an_axis(override, values):
    grid = grid_of(override)
    assert list(grid.axes.values()) == [values]
    assert len(grid.cases) == len(values)


def test_a_key_can_follow_another():
    grid = grid_of("scenario.n_satellites=2,3", "system.n_rf=${scenario.n_satellites}")
    assert [(c.source.n_satellites, c.system.n_rf) for c in grid.cases] == [(2, 2), (3, 3)]


@pytest.mark.parametrize("text", ["007", "résultats (1)/a b", "C:\\x", "1e3"])
def test_a_path_stays_as_typed(text):
    assert grid_of(f"output={text}").config["output"] == text


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("system.nrf=2", "system.nrf is not a config key. Did you mean system.n_rf?"),
        ("system.L=3", "system.L is not a config key. Did you mean scenario.n_satellites?"),
        ("scenario.K=3", "Did you mean scenario.n_ues? The Rician K-factor is system.rician_k_db"),
        ("kappa=3", "Did you mean system.rician_k_db?"),
        ("system.Pmax=3", "Did you mean system.max_power_dbm?"),
        ("name=a/b", "name is 'a/b', but must be the name of one folder"),
        ("name=..", "must be the name of one folder"),
        ("name=-rf", "must be the name of one folder"),
        ("name=a\x1b[0m", "must be the name of one folder"),
        ("name=runs", "uses that name"),
        ("name=MLflow.db", "uses that name"),
        (f"name={'é' * 51}", "the limit is 100 bytes"),
        ("name=a,b", "cannot be an axis"),
        ("name=a experiment=n_rf,n_ues", "Write 'name=a_${experiment}'"),
        ("absent.yaml", "Cannot read absent.yaml"),
        ("absent.yaml experiment=n_rf", "Give one"),
        ("n_ues=2", "Did you mean scenario.n_ues?"),
        ("+typo=1", "typo is not a config key"),
        ("system=3", "a group of them"),
        ("deployment=3", "Did you mean deployments?"),
        ("scenario.path=x", "It needs scenario=file"),
        ("scenario=fille", "Did you mean file?"),
        ("scenario=file", "add scenario.path=FILE"),
        ("scenario=file scenario.path=absent.json", "Cannot read absent.json"),
        ("experiment=quikstart", "Did you mean quickstart?"),
        ("experiment=../config", "must be one of"),
        ("scheme=proposed,propsed", "Did you mean proposed?"),
        ("system.n_rf=2,0", "system.n_rf is 0, but must be a whole number from 1"),
        ("system.n_rf=2.5", "must be a whole number"),
        ("system.noise_dbm=nan", "must be a number from"),
        ("system.ps_bits=4,5", "Set system.phase_shifter_w"),
        ("system.n_rf=[1,2]", "without brackets"),
        ("system.n_rf=interval(1,2)", "without brackets"),
        ("system.n_rf=range(3,3)", "gives no values"),
        ("system.n_rf=range(1,3,0)", "a step other than 0"),
        ("system.n_rf=range(1,", "Cannot read system.n_rf=range(1,"),
        ("system.n_rf=", "has no value"),
        ("system.n_rf", "Write KEY=VALUE"),
        ("system.n_rf=${nothing}", "system.n_rf is '${nothing}'"),
        ("deployments=1,2", "cannot be an axis"),
        ("hydra/launcher=ray", "would have no effect"),
        ("mlflow.tracking_uri=./mlruns", "must be a server"),
        ("ray.fan_out=batch", "Did you mean batches?"),
        ("seed=range(1000000000000)", "the limit is 100,000 points"),
        ("seed=range(1000) system.noise_dbm=range(-150,-40,0.1)", "limit is 100,000 in one sweep"),
        ("seed=range(2000) deployments=1000", "2,000,000 runs, but the limit is 1,000,000"),
        ("ce.n_samples=1e12", "ce.n_samples is 1000000000000.0, but must be"),
        ("system.n_x=1024 system.n_y=1024", "the limit is 16,384 elements"),
        ("scenario.n_satellites=5,500 scenario.n_ues=1000", "but the limit is"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(overrides, message, tmp_path, capsys):
    assert main(["sweep", *overrides.split()]) == 2
    captured = capsys.readouterr()
    assert message in captured.err
    assert captured.out == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "content",
    [
        EXPERIMENT.encode(),
        codecs.BOM_UTF8 + EXPERIMENT.encode(),
        EXPERIMENT.replace("\n", "\r\n").encode("utf-16"),
        EXPERIMENT.partition("\n")[2].encode(),
    ],
    ids=["plain", "marked", "utf-16", "no package line"],
)
def test_an_experiment_file_reads_the_same_however_it_was_saved(content, tmp_path):
    write_experiment(tmp_path, content)
    grid = grid_of("experiment=mine", folder=tmp_path)
    assert grid.axes == {"system.dac_bits": [2, 4], "scenario.n_ues": [3, 4, 5]}
    assert {(case.system.n_rf, case.ce.n_samples) for case in grid.cases} == {(2, 10_000)}
    assert (grid.experiment, len(list(grid.runs()))) == ("mine", 60)


def test_an_override_replaces_an_axis_and_a_tilde_resets_a_key(tmp_path):
    write_experiment(tmp_path, EXPERIMENT)
    overrides = "system.dac_bits=8", "~scenario.n_ues", "~system.n_rf"
    (case,) = grid_of("experiment=mine", *overrides, folder=tmp_path).cases
    assert (case.system.dac_bits, case.source.n_ues, case.system.n_rf) == (8, 10, 4)


def test_an_experiment_can_build_on_another(tmp_path):
    write_experiment(tmp_path, EXPERIMENT)
    write_experiment(tmp_path, "defaults: [mine, _self_]\nsystem.n_rf: 3\n", "wider")
    grid = grid_of("experiment=wider", folder=tmp_path)
    assert (len(grid.cases), grid.config["system.n_rf"]) == (6, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1\nsystem:\n  n_fr: 2\n", "line 3: system.n_fr is not a config key. Did you mean"),
        ("seed: 1\nsystem.n_rf: 2,4\n", "An axis goes under hydra.sweeper.params"),
        ("seed: 1:30\n", "line 1: seed is '1:30'"),
        ("seed: 1\nseed: 2\n", "line 2: seed is set twice"),
        ("hydra:\n  sweeper:\n    params:\n      seed: 1,-1\n", "line 4: seed is -1"),
        ("defaults:\n  - override /hydra/launcher: ray\n", "hydra/launcher would have no effect"),
        ("hydra.run.dir: x\n", "hydra.run.dir would have no effect"),
        ("defaults: [absent]\n", "absent"),
        ("seed: [1\n", "line 2: invalid YAML"),
        ("- 1\n", "must be a mapping"),
        ("output: ${\n", "mine.yaml"),
        ("a: &a\n  b: *a\n", "mine.yaml"),
        ("# Zürich\n".encode("cp1252"), "line 1: byte 0xFC is not valid UTF-8"),
    ],
)
def test_a_bad_experiment_file_is_named_with_its_line(content, message, tmp_path, capsys):
    write_experiment(tmp_path, content)
    assert main(["sweep", "experiment=mine", "--config-dir", str(tmp_path), "--dry-run"]) == 2
    assert message in capsys.readouterr().err


def test_a_users_own_group_and_package_line_work_as_in_hydra(tmp_path):
    (tmp_path / "system").mkdir()
    (tmp_path / "system" / "big.yaml").write_text("n_rf: 8\n")
    (tmp_path / "search.yaml").write_bytes(codecs.BOM_UTF8 + b"\n# @package ce\nn_samples: 50\n")
    (tmp_path / "unrelated.yaml").write_text("[")
    write_experiment(tmp_path, "defaults: [{/system: big}, /search, {optional /absent: x}]\n")
    (case,) = grid_of("experiment=mine", folder=tmp_path).cases
    assert (case.system.n_rf, case.ce.n_samples) == (8, 50)


def test_a_callers_own_hydra_is_left_as_it_was(tmp_path):
    OmegaConf.clear_resolver("now")
    grid_of()
    assert not GlobalHydra.instance().is_initialized()
    assert not OmegaConf.has_resolver("now")

    (tmp_path / "config.yaml").write_text("theirs: ${python_version:major}\n")
    with hydra.initialize_config_dir(str(tmp_path), job_name="job", version_base="1.2"):
        assert grid_of("experiment=quickstart").config["deployments"] == 16
        with pytest.raises(leoopt.InputError):
            grid_of("experiment=absent")
        config = hydra.compose("config", return_hydra_config=True)
    assert (config.theirs, config.hydra.job.name) == ("3", "job")
    assert config.hydra.runtime.version_base == "1.2"


def test_kinds_of_scenario_can_be_an_axis_and_a_file_has_one_deployment(tmp_path):
    write_scenario(tmp_path / "a.json")
    write_experiment(tmp_path, "scenario: file\nhydra.sweeper.params.scenario.path: a.json\n")
    assert len(list(grid_of("experiment=mine", folder=tmp_path).runs())) == 1
    grid = grid_of("scenario=random,file", "scenario.path=a.json", "scenario.n_ues=2,3")
    assert [grid.n_deployments(case) for case in grid.cases] == [10, 10, 1]


def test_a_run_is_keyed_by_its_files_content_not_its_path(tmp_path):
    write_scenario(tmp_path / "a.json")
    write_scenario(tmp_path / "b.json")
    before = keys_of("scenario=file", "scenario.path=a.json")
    assert keys_of("scenario=file", "scenario.path=./b.json") == before
    write_scenario(tmp_path / "a.json", demand=2.5)
    assert keys_of("scenario=file", "scenario.path=a.json").isdisjoint(before)


def test_every_setting_that_matters_changes_the_key_and_no_other_does():
    grid, default = grid_of(), keys_of()
    special = {"scheme": "da_pa", "system.architecture": "pc", "system.phase_shifter_w": 0.5}
    special |= {"system.precoder": "mrt", "system.element_pattern": "tr38901"}
    special |= {"system.bandwidth_hz": 1e6, "system.noise_figure_db": 5}
    special |= {"channel.kind": "tr38811", "goal.unserved": "drop"}
    special |= {"goal.objective": "power", "goal.min_service": 0.5}
    special |= {
        "system.frame_slots": 64,
        "scenario.total_demand": 18,
        "system.dish_diameter_m": 4,
    }
    special |= {"scenario.hotspot_share": 0.5}
    needs = {"system.noise_figure_db": ["system.bandwidth_hz=1e6"]}
    needs["system.dish_diameter_m"] = ["handover.rule=nearest"]
    needs["system.antenna_temperature_k"] = ["system.bandwidth_hz=1e6", "system.noise_figure_db=5"]
    groups = ("system", "scenario", "channel", "goal", "ce", "power", "scheme", "seed")
    keys = [key for key in grid.config if key.partition(".")[0] in groups]
    keys.remove("scenario.kind")
    assert len(keys) > 35
    for key in keys:
        value, others = grid.config[key], needs.get(key, [])
        other = special.get(key) or (value * 0.9 or 0.1 if isinstance(value, float) else value + 1)
        before = keys_of(*others) if others else default
        assert keys_of(*others, f"{key}={other}").isdisjoint(before), key
    unchanged = "output=x", "ray.num_cpus=1", "exhaustive.time_limit_s=1,2", "ce.n_samples=1e6"
    assert keys_of(*unchanged) == default
    assert keys_of("deployments=20") > default


def test_a_setting_declared_later_keeps_stored_keys_until_it_is_used():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class LaterSystem(leoopt.System):
        cooling_w: float = setting(0.0, Rule(float, "a later release's setting", "W", 0, 9))

    (case,) = grid_of().cases
    assert dataclasses.replace(case, system=LaterSystem()).key == case.key
    assert dataclasses.replace(case, system=LaterSystem(cooling_w=1)).key != case.key


def test_a_dry_run_prints_a_config_that_gives_the_same_point(tmp_path, capsys):
    assert main(["sweep", "system.n_rf=3", "--dry-run", "ce.power_tolerance=1e-7"]) == 0
    printed = capsys.readouterr().out
    assert "10 runs, 0 done, 10 to do" in printed
    assert list(tmp_path.iterdir()) == []
    config = yaml.safe_load(printed)
    del config["experiment"]
    write_experiment(tmp_path, yaml.safe_dump(config))
    (case,) = grid_of("experiment=mine", folder=tmp_path).cases
    assert case.key == grid_of("system.n_rf=3", "ce.power_tolerance=1e-7").cases[0].key


def test_each_symbol_in_the_manual_leads_to_its_key():
    page = (ROOT / "docs" / "reference" / "model.md").read_text()
    lines = re.findall(r"^\| ([^|`]+) \| `((?:system|scenario|ce|power)\.[^|]+)` \|", page, re.M)
    assert len(lines) >= 14
    for symbols, keys in lines:
        for symbol, key in zip(symbols.split(", "), keys.split("`, `"), strict=True):
            key = keys.partition(".")[0] + key if key.startswith(".") else key
            hint = key_hint(f"system.{symbol}", CASE_KEYS)
            assert hint.startswith(f"Did you mean {key}?"), symbol


def test_a_name_is_the_folder_and_changes_no_key():
    assert keys_of("name=007") == keys_of()
    assert str(grid_of("name=007").folder) == "results/007"
    assert grid_of("name=größe 2", "experiment=n_rf").experiment == "größe 2"
    requests = compose_requests(["name=v2_${experiment}", "experiment=n_rf,n_ues"])
    assert [expand(request).experiment for request in requests] == ["v2_n_rf", "v2_n_ues"]


def test_hydras_flags_work_or_say_what_to_type(capsys):
    assert main(["sweep", "--dry-run", "seed=3"]) == 0
    printed = capsys.readouterr().out
    assert main(["sweep", "--cfg", "job", "--resolve", "seed=3"]) == 0
    assert capsys.readouterr().out == printed
    for words, advice in (
        ("sweep --config-name mine", "`leoopt sweep FILE.yaml`"),
        ("sweep --config-path=conf", "--config-dir DIR"),
        ("solve --cfg job", "`leoopt sweep --dry-run`"),
    ):
        with pytest.raises(SystemExit, match="2"):
            main(words.split())
        assert advice in capsys.readouterr().err


def test_a_password_is_never_shown(capsys):
    assert main(["sweep", "--dry-run", "mlflow.tracking_uri=http://me:s3cret@127.0.0.1:1"]) == 0
    assert "http://me:***@127.0.0.1:1" in capsys.readouterr().out


def test_every_shipped_experiment_is_valid():
    grids = [expand(request) for request in compose_requests(["experiment=glob(*)"])]
    files = (shipped_config_dir() / "experiment").glob("*.yaml")
    assert shipped_config_dir() == ROOT / "conf"
    assert sorted(grid.experiment for grid in grids) == sorted(path.stem for path in files)
