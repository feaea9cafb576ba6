"""Every form of an orbit file gives the orbits that sgp4 reads from the clean one, or a message."""

import gzip
import re
from datetime import timedelta

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from leoopt.core.errors import InputError
from leoopt.scenario.io import orbits
from tests.scenario.samples import (
    EPOCH,
    TRIO,
    as_csv,
    as_json,
    as_kvn,
    as_omm,
    as_tle,
    as_xml,
    assert_same_orbits,
    damaged,
    real_file,
    satellite,
)
from tests.scenario.samples import read_orbits as read

TLE, OMM = as_tle(TRIO), as_omm(TRIO)
CSV, JSON, KVN, XML = as_csv(OMM), as_json(OMM), as_kvn(OMM), as_xml(OMM)
LINES = TLE.splitlines(keepends=True)


def edited(line, column, new):
    """The TLE with some columns of one line replaced, and its checksum made right."""
    old = LINES[line - 1].rstrip()
    return TLE.replace(old, fix_checksum(old[:column] + new + old[column + len(new) :]))


def second_with(**fields):
    return [OMM[0], OMM[1] | fields, OMM[2]]


SAME = {
    "TLE": TLE,
    "CRLF and padded names": TLE.replace("\n", "   \r\n"),
    "zero before names": re.sub(r"(?m)^(?=[A-Z])", "0 ", TLE),
    "space-padded numbers": TLE.replace(" 00007", "     7").replace(" 04321", "  4321"),
    "comments and blank lines": "# MEAN MOTION is in line 2\n" + TLE.replace("\n", "\n\n# 1 2\n"),
    "pasted": "  " + TLE.replace(" ", "\xa0").replace("\n", "\n  "),
    "extra columns": re.sub(r"(?m)^2 .*", r"\g<0>   0.0  1440.0", TLE),
    "another order": as_tle(dict(reversed(TRIO.items()))),
    "twice": TLE + TLE,
    "with older sets": as_tle({"OLD": satellite(7, days=-2)})
    + TLE
    + as_tle({"NA": satellite(4321, days=-1)}),
    "CSV": CSV,
    "CSV from German Excel": re.sub(r"(?<=\d)\.(?=\d)", ",", as_csv(OMM, delimiter=";")),
    "JSON": JSON,
    "JSON of strings": as_json([{k.lower(): str(v) for k, v in entry.items()} for entry in OMM]),
    "day-of-year epoch": as_json(second_with(EPOCH="2026-060T18:00:00Z")),
    "KVN": KVN,
    "XML": XML,
    "XML with a namespace": "\n" + XML.replace("<ndm>", '<ndm xmlns="urn:ccsds:schema:ndmxml">'),
    **{
        f"{form} in {encoding}": text.encode(encoding)
        for form, text in {"TLE": TLE, "CSV": CSV, "JSON": JSON, "XML": XML}.items()
        for encoding in ("utf-8-sig", "utf-16")
    },
}


@pytest.mark.parametrize("form", SAME)
def test_resaved_forms_give_the_same_satellites(form):
    catalogue = read(SAME[form])
    assert catalogue.names == list(TRIO)
    assert catalogue.epoch == EPOCH
    assert_same_orbits(catalogue, TRIO.values())


def test_two_line_sets_are_named_by_number_and_alpha5_is_decoded():
    assert "1 C3456U" in TLE
    catalogue = read("".join(line for line in LINES if line[0] in "12"))
    assert catalogue.names == ["#7", "#4321", "#123456"]
    assert_same_orbits(catalogue, TRIO.values())


def test_omm_takes_nine_digit_numbers_and_shared_names():
    catalogue = read(as_csv([*OMM[:2], OMM[2] | {"NORAD_CAT_ID": 799500001, "OBJECT_NAME": "NA"}]))
    assert catalogue.names == ["ALPHA (A)", "NA #4321", "NA #799500001"]
    assert_same_orbits(catalogue, TRIO.values())


def test_xml_is_read_in_its_declared_encoding(logged):
    content = XML.replace("UTF-8", "ISO-8859-2").replace(">NA<", ">Plzeň<").encode("iso-8859-2")
    assert read(content).names[1] == "Plzeň"
    assert not logged.messages


def test_repeats_are_counted_aloud(logged):
    read(TLE + TLE)
    assert "6 element sets for 3 satellite" in logged.text


REFUSED = {
    "line 3: the checksum is": TLE.replace("53.05", "53.06", 1),
    "line 2: .* spacing collapsed": re.sub(" +", " ", TLE),
    "line 9: .* has 59 characters": TLE[:-11],
    "line 3: .* not in its columns": edited(3, 8, "53.0500 "),
    "line 2: line 1 of a TLE must come here": "".join(LINES[:1] + LINES[2:]),
    "line 3: line 2 of a TLE must come here, not 'NA'": "".join(LINES[:2] + LINES[3:]),
    "line 9: line 2 .* the end of the file": "".join(LINES[:8]),
    "line 7: 'GAMMA 3' is not followed": "".join(LINES[:7]),
    "line 3: .* satellite 4321, but follows line 1 of satellite 7": "".join(LINES[:2] + LINES[5:]),
    "line 2: the ephemeris type is 4": edited(2, 62, "4"),
    "line 2: the epoch is day 400": edited(2, 20, "400"),
    "line 2: INCLINATION is 253.05": edited(3, 8, "253"),
    "line 11: satellite 7 has another orbit .* line 2": TLE
    + as_tle({"ALPHA (A)": satellite(7, 41.0)}),
    "line 1: .*'No GP data found'.* error page": "No GP data found\n",
    "line 2: this is a web page": "\n<!DOCTYPE html>\n<html><body>403 Forbidden</body></html>",
    "there are no orbits.* error page": '{"error": "You must be logged in"}',
    "line 1: there are no orbits": "[]",
    "gzip": gzip.compress(TLE.encode()),
    "line 1: there is no BSTAR": re.sub("BSTAR.*", "", KVN),
    r"line 1: INCLINATION is '53.05 \[rad\]'": KVN.replace("[deg]", "[rad]"),
    "line 2: '> 1 00007U.* holds elements": re.sub("(?m)^", "> ", "".join(LINES[:3])) + TLE,
    "line 3: .* text follows the checksum": TLE.replace("\nNA", "NA"),
    "line 3: the checksum is .* adds up": TLE.replace(" 53.0500", " 53.05001", 1),
    "entry 1: a TLE has only one": as_json([{"line1": LINES[1]}]),
    "entry 2 has neither": as_json([OMM[0], {"name": "B", "line1": None}]),
    "entry 1: the checksum is": as_json([{"a": LINES[1], "b": LINES[2].replace("53.05", "53.06")}]),
    "line 3: EPOCH is '2026-03-01 18:00'": as_csv(second_with(EPOCH="2026-03-01 18:00")),
    "line 3: EPOCH is '01/03/2026": as_csv(second_with(EPOCH="01/03/2026 18:00:00")),
    "line 3: MEAN_MOTION is 1520000000": as_csv(second_with(MEAN_MOTION=1520000000)),
    "line 3: BSTAR is 'nan'": as_csv(second_with(BSTAR="nan")),
    "row 4: .* field": CSV[:-30],
    "entry 2: there is no BSTAR": as_json(second_with(BSTAR=None)),
    "entry 2: TIME_SYSTEM is 'TAI'": as_json(second_with(TIME_SYSTEM="TAI")),
    "entry 2: .* whole NORAD_CAT_ID": as_json(second_with(NORAD_CAT_ID=1.5)),
    "entry 1: BSTAR is given twice": JSON.replace('"BSTAR"', '"BSTAR": 0, "BSTAR"'),
    r"line \d+, column \d+: not valid JSON": JSON[:-40],
    "segment 2: REF_FRAME is 'GCRF'": as_xml(second_with(REF_FRAME="GCRF")),
    "segment 2: MEAN_ELEMENT_THEORY is 'DSST'": as_xml(second_with(MEAN_ELEMENT_THEORY="DSST")),
    "line 5: not valid XML": XML[:-40],
    "entities": '<!DOCTYPE ndm [<!ENTITY a "b">]><ndm>&a;</ndm>',
}


@pytest.mark.parametrize("message", REFUSED)
def test_faults_are_refused_with_file_and_place(message):
    with pytest.raises(InputError, match=f"^f.*{message}"):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,lat,lon\nA,1,2\n", "sites, not orbits"),
        ("CCSDS_OEM_VERS = 2.0\n", "state vectors"),
        ("Satellite: AO-07\nCatalog number: 07530\nMean motion: 12.5 rev/day\n", "verbose form"),
        (f"<html><pre>{TLE}</pre></html>", "Save its element sets as plain text"),
        ("", "it is empty"),
        ("<orbits><a/></orbits>", "no orbits"),
        (XML[:-40], "cut short"),
        (as_json(second_with(BSTAR=None)), "there is no BSTAR"),
        (as_json(second_with(EPOCH="2026-03-01")), "must have its seconds"),
        (as_json(second_with(INCLINATION=190)), "must be from 0 to 180"),
        (as_json(second_with(MEAN_ELEMENT_THEORY="DSST", MEAN_MOTION="")), "not SGP4 elements"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_blames_nothing_but_its_cause(content, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read(content)
    assert not re.search("error page|spreadsheet|file again", str(raised.value))


def test_too_many_element_sets_are_refused(monkeypatch):
    monkeypatch.setattr(orbits, "MAX_FLEET", 8)
    with pytest.raises(InputError, match="more than 8 element sets"):
        read(TLE * 3)


def test_no_single_wrong_digit_passes_in_a_tle():
    for line in LINES[1:3]:
        for digit in re.finditer(r"\d", line):
            wrong = f"{line[: digit.start()]}{(int(digit[0]) + 3) % 10}{line[digit.end() :]}"
            with pytest.raises(InputError):
                read(TLE.replace(line, wrong))


@pytest.mark.parametrize("form", ["TLE", "CSV", "JSON", "KVN", "XML"])
def test_damage_gives_orbits_or_a_message_but_no_traceback(form):
    rng, refused = np.random.default_rng(1), 0
    for _ in range(300):
        try:
            states = read(damaged(SAME[form].encode(), rng)).states(EPOCH)
            assert np.isfinite(states.positions_m[states.in_orbit]).all()
        except InputError:
            refused += 1
    assert refused > 100


def test_the_three_forms_of_stations_give_the_same_positions():
    tle, *others = (read(real_file(f"stations.{e}").read_bytes()) for e in ("tle", "csv", "json"))
    assert len(tle.names) == 27 - 3  # three of the objects are debris
    for other in others:
        assert (other.names, other.epoch) == (tle.names, tle.epoch)
        np.testing.assert_allclose(
            other.states(tle.epoch).positions_m, tle.states(tle.epoch).positions_m, 0, atol=0.1
        )


def test_real_xml_matches_sgp4s_own_reader():
    from sgp4 import omm

    path, record = real_file("sample_omm.xml"), Satrec()
    omm.initialize(record, next(omm.parse_xml(path)))
    catalogue = read(path.read_bytes())
    assert catalogue.names == ["VANGUARD 1"]
    assert_same_orbits(catalogue, [record], catalogue.epoch + timedelta(1))


def test_all_of_starlink_matches_sgp4s_own_reader():
    path = real_file("starlink.tle")
    lines, catalogue = path.read_text().splitlines(), read(path.read_bytes())
    records = sorted(map(Satrec.twoline2rv, lines[1::3], lines[2::3]), key=lambda r: r.satnum)
    assert len(catalogue.names) == 10_395
    assert_same_orbits(catalogue, records, catalogue.epoch)
