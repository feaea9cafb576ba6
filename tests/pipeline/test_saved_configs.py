"""Configs run by their path: experiment files, saved configs and the output of a dry run."""

import json
import random
import shutil
from pathlib import Path

import pytest
import yaml
from leoopt._pipeline.record.manifest import load_manifest, manifest_files, nested
from leoopt._pipeline.work import manifest_of

from tests.analysis.support import grids, leoopt, made_up
from tests.pipeline.harness import ROOT

RELEASED = ROOT / "tests" / "released"
KINDS = ("scenario=file,walker,constellation", "--config-dir", "inputs", "scheme=dd_g,exhaustive")
FOLLOWS = ("scenario.n_satellites=3,4", "system.n_rf=${scenario.n_satellites}", "seed=1,2")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    shutil.copytree(RELEASED / "inputs", tmp_path / "study" / "inputs")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    return tmp_path / "study"


def grids_of(*words):
    words = list(map(str, words))
    folders = [Path("inputs")] * ("--config-dir" in words)
    return grids(*(w for w in words if w not in ("--config-dir", "inputs")), config_dirs=folders)


def runs_of(*words):
    return [(grid.experiment, sorted(manifest_of(grid).run_keys)) for grid in grids_of(*words)]


def dry_run(path, *words):
    status, out, err = leoopt("sweep", *words, "--dry-run")
    assert status == 0, err
    path.write_text(out)
    return path


def saved_manifest(*words):
    (grid,) = grids_of(*words)
    (grid.folder / "runs").mkdir(parents=True)
    return (grid.folder / "sweeps" / f"{manifest_of(grid).save(grid.folder)}.json").resolve()


@pytest.mark.parametrize(
    "words",
    [
        ("name=1e3", "output=09", "system.phase_shifter_w=null,0.01", "ce.power_tolerance=1e-7"),
        ("experiment=upper_bounds,n_rf", "exhaustive.time_limit_s=1,2"),
        KINDS,
        FOLLOWS,
        ("scenario=random,walker", "scenario.n_ues=2,3", *FOLLOWS, "scenario.start=2026-01-01"),
        ("scenario=file", r"scenario.path='a, b: #é.json','\${c}.json'"),
    ],
    ids=["text", "two documents", "kinds", "reference", "kinds and reference", "paths"],
)
def test_a_saved_config_gives_the_same_runs_from_any_directory(words, study, monkeypatch):
    shutil.copy("inputs/scenario.json", "a, b: #é.json")
    shutil.copy("inputs/scenario.json", "${c}.json")
    expected = runs_of(*words)
    files = [dry_run(study.parent / "plan.yaml", *words)]
    files += [saved_manifest(*words)] if len(expected) == 1 else []
    for directory in (study, study.parent / "elsewhere"):
        monkeypatch.chdir(directory)
        for file in files:
            assert runs_of(file) == expected
        assert "warning" not in leoopt("sweep", files[0], "--dry-run").err


def test_any_set_of_points_is_saved_exactly(study):
    generator, file = random.Random(0), study / "points.yaml"
    every = [(a, b, c) for a in (1, 2) for b in (3, 4, 5) for c in (6, 7)]
    for count in (2, 4, 6, 8, 10, 12):
        chosen = generator.sample(every, count)
        names = ("seed", "system.n_rf", "system.dac_bits")
        points = [dict(zip(names, values, strict=True)) for values in chosen]
        file.write_text(yaml.safe_dump({"scenario.kind": "random", "points": points}))
        (grid,) = grids_of(dry_run(file, file))
        got = [(case.seed, case.system.n_rf, case.system.dac_bits) for case in grid.cases]
        assert sorted(got) == sorted(chosen)
    assert "points" not in yaml.safe_load(file.read_text())


def test_overrides_follow_a_saved_config(study):
    file = dry_run(study / "plan.yaml", *FOLLOWS, "name=first")
    changed = ("system.n_rf=5", "~seed", "deployments=3", "name=second")
    assert runs_of(file, *changed) == runs_of(*FOLLOWS, *changed)


def test_a_manifest_resumes_in_the_folder_that_holds_it(study):
    name = saved_manifest("name=first").name
    moved = (study / "results" / "first").rename(study.parent / "elsewhere" / "second")
    assert grids_of(moved / "sweeps" / name)[0].folder == moved
    assert grids_of(moved / "sweeps" / name, "output=x")[0].folder == Path("x/second")


def test_a_changed_input_is_named_and_an_unchanged_copy_preferred(study, monkeypatch):
    expected, file = runs_of(*KINDS), dry_run(study / "plan.yaml", *KINDS)
    monkeypatch.chdir(shutil.copytree(study, study.parent / "copy"))
    for directory in (Path.cwd(), study):
        assert runs_of(file) == expected
        with (directory / "inputs" / "cities.csv").open("a") as table:
            table.write("\n")
    (warning,) = [e for e in leoopt("sweep", file, "--dry-run").err.splitlines() if "changed" in e]
    assert "inputs/cities.csv has changed" in warning


def test_a_masked_password_is_not_sent_as_the_password(study):
    uri = "mlflow.tracking_uri=http://me:s3cret@127.0.0.1:1"
    file = dry_run(study / "plan.yaml", uri)
    assert "s3cret" not in file.read_text()
    assert grids_of(file)[0].mlflow.tracking_uri == "http://me@127.0.0.1:1"
    assert "does not hold MLflow's password" in leoopt("sweep", file, "--dry-run").err
    assert leoopt("sweep", file, uri, "--dry-run").err == ""
    assert runs_of(file) == runs_of(uri)


@pytest.mark.parametrize("experiment", ["default", "kinds"])
def test_the_first_releases_configs_give_its_runs(experiment, study, monkeypatch):
    folder = shutil.copytree(RELEASED / "results" / experiment, study / "old/small" / experiment)
    (path,) = manifest_files(folder)
    stored = json.loads(path.read_text())
    in_mlflow = folder / "mlflow" / "run" / "artifacts" / "config.yaml"
    in_mlflow.parent.mkdir(parents=True)
    in_mlflow.write_text(yaml.safe_dump(nested(stored["config"]), sort_keys=False))
    assert load_manifest(path).config_yaml() == in_mlflow.read_text()
    monkeypatch.chdir(study.parent / "elsewhere")
    for file in (path, in_mlflow, dry_run(Path("again.yaml"), path)):
        (grid,) = grids_of(file)
        first_keys = sorted(case.first_run_key(index) for case, index in grid.runs())
        assert (grid.experiment, first_keys) == (experiment, sorted(stored["run_keys"]))
    # Only the searches that have changed are run again.
    n_changed = sum(case.scheme in ("refined", "exhaustive") for case, _ in grid.runs())
    assert f" done, {n_changed} to do" in Path("again.yaml").read_text()
    if experiment == "kinds":
        with (study / "inputs" / "cities.csv").open("a") as table:
            table.write("\n")
        err = leoopt("sweep", path, "--dry-run").err
        assert f"same runs: {study}/inputs/cities.csv has changed" in err


def test_an_experiment_file_runs_by_its_path_and_builds_on_others(study, monkeypatch):
    Path("base.yaml").write_text("scenario: file\nscenario.path: inputs/scenario.json\n")
    Path("n_rf.yaml").write_text("defaults: [n_rf, base, _self_]\nseed: 4\n")
    Path("a=b (1).yml").write_text("hydra.sweeper.params.seed: 1,2\n")
    Path("inputs/experiment/own.yaml").write_text("scenario: walker\n")
    own = runs_of("--config-dir", "experiment=own")
    expected = runs_of(
        "experiment=n_rf", "scenario=file", "scenario.path=inputs/scenario.json", "seed=4"
    )
    monkeypatch.chdir(study.parent / "elsewhere")
    assert runs_of(study / "n_rf.yaml") == expected
    assert runs_of(study / "a=b (1).yml") == runs_of("name=a=b (1)", "seed=1,2")
    assert runs_of(study / "inputs/experiment/own.yaml") == own


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("scenario.kind: random\nsystem.L: 3\n", "line 2: system.L is not a config key"),
        ("scenario.kind: random\nseed: [1, -1]\n", "line 2: seed is -1"),
        ("scenario.kind: random\nseed: []\n", "line 2: seed has no values"),
        ("scenario.kind: random\npoints: 3\n", "line 2: points must be a list"),
        ("scenario.kind: random\nseed: 1\npoints: [seed: 2]\n", "under `points` too"),
        ("scenario.kind: random\ninputs: 3\n", "`inputs` is not as leoopt wrote it"),
        ("scenario.kind: random\nexperiment: ../up\n", "must be the name of one folder"),
        ("scenario.kind: random\n---\nseed: 1\n", "scenario.kind is None"),
        ("experiment: quickstart\n", "defaults: [NAME, _self_]"),
        ("seed: 1\n---\nseed: 2\n", "line 2: invalid YAML"),
        ("defaults: [absent]\n", "Cannot compose bad.yaml"),
        ('{"command": "leoopt sweep", "config": {"seed"', "bad.yaml, line 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(content, message):
    Path("bad.yaml").write_text(content)
    status, out, err = leoopt("sweep", "bad.yaml", "--dry-run")
    assert (status, out) == (2, "")
    assert message in err


def test_a_dry_run_names_what_cannot_be_served_and_adds_up_stored_times(study):
    small = ("scenario.n_satellites=2", "scenario.n_ues=3", "deployments=4")
    times_s = {4: 100.0, 6: 500.0}
    made_up(
        study / "results",
        lambda case, _: {"runtime_s": times_s[case.system.dac_bits]},
        *(*small, "name=earlier", "system.dac_bits=4,6"),
    )
    out = leoopt("sweep", *small, "system.dac_bits=4,5", "system.n_rf=1,4", "--dry-run").out
    assert "3 UEs, but 2 satellites with system.n_rf=1 have 2 RF chains (8 runs)" in out
    assert out.count("Cannot be served") == 1
    # Four runs of 100 s at a stored point, and four at the mean of its size, 300 s.
    assert "about 27 min for 8 of the 16 runs" in out
    assert "Time: unknown" in leoopt("sweep", *small, "scheme=dd_g", "--dry-run").out
    assert "Cannot be" not in leoopt("sweep", "system.n_rf=2", "--dry-run").out
