"""The docstrings of the Python reference describe each parameter, and their examples run.

The examples run in the page's order, in one folder. Each starts with `leoopt` imported and nothing
else, but a member's goes on from that of its class.
"""

import doctest
import inspect
import re

import pytest
from leoopt._pipeline.api import sweeping
from leoopt._pipeline.core.environment import PROJECT_ROOT
from leoopt._pipeline.record.sources import save_source
from leoopt._pipeline.sweep import Outcome

import leoopt
from tests.analysis.support import store_grid

PAGE = (PROJECT_ROOT / "docs" / "reference" / "api.rst").read_text(encoding="utf-8")
# A class that users never construct is listed as `Name()`, which hides its signature.
LISTED = re.findall(r"\.\. auto\w+:: (\w+)(\(\))?(?:\n +:members: (.*(?:\n {4,}.*)*))?", PAGE)


def described(text):
    """The names of the `name : meaning` entries or, with no such list, those in backticks."""
    entries = re.findall(r"(?m)^(\w[\w, ]*) : \S", text)
    return ", ".join(entries).split(", ") if entries else re.findall(r"`(\w+)`", text)


def sweep_without_ray(grid, *_, **__):
    store_grid(grid)
    for digest, code in grid.codes.items():
        save_source(grid.folder, digest, code.files)
    return Outcome([case.run_key(deployment) for case, deployment in grid.runs()], 0, [], None)


def test_every_public_name_is_described_and_its_example_runs(tmp_path, monkeypatch):
    assert {name for name, *_ in LISTED} == set(leoopt.__all__) - {"__version__"}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweeping, "run_sweep", sweep_without_ray)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    runner, faults = doctest.DocTestRunner(verbose=False, optionflags=flags), []
    for name, is_hidden, members in LISTED:
        owner, namespace = getattr(leoopt, name), {"__name__": "__main__", "leoopt": leoopt}
        own = {f"{name}.{each}": getattr(owner, each) for each in re.findall(r"\w+", members)}
        for label, thing in ({name: owner} | own).items():
            text = inspect.cleandoc(thing.__doc__ or "")
            test = doctest.DocTestParser().get_doctest(text, namespace, label, None, None)
            if not text or (callable(thing) and not test.examples):
                faults.append(f"{label} has no example.\n")
            called = thing.__init__ if inspect.isclass(thing) else thing
            if inspect.isfunction(called) and not (is_hidden and thing is owner):
                missing = inspect.signature(called).parameters.keys() - {"self", *described(text)}
                faults += [f"{label} does not describe {each}.\n" for each in sorted(missing)]
            runner.run(test, out=faults.append, clear_globs=False)
            namespace = test.globs if thing is owner else namespace
    if faults:
        pytest.fail("".join(faults), pytrace=False)
