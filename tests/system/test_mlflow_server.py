"""`leoopt ui` in a real browser, and that a sweep does not depend on a server."""

import json
import shutil
import threading
from statistics import fmean

import pytest
import requests
import yaml
from leoopt._pipeline.compare.methods import style_of
from playwright.sync_api import expect, sync_playwright

from tests.analysis.support import SMALL
from tests.pipeline import harness
from tests.pipeline.harness import TINY, run, stored_rows
from tests.pipeline.tracked import PARENT, content_of, mirror, runs_of, stored_sweep, tagged
from tests.system.proxy import Proxy

SCHEMES = ("exhaustive", "joint", "proposed", "da_pa")
VARIANCES = (0.0, 0.1, 0.4)
FLAGS = """--disable-gpu --disable-quic --no-first-run --disable-sync --no-proxy-server
    --disable-background-networking --disable-component-update"""
PATIENCE_MS = 240_000


@pytest.fixture(scope="module")
def served(first_sweep, tmp_path_factory):
    """The first sweep's output, copied, with a second experiment that MLflow has not seen yet."""
    folder = tmp_path_factory.mktemp("ui") / "a?b %41"
    shutil.copytree(first_sweep[0], folder)
    axes = f"scheme={','.join(SCHEMES)}", "system.phase_variance=0,0.1,0.4"
    stored_sweep(folder / "results", "name=phase", *SMALL, *axes, "deployments=3")
    return folder / "results"


@pytest.fixture(scope="module")
def ui(served):
    """Yields the link that `leoopt ui` prints."""
    with harness.start(served.parent, "ui", "results/phase", "--port", "0") as server:
        link = server.until(lambda: server.stdout.strip())
        assert server.stderr.startswith("Starting MLflow")
        assert "warning" not in server.stderr
        processes = (server.popen, *server.alive())
        listening = [c for p in processes for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        yield link
        server.ctrl_c()
        server.ends_with(130)


def test_a_sweep_is_a_parent_with_a_child_for_each_row(first_sweep, served, ui, tmp_path):
    rows = stored_rows(first_sweep[0] / "results" / "default")
    client, (parent,), children = runs_of(server := ui.partition("/#")[0])
    assert parent.data.params["system.architecture"] == "fc,pc"
    (config,) = first_sweep[0].glob(f"results/default/mlflow/{parent.info.run_id}/*/config.yaml")
    assert yaml.safe_load(config.read_text())["ce"]["n_samples"] == 200
    for scheme in ("proposed", "da_pa"):
        mean_ee = fmean(row["ee"] for row in rows if row["scheme"] == scheme)
        assert parent.data.metrics[f"mean_ee/{scheme}"] == pytest.approx(mean_ee, rel=1e-12)
    for row in rows:
        child = children[row["run_key"]]
        assert child.data.tags[PARENT] == parent.info.run_id
        assert child.data.params["system.architecture"] == row["architecture"]
        assert child.data.params["ce.n_samples"] == "200"
        assert child.data.metrics["ee"] == row["ee"]
        curve = client.get_metric_history(child.info.run_id, "stage1/best")
        trace = [entry for entry in row["trace"] if entry["stage"] == 1 and entry["best"]]
        assert trace and sorted((point.step, point.value) for point in curve) == [
            (entry["iteration"], entry["best"]) for entry in trace
        ]

    # The folder is a copy, in which no sweep has run.
    for one in (parent, *children.values()):
        assert one.info.artifact_uri.startswith((served / "default").as_uri())
    query = {"run_uuid": parent.info.run_id, "path": "config.yaml"}
    assert requests.get(f"{server}/get-artifact", query, timeout=240).text == config.read_text()


def test_the_server_still_refuses_other_hosts_and_origins(ui):
    address = f"{ui.partition('/#')[0]}/ajax-api/2.0/mlflow/experiments/search"
    statuses = [
        requests.post(address, json={"max_results": 1}, headers=headers, timeout=240).status_code
        for headers in ({}, {"Host": "other.example"}, {"Origin": "http://other.example"})
    ]
    assert statuses == [200, 403, 403]


@pytest.fixture
def page(tmp_path):
    """A browser that has never seen MLflow, and can reach only this machine."""
    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium")
    flags = [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch_persistent_context(
            tmp_path / "profile",
            executable_path=program,
            args=flags,
            viewport={"width": 1600, "height": 900},
            timeout=PATIENCE_MS,
        )
        browser.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        yield browser.new_page()
        browser.close()


def follow(page, text):
    """MLflow opens the links of a description in a new tab."""
    with page.context.expect_page() as opened:
        page.get_by_role("link", name=text, exact=True).click()
    return opened.value


def cell(page, row, column):
    return page.locator(f'.ag-row[row-index="{row}"] [col-id="{column}"]')


def test_the_printed_link_opens_on_the_answer(served, ui, page, tmp_path):
    """The screenshots are left in the test's folder. The manual's is one of them."""
    rows = stored_rows(served / "phase")

    def values(column, scheme, variance):
        return [r[column] for r in rows if (r["scheme"], r["phase_variance"]) == (scheme, variance)]

    page.goto(ui)
    seen = set()
    for index in range(12):
        names = ["tags.`scheme`", "tags.`system.phase_variance`", "metrics.`mean_ee`"]
        names += [f"metrics.`mean_gap_to_{name}`" for name in ("joint", "upper_bound")]
        cells = [cell(page, index, name) for name in names]
        for one in cells:
            expect(one).to_be_in_viewport(ratio=0.9)
            expect(one).not_to_be_empty()
        scheme, variance, ee, *gaps = (one.inner_text() for one in cells)
        seen.add(point := (scheme, float(variance)))
        assert float(ee) == pytest.approx(fmean(values("ee", *point)), rel=1e-9)
        bounds = values("ee", "joint", point[1]), values("upper_bound", "exhaustive", point[1])
        for gap, bound in zip(gaps, bounds, strict=True):
            expected = fmean(1 - a / b for a, b in zip(values("ee", *point), bound, strict=True))
            assert float(gap) == pytest.approx(expected, abs=1e-12)
    assert seen == {(scheme, variance) for scheme in SCHEMES for variance in VARIANCES}
    expect(page.get_by_text("Mean EE (1/W) over all points")).to_be_in_viewport()
    page.screenshot(path=tmp_path / "table.png")

    chart = follow(page, "Chart")
    traces = """() => {
        const lines = document.querySelector('.js-plotly-plot')?.data ?? [];
        return new Set(lines.map(line => line.name)).size > 3
            && lines.every(line => line.x.length > 2 && line.y.length > 2)
            && lines.map(line => [line.name, line.x, line.y, line.marker.color])}"""
    lines = chart.wait_for_function(traces).json_value()
    chart.screenshot(path=tmp_path / "chart.png")
    assert {name for name, *_ in lines} == set(SCHEMES)
    # Each scheme has a faint line, and a full one that MLflow may smooth.
    for scheme, x, y, colour in lines:
        assert (x, colour[:7]) == (list(VARIANCES), style_of(scheme)["color"])
        assert y == pytest.approx([fmean(values("ee", scheme, variance)) for variance in x])
    chart.close()

    # To another experiment, by way of MLflow's own list.
    page.get_by_role("link", name="Experiments", exact=True).first.click()
    page.get_by_role("link", name="default", exact=True).click()
    expect(page.get_by_role("link", name="sweep scheme=da_pa ce.n_samples=200")).to_be_visible()
    assert "/runs" in page.url
    page.screenshot(path=tmp_path / "second.png")

    files = follow(page, "Report and figures")
    files.get_by_text("figures", exact=True).click()
    figure = min((served / "default" / "figures").glob("*.png"))
    files.get_by_text(figure.name, exact=True).click()
    files.wait_for_function("[...document.images].some(image => image.naturalWidth > 900)")
    files.screenshot(path=tmp_path / "figure.png")


def test_a_server_that_is_down_or_slow_catches_up_later(ui, tmp_path):
    def answer(path, body, forward):
        if down.is_set():
            return None
        tags = (
            {tag["key"] for tag in json.loads(body)["tags"]} if path.endswith("runs/create") else ()
        )
        created.extend(kind for kind in ("summary_of", "run_key") if kind in tags)
        if "run_key" in tags and not quick.is_set():
            quick.wait()
            return None
        return forward()

    server, folder = ui.partition("/#")[0], tmp_path / "results" / "remote"
    down, quick, created = threading.Event(), threading.Event(), []
    with Proxy(int(server.rpartition(":")[2]), answer) as proxy:
        grid = ["name=remote", *TINY]
        words = ["sweep", *grid, f"mlflow.tracking_uri={proxy.uri}"]
        down.set()
        assert "cannot be used" in run(tmp_path, *words, "deployments=5").stderr
        assert len(stored_rows(folder)) == 5

        down.clear()
        quick.set()
        mirror(folder, proxy.uri)
        assert created == ["summary_of"] + ["run_key"] * 5

        quick.clear()
        assert "is slow" in run(tmp_path, *words, "deployments=20").stderr
        assert len(stored_rows(folder)) == 20
        assert 0 < len(runs_of(server, "remote")[2]) < 20

        quick.set()
        caught_up = run(tmp_path, *words, "deployments=20")
    assert "warning" not in caught_up.stderr
    assert f"{proxy.uri}/#/experiments/" in caught_up.stdout
    _, parents, children = runs_of(server, "remote")
    assert children.keys() == {row["run_key"] for row in stored_rows(folder)}
    assert [run.info.status for run in (*parents, *children.values())] == ["FINISHED"] * 22
    assert [run.data.metrics["n_compared"] for run in tagged(server, "summary_of", "remote")] == [
        20
    ]

    # The bulk writer of SQLite files must store what MLflow's own client does.
    assert content_of(mirror(folder), "remote") == content_of(server, "remote")
