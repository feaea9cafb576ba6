"""A user's scheme is known by its source: all of it, and nothing else."""

import importlib
import shutil
import sys

import pytest

import leoopt
from leoopt.scheme.own.scheme import frozen_scheme

FILES = {
    "mine.py": "import numpy\nfrom tools import first\ndef own(problem):\n    import late\n",
    "late.py": "",
    "tools/__init__.py": "",
    "tools/first.py": "from .second import SHARE\n",
    "tools/second.py": "SHARE = 1\n",
    "unused.py": "",
}


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "a" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "a" / name).write_text(text)
    return tmp_path / "a"


def digest_of(scheme):
    return frozen_scheme(scheme).code.digest


@pytest.mark.parametrize("edited", FILES)
def test_an_edit_counts_if_the_scheme_imports_that_file(edited, project):
    before = digest_of(f"{project}/mine.py:own")
    (project / edited).write_text(FILES[edited] + "MORE = 1\n")
    assert (digest_of(f"{project}/mine.py:own") == before) == (edited == "unused.py")
    assert not {"mine", "tools"} & sys.modules.keys()


def test_the_place_and_the_way_of_naming_it_do_not_count(project, monkeypatch):
    copy = shutil.copytree(project, project.with_name("b"))
    monkeypatch.chdir(copy)
    assert digest_of(f"{project}/mine.py:own") == digest_of("mine.py:own") == digest_of("mine:own")


def test_a_function_is_refused_once_its_file_has_changed(tmp_path, monkeypatch):
    file = tmp_path / "changing.py"
    file.write_text("def own(problem):\n    return 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("changing").own
    try:
        assert digest_of(own) == digest_of(f"{file}:own")
        file.write_text("def own(problem):\n    return 22\n")
        with pytest.raises(leoopt.InputError, match=r"importlib.reload\(changing\)"):
            frozen_scheme(own)
    finally:
        del sys.modules["changing"]


def test_a_cells_function_is_known_by_all_that_it_uses():
    cell = "SHARE = 1\nOTHER = 5\ndef part(): return SHARE + 2\ndef own(problem): return part()"

    def digest_after(old, new):
        exec(cell.replace(old, new), names := {"__name__": "__main__"})
        return digest_of(names["own"])

    assert digest_after("", "") == digest_after("5", "6")
    assert len({digest_after("", ""), digest_after("1", "3"), digest_after("2", "3")}) == 3


@pytest.mark.parametrize(
    ("text", "scheme", "message"),
    [
        ("", "mime.py:own", "no such file.*mine.py"),
        ("def own(problem): ...", "mine.py:onw", "no function onw.*own"),
        ("def own(problem): ...", "mine.py", "FILE.py:FUNCTION"),
        ("def own(): ...", "mine.py:own", "must take the problem"),
        ("def joint(problem): ...", "mine.py:joint", "a built-in scheme has that name"),
        ("\ndef own(problem)\n", "mine.py:own", r"SyntaxError[\s\S]*mine.py, line 2"),
        ("\n\nimport nowhere", "mine.py:own", r"nowhere[\s\S]*mine.py, line 3"),
        ("", "nowhere:own", "the module nowhere"),
    ],
)
def test_a_scheme_that_cannot_be_loaded_says_why(text, scheme, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(leoopt.InputError, match=message):
        frozen_scheme(scheme)
