"""A user's scheme is known by its source: all of it, and nothing else."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest

import leoopt
from leoopt.scheme.own.scheme import frozen_scheme
from leoopt.usercode.syscalls import OpenLog
from leoopt.usercode.watch import watching

FILES = {
    "mine.py": "import numpy\nfrom tools import first\ndef own(problem):\n    import late\n",
    "late.py": "",
    "tools/__init__.py": "",
    "tools/first.py": "from .second import SHARE\n",
    "tools/second.py": "SHARE = 1\n",
    "unused.py": "",
}
CACHE = "import functools\nX = functools.lru_cache(None)(lambda *a, **k: {0: a, 1: k})"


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


def test_code_without_inputs_or_changed_state_keeps_the_key_of_release_0_1(project):
    assert digest_of(f"{project}/mine.py:own") == "bead026cd6877fa47a8b29b5fc038ca2"


@pytest.mark.parametrize(
    ("text", "change", "message"),
    [
        ("X = None", "m.X = (i for i in 'a')", "held.X, which was set after the import"),
        ("X = (i for i in 'ab')", "next(m.X)", "held.X, which was set after the import"),
        ("import functools\nX = functools.cache(lambda: {})", "m.X()['a'] = 1", "cache_clear"),
        (CACHE, "m.X(1, b=(2, 3))['a'] = 1", "cache_clear"),
        (CACHE.replace("None", "9, True"), "m.X(1.5, b=2, c=3)['a'] = 1", "cache_clear"),
        (CACHE, "[m.X(n) for n in range(50)][-1]['a'] = 1", "cache_clear"),
    ],
)
def test_state_that_cannot_be_carried_is_named(text, change, message, tmp_path, monkeypatch):
    (tmp_path / "held.py").write_text(f"{text}\ndef own(problem): return X")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("held")
    try:
        assert digest_of(module.own) == digest_of("held:own")
        exec(change, {"m": module})
        with pytest.raises(leoopt.InputError, match=message):
            frozen_scheme(module.own)
    finally:
        del sys.modules["held"]


def test_a_sound_cache_an_unused_value_and_a_named_file_change_no_key(tmp_path, monkeypatch):
    text = "import uuid\nUNUSED = uuid.uuid4()\n"
    text += f"{CACHE.replace('None', '9, True')}\ndef own(problem): return X, 'notes.txt'"
    (tmp_path / "sound.py").write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    module, before = importlib.import_module("sound"), digest_of("sound:own")
    try:
        (tmp_path / "notes.txt").write_text("1")
        module.X(1), module.X(1, 2.0, b=(3,)), module.X(b=1, c=None)
        assert digest_of(module.own) == before
    finally:
        del sys.modules["sound"]


def test_without_a_log_of_opens_the_files_in_quotes_count(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("""def own(problem): return "FROM 'w.csv'", 'none.csv'""")
    (tmp_path / "w.csv").write_text("1")
    with watching(frozen_scheme("mine.py:own").code.watch()) as watch:
        watch.log = OpenLog()  # not started, as on an old Linux
    assert list(watch.seen) == [str(tmp_path / "w.csv")]


def test_a_function_that_ipython_has_reloaded_is_its_file(tmp_path):
    session = """
import os, pathlib
from IPython.core.interactiveshell import InteractiveShell
from leoopt.scheme.own.scheme import frozen_scheme

file, cell = pathlib.Path("draft.py"), InteractiveShell.instance().run_cell
file.write_text("import numpy as np\\ndef own(problem):\\n    return np.sqrt(2) if problem else 0")
cell("%load_ext autoreload\\n%autoreload 2\\nimport draft")
file.write_text(file.read_text().replace("2", "9"))
os.utime(file, (2e9, 2e9))
own = cell("draft.own").result
assert own(1) == 3
assert frozen_scheme(own).code.digest == frozen_scheme("draft.py:own").code.digest
"""
    own = {"IPYTHONDIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", session], cwd=tmp_path, env=os.environ | own, check=True)
