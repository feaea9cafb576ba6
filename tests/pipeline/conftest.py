import shutil

import pytest

from tests.pipeline.harness import TINY, run


@pytest.fixture(scope="session")
def first_sweep(tmp_path_factory):
    """A finished sweep: 2 architectures by 2 schemes by 3 deployments. Copy it to change it."""
    # Awkward names, and a file that would shadow our package if the folder were importable.
    folder = tmp_path_factory.mktemp("first") / "my [red]runs?%41 é#"
    folder.mkdir()
    (folder / "pipeline.py").write_text("raise SystemExit('the user\\'s own file')\n")
    words = ["sweep", "-m", *TINY, "scheme=proposed,da_pa", "system.architecture=FC,pc"]
    words.append("deployments=3")
    return folder, words, run(folder, *words)


@pytest.fixture
def copied_sweep(first_sweep, tmp_path):
    """`first_sweep`'s output in this test's own folder, and its command."""
    folder, words, _ = first_sweep
    shutil.copytree(folder / "results", tmp_path / "results")
    return words
