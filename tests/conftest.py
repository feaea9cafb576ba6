"""Switch off Ray's and MLflow's calls to the outside, and share the tests between processes."""

import os
import shutil

import pytest

from pipeline.core import environment
from tests.pipeline.harness import TINY, run

os.environ.update(environment.RAY | environment.MLFLOW)
# The tests keep off the cluster or the allocation that they are run in.
for name in [name for name in os.environ if name.startswith(("RAY_ADDRESS", "SLURM_"))]:
    del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # A folder's tests share slow fixtures. In `system`, each file has servers of its own.
    for item in items:
        folder = item.path.parent.name
        item.add_marker(pytest.mark.xdist_group(item.path.stem if folder == "system" else folder))
    # The longest group starts first.
    items.sort(key=lambda item: item.path.parent.name != "pipeline")


@pytest.fixture(scope="session")
def first_sweep(tmp_path_factory):
    """A finished sweep: 2 architectures by 2 schemes by 3 deployments. Copy it to change it."""
    # Awkward names, and a file that would shadow our package if the folder were importable.
    folder = tmp_path_factory.mktemp("first") / "my [red]runs?%41 é#"
    folder.mkdir()
    (folder / "pipeline.py").write_text("raise SystemExit('the user\\'s own file')\n")
    words = ["sweep", "-m", *TINY, "scheme=proposed,da_pa", "system.architecture=FC,pc"]
    words.append("deployments=3")
    (folder.parent / "home").mkdir()
    env = {"HOME": str(folder.parent / "home")}
    return folder, words, run(folder, *words, env=env)


@pytest.fixture
def copied_sweep(first_sweep, tmp_path):
    """`first_sweep`'s output in this test's own folder, and its command."""
    folder, words, _ = first_sweep
    shutil.copytree(folder / "results", tmp_path / "results")
    return words
