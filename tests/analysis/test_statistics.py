"""Intervals against SciPy, and which runs a mean may cover."""

import csv
import io
import shutil

import numpy as np
import pytest
from leoopt._pipeline.analysis.exhibits.figure_runs import FigureRuns
from leoopt._pipeline.analysis.exhibits.standard import MOST_CURVE_FIGURES, Standard
from leoopt._pipeline.analysis.exhibits.style import house_style
from leoopt._pipeline.analysis.exhibits.tables import as_csv, gain_table
from leoopt._pipeline.compare.intervals import mean_of, ratio_of_means
from leoopt._pipeline.compare.labels import STORED_METRICS, axis_label
from leoopt._pipeline.compare.runs import ExperimentRuns
from leoopt._pipeline.record.columns import SETTING_COLUMNS
from scipy import stats

from tests.analysis.support import made_up

# Deployments differ far more than schemes do, as they do in real results.
LUCK = np.array([1.0, 2.0, 1.3, 3.1, 0.7, 1.9])


def exhibits_of(folder):
    return {exhibit.name: exhibit for exhibit in Standard(ExperimentRuns(folder)).exhibits()}


def curves_in(panel):
    """Without the caps of the error bars."""
    return [line for line in panel.lines if line.get_marker() != "_"]


def curve_cells(folder, axis):
    results = ExperimentRuns(folder)
    sample = FigureRuns(results, results.points.index, axis, "ee")
    return sample, sample.markers.set_index(["method", "x"])


def test_the_mean_has_students_interval():
    expected = stats.ttest_1samp(LUCK, 0).confidence_interval()
    assert mean_of(LUCK) == pytest.approx((LUCK.mean(), *expected), rel=1e-9)
    assert mean_of(LUCK[:1]).text(".1f") == "1.0 (no interval)"


@pytest.mark.parametrize("noise", [0.2, 1e-7])
def test_a_ratios_interval_ends_where_the_paired_test_rejects(noise):
    top = LUCK * (1.1 + noise * np.random.default_rng(1).standard_normal(6))
    ratio, low, high = ratio_of_means(top, LUCK)
    assert low < ratio == pytest.approx(top.sum() / LUCK.sum())
    assert ratio < high
    for end in (low, high):
        assert stats.ttest_rel(top, end * LUCK).pvalue == pytest.approx(0.05, rel=1e-4)
    assert ratio_of_means(LUCK, LUCK) == (1, 1, 1)
    assert ratio_of_means(top[:2], LUCK[:2]).text(".0f") == "1 (no interval)"


def test_a_mean_covers_what_all_schemes_solved_at_its_point_and_points_are_paired(tmp_path):
    def figures(case, deployment):
        lost = {("dd_g", 2, 3): "failed", ("proposed", 4, 0): "infeasible", ("dd_g", 4, 4): None}
        ee = LUCK[deployment] * case.system.n_rf * (1.05 if case.scheme == "proposed" else 1)
        return lost.get((case.scheme, case.system.n_rf, deployment), ee)

    folder = made_up(tmp_path, figures, "scheme=dd_g,proposed", "system.n_rf=2,4", "deployments=6")
    _, cells = curve_cells(folder, "n_rf")
    kept = LUCK[[1, 2, 3, 5]]
    means = np.outer([1.05, 1], [2 * LUCK[[0, 1, 2, 4, 5]].mean(), 4 * kept.mean()])
    low, high = stats.ttest_1samp(4 * kept, 0).confidence_interval()
    assert cells["mean"].tolist() == pytest.approx(means.ravel("F"))
    assert (cells.low["dd_g", 4], cells.high["dd_g", 4]) == pytest.approx((low, high))

    exhibit = exhibits_of(folder)["ee_by_n_rf"]
    assert "solved at its point: 4 to 5 of 6" in exhibit.caption
    assert "Of 23 runs, 1 infeasible and 1 failed." in exhibit.caption
    values, pairs, steps = exhibit.tables
    assert values.rows[1][:2] + values.rows[1][5:] == [
        "FC, system.n_rf=2",
        "Greedy (DD-G)",
        *"55001",
    ]
    assert pairs.rows[0][1:] == [
        "Proposed against Greedy (DD-G)",
        "+5.0% (+5.0% to +5.0%)",
        *"5500",
    ]
    assert steps.rows[1] == [
        "Greedy (DD-G), FC",
        "system.n_rf=4 against 2",
        "+100.0% (+100.0% to +100.0%)",
        *"4400",
    ]
    with house_style():
        (panel,) = exhibit.draw().axes
    drawn = [line.get_ydata() for line in curves_in(panel) if len(line.get_ydata())]
    np.testing.assert_allclose(drawn, means)
    np.testing.assert_allclose(panel.collections[1].get_segments()[1], [[4, low], [4, high]])
    assert [text.get_text() for text in panel.figure.legends[0].texts] == [
        "Proposed",
        "Greedy (DD-G)",
    ]
    assert panel.get_ylabel() == "Demand-aware EE (1/W)"
    *_, last = lines = list(csv.DictReader(io.StringIO(as_csv(exhibit.numbers()[""]).decode())))
    assert [float(line["mean"]) for line in lines] == pytest.approx(np.ravel(drawn, "F"), rel=1e-15)
    assert (float(last["low"]), float(last["high"])) == pytest.approx((low, high), rel=1e-9)
    assert [last[name] for name in ("scheme", "n_rf", "unit", "n_averaged")] == [
        "dd_g",
        "4",
        "1/W",
        "4",
    ]


def test_a_point_that_solves_little_or_nothing_does_not_empty_the_curve(tmp_path):
    def figures(case, deployment):
        solved = {1: 0, 2: 1}.get(case.system.n_rf, 6)
        return LUCK[deployment] if deployment < solved else "infeasible"

    folder = made_up(tmp_path, figures, "system.n_rf=1,2,3,4", "deployments=6")
    sample, cells = curve_cells(folder, "n_rf")
    assert cells.n.tolist() == [0, 1, 6, 6]
    assert cells.hollow.tolist() == [False, True, False, False]
    assert "want of shared results: 1 mean. 1 hollow marker" in sample.note()
    with house_style():
        joined, hollow = curves_in(exhibits_of(folder)["ee_by_n_rf"].draw().axes[0])
    assert np.isnan(joined.get_ydata()).tolist() == [True, True, False, False]
    assert (hollow.get_fillstyle(), list(hollow.get_ydata())) == ("none", [LUCK[0]])


def test_points_with_no_deployment_in_common_are_not_joined(tmp_path):
    def figures(case, deployment):
        return 1.0 if deployment % 2 == case.system.n_rf % 2 else "failed"

    sample, cells = curve_cells(made_up(tmp_path, figures, "system.n_rf=2,3"), "n_rf")
    assert cells.hollow.all()
    assert "the same" not in sample.note()


@pytest.mark.parametrize(
    "other", ["ce.n_samples=100", "seed=1", "system.phase_shifter_w=0.1", "scenario.side_km=500"]
)
def test_rows_with_other_settings_get_their_own_figure(tmp_path, other):
    made_up(tmp_path, lambda *_: 3.0, "system.n_rf=2,4", "deployments=2", other)
    folder = made_up(tmp_path, lambda *_: 1.0, "system.n_rf=2,4", "deployments=2")
    exhibits = exhibits_of(folder)
    for name, mean in (("ee_by_n_rf", "1.000"), ("ee_by_n_rf-2", "3.000")):
        assert [row[2].split()[0] for row in exhibits[name].tables[0].rows] == [mean, mean]
    assert other in exhibits["ee_by_n_rf-2"].caption


def test_settings_that_changed_together_are_not_a_curve(tmp_path):
    made_up(tmp_path, lambda *_: 1.0, "system.n_rf=2", "ce.n_samples=100")
    exhibits = exhibits_of(made_up(tmp_path, lambda *_: 2.0, "system.n_rf=3"))
    assert list(exhibits) == ["ee_by_setting", "plan"]
    assert [row[0] for row in exhibits["ee_by_setting"].tables[0].rows] == [
        "FC, system.n_rf=3, ce.n_samples=1000000",
        "FC, system.n_rf=2, ce.n_samples=100",
    ]


def test_a_changed_input_file_is_another_setting(tmp_path, awkward_scenario):
    path = shutil.copy(awkward_scenario[1].partition("=")[2], tmp_path / "s.json")
    made_up(tmp_path, lambda *_: 1.0, "scenario=file", f"scenario.path={path}")
    path.write_text(path.read_text().replace("2.4", "2.5"))
    folder = made_up(tmp_path, lambda *_: 2.0, "scenario=file", f"scenario.path={path}")
    rows = exhibits_of(folder)["ee_by_setting"].tables[0].rows
    assert sorted(row[2].split()[0] for row in rows) == ["1.000", "2.000"]
    assert all("input_digest=" in row[0] for row in rows)


def test_a_run_stored_twice_counts_once(tmp_path):
    folder = made_up(tmp_path, lambda _, d: LUCK[d], "system.n_rf=2,4", "deployments=6")
    shutil.copy(next((folder / "runs").iterdir()), folder / "runs" / "copy.parquet")
    assert curve_cells(folder, "n_rf")[1].n.tolist() == [6, 6]


def test_many_axes_give_few_figures_and_say_so(tmp_path):
    axes = "system.n_rf=2,3,4", "system.dac_bits=4,5,6", "system.ps_bits=1,2,3"
    standard = Standard(ExperimentRuns(made_up(tmp_path, lambda *_: 1.0, *axes, "deployments=1")))
    exhibits = {exhibit.name: exhibit for exhibit in standard.exhibits()}
    assert len(exhibits) == MOST_CURVE_FIGURES + 1
    assert "With system.dac_bits=6, system.ps_bits=3." in exhibits["ee_by_n_rf"].caption
    assert "of 27 possible figures" in standard.notes[0]


def test_the_gap_is_to_the_least_bound_and_time_limits_are_not_pooled(tmp_path):
    def figures(case, deployment):
        if case.scheme == "proposed":
            return LUCK[deployment] * 0.8
        is_long = case.own.time_limit_s == 9
        bound = LUCK[deployment] * (1 if is_long else 2)
        return {"ee": LUCK[deployment], "upper_bound": bound, "proven": is_long}

    axes = "scheme=proposed,exhaustive", "exhaustive.time_limit_s=1,9", "deployments=6"
    (table,) = exhibits_of(made_up(tmp_path, figures, *axes))["gap_by_scheme"].tables
    assert [(row[1], row[2].split()[0], row[-1]) for row in table.rows] == [
        ("Exhaustive search, 1 s", "0.00", "0 of 6"),
        ("Exhaustive search, 9 s", "0.00", "6 of 6"),
        ("Proposed", "20.00", ""),
    ]


def test_refineds_gain_is_split_by_whether_proposeds_sets_were_repaired(tmp_path):
    gains = [0.0, 0.01, 0.08, 0.2, 0.5, None]

    def figures(case, deployment):
        if case.scheme == "proposed":
            return {"ee": LUCK[deployment], "candidates_repaired": deployment >= 3}
        return "failed" if gains[deployment] is None else LUCK[deployment] * (1 + gains[deployment])

    folder = made_up(tmp_path, figures, "scheme=proposed,refined", "deployments=6")
    assert [
        (*row[1:4], row[4].split()[0], row[5]) for row in gain_table(ExperimentRuns(folder)).rows
    ] == [
        ("all", "5", "+8.0%", "+15.8%", "+50.0%"),
        ("not repaired", "3", "+1.0%", "+3.0%", "+8.0%"),
        ("repaired", "2", "+35.0%", "+35.0%", "+50.0%"),
    ]


def test_ee_over_time_breaks_where_an_instant_has_no_result(tmp_path):
    def figures(case, deployment):
        outcome = {"status": "infeasible", "ee": None} if deployment == 2 else {}
        return {"ee": LUCK[deployment], "instant": case.source.instant(deployment)} | outcome

    folder = made_up(tmp_path, figures, "scenario=walker", "scenario.step_s=30", "deployments=4")
    with house_style():
        line, marks = exhibits_of(folder)["ee_over_time"].draw().axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), [1.0, 2.0, np.nan, 3.1])
    assert set(np.diff(line.get_xdata()) / np.timedelta64(1, "s")) == {30}
    assert list(marks.get_xdata()) == [line.get_xdata()[2]]


def test_curves_pass_through_their_true_points(tmp_path):
    def figures(case, deployment):
        return LUCK[deployment] * case.system.n_rf * (1 + (case.scheme == "dd_g"))

    folder = made_up(tmp_path, figures, "scheme=proposed,dd_g", "system.n_rf=3,8", "deployments=2")
    with house_style():
        lines = curves_in(exhibits_of(folder)["ee_by_n_rf"].draw().axes[0])
    drawn = [line.get_xydata().tolist() for line in lines if len(line.get_xdata())]
    assert drawn == [[[3, 4.5], [8, 12]], [[3, 9], [8, 24]]]


def test_a_metric_with_a_sign_is_drawn_below_zero_and_compared_by_differences(tmp_path):
    def figures(case, deployment):
        return {"rate_margin": LUCK[deployment] - case.system.n_rf - (case.scheme == "dd_g")}

    folder = made_up(tmp_path, figures, "scheme=proposed,dd_g", "system.n_rf=3,8", "deployments=3")
    curve, _ = Standard(ExperimentRuns(folder), "rate_margin").exhibits()
    assert curve.tables[1].rows[0][2:] == ["+1 (+1 to +1) bit/s/Hz", *"3300"]
    with house_style():
        (panel,) = curve.draw().axes
    assert panel.get_ylim()[0] < LUCK[:3].mean() - 9
    assert panel.get_ylabel() == "Rate margin (bit/s/Hz)"


def test_every_setting_and_metric_has_a_label_that_fits_an_axis():
    labels = [
        axis_label(name) for name in (*SETTING_COLUMNS, *STORED_METRICS) if name != "architecture"
    ]
    assert [label for label in labels if len(label) > 48 or "_" in label] == []
