"""Every view shows the same means and the same winner, whatever the objective."""

import csv
import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from leoopt._pipeline.analysis.report import build
from leoopt._pipeline.commands.sweep import print_summary
from leoopt._pipeline.compare.runs import ExperimentRuns
from leoopt._pipeline.record.manifest import note_latest
from leoopt._pipeline.tracking.mirror import Mirror
from leoopt._pipeline.tracking.request import SyncRequest
from leoopt._pipeline.work import Rounds, manifest_of
from mlflow import MlflowClient
from scipy import stats

import leoopt
from leoopt.model.goal import OBJECTIVES
from tests.analysis import support
from tests.analysis.support import grids, made_up, stored

SCHEMES = ("dd_g", "fast", "joint", "da_pa")
LUCK = np.array([1.0, 1.4, 0.8, 1.2, 0.9, 1.7])
# Each metric has a winner of its own. da_pa is best in all, but only where it survives.
FACTORS = {
    "ee": dict(zip(SCHEMES, (3, 2, 1, 9), strict=True)),
    "total_power_w": dict(zip(SCHEMES, (30, 16, 20, 5), strict=True)),
    "min_normalized_rate": dict(zip(SCHEMES, (1, 2, 3, 9), strict=True)),
    "sum_rate": dict(zip(SCHEMES, (2, 5, 4, 9), strict=True)),
    "geometric_mean_rate": dict(zip(SCHEMES, (6, 1, 5, 9), strict=True)),
    "sum_rate_per_watt": dict(zip(SCHEMES, (1, 3, 4, 9), strict=True)),
}
EXPECTED = {
    "ee": ("ee", "mean_ee", "dd_g", "Greedy"),
    "power": ("total_power_w", "mean_total_power_w", "fast", "Fast"),
    "service": ("min_normalized_rate", "mean_service", "joint", "Joint"),
    "sum_rate": ("sum_rate", "mean_sum_rate", "fast", "Fast"),
    "fairness": ("geometric_mean_rate", "mean_geometric_mean_rate", "dd_g", "Greedy"),
    "sum_rate_per_watt": ("sum_rate_per_watt", "mean_sum_rate_per_watt", "joint", "Joint"),
}
SHARED = {2: [0, 1, 2, 3], 3: [0, 1, 2, 3, 4, 5], 4: [0, 5]}


def figures(case, deployment):
    n_rf, scheme = case.system.n_rf, case.scheme
    if (n_rf, deployment) == (2, 5):
        return "infeasible"
    if (n_rf, deployment, scheme) == (2, 4, "dd_g"):
        return "unmet"
    if scheme == "da_pa" and (n_rf < 4 or deployment not in SHARED[4]):
        return "unmet"
    return {name: LUCK[deployment] * n_rf * own[scheme] for name, own in FACTORS.items()}


def finished(output, figures, *words):
    """A sweep's folder and grid, as `leoopt sweep` leaves them."""
    folder, (grid,) = made_up(output, figures, *words), grids(*words)
    note_latest(folder, manifest_of(grid).save(folder))
    return folder, grid


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('store')}/mlflow.db"


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_view_has_the_same_means_and_winner(objective, store, tmp_path, capsys, monkeypatch):
    metric, mean_name, winner, label = EXPECTED[objective]
    words = f"scheme={','.join(SCHEMES)}", "system.n_rf=2,3,4", f"goal.objective={objective}"
    folder, grid = finished(tmp_path, figures, *words, "deployments=6", f"name={objective}")
    means = {
        (n_rf, scheme): LUCK[kept].mean() * n_rf * FACTORS[metric][scheme]
        for n_rf, kept in SHARED.items()
        for scheme in SCHEMES[: 4 if n_rf == 4 else 3]
    }

    def check(view, lines, rel=1e-12):
        """Each line is n_rf, scheme, mean and rank."""
        lines = [line for line in lines if not pd.isna(line[2]) and line[2] not in ("", "-")]
        found = {(int(n_rf), scheme): float(mean) for n_rf, scheme, mean, _ in lines}
        assert found == pytest.approx(means, rel=rel), view
        assert [line[1] for line in lines if line[3] in (1, "1")] == [winner] * 3, view

    results = leoopt.load_results(folder)
    summary = results.summary(against="dd_g")
    for column in ("mean", mean_name):
        check("summary", summary[["n_rf", "scheme", column, "rank"]].to_numpy())
    first = summary[summary.scheme == "fast"].iloc[0]
    own = LUCK[SHARED[2]] * 2 * FACTORS[metric]["fast"]
    assert (first.low, first.high) == pytest.approx(stats.ttest_1samp(own, 0).confidence_interval())
    assert first.change == pytest.approx(FACTORS[metric]["fast"] / FACTORS[metric]["dd_g"] - 1)
    assert (first.ee_gain, first.mean_ee) == pytest.approx((2 / 3 - 1, LUCK[:4].mean() * 4))
    assert summary.set_index(["n_rf", "scheme"]).caveat[4, "da_pa"] == "few results"

    print_summary(grid, ExperimentRuns(folder))
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line[:1].isdigit()]
    mean, rank = (8, 7) if objective == "service" else (6, 8)
    check("terminal", [(*row[:2], row[mean], row[rank]) for row in rows], rel=1e-3)

    assert support.leoopt("export", folder, tmp_path / "a.xlsx").status == 0
    names, *cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["summary"].values
    check("workbook", pd.DataFrame(cells, columns=names)[["n_rf", "scheme", "mean", "rank"]].values)

    figure = results.plot(x="n_rf")
    drawn = np.concatenate([line.get_xydata() for line in figure.axes[0].lines]).astype(float)
    assert all(np.isclose(drawn, (n_rf, mean)).all(1).any() for (n_rf, _), mean in means.items())
    assert "Means over 2 to 6 of 6 deployments" in figure.get_supxlabel()

    monkeypatch.setattr(build, "rendered", lambda *_: b"")
    page = html.unescape(build.write_reports(folder).read_text())
    assert re.search(rf'class="headline">{label}[^<]* at all 3 settings', page)
    assert re.search(r"<figcaption>Run (\w+)", page)[1] in {
        row["run_key"] for row in stored(folder) if row["scheme"] == winner
    }
    with (folder / "figures" / f"{metric}_by_n_rf.csv").open() as file:
        lines = [
            [line[k] for k in ("n_rf", "scheme", "mean", "rank")] for line in csv.DictReader(file)
        ]
    check("report", lines)

    mirror = Mirror(SyncRequest(store, str(folder)), lambda _: None)
    mirror.open()
    mirror.finish([])
    runs = MlflowClient(store).search_runs([mirror.experiment_id], "tags.summary_of LIKE '%'")
    lines = [
        [
            *map(run.data.tags.get, ("system.n_rf", "scheme")),
            *map(run.data.metrics.get, (mean_name, "rank")),
        ]
        for run in runs
    ]
    check("MLflow", lines)
    assert runs[0].info.run_name.startswith(f"{means[2, winner]:#.4g} {winner} n_rf=2 ")

    sql = "SELECT max(objective_gap_to_joint) FROM runs WHERE scheme = 'dd_g'"
    ratio = FACTORS[metric]["dd_g"] / FACTORS[metric]["joint"]
    gap = ratio - 1 if objective == "power" else 1 - ratio
    assert results.query(sql).to_numpy().tolist() == [[pytest.approx(gap)]]
    assert summary.mean_gap_to_joint[summary.scheme == "dd_g"].tolist() == pytest.approx([-2] * 3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_precision_stops_on_the_objective(objective, tmp_path):
    def figures(case, deployment):
        """With 2 chains only the objective varies, and with 3 all but the objective."""
        own, wide = EXPECTED[objective][0], 1 + deployment % 2 * 9
        return {name: wide if (name == own) == (case.system.n_rf == 2) else 1 for name in FACTORS}

    words = "system.n_rf=2,3", f"goal.objective={objective}", "precision=0.1", "deployments=30"
    folder, (grid,) = made_up(tmp_path, figures, *words), grids(*words)
    rounds = Rounds(grid)
    rounds.grow(folder, {row["run_key"] for row in stored(folder)})
    assert [sum(case is own for case, _ in rounds.runs()) for own in grid.cases] == [30, 25]


def test_a_sweep_over_objectives_judges_each_point_by_its_own(tmp_path, monkeypatch):
    words = "scheme=dd_g,fast,joint", f"goal.objective={','.join(OBJECTIVES)}", "system.n_rf=3"
    folder = made_up(tmp_path, figures, *words, "deployments=2")
    results = leoopt.load_results(folder)
    firsts = results.summary().query("rank == 1").set_index("goal_objective").scheme
    assert firsts.to_dict() == {name: own[2] for name, own in EXPECTED.items()}
    monkeypatch.setattr(build, "rendered", lambda *_: b"")
    headlines = re.findall(r'class="headline">(\w+)', build.write_reports(folder).read_text())
    assert sorted(headlines) == sorted(own[3] for own in EXPECTED.values())
    assert results.plot(x="goal_objective").axes[0].get_xlabel() == "Demand-aware EE (1/W)"


def test_equal_means_share_their_rank(tmp_path):
    ee = {"dd_g": 2.0, "fast": 2.0001, "joint": 1.0, "da_pa": 1.0}
    folder = made_up(tmp_path, lambda case, _: ee[case.scheme], f"scheme={','.join(ee)}")
    ranks = leoopt.load_results(folder).summary().set_index("scheme")["rank"]
    assert ranks.to_dict() == {"dd_g": 1, "fast": 1, "joint": 3, "da_pa": 3}
