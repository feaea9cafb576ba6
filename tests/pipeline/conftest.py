import os
from contextlib import nullcontext

import pytest

from leoopt.scheme.registry import SCHEMES
from pipeline.commands import sweep
from pipeline.compute.session import Session
from tests.analysis.support import leoopt
from tests.pipeline.harness import ROOT

PLUGIN = ROOT / "tests" / "pipeline" / "plugin"


@pytest.fixture(scope="session")
def shared_ray():
    with Session() as session:
        yield session


@pytest.fixture
def run_here(shared_ray, tmp_path, tmp_path_factory, monkeypatch):
    """Run the command in this process and `tmp_path`, on a Ray that the tests share.

    It knows the scheme `fragile`, which has the `fault` given.
    """
    fault_file = tmp_path_factory.getbasetemp() / "fault"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweep, "Session", lambda: nullcontext(shared_ray))
    monkeypatch.setenv("FRAGILE", str(fault_file))
    monkeypatch.setenv("PYTHONPATH", str(PLUGIN), prepend=os.pathsep)
    monkeypatch.setitem(SCHEMES, "fragile", None)  # so that it is taken out afterwards
    exec((PLUGIN / "sitecustomize.py").read_text(), {})

    def run(*words, status=0, fault="never"):
        fault_file.write_text(fault)
        outcome = leoopt(*words)
        assert outcome.status == status, outcome
        return outcome

    return run
