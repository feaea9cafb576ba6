"""Several element sets under one number: one satellite's history, or several satellites."""

import math
from datetime import timedelta

import numpy as np
import pytest

from tests.scenario.samples import (
    EPOCH,
    as_csv,
    as_omm,
    as_tle,
    assert_same_orbits,
    read_orbits,
    satellite,
)


def flown(number, days, node_deg=40.0, anomaly_deg=10.0):
    """The set that one satellite has after some days, by SGP4's own secular rates."""
    first, minutes = satellite(number, node_deg, anomaly_deg), days * 1440
    node_deg += math.degrees(first.nodedot * minutes)
    anomaly_deg += math.degrees((first.mdot + first.argpdot) * minutes)
    return satellite(number, node_deg % 360, anomaly_deg % 360, days)


def read(pairs):
    return read_orbits("".join(as_tle({name: record}) for name, record in pairs))


@pytest.mark.parametrize("seed", range(6))
def test_each_instant_takes_each_satellites_nearest_set(seed):
    rng = np.random.default_rng(seed)
    days = {number: rng.uniform(-20, 20, rng.integers(1, 9)) for number in (5, 6, 99999)}
    sets = {number: [flown(number, day) for day in days[number]] for number in days}
    pairs = [("AB"[seed % 2] * (seed % 3), record) for own in sets.values() for record in own]
    catalogue = read([pairs[index] for index in rng.permutation(len(pairs))])
    newest_s = np.median([own.max() for own in days.values()]) * 86_400
    assert (catalogue.epoch - EPOCH).total_seconds() == pytest.approx(newest_s, abs=1.01)
    for hour in rng.integers(-600, 600, 20).tolist():
        nearest = [sets[number][np.abs(days[number] - hour / 24).argmin()] for number in days]
        assert_same_orbits(catalogue, nearest, EPOCH + timedelta(hours=hour))


def test_age_is_that_of_the_nearest_set(logged):
    catalogue = read([("A", flown(5, day)) for day in (0, 100)])
    catalogue.warn_of_age(EPOCH + timedelta(1), EPOCH)
    assert "days" not in logged.text
    catalogue.warn_of_age(EPOCH + timedelta(30), EPOCH)
    assert "30.0 days after the epoch of f, 2026-03-01T12:00:00Z" in logged.text


def test_a_renamed_satellite_stays_one_and_the_names_are_shown(logged):
    assert read([("OBJECT A", flown(5, 0)), ("DOVE", flown(5, 3))]).names == ["DOVE"]
    assert "OBJECT A = DOVE" in logged.text


@pytest.mark.parametrize("name", ["A", ""])
def test_one_bad_fit_does_not_split_a_long_history(name):
    sets = [*(flown(5, day) for day in range(40)), flown(5, 7.01, anomaly_deg=45)]
    assert len(read([(name, record) for record in sets]).names) == 1


@pytest.mark.parametrize("name", ["A", ""])
def test_fits_during_a_manoeuvre_do_not_split_a_short_history(name):
    assert len(read([(name, flown(5, 0)), (name, flown(5, 0.01, anomaly_deg=11.5))]).names) == 1


@pytest.mark.parametrize("number", [0, 1, 12345, 99999])
@pytest.mark.parametrize("step_days", [0, 0.001])
@pytest.mark.parametrize(("node_deg", "anomaly_deg"), [(90, 0), (0, 3)])
@pytest.mark.parametrize("named", [True, False])
def test_satellites_that_share_a_number_stay_apart(number, step_days, node_deg, anomaly_deg, named):
    sets = [flown(number, i * step_days, 9 + i * node_deg, 9 + i * anomaly_deg) for i in range(3)]
    catalogue = read([(f"S{index}" * named, record) for index, record in enumerate(sets)])
    assert catalogue.names == [f"S{i}" if named else f"#{number} ({i + 1})" for i in range(3)]
    assert_same_orbits(catalogue, sets)


@pytest.mark.parametrize("name", ["", "TBA"])
def test_histories_that_share_a_placeholder_are_followed_each_on_its_own(name, logged):
    sets = [[flown(99999, day + node / 900, node) for day in range(4)] for node in (10, 100)]
    catalogue = read([(name, record) for own in sets for record in own])
    assert_same_orbits(catalogue, [own[2] for own in sets], EPOCH + timedelta(2))
    assert "kept apart: 99999 (2 satellites)" in logged.text


def test_payloads_of_one_launch_are_told_apart_by_name_however_close():
    named = {name: flown(99999, index / 2) for index, name in enumerate("ABC")}
    for content in (as_tle(named), as_csv(as_omm(named))):
        assert read_orbits(content).names == ["A", "B", "C"]
