"""Random orbits, written in every supported layout, come back where sgp4 puts them."""

import json
import re
from datetime import timedelta

import numpy as np
import pytest
from sgp4.exporter import export_tle
from sgp4.io import compute_checksum

from tests.scenario.samples import (
    EPOCH,
    as_csv,
    as_json,
    as_kvn,
    as_omm,
    as_tle,
    as_xml,
    assert_same_orbits,
    read_orbits,
    satellite,
)

BULLETIN = """SB KEPS @ AMSAT  $ORB26060.N
2Line Orbital Elements 26060.AMSAT

DECODE 2-LINE ELSETS WITH THE FOLLOWING KEY:
1 AAAAAU 00  0  0 BBBBB.BBBBBBBB  .CCCCCCCC  00000-0  00000-0 0  DDDZ
2 AAAAA EEE.EEEE FFF.FFFF GGGGGGG HHH.HHHH III.IIII JJ.JJJJJJJJKKKKKZ
Fields: inclination, mean motion, eccentricity. Write to <keps@example.org>.
2 new satellites were added on 145.825 MHz.

"""


def random_orbits(seed):
    rng = np.random.default_rng(seed)
    return {
        f"SAT {index} [+]": satellite(
            int(number),
            *rng.uniform(0, 360, 2),
            days=rng.uniform(-2, 2),
            bstar=rng.normal(0, 1e-4),
            revolutions=rng.uniform(2, 15.5),
        )
        for index, number in enumerate(np.sort(rng.choice(300_000, 4, replace=False)))
    }


def each_line(named, change):
    return re.sub(r"(?m)^[12] .*", lambda line: change(line[0]), as_tle(named))


def longer(line):
    body = re.sub(r"(\.\d{4}) ", r"\g<1>0 ", line[:68])
    return body + str(sum(compute_checksum(character) for character in body) % 10)


def records(named, *keys):
    return [dict(zip(keys, [n, *export_tle(r)], strict=True)) for n, r in named.items()]


def joined(write, named):
    return "".join(write([entry]) for entry in as_omm(named))


def microseconds_apart(entry):
    seconds, _, microseconds = entry["EPOCH"].partition(".")
    return entry | {"EPOCH": seconds.replace("T", " "), "EPOCH_MICROSECONDS": microseconds}


LAYOUTS = {
    "TLE": as_tle,
    "count line": lambda named: f"{len(named)}\n{as_tle(named)}",
    "bulletin": lambda named: f"{BULLETIN}{as_tle(named)}/EX\n73 de W1AW\n",
    "headings between sets": lambda named: as_tle(named).replace("SAT", "--- next ---\nSAT"),
    "comments within sets": lambda named: each_line(named, lambda line: f"// a\n; b\n{line}"),
    "no checksums": lambda named: each_line(named, lambda line: line[:68]),
    "no counters either": lambda named: each_line(named, lambda line: line[:63]),
    "a decimal in place": lambda named: as_tle(named).replace("  53.0500 ", " 53.05000 "),
    "decimals that widen": lambda named: each_line(named, longer),
    "joined with marks": lambda named: as_tle(named).replace("SAT", "\ufeffSAT"),
    "SatNOGS": lambda named: as_json(records(named, "tle0", "tle1", "tle2")).replace(
        "SAT", "0 SAT"
    ),
    "wrapped JSON": lambda named: as_json(
        {"total": 4, "view": {}, "member": records(named, "name", "line1", "line2")}
    ),
    "JSON of texts": lambda named: as_json(
        [{"satname": name, "tle": "\r\n".join(export_tle(r))} for name, r in named.items()]
    ),
    "JSON by name": lambda named: as_json({name: export_tle(r) for name, r in named.items()}),
    "JSON of lines": lambda named: as_json(as_tle(named).splitlines()),
    "JSON Lines": lambda named: "\n".join(map(json.dumps, as_omm(named))),
    "TLE in CSV": lambda named: as_csv(
        [{"source": "x"} | each for each in records(named, "OBJECT_NAME", "TLE_LINE1", "TLE_LINE2")]
    ),
    "TLE in TSV without a header": lambda named: as_csv(
        records(named, "a", "b", "c"), delimiter="\t"
    ).partition("\n")[2],
    "TLE in one cell": lambda named: as_csv(
        [{"name": name, "tle": "\n".join(export_tle(r))} for name, r in named.items()]
    ),
    "TLE saved as a sheet": lambda named: re.sub(r"(?m)^.+", r'"\g<0>";;', as_tle(named)),
    "OMM with its TLE": lambda named: as_csv(
        [
            entry | lines | {"EPOCH": "01/03/2026 12:00"}
            for entry, lines in zip(as_omm(named), records(named, "0", "1", "2"), strict=True)
        ]
    ),
    "microseconds apart": lambda named: as_json(list(map(microseconds_apart, as_omm(named)))),
    "KVN without a header": lambda named: re.sub("(CCSDS|CREATION).*", "", as_kvn(as_omm(named))),
    "joined CSV of other columns": lambda named: (
        as_csv(as_omm(named)[:1])
        + "No GP data found\n\ufeff"
        + as_csv([dict(sorted(entry.items())) for entry in as_omm(named)[1:]])
    ),
}
for form, write in {"CSV": as_csv, "JSON": as_json, "KVN": as_kvn, "XML": as_xml}.items():
    LAYOUTS[form] = lambda named, write=write: write(as_omm(named))
    LAYOUTS[f"joined {form}"] = lambda named, write=write: joined(write, named)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_orbits(layout):
    for seed in range(10):
        named = random_orbits(seed)
        catalogue = read_orbits(LAYOUTS[layout](named))
        assert catalogue.names == list(named)
        assert_same_orbits(catalogue, named.values(), EPOCH + timedelta(hours=seed))


def test_a_count_is_not_taken_for_a_name():
    lines = [line for number in (1, 2) for line in export_tle(satellite(number))]
    assert read_orbits("\n".join(["2", *lines])).names == ["#1", "#2"]


def test_what_is_skipped_or_unchecked_is_said(logged):
    read_orbits(BULLETIN + LAYOUTS["no checksums"](random_orbits(0)))
    assert re.search(r"skipped .*'SB KEPS.* \(line 1\).* and 4 more", logged.text)
    assert "checksum is missing, so damage would not show, in line 11" in logged.text
