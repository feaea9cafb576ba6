"""`leoopt ui` in a real browser, and that a sweep does not depend on a server."""

import json
import re
import shutil
import threading
from statistics import fmean

import pytest
import requests
import yaml
from playwright.sync_api import expect, sync_playwright

from tests.analysis.support import SMALL
from tests.pipeline import harness
from tests.pipeline.harness import TINY, run, stored_rows
from tests.pipeline.tracked import (
    GRID,
    PARENT,
    assert_a_wider_sweep_keeps_notes,
    content_of,
    mirror,
    runs_of,
    stored_sweep,
    tagged,
)
from tests.system.proxy import Proxy

GOALS = {
    "phase": ("ee", ()),
    "least": ("total_power_w", ("goal.objective=power", "goal.min_service=0.5")),
}
FLAGS = """--disable-gpu --disable-quic --no-first-run --disable-sync --no-proxy-server
    --disable-background-networking --disable-component-update"""
PATIENCE_MS = 240_000


def swept(output, name, *more):
    """One chain on each satellite serves no deployment."""
    bound = ",exhaustive" if name == "phase" else ""
    axes = f"scheme=da_pa,dd_g,joint{bound}", "system.n_rf=1,3,4", *GOALS[name][1]
    return stored_sweep(output, f"name={name}", *SMALL, *axes, *more)


@pytest.fixture(scope="module")
def served(first_sweep, tmp_path_factory):
    """The first sweep's output, copied, with experiments that MLflow has not seen yet."""
    folder = tmp_path_factory.mktemp("ui") / "a?b %41"
    shutil.copytree(first_sweep[0], folder)
    for name in GOALS:
        swept(folder / "results", name, "deployments=3")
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
            viewport={"width": 1280, "height": 800},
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


def assert_shows_the_result(page, folder, picture):
    """Each point's schemes from the best to the worst, with their means, gaps and counts."""
    metric, rows, expected = GOALS[folder.name][0], stored_rows(folder), []
    sign = 1 if metric == "ee" else -1
    for n_rf in (3, 4):
        own = [row for row in rows if row["n_rf"] == n_rf]
        lost = {row["deployment"] for row in own if row["status"] != "ok"}
        values = {}
        for row in sorted(own, key=lambda row: row["deployment"]):
            if row["deployment"] not in lost:
                values.setdefault(row["scheme"], []).append(row)
        bounds = [
            row["upper_bound"] or row[metric] for row in values.get("exhaustive", values["joint"])
        ]
        for scheme, runs in values.items():
            gap = fmean(sign * (1 - run[metric] / b) for run, b in zip(runs, bounds, strict=True))
            expected.append((n_rf, fmean(run[metric] for run in runs), scheme, gap))
    names = page.locator('.ag-row [col-id="attributes.`Run Name`"] a')
    for n_rf, mean, scheme, gap in expected:
        name = names.filter(has_text=f"{mean:#.4g} {scheme} n_rf={n_rf} ")
        expect(name).to_contain_text(f"gap {gap:+z.1%}")
        expect(name).to_be_in_viewport(ratio=1)
        assert name.evaluate(
            "link => link.parentElement.scrollWidth <= link.parentElement.clientWidth"
        )
    expect(
        names.filter(has_text=re.compile("no mean: dd_g n_rf=1 . . infeasible"))
    ).to_be_in_viewport()
    top_down = sorted(names.all(), key=lambda name: name.bounding_box()["y"])
    for n_rf in (3, 4):
        texts = [text for name in top_down if f"n_rf={n_rf} ·" in (text := name.inner_text())]
        means = [sign * float(text.split()[0]) for text in texts]
        assert means == sorted(means, reverse=True) and len(set(means)) > 1
    expect(page.get_by_text("First in ")).to_be_in_viewport()
    page.screenshot(path=picture)


@pytest.mark.parametrize("name", GOALS)
def test_every_way_in_shows_the_result(name, served, ui, page, tmp_path):
    """The screenshots are left in the test's folder. The manual's is one of them."""
    folder, metric = served / name, GOALS[name][0]
    page.goto(ui)
    assert_shows_the_result(page, served / "phase", tmp_path / "printed.png")
    if name != "phase":
        page.get_by_role("link", name="Experiments", exact=True).first.click()
        page.get_by_role("link", name=name, exact=True).click()
        assert_shows_the_result(page, folder, tmp_path / "switched.png")
    page.reload()
    assert_shows_the_result(page, folder, tmp_path / "reloaded.png")

    page.get_by_role("link", name=re.compile("da_pa n_rf=4 ·")).click()
    rows = [row for row in stored_rows(folder) if row["n_rf"] == 4 and row["status"] == "ok"]
    best = {r["deployment"]: r["upper_bound"] or r[metric] for r in rows if r["scheme"] == "joint"}
    best |= {row["deployment"]: row["upper_bound"] for row in rows if row["upper_bound"]}
    worst = max(
        (row for row in rows if row["scheme"] == "da_pa"),
        key=lambda row: abs(1 - row[metric] / best[row["deployment"]]),
    )
    first = page.get_by_role("link", name=re.compile(r"^deployment \d")).first
    expect(first).to_be_in_viewport()
    page.screenshot(path=tmp_path / "summary.png")
    run = follow(page, first.inner_text())
    expect(run.get_by_text(f"#{worst['deployment']} · {worst[metric]:#.4g}").first).to_be_visible()
    expect(run.get_by_text(worst["run_key"][:12]).first).to_be_attached()
    run.screenshot(path=tmp_path / "worst.png")
    run.close()
    page.go_back()
    assert_shows_the_result(page, folder, tmp_path / "back.png")

    mirror(swept(served, name, "deployments=5"))
    page.reload()
    assert_shows_the_result(page, folder, tmp_path / "extended.png")


def test_the_description_leads_to_the_figures(served, ui, page, tmp_path):
    page.goto(ui)
    page.get_by_role("link", name="Experiments", exact=True).first.click()
    page.get_by_role("link", name="default", exact=True).click()
    files = follow(page, "Report and figures")
    files.get_by_text("figures", exact=True).click()
    figure = min((served / "default" / "figures").glob("*.png"))
    files.get_by_text(figure.name, exact=True).click()
    files.wait_for_function("[...document.images].some(image => image.naturalWidth > 900)")
    files.screenshot(path=tmp_path / "figure.png")


def test_a_server_that_takes_only_short_tags_gets_every_summary(ui, tmp_path):
    def answer(path, body, forward):
        request = json.loads(body) if body.startswith(b"{") else {}
        texts = [tag["value"] for tag in request.get("tags", ())] + [request.get("value", "")]
        lengths.extend(len(str(text)) for text in texts)
        return (400, {}, b"{}") if lengths[-1:] and max(lengths) > 5000 else forward()

    server, lengths = ui.partition("/#")[0], []
    with Proxy(int(server.rpartition(":")[2]), answer) as proxy:
        axes = "system.n_rf=3,4", "system.dac_bits=4,5", "system.ps_bits=1,2", "deployments=1"
        mirror(stored_sweep(tmp_path, *SMALL, "scheme=da_pa", "name=wide", *axes), proxy.uri)
        folder = stored_sweep(tmp_path, *GRID, "name=notes")
        mirror(folder, proxy.uri)
        assert_a_wider_sweep_keeps_notes(folder, proxy.uri)
    assert 300 < max(lengths) <= 5000
    _, (parent,), _ = runs_of(server, "wide")
    summaries, (curves,) = (tagged(server, tag, "wide") for tag in ("summary_of", "curves_of"))
    assert (parent.info.status, len(summaries)) == ("FINISHED", 8)
    assert sum(" against " in key for key in curves.data.metrics) == 12
    assert summaries[0].inputs.dataset_inputs[0].dataset.name == "n_rf=3 dac_bits=4 ps_bits=1"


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
