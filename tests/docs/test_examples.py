"""The commands and Python examples of the README and the manual run, each page in its own folder.

In `bash` blocks, lines that start with `leoopt`, `make run` or `make paper` are run shrunken.
`python` blocks run as they are, in one namespace a page. Three comments steer this:
`<!-- file: NAME -->` before a block saves it, `<!-- not run: REASON -->` before one skips it, and
`<!-- copy: tests/PATH as NAME -->` supplies an input file.
"""

import re
import shutil
from pathlib import Path

import pytest
from leoopt._pipeline.core.environment import PROJECT_ROOT

from tests.analysis.support import stored
from tests.docs.shrunken import commands_of, run_shrunken

PAGES = [PROJECT_ROOT / "README.md", *sorted((PROJECT_ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

BLOCK = re.compile(
    r"(?:<!-- (?P<order>file|not run): (?P<detail>[^\n]*?) -->\s*)?"
    r"^```(?P<language>\w*)\n(?P<text>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)


def run_page(text, paper_results):
    """Runs a page's examples in the current folder. `paper_results()` makes them only once."""
    for source, name in re.findall(r"<!-- copy: (\S+) as (\S+) -->", text):
        _saved(name, (PROJECT_ROOT / source).read_bytes())
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        if block["order"] == "file":
            _saved(block["detail"], block["text"].encode())
        elif block["order"] is None and block["language"] == "python":
            exec(block["text"], namespace)
        elif block["order"] is None and block["language"] in ("bash", "sh"):
            for line in re.findall(r"""(?:#.*|\\[\s\S]|'[^']*'|"[^"]*"|.)+""", block["text"]):
                _run_line(line.replace("\\\n", ""), paper_results)
    return namespace


def _run_line(line, paper_results):
    if line.startswith("make ") and not shutil.which("make"):
        pytest.skip("needs make")
    commands = commands_of(line)
    if line.split()[:2] == ["make", "paper"]:
        # Shrunken, every form of it is the same runs, so only its words are checked again.
        sweep, (_, output) = commands
        run_shrunken([*sweep, "--dry-run"])
        shutil.copytree(paper_results(), output, dirs_exist_ok=True)
        return
    for words in commands:
        run_shrunken(words)


def _saved(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)


# These have tests of their own.
_APART = ("results.md", "tutorial.md")


@pytest.mark.system
@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name) for page in PAGES if page.name not in _APART]
)
def test_the_examples_run(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page.read_text(encoding="utf-8"), lambda: request.getfixturevalue("paper_results"))


@pytest.mark.system
def test_the_recipes_agree_with_each_other_and_with_the_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    got = run_page(
        (PROJECT_ROOT / "docs" / "reference" / "results.md").read_text(encoding="utf-8"), None
    )
    rows = stored(tmp_path / "results" / "default")
    means = {(n_rf, scheme): ee for n_rf, scheme, ee, _, _ in got["means"]}
    own = [row["ee"] for row in rows if (row["n_rf"], row["scheme"]) == (3, "dd_g")]
    assert means[3, "dd_g"] == pytest.approx(sum(own) / len(own))
    expected = {n_rf: means[n_rf, "proposed"] / means[n_rf, "dd_g"] - 1 for n_rf in (3, 4)}
    assert got["gain"].droplevel("point_key").to_dict() == pytest.approx(expected)
    assert got["rates"].to_pylist() == [ue["rate"] for row in rows for ue in row["ues"]]
    assert got["unit"] == "bit/s/Hz"


@pytest.mark.parametrize(
    ("language", "example", "message"),
    [
        ("bash", "leoopt sweep system.n_rff=2  # it's a typo", "not a config key"),
        ("bash", "leoopt query nowhere \\\n  'FROM\nruns' > a.csv", "nowhere is not a folder"),
        ("python", "import leoopt\nleoopt.System(n_rf=0)", "n_rf is 0"),
    ],
)
def test_a_broken_example_is_noticed(language, example, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(Exception, match=message):
        run_page(f"Text.\n\n```{language}\n{example}\n```\n", None)


@each_page
def test_links_and_pictures_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#([^)]+)\)", prose):
        text = (page.parent / (name or page.name)).read_text(encoding="utf-8").lower()
        headings = re.findall(r"(?m)^#+ (.*)", text)
        assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
