"""Users' own metrics, figures laid out by the user, and the LaTeX table."""

import inspect
import shutil
import subprocess

import numpy as np
import pytest
from leoopt._pipeline.analysis.data.latex import escaped
from matplotlib.figure import Figure

import leoopt
from tests.analysis.support import SMALL, stored, sweep_here
from tests.analysis.support import leoopt as command
from tests.pipeline.test_format_1 import SAMPLE

AXES = "system.n_rf=3,4", "system.ps_bits=1,2,3", "system.architecture=fc,pc", "scheme=dd_g,da_pa"
JAIN_SQL = "sum_rate ** 2 / list_sum([u.rate ** 2 FOR u IN ues]) / n_ues"


def jain(result):
    return result.rates.sum() ** 2 / (result.rates**2).sum() / len(result.rates)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return sweep_here(tmp_path_factory.mktemp("paper"), *SMALL, *AXES, "deployments=3")


def rows_at(folder, **settings):
    return [row for row in stored(folder) if settings.items() <= row.items()]


def test_a_function_a_file_and_sql_give_the_means_of_the_rows(folder, tmp_path):
    (tmp_path / "mine.py").write_text(inspect.getsource(jain))
    results = leoopt.load_results(folder)
    for metric in jain, f"{tmp_path}/mine.py:jain", f"{JAIN_SQL} AS jain":
        line = results.summary(metric=metric).iloc[-1]
        own = rows_at(folder, point_key=line.point_key, scheme=line.scheme)
        rates = np.array([[ue["rate"] for ue in row["ues"]] for row in own])
        expected = np.mean(rates.mean(axis=1) ** 2 / (rates**2).mean(axis=1))
        assert (line.metric, line["mean"]) == ("jain", pytest.approx(expected))


def test_a_metric_cannot_take_the_place_of_a_stored_one(folder):
    results = leoopt.load_results(folder)
    lines = results.summary(metric="2 * ee AS ee")
    np.testing.assert_allclose(lines["mean"], 2 * results.summary().mean_ee)
    np.testing.assert_allclose(lines["mean"], 2 * lines.mean_ee)


def test_a_change_is_up_where_the_mean_is_higher_though_both_are_negative(folder):
    results = leoopt.load_results(folder)
    cost, negated = (results.summary(metric=f"{sign}total_power_w") for sign in ("", "-"))
    assert cost.change.abs().max() > 0.01
    for end, other in ("change", "change"), ("change_low", "change_high"):
        np.testing.assert_allclose(negated[end], -cost[other])


def test_it_works_on_the_first_releases_rows_and_in_a_report(tmp_path):
    shutil.copytree(SAMPLE, old := tmp_path / "old")
    results = leoopt.load_results(old)
    per_watt = results.summary(metric=lambda result: result.sum_rate_per_watt)["mean"]
    np.testing.assert_allclose(per_watt, results.summary(metric="sum_rate / total_power_w")["mean"])
    assert command("report", old, "--metric", "(ee < 1e9)::INT / 4 -- <b>/../").status == 0
    page = next(old.rglob("report.html")).read_text()
    assert "0.2500" in page
    assert "-- <b>" not in page


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ("eee", "Did you mean ee"),
        ("ee +", "Give an SQL expression"),
        ("scheme", "not a numeric metric"),
        ("ee, sum_rate", "Give an SQL expression"),
        ("ee / 0", "infinite"),
        ("none.py:jain", "no such file"),
        (lambda result: result.rates, "must return a number"),
    ],
)
def test_a_bad_metric_is_refused(folder, metric, message):
    with pytest.raises(leoopt.InputError, match=message):
        leoopt.load_results(folder).summary(metric=metric)


def drawn(panel):
    return {line.get_label(): line for line in panel.lines if line.get_label()[0] != "_"}


def test_curves_share_an_axis_and_show_the_rows_means(folder):
    results = leoopt.load_results(folder)
    figure = results.plot(x="ps_bits", hue="n_rf", col="architecture", where="scheme = 'dd_g'")
    assert figure.get_figwidth() == 7.16
    for panel, architecture in zip(figure.axes, ("fc", "pc"), strict=True):
        for (label, line), n_rf in zip(drawn(panel).items(), (3, 4), strict=True):
            own = {"architecture": architecture, "n_rf": n_rf, "scheme": "dd_g"}
            means = [
                np.mean([r["ee"] for r in rows_at(folder, **own, ps_bits=b)]) for b in (1, 2, 3)
            ]
            assert label.endswith(f"= {n_rf}")
            np.testing.assert_allclose(line.get_xydata().T.astype(float), [[1, 2, 3], means])
    assert results.plot(x="ps_bits", hue="architecture").get_figwidth() == 3.5
    theirs = Figure((5, 2))
    left, right = theirs.subplots(1, 2)
    assert results.plot(y=jain, hue="ps_bits", ax=right) is theirs
    assert (len(drawn(left)), len(drawn(right)), theirs.get_figheight()) == (0, 6, 2)


@pytest.mark.parametrize("y", ["ee", "rate / demand"])
def test_a_cdf_is_of_runs_or_of_ues(folder, y):
    figure = leoopt.load_results(folder).plot(y=y, kind="cdf", where="architecture = 'pc'")
    rows = rows_at(folder, architecture="pc", n_rf=4, ps_bits=3, scheme="dd_g")
    of_ues = [ue["rate"] / ue["demand"] for row in rows for ue in row["ues"]]
    values = sorted([row["ee"] for row in rows] if y == "ee" else of_ues)
    x, share = next(iter(drawn(figure.axes[0]).values())).get_data()
    np.testing.assert_allclose(x[1:], values)
    np.testing.assert_allclose(share, np.linspace(0, 1, len(values) + 1))


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and pdftotext")
def test_the_table_compiles_and_text_stays_text(folder, tmp_path):
    name = r"50% & {x}^$1#<b>|\end[*--?`"
    assert command("export", folder, tmp_path / "t.tex", "--metric", f'ee AS "{name}"').status == 0
    awkward = escaped('São_Łódź ~ " 東京 \x07')
    document = rf"\documentclass{{article}}\begin{{document}}{awkward}\input{{t}}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    run = {"cwd": tmp_path, "check": True, "capture_output": True, "text": True}
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"], **run)
    text = subprocess.run(["pdftotext", "-layout", "paper.pdf", "-"], **run).stdout
    assert all(part in text for part in ("50% & {x}", r"$1#<b>|\end[*--?", "[U+6771][U+4EAC]"))
    for line in leoopt.load_results(folder).summary().itertuples():
        assert f"{line.mean:#.4g} (" in text
