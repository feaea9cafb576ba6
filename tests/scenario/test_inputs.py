"""The files in inputs/, through `leoopt solve`: their results, their notes and their keys.

Each is made up, after a public file of the same kind. `*.right.*` has the same data in plain form.
"""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.scenario.samples import (
    TRIO,
    as_json,
    as_omm,
    as_tle,
    on_wgs84,
    read_orbits,
    read_sites,
    satellite,
)

INPUTS = Path(__file__).with_name("inputs")
OVER_SITES = "scenario=walker scenario.n_satellites=2 scenario.sites="
OF_ORBITS = (
    "scenario=constellation scenario.sites=below.csv scenario.n_satellites=1 "
    "scenario.start=2026-04-10 scenario.orbits="
)
SOLVE_EACH = """
import contextlib, io, json, sys
from leoopt._pipeline.cli import main
for words in sys.argv[1:]:
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        assert main(["solve", "scheme=dd_g", "--json", *words.split()]) == 0, err.getvalue()
    print(json.dumps(json.loads(out.getvalue()) | {"notes": err.getvalue()}))
"""

# The energy efficiency, the places, and a part of the notes.
SITES = {
    "hemisphere_columns.csv": (0.12245, [(40.4, -74.6), (41.1, -75.2)], "hemisphere ('E/W')"),
    "dms_columns.csv": (0.12148, [(47.9, 15.8), (47.1, 15.2)], "seconds ('Latitude Seconds')"),
    "footnote.csv": (0.12148, [(47.9, 15.8), (47.1, 15.2)], "'* planned for next year' (row 5)"),
    "ignored_list_cut.csv": (0.28470, [(47.9, 15.8)], "'note10', 'traffic'."),
    "sites.geojson": (0.28470, [(47.9, 15.8)], ""),
    "west_heading.csv": (0.28539, [(40.45, -3.95)], ""),
}
# The number of satellites, and a part of the notes. DEMO-1 serves in each.
ORBITS = {
    "history.tle": (1, "nearest the instant"),
    "one_number_many_satellites.tle": (3, "kept apart"),
    "count_line.tle": (2, "'1 2' (line 1)"),
    "no_checksum.tle": (2, "checksum is missing"),
    "five_decimals.tle": (1, ""),
    "tle_in_json.json": (1, ""),
    "joined_omm.csv": (2, ""),
    "high_orbit.tle": (2, "beyond 50,000 km"),
}
# The `run_key` and `ee` that release 0.1 gave.
READ_CORRECTLY = {
    "dms_columns.right.csv": ("0382ab5a0344909a9cb78bfe45d4fe46", 0.12147609013505249),
    "hemisphere_columns.right.csv": ("8b5d4b867367ce0ba5c5c96eb529927d", 0.1224504590974624),
    "ignored_list_cut.csv": ("27cd572d73aa03b8db3bdcf466d71c67", 0.28469882019261344),
    "non_ascii_name.csv": ("32a17f15f8ce0aec9a142fb0649add8f", 0.28705705007067983),
    "high_orbit.tle": ("aa0ec5125a94716c9bc1f9cda69dadbd", 0.32925926096622926),
    "history.right.tle": ("90f07b7d20800186852832aab5799524", 0.3292592609662293),
}
MISREAD = {
    "dms_columns.csv": "c2b1a65777c634cca9eca165daed9a31",
    "hemisphere_columns.csv": "e976d15aa4f9d3fb5416124e0c502fa1",
    "history.tle": "d43c7b852a0e13410ca978ea015d62a5",
    "one_number_many_satellites.tle": "fb73337c77990ee88a140485caaa23a7",
}
PATTERNS = [f"dms_columns.right.csv scenario.pattern={name}" for name in ("delta", "star")]


@pytest.fixture(scope="module")
def rows():
    names = [*SITES | ORBITS | READ_CORRECTLY, *PATTERNS]
    words = [(OF_ORBITS if n in ORBITS or n.endswith(".tle") else OVER_SITES) + n for n in names]
    lines = subprocess.check_output([sys.executable, "-c", SOLVE_EACH, *words], cwd=INPUTS)
    return dict(zip(names, map(json.loads, lines.splitlines()), strict=True))


@pytest.mark.parametrize("name", SITES)
def test_sites_are_where_the_file_says(rows, name):
    ee, places, note = SITES[name]
    positions_m = read_sites((INPUTS / name).read_bytes()).positions_m
    np.testing.assert_allclose(positions_m, [on_wgs84(*place) for place in places], 0, 1e-4)
    assert rows[name]["ee"] == pytest.approx(ee, abs=5e-6)
    assert note in rows[name]["notes"]


@pytest.mark.parametrize("name", ORBITS)
def test_orbits_are_those_of_the_file(rows, name):
    count, note = ORBITS[name]
    assert len(read_orbits((INPUTS / name).read_bytes()).names) == count
    assert [each["name"] for each in rows[name]["satellites"]] == ["DEMO-1"]
    assert rows[name]["ee"] == pytest.approx(0.32926, abs=5e-6)
    assert note in rows[name]["notes"] and "decayed" not in rows[name]["notes"]


def test_only_files_that_were_misread_get_other_keys(rows):
    for name, (key, ee) in READ_CORRECTLY.items():
        assert (rows[name]["run_key"], rows[name]["ee"]) == (key, pytest.approx(ee, rel=1e-6))
    for name, key in MISREAD.items():
        assert rows[name]["run_key"] != key


def test_only_the_star_pattern_changes_a_key(rows):
    delta, star = (rows[words]["run_key"] for words in PATTERNS)
    assert delta == READ_CORRECTLY["dms_columns.right.csv"][0] != star


@pytest.mark.parametrize(
    ("read", "content", "was_misread"),
    [
        (read_sites, "lat,N/S,lon,E/W\n40.4,N,74.6,E\n", False),
        (read_sites, "lat,N/S,lon,E/W\n-40.4,S,-74.6,W\n", False),
        (read_sites, "lat,lat_min,lon,lon_min\n40,0,74,0\n", False),
        (read_sites, "lat,lat_min,lon,lon_min\n40.5,30,74.25,15\n", False),
        (read_sites, "lat,,lon,E/W\n40.4,N,74.6,E\n41,S,75,E\n", True),
        (read_sites, "lat,lat_min,lon,lon_min\n40,0,74,1\n", True),
        (read_orbits, as_tle(TRIO) * 2, False),
        (read_orbits, as_tle({"ISS": satellite(1), "ISS (ZARYA)": satellite(1)}), False),
        (read_orbits, as_json([as_omm(TRIO)[0] | {"EPOCH_MICROSECONDS": 0}]), False),
        (read_orbits, as_json([as_omm(TRIO)[0] | {"EPOCH_MICROSECONDS": 900_000}]), True),
        (read_orbits, as_tle({"A": satellite(99999), "B": satellite(99999)}), True),
        (read_orbits, "2" + as_tle({"": satellite(1)}) + as_tle({"": satellite(2)}), True),
    ],
    ids=lambda value: str(getattr(value, "__name__", value))[:20],
)
def test_a_digest_is_the_plain_hash_unless_the_reading_changed(read, content, was_misread):
    assert (read(content).digest != hashlib.sha256(content.encode()).hexdigest()) == was_misread
