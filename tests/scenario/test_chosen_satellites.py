"""Which satellites of a file may serve: no debris, and only those whose names are asked for."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import leoopt
from leoopt.scenario.catalogue import parse_catalogue
from leoopt.scenario.constellation import ConstellationSource
from tests.scenario.samples import (
    as_csv,
    as_json,
    as_kvn,
    as_omm,
    as_tle,
    as_xml,
    read_orbits,
    satellite,
)

INPUTS = Path(__file__).with_name("inputs")
MIXED, CLEAN = INPUTS / "fleet_with_debris.tle", INPUTS / "fleet_with_debris.right.tle"
SITES = INPUTS / "below_fleet.csv"
DEBRIS = (
    *("FALCON 9 DEB", "ISS DEB [SPX-26 IPA FSE]", "SL-16 R/B", "DELTA 2 R/B(1)", "CZ-4B_DEB"),
    *("Fengyun 1C debris", "GOES 3 AKM", "COSMOS 1579 COOLANT", "WESTFORD NEEDLES"),
)
PAYLOADS = ("DEBUT (ORIZURU)", "REMOVEDEBRIS", "OBJECT A", "STARLINK-11072 [DTC]", "PAKMAN", "7")


def fleet(names):
    return {name: satellite(n, anomaly_deg=10.0 * n) for n, name in enumerate(names, 1)}


@pytest.mark.parametrize("form", [None, as_json, as_csv, as_kvn, as_xml])
def test_debris_is_left_out_and_named(form, logged):
    named = fleet([*DEBRIS, *PAYLOADS])
    content = form(as_omm(named)) if form else as_tle(named)
    assert read_orbits(content).names == list(PAYLOADS)
    (warning,) = logged.messages
    assert "FALCON 9 DEB" in warning
    assert "and 4 more. Set scenario.keep_debris=true" in warning
    assert parse_catalogue(content.encode(), "f", keep_debris=True).names == list(named)


def test_a_stated_type_outweighs_the_name():
    types = {"A": "DEBRIS", "B": "Rocket Body", "C": "R/B", "DEB 1": "PAYLOAD", "D": "UNKNOWN"}
    entries = [each | {"OBJECT_TYPE": types[each["OBJECT_NAME"]]} for each in as_omm(fleet(types))]
    assert read_orbits(as_json(entries)).names == ["DEB 1", "D"]
    with pytest.raises(leoopt.InputError, match="only debris and rocket bodies: A, B, C"):
        read_orbits(as_json(entries[:3]))


@pytest.mark.parametrize(
    ("settings", "name", "ee"),
    [
        ({}, "LANTERN-1", 0.16818),
        ({"keep_debris": True}, "HERON 3 DEB", 0.19479),
        ({"keep_debris": True, "exclude": "deb"}, "LANTERN-1", 0.16818),
        ({"keep_debris": True, "include": "Lantern"}, "LANTERN-1", 0.16818),
    ],
)
def test_who_serves(settings, name, ee):
    scenario = leoopt.constellation_scenario(MIXED, SITES, n_satellites=1, **settings)
    assert scenario.satellite_names == (name,)
    assert leoopt.solve(scenario, {}, "dd_g").ee == pytest.approx(ee, abs=5e-6)


def test_only_a_file_that_loses_debris_gets_other_keys():
    def is_as_released(path, **settings):
        source = ConstellationSource(orbits=str(path), sites=str(SITES), n_satellites=1, **settings)
        return source.file_digests()["orbits"] == hashlib.sha256(path.read_bytes()).hexdigest()

    assert is_as_released(CLEAN)
    assert is_as_released(MIXED, keep_debris=True)
    assert not is_as_released(MIXED)


def test_a_filter_gives_what_a_file_of_those_satellites_would(write):
    names = [f"{'AB'[n % 2]}-{n}{' [DTC]' if n % 3 else ''}" for n in range(30)]
    named = fleet(names)
    kept = {name: own for name, own in named.items() if "B-" in name and "DTC" not in name}
    whole, part = write("whole.tle", as_tle(named)), write("part.tle", as_tle(kept))
    for index in range(4):
        common = {"n_satellites": 3, "deployment": index, "step_s": 900}
        got = leoopt.constellation_scenario(whole, SITES, include="b-", exclude="[DTC]", **common)
        expected = leoopt.constellation_scenario(part, SITES, **common)
        assert got.satellite_names == expected.satellite_names
        np.testing.assert_array_equal(got.satellite_positions_m, expected.satellite_positions_m)


def test_a_filter_keeps_the_start_and_says_when_it_misses(write, logged):
    named = {"A": satellite(1), "B1": satellite(2, days=1), "B2": satellite(3, days=2)}
    files = {"orbits": write("f.tle", as_tle(named)), "sites": str(SITES), "n_satellites": 1}
    starts = {ConstellationSource(**files, exclude=text).build(0, 0).instant for text in "ABZ"}
    assert len(starts) == 1
    (warning,) = logged.messages
    assert "scenario.exclude is 'Z', but no satellite's name contains that" in warning
    with pytest.raises(leoopt.InputError, match=r"leave 0 satellite.*such as A, B1, B2"):
        ConstellationSource(**files, include="B*").build(0, 0)


def test_a_shell_can_lose_a_plane():
    plane = leoopt.walker_scenario().satellite_names[0].partition("S")[0]
    names = leoopt.walker_scenario(exclude=plane).satellite_names
    assert len(names) == 5
    assert not any(name.startswith(plane) for name in names)
