"""A table of sites gives the right places however it was saved, or a message that says why not."""

import datetime
import io
import re
import unicodedata
import zipfile

import numpy as np
import pytest

from leoopt.core.errors import InputError
from tests.scenario.samples import damaged, on_wgs84, workbook
from tests.scenario.samples import read_sites as read

HEADER = ("name", "lat", "lon", "height", "demand")
ROWS = [
    ("Zürich", 47.375, 8.55, 408, 2.125),
    ("NA", -22.56, 17.1, 1655, 1.5),
    ("007", 48.1, -11.6, 0, 3),
]


def text(rows=ROWS, header=HEADER, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows])


def with_columns(**columns):
    """The rows with some columns spelt another way, separated by semicolons."""
    clean = dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))
    return text(zip(*(clean | columns).values(), strict=True), delimiter=";")


def rezipped(content, change):
    source = zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)))
    return packed.getvalue()


CLEAN, EUROPEAN = text(), text(delimiter=";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "Excel's Unicode text": text(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": EUROPEAN,
    "German Excel": f"sep=;\nOur sites, 2026;;;;\n;;;;\n{EUROPEAN};;;;\n".encode("cp1252"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "title and empty rows": "Sites; draft\n\n" + CLEAN.replace("\n", "\n \n,,,,\n"),
    "comments": "# " + CLEAN.replace("NA", "# abroad, since 2020\nNA"),
    "spaces and trailing separators": CLEAN.replace(",", " , ").replace("\n", ",\n"),
    "reversed": text([row[::-1] for row in ROWS], HEADER[::-1]),
    "index and extra columns": text(
        [(i, *row, "x") for i, row in enumerate(ROWS)], ("", *HEADER, "Elevation (°)")
    ),
    "long headings": text(
        header=("Site Name", "LATITUDE (°N)", '"Lng\n[deg]"', "Altitude (m)", "Demand [bit/s/Hz]")
    ),
    "two-row header": ",Position,,,Demand\n" + CLEAN.replace("demand", ""),
    "hemispheres": with_columns(
        lat=["47.375 N", "22,56° S", "n48.1"], lon=["8.55E", "E 17.1", "11.6 West"]
    ),
    "minutes and seconds": with_columns(
        lat=["47°22'30\"N", "-22:33:36", "48° 6\u2032"], lon=["8 33 00 E", "17º6.0'", "11°36'W"]
    ),
    "other spellings": with_columns(
        lat=["4.7375E+01", "\u221222.56", "+48.1"], lon=[8.55, 17.1, 348.4]
    ),
    "thousands commas": with_columns(height=["408 m", "1,655", "0.0"]),
    "thousands points": EUROPEAN.replace("1655", "1.655"),
    "thousands spaces": EUROPEAN.replace("1655", "1\u00a0655,0"),
    "kilometres": with_columns(height=[0.408, 1.655, 0]).replace("height", "alt_km"),
    "feet": with_columns(height=[408 / 0.3048, 1655 / 0.3048, 0]).replace("height", "Elev (ft)"),
    "xlsx": workbook([HEADER, *ROWS]),
    "xlsx with a title, notes and an old sheet": workbook(
        [["Notes"]],
        [["Sites"], [], [None, *HEADER], *([None, *row] for row in ROWS)],
        [HEADER, ROWS[0]],
        hidden=[2],
    ),
    "xlsx of text": workbook([line.split(";") for line in EUROPEAN.splitlines()]),
    "xlsx that understates its size": rezipped(
        workbook([HEADER, *ROWS]), lambda xml: xml.replace(b'ref="A1:E4"', b'ref="A1:C2"')
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_resaved_forms_give_the_same_sites(form):
    sites = read(SAME[form])
    assert sites.names == ("Zürich", "NA", "007")
    np.testing.assert_allclose(sites.positions_m, [on_wgs84(*r[1:4]) for r in ROWS], 0, 1e-4)
    assert sites.demands().tolist() == [2.125, 1.5, 3]


REFUSED = {
    "row 2: the latitude is '147.375', but must be from -90 to 90": CLEAN.replace("47.", "147."),
    "row 3: the latitude is empty": CLEAN.replace("-22.56", ""),
    "row 3: the latitude is 'nan'": CLEAN.replace("-22.56", "nan"),
    "row 4: the longitude is '-190'": CLEAN.replace("-11.6", "-190"),
    "row 2: the latitude is '#N/A'": "lat,lon,name\n#N/A,#N/A,Lost\n1,2,Found\n",
    "row 4: .* Are the columns swapped": CLEAN.replace("48.1", "48.1 E"),
    "row 4: the longitude is '11.6 O'": CLEAN.replace("-11.6", "11.6 O"),
    "row 4: the latitude is '48.1²'": CLEAN.replace("48.1", "48.1²"),
    "row 3: .* both a minus sign and a hemisphere": CLEAN.replace("-22.56", "-22.56 S"),
    "row 4: .* must be under 60": CLEAN.replace("48.1", "48°61'"),
    "row 2: the height is '-9999'": CLEAN.replace("408", "-9999"),
    "row 2: the height is '408 ft'": CLEAN.replace("408", "408 ft"),
    "row 2: the height is '1.655', where '.' could mark": "lat;lon;alt\n48;16;1.655\n",
    "row 2: the demand is '2,125'": with_columns(demand=["2,125", 1, 1]),
    "row 3: the demand is '5e6', .* bit/s/Hz": CLEAN.replace("1.5", "5e6"),
    r"row 1: 'Demand \(MB/s\)' looks like the demand": CLEAN.replace("demand", "Demand (MB/s)"),
    "row 1: 'demnad' looks like the demand": CLEAN.replace("demand", "demnad"),
    "row 1: 'height_yd' looks like the height": CLEAN.replace("height", "height_yd"),
    "row 1: both 'lat' and 'Latitude'": CLEAN.replace("height", "Latitude"),
    "no header row .* first row is 'name,lat,lon_r.* Not understood: 'lon_rad'": CLEAN.replace(
        "lon", "lon_rad"
    ),
    "no header row .* first row is '48.1,16.3'": "48.1,16.3\n",
    "no header row .* empty": "",
    "no sites below its header": text([]),
    "row 2: .* has 5 field.*header names 3": "name,lat,lon,,\nA,48,1,16,3\n",
    "row 3: .* has 4 field.*header names 5": CLEAN.replace("-22.56,", ""),
    "row 2: a quote opens here": 'lat,lon,name\n1,2,"Open\n3,4,Swallowed\n',
    "row 5: .* totals": CLEAN + "Total,72.915,14.05,2063,6.625\n",
    "line 3: byte 0xE9 is not valid UTF-8": CLEAN.encode().replace(b"NA", b"N\xe9"),
    "line 2: .*scenario.sites_encoding": "name,lat,lon\n東京都庁,35.7,139.7\n".encode("cp932"),
    "more than 1,000 rows": text(ROWS * 334),
    "old or encrypted Office file": b"\xd0\xcf\x11\xe0" + bytes(99),
    "not a readable xlsx": SAME["xlsx"][:900],
    "unpacks to .* limit is 20 MB": rezipped(SAME["xlsx"], lambda xml: xml + b" " * 3_000_000),
    "sheet 'S0' and sheet 'S1'": workbook([HEADER, *ROWS], [HEADER, ROWS[0]]),
    "sheet 'S0', row 3: .*formula": workbook([HEADER, ROWS[0], ["B", 1, 2, 3, "=1+1"]]),
    "sheet 'S0', row 2: the demand is '2026-05-02": workbook(
        [HEADER, ["A", 1, 2, 3, datetime.datetime(2026, 5, 2)]]
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_wrong_or_ambiguous_is_refused_with_row_and_cause(message):
    with pytest.raises(InputError, match=f"^f.*{message}"):
        read(REFUSED[message])


@pytest.mark.parametrize(
    ("name", "page"), [("São Tomé", "cp1252"), ("Łódź", "cp1250"), ("Нижний Тагил", "cp1251")]
)
def test_a_guessed_code_page_is_announced(name, page, logged):
    assert read(f"name,lat,lon\n{name},1,2\n".encode(page)).names == (name,)
    (message,) = logged.messages
    assert page in message and name in message and "scenario.sites_encoding" in message


@pytest.mark.parametrize(("name", "page"), [("Plzeň", "cp1250"), ("東京", "cp932")])
def test_a_named_code_page_applies_only_to_what_is_not_unicode(name, page, logged):
    table = f"name,lat,lon\n{name},1,2\n"
    assert read(table.encode(page), page).names == read(table, page).names == (name,)
    assert not logged.messages


def test_what_is_left_out_or_filled_in_is_said(logged):
    sites = read("name,lat,lon,height,demand,notes\n#1,1,2,,2,x\n,3,4,5,,y\n")
    assert sites.names == ("#1", "ue1")
    np.testing.assert_allclose(sites.positions_m[0], on_wgs84(1, 2), 0, 1e-4)
    np.testing.assert_equal(sites.demands(), [2, np.nan])
    for part in (
        "height is 0 m .* #1",
        "demand is drawn .* ue1 .row 3",
        "starts with #",
        "'notes'",
    ):
        assert re.search(part, logged.text)


@pytest.mark.parametrize("form", ["clean", "German Excel", "utf-16", "minutes and seconds", "xlsx"])
def test_damage_gives_sites_or_a_message_but_no_traceback(form):
    rng, refused = np.random.default_rng(0), 0
    content = SAME[form].encode() if isinstance(SAME[form], str) else SAME[form]
    for _ in range(150):
        try:
            assert np.isfinite(read(damaged(content, rng)).positions_m).all()
        except InputError:
            refused += 1
    assert refused > 50
