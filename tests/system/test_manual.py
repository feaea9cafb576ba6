"""The tutorial as a user follows it, and the manual's site in a browser."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import requests
from playwright.sync_api import sync_playwright

import leoopt
from tests.docs.test_examples import BLOCK
from tests.pipeline.harness import ROOT, Process
from tests.system.test_mlflow_server import FLAGS

BIN = Path(sys.executable).parent


def untimed(text):
    """Its lines, without the seconds that a run took or the spaces that align a table."""
    lines = (re.sub(r"\s+\d+\.\d\d( s)?$", "", line) for line in text.splitlines())
    return [" ".join(line.split()) for line in lines if line.strip("─. ")]


def shell(command, folder):
    return Process(["bash", "-ec", f'PATH="{BIN}:$PATH"\nexec {command}'], folder)


def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    text, printed, n_compared = (ROOT / "docs" / "tutorial.md").read_text("utf-8"), [], 0
    report, reports = tmp_path / "results" / "shifters" / "report.html", []
    for block in BLOCK.finditer(text):
        if block["order"] == "file":
            (tmp_path / block["detail"]).write_text(block["text"])
        elif block["language"] == "text":
            assert [line for line in untimed(block["text"]) if line not in printed] == []
            n_compared += 1
        elif block["text"].startswith("leoopt ui"):
            with shell(block["text"], tmp_path) as ui:
                link = ui.until(lambda: re.search(r"http://\S+", ui.stdout))[0]
                assert requests.get(link, timeout=60).ok
        elif block["text"].startswith("leoopt "):
            with shell(block["text"], tmp_path) as command:
                printed = untimed(command.ends_with(0).stdout + command.stderr)
            if block["text"].startswith("leoopt sweep"):
                reports.append(report.read_text("utf-8"))
        else:  # the tests' own installation, and those of Slurm, run these
            assert block["text"].startswith(("make install\n", "sbatch examples/sweep.sbatch "))
    assert n_compared == 6
    assert " ".join(re.findall(r"(?m)^> (.*)", text)) in reports[0]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_site_has_equations_and_search_and_loads_nothing_from_outside(tmp_path):
    pytest.importorskip("ziamath")
    subprocess.run([BIN / "sphinx-build", "-qW", ROOT / "docs", tmp_path], check=True)
    with sync_playwright() as playwright:
        flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page, asked, broken = browser.new_page(offline=True), [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("requestfailed", lambda request: broken.append(request.url))
        for file in tmp_path.rglob("*.html"):
            page.goto(file.as_uri())
        page.goto((tmp_path / "problem.html").as_uri())
        equations = page.locator("svg[aria-label*=SINR]").all()
        assert [10 < each.bounding_box()["height"] < 200 for each in equations] == [True, True]
        page.goto((tmp_path / "reference" / "api.html").as_uri())
        for name in set(leoopt.__all__) - {"__version__"}:
            assert page.locator(f"[id='leoopt.{name}']").count() == 1, name
        page.goto((tmp_path / "search.html").as_uri() + "?q=subarray")
        page.locator("#search-results a", has_text="Glossary").first.wait_for()
        page.goto((tmp_path / "search.html").as_uri() + "?q=add+a+scheme")
        best = page.locator("#search-results a").first.get_attribute("href")
        assert best.startswith("guides/own-scheme.html")
        assert [url for url in asked if not url.startswith(("file:", "data:"))] == []
        assert [url for url in broken if not url.endswith(".html")] == []
