"""The report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from tests.analysis.support import AWKWARD_NAMES, leoopt, made_up, stored, write_rows

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
# The page allows no script, so one in a frame around it reads what the browser made of it.
PROBE = """<iframe src="report.html" width="420" height="800" onload="
const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
all('details').forEach(details => details.open = true);
document.body.textContent = JSON.stringify({
  text: page.body.innerText,
  markup: all('b, script').length,
  images: all('img').map(image => [image.naturalWidth, image.getBoundingClientRect().width]),
  targets: all('a').map(a => page.getElementById(a.getAttribute('href').slice(1)) !== null),
  requests: this.contentWindow.performance.getEntriesByType('resource').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
})"></iframe>"""


def in_browser(page, scratch):
    """The page is copied away from its figures, so it must be self-contained."""
    scratch.mkdir()
    shutil.copy(page, scratch)
    (scratch / "probe.html").write_text(PROBE)
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update --allow-file-access-from-files"""
    command = [BROWSER, *flags.split(), f"--user-data-dir={scratch / 'profile'}"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [(scratch / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


@pytest.mark.skipif(not BROWSER, reason="needs chromium or google-chrome on the PATH")
def test_the_page_in_a_browser(awkward, tmp_path):
    output = tmp_path / "out"
    (row,) = stored(awkward)
    failed = row | {"run_key": "f", "deployment": 1, "status": "failed", "ee": None}
    rows = [row | {"scheme": "<b>$x^$</b>"}, failed | {"message": "<script>bad()</script>"}]
    write_rows(output / "<b>mine", rows)
    made_up(output, lambda case, d: (9 + d) / case.source.n_ues, "experiment=n_ues")
    assert leoopt("report", output)[:2] == (0, f"Report:  {output / 'report.html'}\n")

    seen = in_browser(output / "report.html", tmp_path / "browser")
    for text in (*AWKWARD_NAMES, "<b>mine", "<b>$x^$</b>", "<script>bad()</script>"):
        assert text in seen["text"]
    assert re.search(r"EE falls as UEs are added.*?\sholds\s", seen["text"], re.DOTALL)
    assert seen["markup"] == seen["requests"] == seen["overflow"] == 0
    assert seen["targets"] == [True] * 3
    assert len(seen["images"]) == len(list(output.glob("*/figures/*.pdf"))) == 4
    assert all(pixels > 900 and shown > 300 for pixels, shown in seen["images"])
