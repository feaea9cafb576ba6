"""`scenario=constellation` and `scenario=walker`, from settings to a solved deployment."""

import hashlib
import os
import pickle
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import leoopt
from leoopt.core.errors import InfeasibleError, InputError
from leoopt.core.geometry import lines_of_sight
from leoopt.model.network import Network
from leoopt.scenario.catalogue import parse_catalogue
from leoopt.scenario.constellation import MAX_ORBITS_BYTES, ConstellationSource
from leoopt.scenario.walker import WalkerSource
from leoopt.search.cover import find_cover
from tests.scenario.samples import EPOCH, TRIO, as_tle, satellite

SITES = "name,lat,lon,demand\nA,48,16,2.5\nB,49,15,\n"
# At the epoch, the only satellite that is near stands over 0 N, 0 E.
SPARSE = {"n_planes": 1, "satellites_per_plane": 4, "phasing": 0, "n_satellites": 2}


@pytest.fixture
def files(write):
    return {"orbits": write("o", as_tle(TRIO)), "sites": write("s", SITES), "n_satellites": 2}


def cover_of(scenario):
    channel = Network(scenario, leoopt.System())
    return find_cover(channel, channel.allowed)


def why_infeasible(scenario, **system):
    with pytest.raises(InfeasibleError) as raised:
        leoopt.solve(scenario, leoopt.System(**system), "dd_g")
    return str(raised.value)


@pytest.mark.parametrize(
    "spelling",
    [
        *("2026-05-30T12:00:00Z", "2026-05-30 12:00", "2026-05-30t12:00:00.000z", "2026-05-30T12"),
        *("2026-05-30T14:00+02:00", "2026-05-30 06:30:00 -0530", "20260530T120000Z"),
        *("2026-150T12:00:00", "2026-05-30 12:00:00 UTC"),
    ],
)
def test_spellings_of_start_are_one_setting(spelling):
    source = WalkerSource(start=spelling, step_s=0.5)
    assert source.start == "2026-05-30T12:00:00Z"
    assert source.instant(3) == datetime(2026, 5, 30, 12, 0, 1, 500_000, UTC)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        *(("start", text) for text in ("now", "05/06/2026", "2026-02-30", "2026-366", "")),
        *(("start", text) for text in ("2026-05-30+02:00", "2026-05-30T12.5", "0026-05-30")),
        *(("sites_encoding", name) for name in ("klingon", "base64", "")),
        ("phasing", 72),
        ("n_planes", 9999),
        ("demand_min", 4),
    ],
)
def test_a_bad_setting_is_named(setting, value):
    with pytest.raises(InputError, match=f"scenario.{setting}"):
        WalkerSource(**{setting: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"orbits": None}, "add scenario.orbits=FILE"),
        ({"sites": None}, "add scenario.sites=FILE"),
        ({"sites": "absent.csv"}, "Cannot read absent.csv"),
        ({"n_satellites": 4}, "has only 3 satellite"),
    ],
)
def test_files_are_checked_before_anything_is_built(files, change, message):
    with pytest.raises(InputError, match=message):
        ConstellationSource(**files | change).file_digests()


def test_a_file_past_the_limit_is_refused(files):
    os.truncate(files["orbits"], MAX_ORBITS_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        ConstellationSource(**files).file_digests()


def test_digest_and_data_come_from_one_read(files):
    source = ConstellationSource(**files)
    digests = source.file_digests()
    assert digests == {
        "orbits": hashlib.sha256(as_tle(TRIO).encode()).hexdigest(),
        "sites": hashlib.sha256(SITES.encode()).hexdigest(),
    }
    Path(files["sites"]).write_text(SITES.replace("A", "Z"))
    assert (source.build(0, 0).ue_names, source.file_digests()) == (("A", "B"), digests)
    assert ConstellationSource(**files).build(0, 0).ue_names == ("Z", "B")


def test_start_defaults_to_the_epoch_without_a_warning(files, write, logged):
    source = ConstellationSource(**files | {"sites": write("t", "lat,lon\n1,2")}, step_s=90)
    assert [source.build(0, i).instant for i in (0, 2)] == [EPOCH, EPOCH + timedelta(minutes=3)]
    assert not logged.messages


def test_a_sweep_parses_once_and_warns_once_of_age_and_decay(files, write, logged):
    orbits = write("p", as_tle(TRIO | {"DOOMED": satellite(9, bstar=0.3)}))
    for count in (2, 3, 4):
        source = ConstellationSource(
            **files | {"orbits": orbits, "n_satellites": count}, start="2026-05-01T12:00"
        )
        for deployment in range(3):
            names = source.build(0, deployment).satellite_names
            assert len(names) == min(count, 3) and "DOOMED" not in names
    assert parse_catalogue.cache_info().misses == 1
    assert logged.text.count("61.0 days after the epoch") == 1
    assert logged.text.count("dropped 1 of 4 satellites") == 1


def test_an_old_set_among_fresh_ones_is_pointed_out(files, write, logged):
    orbits = write("p", as_tle(TRIO | {"OLD": satellite(9, days=-40)}))
    ConstellationSource(**files | {"orbits": orbits}).build(0, 0)
    assert "1 of 4 satellites have an epoch more than 7 days" in logged.text


def test_an_empty_sky_is_infeasible(files, write):
    orbits = write("p", as_tle({"DOOMED": satellite(9, bstar=0.3)}))
    source = ConstellationSource(**files | {"orbits": orbits, "n_satellites": 1}, start="20260501")
    with pytest.raises(InfeasibleError, match=r"A \(row 2\), B \(row 3\)"):
        source.build(0, 0)


def test_drawn_demands_depend_on_the_seed_alone(write):
    source = WalkerSource(sites=write("s", SITES), demand_min=5, demand_max=6)
    first, later, reseeded = source.build(0, 0), source.build(0, 9), source.build(1, 0)
    assert first.demands[0] == reseeded.demands[0] == 2.5
    assert 5 < first.demands[1] == later.demands[1] < 6
    assert reseeded.demands[1] != first.demands[1]
    assert reseeded.satellite_names == first.satellite_names != later.satellite_names


def test_a_deployment_does_not_depend_on_those_built_before(files):
    source = ConstellationSource(**files)
    forwards = [source.build(0, i).satellite_positions_m for i in range(4)]
    backwards = [source.build(0, i).satellite_positions_m for i in reversed(range(4))]
    np.testing.assert_array_equal(forwards, backwards[::-1])


def test_the_shipped_cities_are_served_with_no_file():
    source = WalkerSource()
    for deployment in range(20):
        scenario = source.build(0, deployment)
        assert (scenario.n_satellites, scenario.n_ues) == (5, 10)
        assert cover_of(scenario).any(axis=0).all()
    assert "Kraków" in scenario.ue_names


def test_sites_all_over_the_world_each_get_their_nearest_satellite(write):
    table = "".join(f"{lat},{lon}\n" for lat in (-45, 40, 50) for lon in range(0, 360, 18))
    source = WalkerSource(sites=write("s", "lat,lon\n" + table), n_satellites=60, coverage_deg=60)
    scenario, everyone = source.build(0, 3), source.fleet.states(source.instant(3))
    ranges_m = lines_of_sight(*everyone[:2], scenario.ue_positions_m).range_m
    assert set(scenario.satellite_names) >= {source.fleet.names[i] for i in ranges_m.argmin(axis=0)}


def test_sites_at_one_spot_get_a_satellite_each(write, logged):
    sites = write("s", "name,lat,lon\nA,48,16\nB,48.5,16\nA2,48,16\n")
    for deployment in range(10):
        chains = cover_of(WalkerSource(sites=sites, n_satellites=2).build(0, deployment))
        assert not (chains[:, 0] * chains[:, 2]).any()
    assert logged.text.count("A (row 2), A2 (row 4) stand at one spot") == 1
    with pytest.raises(InputError, match=r"A \(row 2\), A2 \(row 4\) .*n_satellites is 1"):
        WalkerSource(sites=sites, n_satellites=1).build(0, 0)


def test_an_instant_without_a_cover_names_the_unserved_sites(write):
    sites = write("s", "name,lat,lon\nNear,0.5,0.5\nFar,40,40\n")
    scenario = pickle.loads(pickle.dumps(WalkerSource(sites=sites, **SPARSE).build(0, 0)))
    assert scenario.n_satellites == 2
    message = why_infeasible(scenario)
    assert "scenario.coverage_deg = 35: Far (row 3)" in message and "Near" not in message


def test_two_sites_at_one_spot_under_one_satellite_are_explained(write):
    sites = write("s", "name,lat,lon\nA,0.5,0.5\nB,0.5,0.5\n")
    message = why_infeasible(WalkerSource(sites=sites, **SPARSE).build(0, 0))
    assert "A (row 2), B (row 3) are at one spot" in message


def test_the_hardware_decides_what_the_choice_leaves_open(write):
    sites = write("s", "name,lat,lon\nA,0,0\nB,0,1\nC,2,0\n")
    scenario = WalkerSource(sites=sites, sites_per_satellite=2, **SPARSE).build(0, 0)
    assert cover_of(scenario).sum() == 3
    assert "sites_per_satellite = 2: C (row 4)" in why_infeasible(scenario, n_rf=2)


def test_declaring_the_kinds_loads_no_heavy_library():
    code = "import sys, leoopt.scenario.kinds; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"skyfield", "sgp4", "openpyxl", "scipy"} & set(loaded)
