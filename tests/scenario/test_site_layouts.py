"""Random sites, written in every supported layout, come back at the same places."""

import io
import json
import re
import zipfile
from typing import NamedTuple

import numpy as np
import pytest

from leoopt.core.errors import InputError
from tests.scenario.samples import damaged, on_wgs84, read_sites, workbook


class Angle(NamedTuple):
    signed: float
    size: float
    d: int
    m: int
    s: float
    dm: float
    h: str
    word: str
    sign: str


class Place(NamedTuple):
    name: str
    lat: Angle
    lon: Angle
    height: int
    demand: float


def random_places(seed):
    """The first lies just south and west of 0 N, 0 E, where the degrees carry no sign."""
    rng = np.random.default_rng(seed)

    def angle(most_deg, words, negative):
        d, m, s = int(rng.integers(most_deg)), int(rng.integers(60)), rng.integers(1, 600) / 10
        size, word = d + m / 60 + s / 3600, words[negative]
        signed = -size if negative else size
        return Angle(signed, size, d, m, s, m + s / 60, word[0], word, "-" * negative)

    return [
        Place(
            f"Site {index}",
            angle(90 if index else 1, ("North", "South"), int(rng.integers(2)) if index else 1),
            angle(180 if index else 1, ("East", "West"), int(rng.integers(2)) if index else 1),
            int(rng.integers(1, 999)),
            int(rng.integers(1, 40)) / 4,
        )
        for index in range(5)
    ]


# A header, and how each of the two coordinates is written under it.
TABLES = {
    "Latitude,N/S,Longitude,E/W": "{size},{h}",
    "Latitude,,Longitude,": "{size},{h}",
    "Latitude,,Longitude": "{size},{word}",
    "Latitude,Unnamed: 2,Longitude,Unnamed: 4": "{size}°,{h}",
    "Lat,Dir,Lon,Dir": "{size},{h}",
    "Lat,Hemisphere,Lon,Hemisphere": "{size},{word}ern",
    "GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude": "{h},{size}",
    ",Lat,,Lon": "{h},{size}",
    "lat,lat_sign,lon,lon_sign": "{size},{sign}1",
    "Lat,NS,Lon,EW": "{signed},{h}",
    "Latitude (N/S),Longitude (E/W)": "{size} {h}",
    "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW": "{d},{m},{s},{h}",
    "LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR,LONG_DEG,LONG_MIN,LONG_SEC,LONG_DIR": "{d},{m},{s},{h}",
    "Latitude Degrees,Latitude Minutes,Latitude Seconds,Longitude Degrees,Longitude Minutes,"
    "Longitude Seconds": "{sign}{d},{m},{s}",
    "Lat (°),Lat ('),Lat (″),Lon (°),Lon ('),Lon (″)": "{d},{m},{s}{h}",
    "Latitude,Min,Sec,,Longitude,Min.1,Sec.1,": "{d},{m},{s},{h}",
    "Latitude,,,,Longitude,,,": "{d}°,{m}\u2032,{s}\u2033,{h}",
    "Latitude,,,,Longitude": "{d},{m},{s},{h}",
    "Latitude,,,Longitude,,": "{h}{d},{m},{s}",
    ",Latitude,,,,Longitude,,": "{h},{d},{m},{s}",
    "Lat,,,,,Lon,,,,": "{d},°,{dm},',{h}",
    "Lat,Decimal minutes,N/S,Lon,Decimal minutes,E/W": "{d},{dm},{h}",
    "Latitude,,,,Longitude,,,\n,,,Deg,Min,Sec,N/S,Deg,Min,Sec,E/W": "{d},{m},{s},{h}",
    "Lat,Lat,Lon,Lon\n,,,Degrees,Minutes,Degrees,Minutes": "{sign}{d},{dm}",
    "lat,latd,latm,lats,lon,lond,lonm,lons": "{signed},{d},{m},{s}",
    "lat,lat deg,lat min,lon,lon deg,lon min": "{signed},{d},{dm}",
}


def table(header, *coordinates):
    """Templates for the two coordinates, or one for both. The others' columns come first."""

    def write(places):
        rows = [f"Name,Height,Demand,{header}"]
        for name, lat, lon, height, demand in places:
            fields = lat._asdict(), lon._asdict() | {"west": -lon.signed}
            cells = coordinates[0].format(**fields[0]), coordinates[-1].format(**fields[1])
            rows.append(",".join(map(str, (name, height, demand, *cells))))
        return "\n".join(rows) + "\n"

    return write


def feature(geometry, **properties):
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def point(*coordinates, kind="Point"):
    return {"type": kind, "coordinates": coordinates}


def collection(features, crs=None):
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", **named, "features": features}, indent=1)


def features(places):
    return [
        feature(point(p.lon.signed, p.lat.signed, p.height), name=p.name, demand=p.demand)
        for p in places
    ]


def qgis(places):
    return collection(
        [
            feature(
                point([p.lon.signed, p.lat.signed], kind="MultiPoint"),
                **{"fid": 1, "NAME": p.name, "lat": 0, "Elevation": p.height, "Demand": p.demand},
            )
            for p in places
        ]
        + [feature(point([0, 0], [1, 1], kind="LineString")), feature(None)],
        crs="urn:ogc:def:crs:OGC:1.3:CRS84",
    )


def kml(places):
    placemarks = "".join(
        f"<Placemark><name><![CDATA[{p.name}]]></name>"
        "<LookAt><longitude>1</longitude><latitude>2</latitude></LookAt>"
        f'<ExtendedData><Data name="demand"><value>{p.demand}</value></Data></ExtendedData>'
        "<Point><altitudeMode>absolute</altitudeMode><coordinates>\n"
        f"{p.lon.signed},{p.lat.signed},{p.height}\n</coordinates></Point></Placemark>\n"
        for p in places
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">'
        f"<Document><name>Plan</name><Folder>{placemarks}</Folder><Placemark><LineString>"
        "<coordinates>0,0 1,1</coordinates></LineString></Placemark></Document></kml>"
    )


def kmz(places):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", kml(places))
        archive.writestr("files/pin.png", b"")
    return packed.getvalue()


def sheet(text):
    rows = [line.split(",") for line in text.splitlines()]
    return workbook([[float(c) if c[:1].isdigit() else c or None for c in row] for row in rows])


PLAIN, UNNAMED = table("lat,lon", "{signed}"), table("Lat,,,,Lon,,,", "{d},{m},{s},{h}")
LAYOUTS = {header: table(header, cells) for header, cells in TABLES.items()} | {
    "hemispheres last": lambda places: re.sub(
        r",([NS]),(.*),", r",\2,\1,", table("Lat,Lon,,", "{size},{h}")(places)
    ),
    "one hemisphere column": lambda places: re.sub(
        r",([NS]),(.*),", r",\2,\1", table("Lat,Lon,Hemisphere", "{size},{h}")(places)
    ),
    "west positive": table("Lat,Longitude (positive west)", "{signed}", "{west}"),
    "west negative": table("Lat,Longitude (-W)", "{signed}"),
    "semicolons": lambda places: UNNAMED(places).replace(",", ";").replace(".", ","),
    "xlsx": lambda places: sheet(UNNAMED(places)),
    "notes": lambda places: PLAIN(places) + "Source: ITU, 2024, table 3\n\n* planned,,,,\nEnd\n",
    "notes in xlsx": lambda places: sheet(PLAIN(places) + "\nDraft\n"),
    "joined": lambda places: PLAIN(places[:2]) + PLAIN(places[2:]),
    "GeoJSON": lambda places: collection(features(places)),
    "GeoJSON Lines": lambda places: "\n".join(map(json.dumps, features(places))),
    "GeoJSON of QGIS": qgis,
    "KML": kml,
    "KML in UTF-16": lambda places: kml(places).replace("UTF-8", "UTF-16").encode("utf-16"),
    "KMZ": kmz,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_sites(layout):
    for seed in range(5):
        places = random_places(seed)
        sites = read_sites(LAYOUTS[layout](places))
        expected_m = [on_wgs84(p.lat.signed, p.lon.signed, p.height) for p in places]
        np.testing.assert_allclose(sites.positions_m, expected_m, rtol=0, atol=1e-4)
        assert sites.names == tuple(p.name for p in places)
        assert sites.demands().tolist() == [p.demand for p in places]


@pytest.mark.parametrize(
    ("content", "latitude_deg", "longitude_deg"),
    [
        ("Latitude (°S),Longitude (°W)\n33.4,70.6", -33.4, -70.6),
        ("North latitude,West longitude\n33.4,289.4", 33.4, 70.6),
        ("Lat,Lon\n°N,°W\n33.4,70.6", 33.4, -70.6),
        ("North,West\nLat,Lon\n33.4,70.6", 33.4, -70.6),
        ("Lat,,Lon,\n,N/S,,E/W\n33.4,N,70.6,W", 33.4, -70.6),
        ("Lat,Lon (+W/-E)\n-,-\n33.4,70.6", 33.4, -70.6),
        ("Lat (N+/S-),Lon (W-)\n33.4,70.6", 33.4, 70.6),
        ("lat-n,lon-w\n33.4,70.6", 33.4, -70.6),
        ("lat,lon,x,Hemisphere\n33.4,70.6,x,Southern Hemisphere", -33.4, 70.6),
        ("name,lat,lon\nA,33.4,70.6\n\nUpdated,2026-01-05,", 33.4, 70.6),
        ("lat,lon\n33.4,70.6,W", 33.4, -70.6),
        ("lat,,lon,\n-33.4,N,-70.6,E", -33.4, -70.6),
        ("lat,lon,Hemisphere\n33.4,289.4,Western", 33.4, -70.6),
        ("lat,lat min,lon,lon min\n0,-30,-70,-36", -0.5, -70.6),
        # Neighbours that are no part of a coordinate.
        ("lat,lon,antennas\n33,70,4", 33, 70),
        ("lat,Band,lon,Polarisation\n33.4,X,70.6,V", 33.4, 70.6),
        ("lat,lon,Min elevation\n33,70,10", 33, 70),
        ("South,\nlat,lon\n33.4,70.6", 33.4, 70.6),
        ("lat,lon,Active\n-33.4,70.6,N", -33.4, 70.6),
        ("lat,lon,Minutes\n33.4,70.6,12", 33.4, 70.6),
        ("lat,lon,owner,Region\n33.4,70.6,Us,South", 33.4, 70.6),
        ("lat,lat_min,lat_max,lon,lon_min,lon_max\n33.4,33,34,50.6,50,51", 33.4, 50.6),
        ("lat,lat_m,lon,lon_m\n33.4,3700000,70.6,7800000", 33.4, 70.6),
    ],
)
def test_headings_and_neighbours_are_understood(content, latitude_deg, longitude_deg):
    expected_m = [on_wgs84(latitude_deg, longitude_deg)]
    np.testing.assert_allclose(read_sites(content).positions_m, expected_m, rtol=0, atol=1e-4)


REFUSED = {
    "'Zone', .* hemisphere of the longitude": "lat,lon,Zone\n40.4,74.6,W",
    "'A', .* hemisphere of the latitude": "lat,lon,alt,A,B\n40.4,74.6,9,S,W",
    "column 2, .* hemisphere of the latitude": "lat,,lon,\n40.4,Ю,74.6,Д",
    "'E/W', .* hemisphere of the longitude": "lat,lon,E/W\n40.4,74.6,left",
    "column 2, .* with '.', .* hemisphere": "lat,,lon,\n40.4,+,74.6,-",
    "'is_west', .* hemisphere of the longitude": "lat,lon,is_west\n40.4,74.6,1",
    "'lon_hem', .* hemisphere of the longitude": "lat,lon,x,lon_hem\n40.4,74.6,x,Zapad",
    "column 2, .* '24 30 N', .* minutes": "lat,,lon,\n40,24 30 N,74,36 00 W",
    "'Min', .* minutes of the latitude": "lat,Min,lon\n40,24,74.6",
    "row 2: .* seconds are '75'": "lat,latm,lats,lon\n40,24,75,1\n41.5,0,0,1\n42.5,0,0,1",
    "'point' is not a type of geometry": collection([feature(point(1, 2, kind="point"))]),
    "'a', .* minutes of the latitude": "lat,a,lon,b\n47,54,15,48",
    "column 2, .* minutes of the latitude": "lat,,lon\n47,54,15",
    "'Minutes', .* minutes of the longitude": "lat,lon,Minutes\n47,15,48",
    "'Lat Sec', .* seconds of the latitude": "lat,Lat Sec,lon\n47,54,15",
    "row 2: .* hemisphere is 'O'": "lat,,lon,\n40.4,N,3.7,O",
    "row 3: .* hemisphere is empty": "lat,lon,E/W\n40.4,74.6,W\n41,75,",
    r"row 3: .* hemisphere is '\?'": "lat,,lon,\n40.4,N,74.6,W\n41,N,75,?",
    "row 3: .* minus sign, but its hemisphere says W": "lat,lon,E/W\n40,74,W\n41,-75,W",
    "row 3: .* minus sign, but its hemisphere says E": "lat,lon,E/W\n40,-74,W\n41,-75,E",
    "row 2: .* minus sign, but its heading says W": "lat,Longitude (W)\n40,-74",
    "row 2: .* marked both E and W": "lat,lon,E/W\n40,74 E,W",
    "row 3: .* at most 180": "lat,lon,E/W\n40,74,W\n41,275,W",
    "row 2: .* minutes are '75'": "lat,,lon,\n47,75,15,48",
    "row 3: .* minutes are '5x'": "lat,,lon,\n47,54,15,48\n47,5x,15,48",
    "row 2: .* other minutes": "lat,lat_min,lon,lon_min\n47.54,54,15.48,48",
    "row 2: 'Unit' gives the height the unit 'ft'": "lat,lon,height,Unit\n1,2,300,ft",
    "row 3: the latitude is empty": "name,lat,lon\nA,1,2\nPond,,\n* a note,,",
    "row 4: the longitude is empty": "name,lat,lon\nA,1,2\n\nPond,47.1,",
    "row 3: .* start it with #": "name,lat,lon\nA,1,2\n* a note,,\nB,3,4",
    "crs is 'EPSG:3857'": collection([feature(point(15.0, 47.0))], "EPSG:3857"),
    "feature 1: the latitude is 5300000": collection([feature(point(560000, 5300000))]),
    r"no points, only feature 1 \(Polygon\)": collection([feature(point([], kind="Polygon"))]),
    r"must be \[longitude, latitude\]": collection([feature(point(15.0))]),
    "not GeoJSON": '[{"lat": 1, "lon": 2}]',
    "is XML, but not KML": '<?xml version="1.0"?><gpx><wpt lat="1" lon="2"/></gpx>',
    "with decimal points": kml(random_places(0)).replace("-0.", "-0,"),
    "entities": '<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>',
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_unsure_is_refused_and_named(message):
    with pytest.raises(InputError, match=f"^f.*{message}"):
        read_sites(REFUSED[message])


def test_one_letter_among_other_values_is_no_hemisphere_or_unit():
    sites = read_sites("lon,lat,Band,height,country\n1,2,S,3,KM\n4,5,X,6,AT")
    np.testing.assert_allclose(sites.positions_m, [on_wgs84(2, 1, 3), on_wgs84(5, 4, 6)], 0, 1e-4)


def test_each_point_of_a_multipoint_is_a_site():
    sites = read_sites(json.dumps(feature(point([1, 2], [3, 4], kind="MultiPoint"), title="Farm")))
    assert sites.names == ("Farm", "Farm")
    np.testing.assert_allclose(sites.positions_m, [on_wgs84(2, 1), on_wgs84(4, 3)], 0, 1e-4)


def test_what_is_skipped_or_taken_as_a_part_is_said(logged):
    for layout in ("GeoJSON of QGIS", "KML", "notes", "Latitude,,Longitude,"):
        read_sites(LAYOUTS[layout](random_places(0)))
    read_sites("Longitudes in degrees west\nlat,lon\n1,2")
    read_sites("lat,lon," + ",".join(f"note{i}" for i in range(53)) + "\n1,2" + ",x" * 53)
    for part in (
        "feature 6 (LineString), feature 7 (no geometry)",
        "placemark 6 (LineString)",
        "'Source: ITU, 2024, table 3' (row 7), '* planned' (row 9)",
        "longitude hemisphere (column 7)",
        "longitudes are read as east",
        "'note49' and 3 more",
    ):
        assert part in logged.text


@pytest.mark.parametrize("layout", ["semicolons", "notes", "GeoJSON of QGIS", "KML", "KMZ"])
def test_damage_gives_sites_or_a_message_but_no_traceback(layout):
    rng, refused, content = np.random.default_rng(0), 0, LAYOUTS[layout](random_places(0))
    for _ in range(150):
        try:
            broken = damaged(content.encode() if isinstance(content, str) else content, rng)
            assert np.isfinite(read_sites(broken).positions_m).all()
        except InputError:
            refused += 1
    assert refused > 50
