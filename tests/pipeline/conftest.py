from contextlib import nullcontext

import pytest
from leoopt._pipeline.analysis.report import build
from leoopt._pipeline.commands import sweep
from leoopt._pipeline.compute.session import Session

from leoopt.scheme.registry import SCHEMES
from tests.analysis.support import leoopt
from tests.pipeline.harness import PLUGIN, with_fragile_scheme
from tests.pipeline.tracked import TrackerHere


@pytest.fixture(scope="session")
def shared_ray():
    with Session() as session:
        yield session


@pytest.fixture
def run_here(shared_ray, tmp_path, tmp_path_factory, monkeypatch):
    """Run the command and MLflow in this process and `tmp_path`, on a Ray that the tests share.

    It knows the scheme `fragile`, which has the `fault` given.
    """
    fault_file = tmp_path_factory.getbasetemp() / "fault"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweep, "Session", lambda: nullcontext(shared_ray))
    monkeypatch.setattr(f"{sweep.run_sweep.__module__}.Tracker", TrackerHere)
    # Figures are still made, but turning them into files would take a quarter of these tests.
    monkeypatch.setattr(build, "rendered", lambda *_: b"")
    for name, value in with_fragile_scheme(fault_file).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(SCHEMES, "fragile", None)  # so that it is taken out afterwards
    exec((PLUGIN / "sitecustomize.py").read_text(), {})

    def run(*words, status=0, fault="never"):
        fault_file.write_text(fault)
        outcome = leoopt(*words)
        assert outcome.status == status, outcome
        return outcome

    return run
