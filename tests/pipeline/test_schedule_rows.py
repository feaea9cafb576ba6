"""Schedules, from the config to the rows and what reads them."""

import copy

import numpy as np
import pytest
from scipy import io

import leoopt as science
from tests.analysis.support import leoopt, stored, sweep_here, write_rows

SETUP = (
    *("scenario.n_satellites=2", "scenario.n_ues=5", "scenario.side_km=300", "system.n_rf=2"),
    *("scenario.total_demand=3", "goal.objective=power"),
)
OWN = """
import numpy as np
import leoopt

def one_by_one(problem) -> leoopt.Schedule:
    plans = []
    for ue, satellite in enumerate(np.where(problem.visible, problem.gain_db, -np.inf).argmax(0)):
        chains = np.zeros(problem.visible.shape)
        chains[satellite, ue] = 1
        plans.append(leoopt.Plan(chains, 5 * chains))
    return problem.best_shares(plans)

def aimed(problem):
    ues = [*range(problem.scenario.n_ues), -1, -1]
    return problem.best_weights(np.reshape(ues[:4], (2, 2)))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    mine = tmp_path_factory.mktemp("code") / "mine.py"
    mine.write_text(OWN)
    schemes = f"scheme=hopping,dd_g,{mine}:one_by_one,{mine}:aimed"
    axes = schemes, "goal.unserved=fail,share", "system.frame_slots=null,1,20", "deployments=1"
    return sweep_here(tmp_path_factory.mktemp("schedules"), *SETUP, *axes)


def row_of(folder, scheme, frame_slots=None, goal_unserved="share"):
    wanted = {"scheme": scheme, "frame_slots": frame_slots, "goal_unserved": goal_unserved}
    return next(row for row in stored(folder) if wanted.items() <= row.items())


def test_who_serves_more_ues_than_chains(folder):
    for row in stored(folder):
        takes_any = row["goal_unserved"] == "share" or row["scheme"] in ("hopping", "one_by_one")
        if not takes_any:
            assert "goal.unserved=share or scheme=hopping" in row["message"]
        elif row["frame_slots"] == 1:
            assert "Raise it to 2" in row["message"]
        assert row["status"] == ("ok" if takes_any and row["frame_slots"] != 1 else "infeasible")
    assert leoopt("verify", folder, "--monte-carlo=2000").status == 0
    for scheme, is_told in (("dd_g", True), ("hopping", False)):
        out = leoopt(
            "sweep", *SETUP, f"scheme={scheme}", f"output={folder.parent}", "--dry-run"
        ).out
        assert ("goal.unserved=share or scheme=hopping" in out) == is_told


@pytest.mark.parametrize("scheme", ["hopping", "aimed"])
def test_a_stored_schedule_opens_whole(folder, scheme, tmp_path):
    row, results = row_of(folder, scheme), science.load_results(folder)
    opened = results.result(row["run_key"])
    assert sum(ue["demand"] for ue in row["ues"]) == pytest.approx(3)
    assert science.evaluate(opened.scenario, opened.system, opened.plan).ee == row["ee"]
    assert isinstance(opened.plan.plans[0], science.Design) == (scheme == "aimed")
    assert len(opened.precoders(slot=1)) == 2
    with pytest.raises(science.InputError, match="slot is None"):
        opened.precoders()

    own = f"WHERE run_key = '{row['run_key']}'"
    means = results.query(
        f"SELECT satellite, ue, sum(share * power_w) w FROM slots {own} GROUP BY ALL ORDER BY ALL"
    )
    np.testing.assert_allclose(means.w, [link["power_w"] for link in row["links"]])
    columns = ["slot", "share", "satellite", "ue", "rf_chains", "power_w"]
    assert list(slots := results.query("FROM slots")) == ["experiment", "run_key", *columns]
    assert leoopt("export", folder, tmp_path / "all.mat").status == 0
    exported = io.loadmat(tmp_path / "all.mat", simplify_cells=True)
    keys = exported["runs"]["run_key"][exported["slots"]["run_row"].astype(int) - 1]
    entries = zip(keys, *(exported["slots"][name] for name in columns), strict=True)
    assert sorted(entries) == sorted(slots[["run_key", *columns]].itertuples(index=False))


def test_every_scheme_has_its_gap_to_the_bound(folder):
    runs = science.load_results(folder).runs.query("status == 'ok' and goal_unserved == 'share'")
    bounds = runs.groupby("problem_key").schedule_bound.transform("max")
    np.testing.assert_allclose(runs.gap_to_schedule_bound, runs.total_power_w / bounds - 1)
    assert 0 < runs.query("scheme == 'hopping'").gap_to_schedule_bound.max() < 0.05


def test_verify_notices_a_changed_schedule(folder, tmp_path):
    row, design = row_of(folder, "hopping", 20), row_of(folder, "aimed")

    def changed(row, *path, to):
        entry = slots = copy.deepcopy(row["slots"])
        for step in path[:-1]:
            entry = entry[step]
        entry[path[-1]] = to(entry[path[-1]])
        return row | {"slots": slots}

    unsolved = {"status": "infeasible", "message": ""}
    for index, (wrong, fault) in enumerate(
        [
            (changed(row, 0, "share", to=lambda share: share * 0.99), "multiple of 1/20"),
            (changed(row, 0, "share", to=lambda share: share + 1), "add up to"),
            (changed(row, 1, "links", 0, "power_w", to=lambda w: w * 1.01), "but its plan gives"),
            (changed(row, 1, "links", 0, "power_w", to=lambda _: 11), "In slot 1: Satellite"),
            (changed(row, 1, "links", 0, "ue", to=lambda _: -1), "in slots[1], links repeats"),
            (changed(design, 1, "links", 0, "rf_chains", to=lambda n: n + 1), "in slots[1], the"),
            (row | {"links": row["links"][1:]}, "not those of its slots"),
            (row | {"schedule_bound": row["total_power_w"] * 1.001}, "below the schedule_bound"),
            (row_of(folder, "dd_g", 1) | {"frame_slots": 2} | unsolved, "can serve every UE"),
            (row_of(folder, "dd_g", None, "fail") | {"scheme": "hopping"}, "can serve every UE"),
        ]
    ):
        status, out, _ = leoopt("verify", write_rows(tmp_path / str(index), [wrong]))
        assert (status, fault in out) == (1, True), out


def test_solve_prints_and_draws_a_schedule_and_shows_progress(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("leoopt.core.progress._SECONDS_BETWEEN_NEWS", -1)
    row = row_of(folder, "hopping", None, "fail")
    _, out, err = leoopt(
        "solve", *SETUP, "scheme=hopping", "--budget", "--plot", tmp_path / "a.svg"
    )
    assert f"power at least {row['schedule_bound']:#.5g} W" in out
    lines = [line.split() for line in out[out.index("slot  share") :].splitlines()[2:]]
    for slot, line in zip(row["slots"], lines, strict=False):
        lit = [word.strip(",;") for word in line if word.startswith("ue")]
        assert (line[1], lit) == (f"{slot['share']:.1%}", [f"ue{e['ue']}" for e in slot["links"]])
    assert out.count("received over noise") == -(-len(row["links"]) // 7)
    assert "Hopping, round 2 of" in err and "Taking turns: 1 of 2" in err
    assert "Time in the frame" in (tmp_path / "a.svg").read_text()
