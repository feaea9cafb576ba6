"""A scenario file gives the right numbers however it was saved, or a message with its line."""

import json
import re
import unicodedata

import numpy as np
import pytest
import yaml

from leoopt import InputError, load_scenario
from leoopt.scenario.file import MAX_FILE_BYTES
from tests.scenario.samples import damaged

CONTENT = {
    "satellites": [{"name": "NO", "position_m": [6871000, 0, 0], "velocity_m_s": [0, 7600.5, 0]}],
    "ues": [
        {"name": "Zürich 🛰", "position_m": [6371000, -1500.25, 10], "demand": 2.5},
        {"name": "007", "position_m": [6370000, 0, 90000], "demand": 10},
    ],
}
JSON = json.dumps(CONTENT, indent=2, ensure_ascii=False)
YAML = """\
satellites:
  - {name: NO, position_m: [6.871e6, 0, 0], velocity_m_s: [0, 7600.5, 0]}
ues:
  - name: Zürich 🛰  # a comment
    position_m: [6_371_000, -1500.25, 010]
    demand: 2.5
  - {name: 007, position_m: [6370000, 0, 9e4], demand: 010}
"""
SAME = {
    **{
        f"{form} in {encoding}": text.encode(encoding)
        for form, text in {"JSON": JSON, "YAML": YAML}.items()
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "escaped, on one line": json.dumps(CONTENT, separators=(",", ":")),
    "tabs": json.dumps(CONTENT, indent="\t"),
    "sorted keys": json.dumps(CONTENT, sort_keys=True),
    "numbers in quotes": re.sub(r"(?<= )-?[\d.]+", r'"\g<0>"', JSON),
    "trailing comma": JSON.replace("2.5", "2.5,"),
    "block YAML": yaml.safe_dump(CONTENT, explicit_start=True),
    "CRLF": YAML.replace("\n", "\r\n"),
    "CR": YAML.replace("\n", "\r"),
    "capitals": YAML.replace("demand", "Demand").replace("ues", "UEs"),
    "decomposed accents": unicodedata.normalize("NFD", YAML),
    "no-break spaces": YAML.replace(": ", ":\xa0").replace("  ", "\xa0\xa0"),
}


@pytest.mark.parametrize("form", SAME)
def test_resaved_forms_give_the_same_scenario(write, form):
    scenario = load_scenario(write("f", SAME[form]))
    assert (scenario.satellite_names, scenario.ue_names) == (("NO",), ("Zürich 🛰", "007"))
    assert scenario.satellite_positions_m.tolist() == [[6871000, 0, 0]]
    assert scenario.satellite_velocities_m_s.tolist() == [[0, 7600.5, 0]]
    assert scenario.ue_positions_m.tolist() == [[6371000, -1500.25, 10], [6370000, 0, 90000]]
    assert scenario.demands.tolist() == [2.5, 10]


REFUSED = {
    "line 2: .* looks like kilometres": YAML.replace("6.871e6", "6871"),
    "line 7: .* looks like kilometres": YAML.replace("6370000, 0, 9e4", "6370, 0, 90"),
    "line 7: .* Earth-fixed x, y and z": YAML.replace("6370000, 0, 9e4", "48.2, 16.4, 190"),
    "line 5: position_m has 4 values": YAML.replace("1500.25", "1500,25"),
    "line 6: demand has '2,5'": YAML.replace("2.5", "2,5"),
    "line 6: demand has '1:30'": YAML.replace("2.5", "1:30"),
    "line 6: .*demand is nan": YAML.replace("2.5", "nan"),
    "line 6: .*demand is 2e.06": YAML.replace("2.5", "2e6"),
    "line 6: .* Did you mean demand": YAML.replace("demand: 2.5", "demands: 2.5"),
    "line 7: .* has demand twice": YAML.replace("2.5", "2.5\n    demand: 3"),
    "line 4: .* has no demand": YAML.replace("demand: 2.5", ""),
    "line 4: byte 0xFC": YAML.encode("cp1252", "ignore"),
    "line 8: not valid JSON or YAML": YAML + "---\n" + YAML,
    r"line \d+: not valid JSON or YAML": JSON[:-9],
    "is empty": "",
    "limit of 2 MB": " " * (MAX_FILE_BYTES + 1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_faults_are_refused_with_line_and_cause(write, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write("f", REFUSED[message]))


@pytest.mark.parametrize("form", ["JSON in utf-8", "YAML in utf-8", "YAML in utf-16"])
def test_damage_gives_a_scenario_or_a_message_but_no_traceback(write, form):
    rng, refused = np.random.default_rng(2), 0
    for _ in range(150):
        try:
            assert load_scenario(write("f", damaged(SAME[form], rng))).demands.min() > 0
        except InputError:
            refused += 1
    assert refused > 50
