"""`precision`: its rule by simulation, and the sweeps that follow it."""

import json
from collections import Counter

import numpy as np
import pytest
from leoopt._pipeline.analysis.report.verdict import verdict_of
from leoopt._pipeline.compare.intervals import (
    block_means,
    first_count,
    is_precise,
    mean_of,
    next_count,
    ratio_of_means,
)
from leoopt._pipeline.compare.runs import ExperimentRuns
from scipy import signal, stats

import leoopt
from tests.analysis.support import made_up
from tests.pipeline import harness
from tests.pipeline.harness import INCIDENTAL, TINY, stored_rows

# One scheme's EE over another's, with its mean. The last two are what makes early stops risky.
FACTORS = {
    "normal": (lambda rng, n: rng.normal(1.03, 0.1, n), 1.03),
    "skewed": (lambda rng, n: 1 + 0.1 * rng.exponential(1, n), 1.1),
    "rare": (lambda rng, n: 1 + 0.3 * (rng.random(n) < 0.08), 1.024),
}


def stopped(values, precision):
    count = first_count(precision)
    while not is_precise([own[:count] for own in values], precision):
        count = next_count(count)
        assert count < len(values[0])
    return [own[:count] for own in values]


@pytest.mark.parametrize("kind", ["lone", *FACTORS])
def test_the_intervals_are_as_tight_as_asked_and_still_cover(kind):
    rng, n_covered, n_fixed, precision = np.random.default_rng(0), 0, 0, 0.02
    for _ in range(1000):
        base = rng.lognormal(0, 0.2, 1500)
        draw, truth = FACTORS.get(kind, (None, np.exp(0.02)))
        values = [base * draw(rng, len(base)), base] if draw else [base]
        interval = ratio_of_means if draw else mean_of
        estimate = interval(*stopped(values, precision))
        fixed = interval(*(own[-150:] for own in values))
        n_fixed += fixed.low <= truth <= fixed.high
        assert estimate.high - estimate.low <= 2 * precision * estimate.value
        n_covered += estimate.low <= truth <= estimate.high
    print(f"{kind}: {n_covered / 10}% cover, and {n_fixed / 10}% on 150 deployments")
    # With skewed differences, a t interval covers less than 95% even on a fixed count.
    assert (930 if kind in ("lone", "normal") else 900) <= n_covered <= 970
    assert n_covered >= n_fixed - 25


def along_a_pass(rng, times_s):
    """Fitted to the EE under Starlink, whose correlation is 0.14 after 3 minutes, 0.04 after 60."""
    parts = []
    for memory_s, variance in ((40, 0.85), (2400, 0.15)):
        kept = np.exp(-times_s[1] / memory_s)
        news = rng.normal(0, np.sqrt(variance), len(times_s))
        news[1:] *= np.sqrt(1 - kept**2)
        parts.append(signal.lfilter([1], [1, -kept], news))
    return 1 + 0.1 * sum(parts)


@pytest.mark.parametrize("hours", [9, 30, None])
def test_intervals_over_a_pass_cover_as_often_as_they_claim(hours):
    rng, times_s, covered = np.random.default_rng(0), 120.0 * np.arange(8000), []
    for _ in range(600):
        base, count = along_a_pass(rng, times_s), 30 * hours if hours else first_count(0.02)
        values = [1.1 * base * along_a_pass(rng, times_s), base]
        while not (hours or is_precise([own[:count] for own in values], 0.02, times_s[:count])):
            count = next_count(count)
        top, bottom = (block_means(own[:count], times_s[:count]) for own in values)
        found = mean_of(bottom), ratio_of_means(top, bottom), mean_of(base[:count])
        assert found[0].is_bounded
        truths = 1, 1.1, 1
        covered.append([e.low <= truth <= e.high for e, truth in zip(found, truths, strict=True)])
    mean, ratio, as_if_independent = np.mean(covered, axis=0)
    print(f"{hours} h: {mean:.1%} and {ratio:.1%} cover, against {as_if_independent:.1%}")
    assert 0.9 <= min(mean, ratio) <= max(mean, ratio) <= 0.98
    assert as_if_independent < 0.6


@pytest.mark.parametrize(("step_s", "n_blocks"), [(60, 0), (3600, 3), (86_400, 12)])
def test_every_view_takes_its_intervals_from_blocks(step_s, n_blocks, tmp_path):
    ee = 1 + 0.1 * np.random.default_rng(0).random((2, 12))

    def figures(case, deployment):
        own = ee[int(case.scheme == "dd_g"), deployment]
        return {"ee": own, "instant": case.source.instant(deployment)}

    words = "scenario=walker", f"scenario.step_s={step_s}", "deployments=12", "scheme=da_pa,dd_g"
    folder = made_up(tmp_path, figures, *words)
    line = leoopt.load_results(folder).summary("da_pa").set_index("scheme").loc["dd_g"]
    verdict = verdict_of(ExperimentRuns(folder), "ee")
    if n_blocks:
        blocks = ee.reshape(2, n_blocks, -1).mean(axis=2)
        low, high = stats.ttest_1samp(blocks[1], 0).confidence_interval()
        assert (line.low, line.high) == pytest.approx((low, high))
        assert line.change_low == pytest.approx(ratio_of_means(blocks[1], blocks[0]).low - 1)
        assert f"({low:#.4g} to {high:#.4g})" in str(verdict.ranking.rows)
    else:
        assert not np.isfinite(line[["low", "high", "change_low"]].astype(float)).any()
        assert "too short a time for an interval" in verdict.headline


def results(folder):
    rows = sorted(stored_rows(folder), key=lambda row: row["run_key"])
    return [{k: v for k, v in row.items() if k not in (*INCIDENTAL, "experiment")} for row in rows]


# At 0 dBm the EE follows the weakest path, and so varies far more than with a noise of -170 dBm.
GRID = "sweep", *TINY, "system.noise_dbm=-170,-70", "system.rician_k_db=-10", "precision=0.1"


def test_each_point_gets_what_it_needs_however_the_sweep_is_run(run_here, tmp_path):
    folder = tmp_path / "results" / "default"
    assert "it may take 800 runs" in run_here(*GRID, "deployments=400", "--dry-run").out
    assert "still too wide" in run_here(*GRID, "deployments=400").err
    rows = stored_rows(folder)
    counts = Counter(row["noise_dbm"] for row in rows)
    assert 25 <= min(counts.values()) < max(counts.values()) < 400
    for noise_dbm, count in counts.items():
        own = [row for row in rows if row["noise_dbm"] == noise_dbm]
        assert sorted(row["deployment"] for row in own) == list(range(count))
        values = [row["ee"] for row in own if row["status"] == "ok"]
        low, high = stats.ttest_1samp(values, 0).confidence_interval()
        assert (high - low) / 2 <= 0.1 * np.mean(values)
    harness.assert_complete(tmp_path / "results", len(rows))
    assert "as many deployments as" in (folder / "report.html").read_text()
    (sweep,) = json.loads(run_here("status", "results", "--json").out)[0]["sweeps"]
    assert (sweep["runs"], sweep["done"]) == (len(rows), len(rows))
    assert f"{len(rows)} done, 0 to do" in run_here("sweep", sweep["config"]).err

    # Cut short by a low limit, then resumed on one core.
    assert "did not reach precision=0.1" in run_here(*GRID, "deployments=21", "name=cut").err
    run_here(*GRID, "deployments=400", "name=cut", "ray.num_cpus=1")
    assert results(folder.with_name("cut")) == results(folder)


def test_a_point_with_a_failed_run_waits_for_it(run_here, tmp_path):
    words = *GRID, "scheme=fragile", "system.noise_dbm=-70", "deployments=400"
    run_here(*words, status=1, fault="sometimes")
    assert len(stored_rows(tmp_path / "results" / "default")) == 25
    run_here(*words)
    assert len(stored_rows(tmp_path / "results" / "default")) > 25


def test_a_later_experiment_copies_the_runs_of_an_earlier_one(run_here, tmp_path):
    words = "sweep", "experiment=rate_margin_ps,convergence", *TINY, "deployments=2"
    assert "convergence: 4 runs, 4 done, 0 to do" in run_here(*words).err
    first, second = (tmp_path / "results" / name for name in ("rate_margin_ps", "convergence"))
    assert all(row in results(first) for row in results(second))
    (manifest,) = (second / "sweeps").glob("*.json")
    assert {(row["experiment"], row["sweep_key"]) for row in stored_rows(second)} == {
        ("convergence", manifest.stem)
    }
    assert sum(key is not None for _, key in harness.tracked(tmp_path / "results")) == 16 + 4
