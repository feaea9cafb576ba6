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
PROBE = """<iframe src="report.html" width="WIDTH" height="800" onload="
const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
all('details').forEach(details => details.open = true);
document.body.textContent = JSON.stringify({
  text: page.body.innerText,
  markup: all('b, script').length,
  images: all('img').map(image => [image.naturalWidth, image.getBoundingClientRect().width]),
  targets: all('a').map(a => page.getElementById(a.getAttribute('href').slice(1)) !== null),
  requests: this.contentWindow.performance.getEntriesByType('resource').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  cut: all('.wide').filter(box => box.scrollWidth > box.clientWidth).length,
})"></iframe>"""


def in_browser(page, scratch, width=390):
    """The page is copied away from its figures, so it must be self-contained."""
    scratch.mkdir()
    shutil.copy(page, scratch)
    (scratch / "probe.html").write_text(PROBE.replace("WIDTH", str(width)))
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
    # No figure is more than 4.6 inches wide here, so its 8-point text has about 9 pixels.
    for pixels, shown in seen["images"]:
        assert (pixels == 700 or 900 < pixels <= 920) and shown > 370  # 700 is a journal's column


@pytest.mark.skipif(not BROWSER, reason="needs chromium or google-chrome on the PATH")
def test_no_table_is_cut_off_on_a_laptop(tmp_path):
    def figures(case, deployment):
        ee = (1 + deployment * 7 % len(case.scheme)) / 1e3
        return {"ee": ee, "served_share": 0.9, "sum_rate_mbps": 123.4, "mbit_per_joule": 0.1234}

    words = "scheme=codesign,refined_nc,sum_rate_ee", "system.rician_k_db=3,6", "goal.unserved=drop"
    folder = made_up(tmp_path, figures, *words)
    assert leoopt("report", folder).status == 0
    seen = in_browser(folder / "report.html", tmp_path / "browser", 1280)
    assert "within noise" in seen["text"] and "Mbit/J" in seen["text"]
    assert seen["cut"] == seen["overflow"] == 0
