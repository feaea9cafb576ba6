"""The installed command works outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec

import pytest

from tests.pipeline.harness import ROOT, TINY, Process, assert_complete

pytestmark = pytest.mark.skipif(
    not (shutil.which("git") and find_spec("pip")), reason="needs git and pip"
)
OFFLINE = ("--quiet", "--no-index", "--no-deps", "--no-build-isolation")


def shell(*command, cwd=None):
    subprocess.run(list(map(str, command)), cwd=cwd, check=True, stdout=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("leoopt", "pipeline", "conf"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "test"]):
        shell(*git, *words, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_leoopt_sweeps(source, repository, first_sweep, tmp_path):
    # A new environment that borrows this one's libraries, but not its editable leoopt.
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env" / "bin" / "python"
    (site,) = (tmp_path / "env").glob("lib/python*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    requirement = f"git+{repository.as_uri()}"
    if source == "wheel":
        shell(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=repository)
        (requirement,) = (repository / "dist").glob("*.whl")
    shell(python, "-m", "pip", "install", *OFFLINE, "--ignore-installed", requirement, cwd=tmp_path)
    assert (site / "leoopt" / "_conf" / "config.yaml").is_file()
    assert not (site / "conf").exists() and not (site / "pipeline").exists()

    work = tmp_path / "work"
    work.mkdir()
    # The kernels that `first_sweep` compiled fit the same source anywhere.
    for kernel in (ROOT / "leoopt").rglob("*.nb[ic]"):
        copy = site / kernel.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    # The walker scenario needs a shipped data file.
    words = ["experiment=quickstart", "scenario=walker", *TINY[:2], "deployments=1"]
    env = {"PYTHONPATH": ""}
    with Process([python.with_name("leoopt"), "sweep", *words], work, env) as sweep:
        sweep.ends_with(0)
    assert "Compiling da_pa." in sweep.stderr
    assert (site / "leoopt" / "__pycache__" / "da_pa.compiled").is_file()
    assert_complete(work / "results", 2, "quickstart")
