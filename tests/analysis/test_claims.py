"""Every claim can hold and can fail: each is judged on results made to agree, and to disagree."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from leoopt._pipeline.analysis.paper.checks import Ratio, judge, signed
from leoopt._pipeline.analysis.paper.claims import CLAIMS
from leoopt._pipeline.analysis.paper.experiments import PAPER_EXPERIMENTS
from leoopt._pipeline.compare.runs import ExperimentRuns
from scipy import stats

from tests.analysis.support import made_up

LUCK = pd.Series([1.0, 1.4, 0.8, 1.2, 0.9])
RIVALS = ("ce_nc", "dd_g", "da_pa", "ga_sdr")


def findings(folder):
    paper = PAPER_EXPERIMENTS[folder.name]
    return paper.examine(ExperimentRuns(folder, paper.settings))[1]


def world(case, agrees):
    """A run's figures in a world that is just as the paper says, or the opposite in every way."""
    system, source, scheme = case.system, case.source, case.scheme
    is_pc, sign = system.architecture == "pc", 1 if agrees else -1
    power = system.max_power_dbm / 10
    factors = [
        1.5 if is_pc else 1,
        min(system.dac_bits, 5) * (0.9 if system.dac_bits > 6 else 1),
        1 / system.ps_bits,
        2 + system.rician_k_db,
        1 / source.n_ues,
        (1.5 if 4 <= system.n_rf <= 6 else 1) if is_pc else 1,
        1 - 0.05 * power if scheme in RIVALS else 1,
        1 - system.phase_variance * (0.4 if is_pc else 0.2) if scheme == "nonrobust" else 1,
    ]
    ee = np.prod(factors) ** sign
    if not agrees:
        ee *= source.n_satellites * system.n_rf ** (not is_pc) * 1.2 ** max(system.dac_bits - 5, 0)
        ee *= 1.2 if scheme in (*RIVALS, "exhaustive") else 1
    margin_against = 2.0 * system.ps_bits - 6 - (system.dac_bits - 6) ** 2
    even = agrees == (scheme == "proposed")
    quartile, third = (1.0, 1.0) if agrees else (0.5, 0.5)
    trace = [{"stage": 1, "iteration": 1, "best": 1.0, "elite_q1": quartile, "elite_q3": 1.0}]
    trace += [{"stage": 2, "iteration": i, "best": v} for i, v in enumerate([0.1] * 3 + [third, 1])]
    return {
        "ee": ee,
        "rate_margin": (system.dac_bits + 2 * system.ps_bits - 9.0) if agrees else margin_against,
        "sum_rate": 10.0 if agrees or scheme != "proposed" else 5.0,
        "ues": [{"demand": 1.0, "rate": 1.0}, {"demand": 2.0, "rate": 2.0 if even else 1.0}],
        "trace": trace,
    }


@pytest.mark.parametrize(("agrees", "verdict"), [(True, "holds"), (False, "does not hold")])
@pytest.mark.parametrize("name", CLAIMS)
def test_each_claim_follows_the_results(tmp_path, name, agrees, verdict):
    def figures(case, deployment):
        row = world(case, agrees)
        return row | {"ee": row["ee"] * LUCK[deployment]}

    schemes = ["scheme=proposed,joint,exhaustive"] * (name == "upper_bounds")
    got = findings(made_up(tmp_path, figures, f"experiment={name}", "deployments=5", *schemes))
    assert {f.statement: f.verdict for f in got} == {c.statement: verdict for c in CLAIMS[name]}
    assert not any("Not the paper's" in finding.basis for finding in got)


@pytest.mark.parametrize("name", CLAIMS)
@pytest.mark.parametrize("is_solved", [True, False])
def test_results_without_the_method_decide_nothing(tmp_path, name, is_solved):
    def figures(case, deployment):
        return 1 + case.system.rician_k_db if is_solved else "infeasible"

    overrides = f"experiment={name}", "scheme=dd_g", "deployments=2"
    got = findings(made_up(tmp_path, figures, *overrides))
    assert {finding.verdict for finding in got} == {"inconclusive"}


def test_a_claim_does_not_hold_on_half_of_its_runs(tmp_path):
    def figures(case, deployment):
        return LUCK[deployment] / case.source.n_ues

    overrides = "experiment=n_ues", "deployments=5", "system.architecture=fc", "ce.n_samples=30"
    (finding,) = findings(made_up(tmp_path, figures, *overrides))
    assert finding.verdict == "inconclusive"
    assert "4 for, 4 without runs" in finding.evidence
    assert finding.basis.endswith("Not the paper's settings: ce.n_samples=30.")


def test_claims_use_the_papers_settings_where_a_folder_has_several(tmp_path):
    overrides = "experiment=n_ues", "deployments=5"
    made_up(tmp_path, lambda c, d: LUCK[d] * c.source.n_ues, *overrides, "ce.n_samples=30")
    (finding,) = findings(made_up(tmp_path, lambda c, d: LUCK[d] / c.source.n_ues, *overrides))
    assert finding.verdict == "holds"


def test_noise_and_single_deployments_are_inconclusive():
    for top in (LUCK.add([0.2, -0.1, 0.1, -0.1, 0]), 9 * LUCK[:1], LUCK[:1]):
        assert judge([Ratio("", top, LUCK).above_one()])[0] == "inconclusive"


@pytest.mark.parametrize("factor", [1, 1 + 1e-6, 1 - 1e-6, 1.0009, 0.9991])
def test_one_tie_keeps_a_claim_from_holding_and_a_loss_outranks_it(factor):
    level, win, loss = (Ratio(str(f), f * LUCK, LUCK).above_one() for f in (factor, 1.002, 0.998))
    verdict, evidence = judge([win, level])
    assert verdict == "tie"
    assert evidence.startswith(f"Comparisons: 1 for, 1 tied. Least favourable: {factor}, ")
    assert judge([win])[0] == "holds"
    assert judge([win, level, loss])[0] == "does not hold"


def test_a_benchmark_with_the_same_results_ties(tmp_path):
    def figures(case, deployment):
        twin = SimpleNamespace(system=case.system, source=case.source, scheme="proposed")
        ee = world(twin if case.scheme == "ga_sdr" else case, True)["ee"]
        return ee * (1 + deployment / 100)

    axes = "experiment=max_power", "deployments=4", "system.max_power_dbm=10,40"
    assert [f.verdict for f in findings(made_up(tmp_path, figures, *axes))] == [
        "tie",
        "holds",
        "tie",
    ]


@pytest.mark.parametrize(
    ("mean", "verdict", "level"),
    [
        (1.2, "holds", 95),
        (1.02, "inconclusive", 95),
        (0.94, "inconclusive", 99),
        (0.8, "does not hold", 99),
    ],
)
def test_the_interval_shown_is_the_one_that_decided(mean, verdict, level):
    top = LUCK * (mean + np.array([0.03, -0.03, 0.05, -0.04, 0.0]))
    sure = Ratio("sure", 2 * LUCK, LUCK).above_one()
    got, evidence = judge([Ratio("close", top, LUCK).above_one(), *[sure] * 4])
    assert got == verdict
    ends = re.search(rf"close, .* \({level}% interval (\S+)% to (\S+)%\)", evidence).groups()
    for end in ends:
        test = stats.ttest_rel(top, (1 + float(end) / 100) * LUCK)
        assert test.pvalue == pytest.approx(1 - level / 100, rel=0.02)
    assert (float(ends[0]) < 0 < float(ends[1])) == (verdict == "inconclusive")


def test_an_optimum_beyond_the_swept_chains_does_not_refute_the_paper(tmp_path):
    axes = "experiment=n_rf", "deployments=5", "system.architecture=pc"
    _, peak = findings(made_up(tmp_path, lambda c, d: LUCK[d] * c.system.n_rf, *axes))
    assert peak.verdict == "inconclusive"


def test_one_unlucky_comparison_among_many_does_not_refute():
    unlucky = pd.Series([-1.0, -2.0, -0.2, -1.5, -0.5])
    assert 0.05 / 10 < stats.ttest_1samp(unlucky, 0).pvalue < 0.05
    assert judge([signed("", unlucky, "")])[0] == "does not hold"
    assert judge([signed("", unlucky, ""), *[signed("", LUCK, "")] * 9])[0] == "inconclusive"


def test_more_deployments_at_two_points_settle_a_claim_and_leave_the_figure_alone(tmp_path):
    def figures(case, deployment):
        noise = np.random.default_rng([deployment, case.source.n_ues]).normal(0, 0.1)
        return {6: 1.05 + noise, 8: 1.0}.get(case.source.n_ues, 5 / case.source.n_ues)

    (finding,) = findings(made_up(tmp_path, figures, "experiment=n_ues", "deployments=5"))
    assert finding.verdict == "inconclusive"
    more = "experiment=n_ues", "deployments=80", "scenario.n_ues=6,8"
    (finding,) = findings(made_up(tmp_path, figures, *more))
    assert finding.verdict == "holds"
    assert "on 80 deployments" in finding.evidence
    assert finding.basis.startswith("All points have 5 deployments")
