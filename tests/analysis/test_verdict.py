"""The sentences that open a report, on results whose answer is known."""

import re

import numpy as np
import pytest
from leoopt._pipeline.analysis.exhibits.standard import Standard
from leoopt._pipeline.analysis.report.verdict import verdict_of
from leoopt._pipeline.compare.labels import quantity
from leoopt._pipeline.compare.ranking import Ranking
from leoopt._pipeline.compare.runs import ExperimentRuns
from scipy import stats

from tests.analysis.support import made_up

LUCK = np.array([1.0, 1.4, 0.8, 1.2, 0.9, 1.1])
NOISE = np.array([0.03, -0.03, 0.05, -0.04, 0.0, -0.01])


def answer(output, figures, *overrides, metric="ee"):
    return verdict_of(ExperimentRuns(made_up(output, figures, "deployments=6", *overrides)), metric)


def test_a_clear_winner_its_best_setting_and_its_service(tmp_path):
    def ee_of(scheme, bits):
        factor = {"refined": 1.2 + NOISE, "proposed": 1.0, "dd_g": 0.5}[scheme]
        return LUCK * factor * {2: 1, 5: 3, 8: 2}[bits]

    def figures(case, deployment):
        bits = case.system.dac_bits
        service = bits / 4 if deployment else 0.5
        return {"ee": ee_of(case.scheme, bits)[deployment], "min_normalized_rate": service}

    got = answer(tmp_path, figures, "scheme=dd_g,proposed,refined", "system.dac_bits=2,5,8")
    top, bottom = ee_of("refined", 5), ee_of("proposed", 5)
    assert got.headline == (
        "Refined has the highest mean demand-aware EE at all 3 settings, "
        f"{top.sum() / bottom.sum() - 1:.1%} higher than Proposed, and the lead is clear."
    )
    low, high = stats.ttest_1samp(top, 0).confidence_interval()
    schemes, setting, demand, sure = got.paragraphs.values()
    assert schemes == f"Refined reaches {top.mean() / 3:.3f} to {top.mean():.3f} 1/W."
    assert f"reaches {top.mean():.3f} 1/W (interval {low:.3f} to {high:.3f})" in setting
    # The second is seen from its own side, and two rivals share the risk.
    change, *ends = re.findall(r"[-+][\d.]+", got.ranking.rows[4][4])
    assert float(change) == round(100 * (bottom.sum() / top.sum() - 1), 1)
    assert len(ends) == 2
    for end in ends:
        test = stats.ttest_rel(bottom, (1 + float(end) / 100) * top)
        assert test.pvalue == pytest.approx(0.025, rel=0.06)
    assert "with the FC architecture and DAC resolution = 5 bit." in setting
    assert "50.0% higher (interval +50.0% to +50.0%)" in setting
    assert "next best setting, DAC resolution = 8 bit, on the 6 deployments" in setting
    assert demand.startswith("In 24 of the 54 solved runs, at least one UE gets less")
    assert "all UEs in 10 of its 18 runs, and its mean service is 0.500 to 1.750" in demand
    assert "rests on 6 deployments" in sure
    assert [row[2] for row in got.ranking.rows] == ["refined", "proposed", "dd_g"] * 3


def test_the_best_setting_is_paired_has_its_own_mean_and_is_no_survivor(tmp_path):
    def figures(case, deployment):
        solved, factor = {1: ([1], 9), 2: ([0, 1, 3, 5], 0.95), 4: (range(6), 1)}[case.system.n_rf]
        return LUCK[deployment] * factor if deployment in solved else "infeasible"

    setting = answer(tmp_path, figures, "system.n_rf=1,2,4").paragraphs["Best setting"]
    assert f"each satellite = 4. There it reaches {LUCK.mean():.3f} 1/W" in setting
    assert re.search(r"5.3% higher .* = 2, on the 4 deployments", setting)
    assert "At 1 setting it has too few results" in setting


@pytest.mark.parametrize(
    ("factor", "deployments", "ending"),
    [
        (1.01 + NOISE, 6, "higher than Proposed, but no scheme is a clear winner."),
        (2 + NOISE, 1, "103.0% higher than Proposed, but on one deployment only."),
        (1 + NOISE / 1e4, 6, "tie for the highest mean demand-aware EE."),
        (1 + NOISE / 1e4, 1, "tie for the highest demand-aware EE."),
    ],
)
def test_noise_one_deployment_and_ties_make_no_winner(tmp_path, factor, deployments, ending):
    def figures(case, deployment):
        return (LUCK * factor if case.scheme == "refined" else LUCK)[deployment]

    words = "scheme=proposed,refined", f"deployments={deployments}"
    got = verdict_of(ExperimentRuns(made_up(tmp_path, figures, *words)), "ee")
    assert got.headline.endswith(ending)
    assert ("within noise" in got.paragraphs["Schemes"]) == ("no scheme" in ending)
    assert "Best setting" not in got.paragraphs


def test_a_scheme_gains_nothing_by_failing_on_hard_deployments(tmp_path):
    def figures(case, deployment):
        solved = {"proposed": range(6), "dd_g": (1, 3, 5, 0), "da_pa": (1,)}[case.scheme]
        ee = LUCK[deployment] * {"proposed": 1, "dd_g": 0.95, "da_pa": 9}[case.scheme]
        return ee if deployment in solved else "failed"

    got = answer(tmp_path, figures, "scheme=proposed,dd_g,da_pa")
    assert re.match(r"Proposed ranks first .* 5.3% higher than Greedy", got.headline)
    assert "Full power (DA-PA) has too few results, and so cannot" in got.paragraphs["Schemes"]
    assert "--where \"scheme <> 'da_pa'\"" in got.paragraphs["Schemes"]
    assert [row[1] for row in got.ranking.rows] == ["proposed", "dd_g", "da_pa"]
    assert "rests on one deployment" in got.paragraphs["How sure"]


def test_a_scheme_that_shares_no_deployment_does_not_empty_the_comparison(tmp_path):
    def figures(case, deployment):
        solved = {"proposed": range(6), "dd_g": range(5), "da_pa": (5,)}[case.scheme]
        return LUCK[deployment] * len(case.scheme) if deployment in solved else "unmet"

    got = answer(tmp_path, figures, "scheme=proposed,dd_g,da_pa")
    assert "rests on 5 deployments" in got.paragraphs["How sure"]
    assert got.ranking.rows[-1][1:3] == ["da_pa", "-"]


def test_schemes_that_share_no_deployment_are_not_ranked(tmp_path):
    def figures(case, deployment):
        return 1.0 if deployment % 2 == (case.scheme == "dd_g") else "failed"

    assert "cannot be ranked" in answer(tmp_path, figures, "scheme=proposed,dd_g").headline


def test_less_is_better_for_power_and_a_leader_that_changes_is_named(tmp_path):
    def figures(case, deployment):
        power_w = {"proposed": 4, "dd_g": 3 if case.system.n_rf == 2 else 13}[case.scheme]
        return {"total_power_w": LUCK[deployment] * (power_w + (case.system.n_rf == 2))}

    axes = "scheme=proposed,dd_g", "system.n_rf=2,4"
    got = answer(tmp_path, figures, *axes, metric="total_power_w")
    assert "has the lowest mean total power at 1 of the 2 settings" in got.headline
    for text in (
        "Proposed is first with system.n_rf=4, 69.2% lower than Greedy",
        "Greedy (DD-G) is first with system.n_rf=2, 20.0% lower than Proposed",
    ):
        assert text in got.paragraphs["Schemes"]


def test_seeds_add_deployments_and_are_no_setting_to_choose(tmp_path):
    got = answer(tmp_path, lambda case, d: LUCK[d] + case.seed, "seed=0,1")
    assert got.headline.startswith(
        f"Proposed has a mean demand-aware EE of {LUCK.mean() + 0.5:.3f}"
    )
    assert "Best setting" not in got.paragraphs
    assert "rests on 12 deployments" in got.paragraphs["How sure"]


def test_the_luckiest_of_equal_schemes_is_seldom_surely_ahead_of_a_given_one():
    rng, n_sure, n_plainly_sure = np.random.default_rng(0), 0, 0
    for _ in range(150):
        values = rng.lognormal(0, 0.2, (10, 1)) + rng.normal(0, 0.02, (10, 8))
        order = np.argsort(-values.mean(axis=0)).tolist()
        ranking = Ranking({index: values[:, index] for index in order}, {}, quantity("ee"))
        if lead := ranking.leads.get(0):
            n_sure += lead.is_sure
            n_plainly_sure += stats.ttest_rel(values[:, order[0]], values[:, 0]).pvalue < 0.05
    assert n_sure <= 0.05 * 150 < n_plainly_sure


def test_an_ee_that_dropped_ues_raised_has_the_share_served_beside_it(tmp_path):
    def figures(case, deployment):
        share = {"fail": None, "drop": 0.5}[case.goal.unserved]
        ee = LUCK[deployment] * {"proposed": 2, "dd_g": 1}[case.scheme] / (share or 1)
        return {"ee": ee, "served_share": share, "min_normalized_rate": 1.0}

    words = "scheme=proposed,dd_g", "goal.unserved=fail,drop", "deployments=6"
    results = ExperimentRuns(made_up(tmp_path, figures, *words))
    got = verdict_of(results, "ee")
    assert got.headline.endswith("Proposed serves 50.0% to 100.0% of the UEs.")
    assert re.search(
        r"does best with .* = fail.* it serves fewer UEs", got.paragraphs["Best setting"]
    )
    assert "every UE that is not dropped gets its demand" in got.paragraphs["Demand"]
    served, met = map(got.ranking.headers.index, ("UEs served", "Demand met"))
    assert {(row[served], row[met]) for row in got.ranking.rows} == {
        ("50.0%", "0 of 6"),
        ("100.0%", "6 of 6"),
    }
    ee, served, _ = Standard(results).exhibits()
    assert served.name == "served_share_by_setting"
    assert "The mean share of UEs served is 50.0% to 100.0%." in ee.caption
    assert ee.numbers()[""].mean_served_share.tolist() == [1, 1, 0.5, 0.5]
    values = ee.tables[0]
    assert values.rows[-1][values.headers.index("UEs served")] == "50.0%"


def test_only_what_was_swept_tells_settings_apart(tmp_path):
    words = ("channel=paper,tr38811", "system.bandwidth_hz=1e6,2e6", "system.noise_figure_db=7")
    results = ExperimentRuns(made_up(tmp_path, lambda *_: 1.0, *words, "deployments=1"))
    assert set(results.varying) == {"channel", "bandwidth_hz"}
    assert {results.unusual(p, results.varying) for p in range(4)} == {"system.noise_figure_db=7"}
    words = ("name=switch", "channel=tr38811", "channel.blockage=true,false", "deployments=1")
    results = ExperimentRuns(made_up(tmp_path, lambda *_: 1.0, *words))
    assert set(map(results.label, (0, 1))) == {"channel.blockage=true", "channel.blockage=false"}


def test_with_a_bandwidth_the_answer_gives_bit_rates(tmp_path):
    def figures(case, deployment):
        rate = LUCK[deployment] * len(case.scheme)
        return {"ee": rate, "sum_rate_mbps": rate, "mbit_per_joule": rate / 10}

    got = answer(tmp_path, figures, "scheme=proposed,dd_g", "system.bandwidth_hz=1e6")
    assert "8.533 Mbit/s in all, at 0.8533 Mbit/J" in got.paragraphs["Demand"]
    assert got.ranking.rows[1][got.ranking.headers.index("Sum rate (Mbit/s)")] == "4.267"


def test_a_shares_interval_ends_at_one(tmp_path):
    def figures(case, deployment):
        return {"served_share": 1 if deployment else 0.5}

    words = "scheme=proposed,dd_g", "goal.unserved=drop", "deployments=3"
    results = ExperimentRuns(made_up(tmp_path, figures, *words))
    _, served, _ = Standard(results).exhibits()
    assert served.numbers()[""].high.tolist() == [1, 1]
    assert "to 1.000)" in verdict_of(results, "served_share").ranking.rows[0][2]
