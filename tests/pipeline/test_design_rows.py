"""Goals and designs, from the config to the rows and what reads them."""

import copy
import json

import numpy as np
import pytest

import leoopt as science
from tests.analysis.support import SMALL, leoopt, made_up, stored, sweep_here, write_rows

SETUP = (*SMALL, "scenario.side_km=300", "system.architecture=pc")


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    words = (*SETUP, "scheme=codesign,exhaustive", "deployments=2")
    return sweep_here(tmp_path_factory.mktemp("designs"), *words)


@pytest.fixture(scope="module")
def floors(tmp_path_factory):
    words = (*SETUP, "scheme=dd_g", "goal.min_service=0.5,50", "deployments=2")
    return sweep_here(tmp_path_factory.mktemp("floors"), *words)


def a_design(folder):
    return next(row for row in stored(folder) if row["scheme"] == "codesign")


def test_a_stored_design_is_the_one_that_python_finds(designs):
    row, results = a_design(designs), science.load_results(designs)
    opened = results.result(row["run_key"])
    ce = {"n_samples": 200, "max_iterations": 4}
    again = science.solve(
        opened.scenario, opened.system, "codesign", deployment=row["deployment"], ce=ce
    )
    for name in ("aims", "weights", "power_w"):
        np.testing.assert_array_equal(getattr(opened.plan, name), getattr(again.plan, name))
    assert science.evaluate(opened.scenario, opened.system, opened.plan).ee == row["ee"]
    own = f"WHERE run_key = '{row['run_key']}'"
    assert len(results.query(f"FROM chains {own}")) == row["active_chains"]
    assert len(results.query(f"FROM weights {own}")) == np.count_nonzero(again.plan.weights)
    assert {row["weights"] for row in stored(designs) if row["scheme"] == "exhaustive"} == {None}


def test_verify_lets_a_design_pass_the_bound_and_notices_changed_ones(designs, tmp_path):
    gaps = science.load_results(designs).runs.query("scheme == 'codesign'").gap_to_upper_bound
    assert gaps.min() < -0.01
    assert leoopt("verify", designs, "--monte-carlo=2000").status == 0
    row = a_design(designs)

    def changed(name, key, change):
        entries = copy.deepcopy(row[name])
        entries[0][key] = change(entries[0][key])
        return {name: entries}

    for index, (change, fault) in enumerate(
        [
            (changed("weights", "real", lambda v: v + 1e-3), "but its plan gives"),
            (changed("weights", "chain", lambda _: 4), "chain or UE that is not there"),
            ({"chains": [*row["chains"], row["chains"][0]]}, "chains repeats a chain"),
            ({"weights": None}, "incomplete"),
            (changed("links", "power_w", lambda w: w + 1e-3), "not what its weights send"),
            (changed("links", "rf_chains", lambda n: n + 1), "not those of its chains"),
            ({"goal_min_service": 50}, "below the floor of 50"),
        ]
    ):
        status, out, _ = leoopt("verify", write_rows(tmp_path / str(index), [row | change]))
        assert (status, fault in out) == (1, True), out


def test_solve_prints_and_draws_a_design(designs, tmp_path):
    row = next(r for r in stored(designs) if any(not each["rf_chains"] for each in r["links"]))
    words = *SETUP, "scheme=codesign", f"deployment={row['deployment']}"
    out = leoopt("solve", *words, "--budget", "--plot", tmp_path / "map.svg").out
    lines = [line.split() for line in out[out.index("aims of") :].splitlines()]
    aims = {line[0]: line[1:] for line in reversed(lines[:4]) if line}
    for each in row["chains"]:
        satellite, ue = row["satellites"][each["satellite"]], row["ues"][each["ue"]]
        assert aims[satellite["name"]][each["chain"]] == ue["name"]
    assert "stream with no chain of its own" in (tmp_path / "map.svg").read_text()


def test_a_run_below_the_floor_is_unmet_and_in_no_mean(floors, tmp_path):
    rows = stored(floors)
    outcomes = {(row["goal_min_service"], row["status"], row["ee"] is None) for row in rows}
    assert outcomes == {(0.5, "ok", False), (50, "unmet", True)}
    results, unmet = science.load_results(floors), rows[-1]
    assert results.summary()[["ok", "unmet"]].to_numpy().tolist() == [[2, 0], [0, 2]]
    words = *SETUP, "scheme=dd_g", f"deployment={unmet['deployment']}"
    best = json.loads(leoopt("solve", *words, "goal.objective=service", "--json").out)
    with pytest.raises(science.UnmetError, match=f"{best['min_normalized_rate']:.4g}"):
        results.result(unmet["run_key"])
    assert unmet["best_service"] == pytest.approx(best["min_normalized_rate"])
    assert {row["best_service"] for row in rows if row["status"] == "ok"} == {None}
    status, _, err = leoopt("solve", *words, "goal.min_service=50")
    assert (status, err.startswith("unmet: The best service")) == (0, True)
    assert "4 verified (2 of them unmet)" in leoopt("verify", floors).out
    assert leoopt("verify", write_rows(tmp_path, [unmet | {"goal_min_service": None}])).status == 1


def test_the_proof_refuses_a_goal_before_a_sweep_begins():
    status, _, err = leoopt("sweep", "scheme=dd_g,exhaustive", "goal.objective=power", "--dry-run")
    assert (status, "goal.objective is power, but scheme=exhaustive" in err) == (2, True)


def test_a_report_ranks_by_the_objective(tmp_path):
    def figures(case, _):
        is_greedy = case.scheme == "dd_g"
        return {"ee": 2.0 - is_greedy, "min_normalized_rate": 1.0 + is_greedy}

    words = "scheme=dd_g,da_pa", "goal.objective=service", "deployments=1"
    folder = made_up(tmp_path, figures, *words)
    assert leoopt("report", folder).status == 0
    assert "Greedy (DD-G) has the highest service" in (folder / "report.html").read_text()


def test_a_users_scheme_may_return_a_design_and_gets_the_goals_weights():
    scenario = science.random_scenario(n_satellites=2, n_ues=3, side_km=300)
    setup, goal = (scenario, {"architecture": "pc"}), {"objective": "power", "min_service": 0.5}
    best = science.solve(*setup, "codesign", ce={"n_samples": 200}, goal=goal)
    own = science.solve(*setup, lambda problem: problem.best_weights(best.plan.aims), goal=goal)
    assert own.total_power_w == pytest.approx(best.total_power_w, rel=1e-9)
    assert own.min_normalized_rate == pytest.approx(0.5)
    with pytest.raises(science.InputError, match="must reach every UE"):
        science.Problem(*setup).best_weights(np.full((2, 4), -1))
