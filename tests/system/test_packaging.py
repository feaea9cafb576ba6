"""The installed command works outside the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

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


def install(source, repository, tmp_path):
    """A new environment that borrows this one's libraries, but not its editable leoopt."""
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

    # The kernels that `first_sweep` compiled fit the same source anywhere.
    for kernel in (ROOT / "leoopt").rglob("*.nb[ic]"):
        copy = site / kernel.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    return python, site


def test_an_installed_leoopt_sweeps(repository, first_sweep, tmp_path):
    python, site = install("git", repository, tmp_path)
    work = tmp_path / "work"
    work.mkdir()
    # The walker scenario needs a shipped data file.
    words = ["experiment=quickstart", "scenario=walker", *TINY[:2], "deployments=5"]
    env = {"PYTHONPATH": ""}
    with Process([python.with_name("leoopt"), "sweep", *words], work, env) as sweep:
        sweep.ends_with(0)
    assert "Compiling da_pa." in sweep.stderr
    assert (site / "leoopt" / "__pycache__" / "da_pa.compiled").is_file()
    assert_complete(work / "results", 5, "quickstart")


def test_the_example_notebook_runs_from_a_wheel(repository, first_sweep, tmp_path):
    python, _ = install("wheel", repository, tmp_path)
    work = shutil.copytree(ROOT / "examples", tmp_path / "work")
    (work / "pipeline.py").write_text("raise SystemExit('this is the file of a user')\n")
    (work / "conf").mkdir()
    (work / "conf" / "config.yaml").write_text("deployments: 1\n")
    command = [python, "-P", Path(__file__).with_name("notebook.py"), "compare.ipynb"]
    with Process(command, work, {"PYTHONPATH": "", "HOME": str(tmp_path)}) as kernel:
        kernel.ends_with(0)

    rows = assert_complete(work / "results", 6 * 3 * 8, "compare")
    assert len({row["scheme"] for row in rows}) == 5
    assert (work / "compare.pdf").read_bytes().startswith(b"%PDF")
    cells = json.loads((work / "compare.ipynb").read_text())["cells"]
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    pages = ["".join(each.get("text/html", "")) for each in shown]
    assert any('<progress value="144" max="144">' in page for page in pages)
    assert any("<table" in page and "fill_up" in page for page in pages)
    assert sum("image/png" in each for each in shown) == 2
