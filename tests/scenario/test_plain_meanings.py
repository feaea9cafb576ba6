"""Heights without a unit, XML that is no map, YAML's merge keys and NumPy's times."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import leoopt
from leoopt.scenario.io.sites import read_sites

INPUTS = Path(__file__).with_name("inputs")
STATIONS = (INPUTS / "stations.xml").read_text()


def test_a_height_without_a_unit_is_in_metres_and_says_so(logged):
    for name, ee in (("aircraft_feet.right.csv", 0.081891), ("aircraft_feet.csv", 0.082236)):
        assert "unit" not in logged.text
        scenario = leoopt.walker_scenario(sites=INPUTS / name, n_satellites=2)
        assert leoopt.solve(scenario, {}, "dd_g").ee == pytest.approx(ee, abs=5e-7)
    assert "'alt' names no unit, so it is read as metres, up to 18,500 m" in logged.text


@pytest.mark.parametrize(
    ("heading", "cell", "height_m", "warns"),
    [
        ("Elevation", "1.5", 1.5, True),
        ("Altitude (MSL)", "350", 350, True),
        ("height", "0", 0, False),
        ("Height (m)", "350", 350, False),
        ("elev_masl", "350", 350, False),
        ("alt", "350 m", 350, False),
        ("alt", "35000 FT", 10_668, False),
        ("alt", "1.5km", 1500, False),
    ],
)
def test_a_unit_may_stand_in_the_heading_or_in_the_cell(heading, cell, height_m, warns, logged):
    _, (site,), _ = read_sites(f"lat,lon,{heading}\n47.5,14.5,{cell}".encode(), "f", None)
    assert site.height_m == pytest.approx(height_m)
    assert ("names no unit" in logged.text) == warns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon,alt\n47.5,14.5,35000", "For feet, name the column height_ft"),
        ("lat,lon,alt_m\n47.5,14.5,350 ft", "the height is '350 ft'"),
        (STATIONS, "is XML, but not KML.*CSV.*GeoJSON"),
        (f'<?xml version="1.0"?>\n{STATIONS}', "is XML, but not KML"),
        ('<ns:all xmlns:ns="a@b"><ns:site lat="1" lon="2"/></ns:all>', "is XML, but not KML"),
        ("<!DOCTYPE html><html><p>Not found<br></html>", "is a web page, but not KML"),
    ],
)
def test_a_refusal_names_the_cause(text, message):
    with pytest.raises(leoopt.InputError, match=message):
        read_sites(text.encode(), "f", None)


def test_a_scenario_file_may_merge_mappings(write):
    text = """
    satellites: [{position_m: [6871000, 0, 0], velocity_m_s: [0, 7600, 0]}]
    ues:
      - &first {position_m: [6370000, 0, 110000], demand: 2.5}
      - {<<: *first, position_m: [6369000, 160000, 0]}
    """
    scenario = leoopt.load_scenario(write("pair.yaml", text))
    assert scenario.demands.tolist() == [2.5, 2.5]
    assert scenario.ue_positions_m[:, 1].tolist() == [0, 160000]


@pytest.mark.parametrize("unit", ["m", "s", "ns"])
def test_numpys_times_are_read_in_any_unit(unit):
    start, step = np.datetime64("2026-04-02T06:00", unit), np.timedelta64(2, "m")
    scenario = leoopt.walker_scenario(start=start, step_s=step.astype(f"m8[{unit}]"), deployment=1)
    assert scenario.instant == datetime(2026, 4, 2, 6, 2, tzinfo=UTC)
