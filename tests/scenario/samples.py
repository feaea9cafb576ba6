"""Small made-up files, and the way to the real ones."""

import csv
import io
import json
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from sgp4.api import WGS72, Satrec, SatrecArray, jday
from sgp4.exporter import export_omm, export_tle

from leoopt.scenario.catalogue import parse_catalogue
from leoopt.scenario.sites import parse_sites

EPOCH = datetime(2026, 3, 1, 12, tzinfo=UTC)
_SHARED = Path(__file__).resolve().parents[3] / "shared" / "data"


def real_file(name):
    if not (_SHARED / name).exists():
        pytest.skip(f"{name} may not be redistributed, and is not in ../shared/data")
    return _SHARED / name


def satellite(number, node_deg=40.0, anomaly_deg=10.0, days=0.0, bstar=2e-4, revolutions=15.2):
    """A record as sgp4 reads it from a TLE, so that every form of it holds the same digits."""
    record = Satrec()
    epoch = (EPOCH - datetime(1949, 12, 31, tzinfo=UTC)).total_seconds() / 86400 + days
    perigee, tilt, anomaly, node = np.radians([75.0, 53.05, anomaly_deg, node_deg])
    motion = revolutions * math.tau / 1440
    record.sgp4init(
        WGS72, "i", number, epoch, bstar, 0, 0, 3e-4, perigee, tilt, anomaly, motion, node
    )
    record.intldesg = "26001A"
    return Satrec.twoline2rv(*export_tle(record))


TRIO = {
    "ALPHA (A)": satellite(7),
    "NA": satellite(4321, 200.5, 99.25, days=0.25, bstar=-1.5e-5),
    "GAMMA 3": satellite(123456, 310.0, 280.0, days=-0.5),
}


def as_tle(named):
    return "".join("\n".join([name, *export_tle(record), ""]) for name, record in named.items())


def as_omm(named):
    return [export_omm(record, name) for name, record in named.items()]


def as_json(entries):
    return json.dumps(entries, indent=1)


def as_csv(entries, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(entries[0]), lineterminator="\n", **dialect)
    writer.writeheader()
    writer.writerows(entries)
    return text.getvalue()


def as_kvn(entries):
    units = {"MEAN_MOTION": " [rev/day]", "INCLINATION": " [deg]", "BSTAR": " [1/ER]"}
    return "\n".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT GENERATED VIA API\nCREATION_DATE  = \n\n"
        + "".join(f"{key:<15}= {value}{units.get(key, '')}\n" for key, value in entry.items())
        for entry in entries
    )


def as_xml(entries):
    def segment(entry):
        fields = "".join(f"<{key}>{value}</{key}>" for key, value in entry.items())
        return f"<omm><body><segment><data>{fields}</data></segment></body></omm>\n"

    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{"".join(map(segment, entries))}</ndm>'


def read_orbits(content):
    return parse_catalogue(content.encode() if isinstance(content, str) else content, "f")


def assert_same_orbits(catalogue, records, instant=EPOCH + timedelta(1)):
    day, fraction = jday(*instant.timetuple()[:6])
    expected_km = SatrecArray(list(records)).sgp4(np.array([day]), np.array([fraction]))[1][:, 0]
    np.testing.assert_allclose(catalogue.teme_states(instant)[0], expected_km, rtol=0, atol=1e-4)


def workbook(*sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for index, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{index}")
        sheet.sheet_state = "hidden" if index in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def read_sites(content, code_page=None):
    return parse_sites(content.encode() if isinstance(content, str) else content, "f", code_page)


def on_wgs84(latitude_deg, longitude_deg, height_m=0.0):
    """The textbook formula, apart from Skyfield's."""
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    squared_eccentricity = 6.69437999014e-3
    normal_m = 6378137.0 / math.sqrt(1 - squared_eccentricity * math.sin(latitude) ** 2)
    return [
        (normal_m + height_m) * math.cos(latitude) * math.cos(longitude),
        (normal_m + height_m) * math.cos(latitude) * math.sin(longitude),
        (normal_m * (1 - squared_eccentricity) + height_m) * math.sin(latitude),
    ]


def damaged(content, rng):
    """The content with a few bytes changed, dropped or repeated."""
    data = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, span = int(rng.integers(len(data))), int(rng.integers(1, 9))
        other = rng.choice(list(b'0 9-.,;"\n\0\xff\xe9<{[:#eN')).item()
        data[at : at + span] = [b"", bytes([other]) * span, data[at : at + span] * 2][
            rng.integers(3)
        ]
    return bytes(data)
