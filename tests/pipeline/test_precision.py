"""`precision`: its rule by simulation, and the sweeps that follow it."""

import json
from collections import Counter

import numpy as np
import pytest
from leoopt._pipeline.compare.intervals import (
    first_count,
    is_precise,
    mean_of,
    next_count,
    ratio_of_means,
)
from scipy import stats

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
