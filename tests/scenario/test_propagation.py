"""Positions against the SGP4 verification output, Skyfield and Kepler's laws."""

import re
from datetime import timedelta
from importlib.resources import files

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

from leoopt.core.geometry import lines_of_sight
from leoopt.scenario.catalogue import parse_catalogue
from leoopt.scenario.constellation import ConstellationSource
from leoopt.scenario.io.orbits import read_orbits
from leoopt.scenario.walker import Shell, WalkerSource
from tests.scenario.samples import EPOCH, TRIO, as_tle, real_file, satellite

TIMESCALE = load.timescale(builtin=True)


def test_positions_match_the_sgp4_verification_output():
    text = (files("sgp4") / "SGP4-VER.TLE").read_text()
    # The cases that provoke errors were edited without mending their checksums.
    lines = [fix_checksum(line) for line in text.splitlines() if line[:1] in ("1", "2")]
    outputs = re.split(r"(?m)^\d+ xx\n", (files("sgp4") / "tcppver.out").read_text())[1:]
    compared = 0
    for first, second, output in zip(lines[::2], lines[1::2], outputs, strict=True):
        tle = f"{first}\n{second}"
        catalogue, epoch = (
            parse_catalogue(tle.encode(), "f"),
            read_orbits(tle.encode(), "f")[0][0].epoch,
        )
        for row in output.splitlines():
            minutes, *state = map(float, row.split()[:7])
            position_km, velocity_km_s, ok = catalogue.teme_states(
                epoch + timedelta(minutes=minutes)
            )
            if first[2:7] == "33334":  # fails at once; the output repeats the previous case
                assert not ok[0]
                continue
            np.testing.assert_allclose(position_km[0], state[:3], rtol=0, atol=1e-4)
            np.testing.assert_allclose(velocity_km_s[0], state[3:], rtol=0, atol=1e-7)
            compared += 1
    assert compared > 650


def assert_matches_skyfield(scenario, records, places):
    time = TIMESCALE.from_datetime(scenario.instant)
    positions_m, velocities_m_s = scenario.satellite_positions_m, scenario.satellite_velocities_m_s
    geometry = lines_of_sight(positions_m, velocities_m_s, scenario.ue_positions_m)
    for index, name in enumerate(scenario.satellite_names):
        body = EarthSatellite.from_satrec(records[name], TIMESCALE)
        position, velocity = body.at(time).frame_xyz_and_velocity(itrs)
        np.testing.assert_allclose(positions_m[index], position.m, rtol=0, atol=0.05)
        np.testing.assert_allclose(velocities_m_s[index], velocity.m_per_s, rtol=0, atol=0.001)
        for ue, place in enumerate(places):
            elevation, _, distance = (body - wgs84.latlon(*place)).at(time).altaz()
            assert geometry.range_m[index, ue] == pytest.approx(distance.m, abs=0.05)
            assert geometry.elevation_deg[index, ue] == pytest.approx(elevation.degrees, abs=0.2)


def sites_at(places):
    return "lat,lon,height\n" + "\n".join(",".join(map(str, place)) for place in places)


@pytest.mark.parametrize("deployment", [0, 7, 500])
def test_ranges_and_elevations_match_skyfield(write, deployment):
    places = [(45, 10, 0), (-33.9, -70.7, 2500), (78.2, 15.6, 30)]
    source = ConstellationSource(
        orbits=write("o", as_tle(TRIO)), sites=write("s", sites_at(places)), n_satellites=3
    )
    scenario = source.build(0, deployment)
    assert scenario.instant == EPOCH + timedelta(minutes=deployment)
    assert_matches_skyfield(scenario, TRIO, places)


def test_the_chosen_starlink_satellites_match_skyfield(write):
    path, places = real_file("starlink.tle"), [(48.2, 16.4, 190), (50.1, 14.4, 240)]
    lines = path.read_text().splitlines()
    scenario = ConstellationSource(orbits=str(path), sites=write("s", sites_at(places))).build(0, 9)
    records = {
        name.strip(): EarthSatellite(first, second, ts=TIMESCALE).model
        for name, first, second in zip(lines[::3], lines[1::3], lines[2::3], strict=True)
        if name.strip() in scenario.satellite_names
    }
    assert_matches_skyfield(scenario, records, places)


@pytest.mark.parametrize("revolutions", [16.15, 15.7, 15.2])
def test_a_decayed_satellite_stays_dropped_when_sgp4_brings_it_back(revolutions):
    record = satellite(1, bstar=0.005, revolutions=revolutions)
    catalogue = parse_catalogue(as_tle({"A": record}).encode(), "f")
    days = np.geomspace(1e-3, 1000, 200_000)
    errors, positions_km, _ = record.sgp4_array(
        np.full_like(days, record.jdsatepoch), record.jdsatepochF + days
    )
    heights_km = np.linalg.norm(positions_km, axis=1) - 6371
    plausible = (errors == 0) & (heights_km > 100) & (heights_km < 600)
    has_decayed = np.cumsum(errors) > 0
    alive, ghosts = days[plausible & ~has_decayed][::500], days[plausible & has_decayed]
    assert len(alive) > 10 and len(ghosts) > 10
    assert all(catalogue.states(EPOCH + timedelta(day)).in_orbit[0] for day in alive)
    assert not any(catalogue.states(EPOCH + timedelta(day)).in_orbit[0] for day in ghosts)


def test_high_orbits_are_not_taken_for_decayed():
    named = {"MEO": satellite(1, revolutions=5), "GSO": satellite(2, revolutions=1.0027)}
    assert (
        parse_catalogue(as_tle(named).encode(), "f").states(EPOCH + timedelta(200)).in_orbit.all()
    )


def test_starlink_205_days_on_keeps_no_failed_or_runaway_satellite():
    path = real_file("starlink.tle")
    catalogue = parse_catalogue(path.read_bytes(), "f")
    assert catalogue.states(catalogue.epoch).in_orbit.all()
    later = catalogue.epoch + timedelta(205)
    positions_km, _, ok = catalogue.teme_states(later)
    runaway = ok & (np.linalg.norm(positions_km, axis=1) > 6378 + 2000)
    in_orbit = catalogue.states(later).in_orbit
    assert (~ok).sum() > 690 and runaway.sum() > 95
    assert not in_orbit[~ok | runaway].any()
    assert in_orbit.sum() > 9500


def test_a_walker_shell_has_its_planes_slots_and_phasing():
    shell = Shell(1200, 55, 6, 4, 2)
    positions_m, velocities_m_s, _ = shell.states(shell.epoch)
    np.testing.assert_allclose(np.linalg.norm(positions_m, axis=1), 7_578_137, rtol=1e-12)
    normals = np.cross(positions_m, velocities_m_s + np.cross([0, 0, 7.292115e-5], positions_m))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    np.testing.assert_allclose(np.degrees(np.arccos(normals[:, 2])), 55)
    nodes = np.cross([0, 0, 1], normals) / np.sin(np.radians(55))
    past_node = np.sum(positions_m * (nodes + 1j * np.cross(normals, nodes)), axis=1) / 7_578_137
    for index, name in enumerate(shell.names):
        plane, slot = map(int, re.findall(r"\d+", name))
        assert complex(*nodes[index, :2]) == pytest.approx(np.exp(1j * np.radians(60 * plane)))
        assert past_node[index] == pytest.approx(np.exp(1j * np.radians(90 * slot + 30 * plane)))


def test_a_star_shell_matches_orbits_turned_one_by_one():
    """Iridium's 86.4: 66/6/2, from Euler angles."""
    source = WalkerSource(
        pattern="star",
        altitude_km=780,
        inclination_deg=86.4,
        n_planes=6,
        satellites_per_plane=11,
        phasing=2,
    )
    radius_m, elapsed_s = 7_158_137.0, 17 * 60
    flown_deg = np.degrees(np.sqrt(3.986004418e14 / radius_m**3) * elapsed_s)
    turned_deg = np.degrees(7.292115e-5 * elapsed_s)
    angles_deg = [
        (30 * plane - turned_deg, 86.4, 360 * slot / 11 + 2 * 360 * plane / 66 + flown_deg)
        for plane in range(6)
        for slot in range(11)
    ]
    expected_m = Rotation.from_euler("ZXZ", angles_deg, degrees=True).apply([radius_m, 0, 0])
    positions_m = source.fleet.states(source.instant(17)).positions_m
    np.testing.assert_allclose(positions_m, expected_m, rtol=0, atol=1e-3)


def test_a_walker_shell_moves_as_kepler_and_the_earths_turn_say():
    shell, second = Shell(550, 53, 3, 2, 1), timedelta(seconds=1)
    period_s = 2 * np.pi * np.sqrt(6_928_137.0**3 / 3.986004418e14)
    later = shell.epoch + period_s * second
    x_m, y_m, z_m = shell.states(later).positions_m[0]
    assert z_m == pytest.approx(0, abs=0.1)
    assert np.degrees(np.arctan2(y_m, x_m)) == pytest.approx(-360 * period_s / 86164.1, rel=1e-6)
    moved_m = shell.states(later + second).positions_m - shell.states(later - second).positions_m
    np.testing.assert_allclose(shell.states(later).velocities_m_s, moved_m / 2, rtol=0, atol=0.01)
