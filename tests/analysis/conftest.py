import json

import pytest
from leoopt._pipeline.core.environment import PROJECT_ROOT

from tests.analysis.support import AWKWARD_NAMES, SMALL, sweep_here


@pytest.fixture(scope="session")
def real(tmp_path_factory):
    """12 real runs and 12 infeasible ones, in a folder whose name means something to many tools."""
    output = tmp_path_factory.mktemp("real") / "it's [a]* é" / "seed=7"
    axes = ("scheme=proposed,da_pa", "system.architecture=fc,pc", "system.n_rf=1,4")
    return sweep_here(output, *SMALL, *axes, "deployments=3", "system.phase_variance=0.2")


@pytest.fixture(scope="session")
def awkward_scenario(tmp_path_factory):
    """A scenario file whose names look like HTML, mathematics, a formula and markup."""
    source = PROJECT_ROOT / "tests/science/reference/scenarios/reduced_fc.json"
    scenario = json.loads(source.read_text())
    for entry, name in zip(scenario["ues"] + scenario["satellites"], AWKWARD_NAMES, strict=False):
        entry["name"] = name
    path = tmp_path_factory.mktemp("awkward") / "names.json"
    path.write_text(json.dumps(scenario))
    return "scenario=file", f"scenario.path={path}", "scheme=da_pa", "ce.n_samples=200"


@pytest.fixture(scope="session")
def awkward(tmp_path_factory, awkward_scenario):
    return sweep_here(tmp_path_factory.mktemp("names"), *awkward_scenario)
