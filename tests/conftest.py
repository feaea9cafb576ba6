"""Switch off Ray's and MLflow's calls to the outside, and share the tests between processes."""

import os
import shutil

import pytest
from leoopt._pipeline.core import environment

from tests.pipeline.harness import TINY, run

os.environ.update(environment.RAY | environment.MLFLOW | environment.ONE_THREAD)
environment.collect_garbage_rarely()
# The tests keep off the cluster or the allocation that they are run in.
for name in [name for name in os.environ if name.startswith(("RAY_ADDRESS", "SLURM_"))]:
    del os.environ[name]


# The tests of these folders share slow fixtures. Elsewhere, those of a file stay together.
_WHOLE_FOLDERS = ("pipeline", "analysis", "docs")
# The longest groups start first, so that both processes end on short ones.
_LONGEST = (
    *(
        "system/test_cluster",
        "system/test_slurm",
        "system/test_mlflow_server",
        "system/test_machine",
    ),
    *("system/test_week", "system/test_ray_up", *_WHOLE_FOLDERS, "system/test_bucket"),
)


def _group_of(item):
    folder = item.path.parent.name
    return folder if folder in _WHOLE_FOLDERS else f"{folder}/{item.path.stem}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(_group_of(item)))
        if item.path.parent.name == "system":
            item.add_marker(pytest.mark.system)
    ranks = {group: rank for rank, group in enumerate(_LONGEST)}
    items.sort(key=lambda item: ranks.get(_group_of(item), len(ranks)))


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
