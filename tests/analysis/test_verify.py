"""`leoopt verify` passes what a sweep stored, and fails each way of altering it."""

import copy

import pytest
from leoopt._pipeline.analysis.verification import Simulation

from tests.analysis.support import SMALL, leoopt, stored, sweep_here, write_rows


def scale(*path, by=1 + 1e-6):
    def alter(row):
        for step in path[:-1]:
            row = row[step]
        row[path[-1]] *= by

    return alter


def overwrite(**values):
    return lambda row: row.update(values)


ALTERATIONS = {
    "ee": (scale("ee"), "ee is"),
    "ee to NaN": (overwrite(ee=float("nan")), "ee is nan"),
    "ee to null": (overwrite(ee=None), "ee is null"),
    "total power": (scale("total_power_w"), "total_power_w is"),
    "circuit power": (scale("circuit_power_w"), "circuit_power_w is"),
    "radiated power": (scale("tx_power_w"), "tx_power_w is"),
    "margin": (scale("rate_margin", by=1.001), "rate_margin is"),
    "a satellite's power": (
        lambda row: row["satellites"][0].update(tx_power_w=1e-9),
        "satellites[0].tx_power_w",
    ),
    "a link's power": (scale("links", 0, "power_w", by=1.001), "ee is"),
    "a link past the limit": (scale("links", 0, "power_w", by=1e6), "max_power_dbm allows"),
    "a link's UE": (lambda row: row["links"][0].update(ue=-1), "not there"),
    "a link twice": (lambda row: row["links"].append(row["links"][0]), "repeats a link"),
    "no links": (overwrite(links=None), "incomplete"),
    "a rate": (scale("ues", 2, "rate"), "ues[2].rate is"),
    "a demand": (scale("ues", 0, "demand", by=1.001), "ee is"),
    "a position": (scale("ues", 0, "position_m", 1, by=1.001), "ee is"),
    "a setting": (overwrite(dac_bits=5), "ee is"),
    "a bound": (overwrite(upper_bound=1e-9, proven=True), "above the upper_bound"),
    "a proof": (overwrite(upper_bound=10.0, proven=True), "proven is True"),
    "the status": (overwrite(status="infeasible"), "can serve every UE"),
    "the model": (overwrite(model_version=999), "model_version is 999"),
}


@pytest.fixture
def row(real):
    return next(row for row in stored(real) if row["ee"] and row["scheme"] == "proposed")


def test_stored_rows_verify(real):
    assert leoopt("verify", real.parent)[:2] == (
        0,
        "24 runs: 24 verified (12 of them infeasible).\n",
    )


@pytest.mark.parametrize("name", ALTERATIONS)
def test_an_altered_row_fails_and_is_named(real, row, tmp_path, name):
    alter, message = ALTERATIONS[name]
    others = [other for other in stored(real) if other["problem_key"] != row["problem_key"]]
    alter(row)
    status, out, _ = leoopt("verify", write_rows(tmp_path, [others[0], row, others[-1]]))
    assert status == 1
    fault, summary = out.splitlines()
    assert row["run_key"] in fault
    assert message in fault
    assert "2 verified" in summary


def test_a_run_above_another_runs_bound_fails(row, tmp_path):
    bounding = row | {"run_key": "other", "upper_bound": row["ee"] * 0.99, "proven": True}
    out = leoopt("verify", write_rows(tmp_path, [row, bounding])).out
    assert f"{row['run_key']} (proposed, deployment 0): ee is" in out


def test_a_failed_run_gives_status_one_and_a_repeated_one_a_warning(row, tmp_path):
    failed = {"run_key": "f", "scheme": "dd_g", "scenario": "random", "status": "failed"}
    status, out, _ = leoopt("verify", write_rows(tmp_path / "a", [row, failed]))
    assert status == 1
    assert "1 verified, 1 failed in their sweep" in out
    status, out, err = leoopt("verify", write_rows(tmp_path / "b", [row, row]))
    assert (status, out) == (0, "1 run: 1 verified.\n")
    assert "stored twice" in err


@pytest.mark.parametrize("draws", ["1000", "4e4"])
def test_right_rows_pass_simulation_from_faint_to_strong_signals(tmp_path, draws):
    axes = "system.max_power_dbm=-20,10,60", "system.rician_k_db=0,40", "system.dac_bits=1,12"
    folder = sweep_here(tmp_path, *SMALL, *axes, "scheme=da_pa", "deployments=1")
    status, out, _ = leoopt("verify", folder, "--monte-carlo", draws)
    assert status == 0, out
    assert "widest tolerance" in out


def test_more_draws_catch_a_smaller_error(row):
    """The simulation is given a wrong rate directly, as the closed form would catch it first."""
    wrong = copy.deepcopy(row)
    wrong["ues"][1]["rate"] *= 1.03
    few, many = Simulation(1000, 3), Simulation(400_000, 3)
    assert not list(few.faults(wrong))
    (fault,) = many.faults(wrong)
    assert fault.startswith("ues[1].rate")
    assert many.widest_tolerance < few.widest_tolerance / 10


@pytest.mark.parametrize("draws", ["0", "999", "1000.5", "nan"])
def test_too_few_draws_are_bad_input(real, draws):
    status, _, err = leoopt("verify", real, "--monte-carlo", draws)
    assert status == 2
    assert "must be a whole number from 1,000" in err
