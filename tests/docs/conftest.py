import shutil
from contextlib import chdir

import pytest

from tests.docs.shrunken import commands_of, run_shrunken


@pytest.fixture(scope="session")
def paper_results(tmp_path_factory):
    """The output folder of a shrunken `make paper`."""
    if not shutil.which("make"):
        pytest.skip("needs make")
    folder = tmp_path_factory.mktemp("paper")
    with chdir(folder):
        for words in commands_of("make paper"):
            run_shrunken(words)
    return folder / "results"
