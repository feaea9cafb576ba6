"""Which runs go first, how many cores each gets, and when a sweep gives up."""

import pytest
from leoopt._pipeline.compute.backlog import Backlog, FailureWatch
from leoopt._pipeline.config.compose import compose_requests
from leoopt._pipeline.config.expansion import expand
from leoopt._pipeline.core.errors import SweepError

FAILED = {"status": "failed", "message": "ValueError: no"}


def runs_of(overrides):
    return list(expand(compose_requests(overrides.split())[0]).runs())


@pytest.mark.parametrize(
    ("overrides", "fan_out", "n_cores", "widths"),
    [
        ("deployments=3", "auto", 2, [1, 1, 1]),
        ("deployments=2", "auto", 2, [1, 1]),
        ("deployments=1", "auto", 2, [2]),
        ("deployments=3", "auto", 8, [3, 3, 2]),
        ("deployments=1", "auto", 100, [16]),  # it has 16 batches
        ("deployments=1 ce.n_samples=1e6,2e6,4e7", "auto", 2, [2, 1, 1]),
        ("deployments=1 ce.n_samples=1000", "auto", 8, [1]),
        ("deployments=1 scheme=dd_g", "batches", 8, [1]),
        ("deployments=1", "runs", 8, [1]),
        ("deployments=3", "batches", 2, [2, 2, 2]),
    ],
)
def test_cores_are_shared_out(overrides, fan_out, n_cores, widths):
    runs = runs_of(overrides)
    ordered = list(Backlog(runs, (), ()).ordered(fan_out, n_cores))
    assert [run.width for run in ordered] == widths
    assert {run[:2] for run in ordered} == set(runs)
    assert ordered[0].case.ce.n_samples == max(case.ce.n_samples for case, _ in runs)


def test_every_point_gets_a_deployment_before_any_gets_the_next_and_retries_come_last():
    runs = runs_of("system.n_rf=2,3,4 deployments=3")
    done, failed = ({case.run_key(i) for case, i in runs if i == index} for index in (1, 0))
    ordered = Backlog([*runs, (runs[0][0], 3)], done, failed).ordered("auto", 2)
    assert [run.deployment for run in ordered] == [2, 2, 2, 3, 0, 0, 0]


def test_quick_failures_do_not_stop_a_sweep_while_an_early_run_may_still_work():
    backlog = Backlog(runs_of("system.n_rf=3,4 deployments=50"), (), ())
    slow, *others = backlog.ordered("runs", 2)
    for outcome in ({"status": "ok"}, FAILED):
        watch = FailureWatch(backlog)
        watch.see([(run, FAILED) for run in others[:40]])
        if outcome is FAILED:
            with pytest.raises(SweepError, match="41 runs failed in the same way"):
                watch.see([(slow, outcome)])
        else:
            watch.see([(slow, outcome), *((run, FAILED) for run in others[40:])])
