"""The points of a GeoJSON, KML or KMZ file, as a table with a row for each."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from leoopt.core.errors import InputError
from leoopt.scenario.base import MAX_UES
from leoopt.scenario.io.documents import json_documents, tag_of, xml_elements
from leoopt.scenario.io.headings import NAMES, key, role_of
from leoopt.scenario.io.table import MAX_UNPACKED_BYTES, Cell, CellTable, Row
from leoopt.scenario.io.text import listed, log, shown

# WGS-84, and ETRS89, NAD83 and GDA, which lie within two metres of it.
_IN_DEGREES = re.compile(
    r"(CRS:?8[34]h?|WGS ?84|\b(4326|4979|4258|4269|4283|7844))$", re.IGNORECASE
)
_XML = re.compile(r"(?s)\s*<\w[^<>]*>.*>\s*$")


class _Feature(NamedTuple):
    """Each point is a longitude, a latitude and perhaps a height. `others` are kinds of shape."""

    properties: dict[str, Any]
    points: list[list[Cell]]
    others: list[str]


def find_map_table(text: str, path: str) -> CellTable | None:
    """The points of a map, or None if the text is neither JSON nor XML."""
    if re.match(r'\s*(\[\s*)?\{\s*["}]', text):
        documents = json_documents(text, path, json.JSONDecoder(parse_int=float))
        return _table(_geojson_features(list(documents), path), path, "feature")
    if re.match(r"\s*<(\?xml|!|(\w+:)?kml|Document|Folder|Placemark)", text) or _XML.match(text):
        if not re.search(r"(?i)<(\w+:)?(kml|Placemark|NetworkLink)\b", text):
            what = "a web page" if re.search(r"(?i)<html\b", text) else "XML"
            raise InputError(
                f"{path} is {what}, but not KML. Give the sites as a table (CSV, TSV or xlsx) with "
                "a header such as name,lat,lon, or as points in GeoJSON, KML or KMZ."
            )
        placemarks = xml_elements(text, path, "PLACEMARK", "NETWORKLINK")
        return _table((_kml_feature(each, path) for each in placemarks), path, "placemark")
    return None


def unpack_kmz(content: bytes, path: str) -> bytes:
    """The KML in a KMZ archive. Any other content is returned as it is."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return content
    names = [name for name in archive.namelist() if re.fullmatch(r"(?i)(?!__MACOSX).*\.kml", name)]
    if len(names) > 1:
        raise InputError(f"{path} holds several maps: {listed(names)}. Unpack it, and give one.")
    if not names:
        return content
    if archive.getinfo(names[0]).file_size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB."
        )
    try:
        return archive.read(names[0])
    except (zipfile.BadZipFile, zlib.error, RuntimeError, ValueError, EOFError, OSError) as error:
        raise InputError(f"{path} is not a readable KMZ file ({error}). Save it again.") from None


def _table(features: Iterable[_Feature], path: str, unit: str) -> CellTable:
    headings = {name: name for name in ("longitude", "latitude")}
    found, skipped = [], []
    for number, (properties, points, others) in enumerate(features, start=1):
        if others or not points:
            skipped.append(f"{unit} {number} ({', '.join(dict.fromkeys(others)) or 'no geometry'})")
        values: dict[str, Cell] = {}
        for name, value in properties.items() if points else ():
            role = role_of(name)
            if role not in ("latitude", "longitude") and value not in (None, ""):
                # One column for a property, however each feature spells it.
                headings.setdefault(key(name), name)
                values.setdefault(key(name), value if type(value) is float else str(value).strip())
        for point in points:
            found.append((number, values, point))
    if not found:
        what = f"only {listed(skipped)}" if skipped else "and may be neither GeoJSON nor KML"
        raise InputError(f"{path} has no points, {what}. Save each site as a point.")
    if len(found) > MAX_UES:
        raise InputError(f"{path} has {len(found):,} points, but the limit is {MAX_UES:,}.")
    if skipped:
        log.warning(f"{path}: skipped what is not a point: {listed(skipped)}.")

    # Drawing tools write a third coordinate of 0 where they know no height.
    if any(point[2:] not in ([], [0.0]) for *_, point in found):
        if replaced := [name for name in headings if role_of(headings[name]) == "height"]:
            log.warning(f"{path}: heights are the third coordinate, not {headings[replaced[0]]!r}.")
        headings = {k: v for k, v in headings.items() if k not in replaced} | {"": "height_m"}
    if "title" in headings and not headings.keys() & set(NAMES[:-1]):
        headings["title"] = "name"
    rows = []
    for number, values, point in found:
        cells = values | dict(zip(("longitude", "latitude", ""), point, strict=False))
        rows.append(Row(number, [cells.get(name, "") for name in headings]))
    return CellTable(path, (), Row(1, list(headings.values())), rows, unit=unit)


def _geojson_features(node: Any, path: str) -> Iterator[_Feature]:
    if isinstance(node, list):
        for entry in node:
            yield from _geojson_features(entry, path)
        return
    kind = _geojson_type(node, path)
    if kind == "FeatureCollection":
        yield from _geojson_features(node.get("features") or [], path)
        return
    properties = node.get("properties")
    feature = _Feature(dict(properties) if isinstance(properties, dict) else {}, [], [])
    feature.properties.setdefault("id", node.get("id"))
    _add_geometry(node.get("geometry") if kind == "Feature" else node, feature, path)
    yield feature


def _add_geometry(node: Any, feature: _Feature, path: str) -> None:
    if node is None:
        return
    kind = _geojson_type(node, path)
    if kind == "GeometryCollection":
        for member in _as_list(node.get("geometries")):
            _add_geometry(member, feature, path)
    elif kind.removeprefix("Multi") in ("LineString", "Polygon"):
        feature.others.append(kind)
    elif kind not in ("Point", "MultiPoint"):
        raise InputError(
            f"{path}: {shown(kind)} is not a type of geometry in GeoJSON, as Point is."
        )
    elif coordinates := node.get("coordinates"):
        for point in [coordinates] if kind == "Point" else _as_list(coordinates):
            numbers = [part for part in _as_list(point)[:3] if part is not None]
            if len(numbers) < 2 or numbers[:2] != point[:2]:
                raise InputError(
                    f"{path}: a point is {shown(point)}, but must be [longitude, latitude]."
                )
            feature.points.append([part if type(part) is float else str(part) for part in numbers])


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _geojson_type(node: Any, path: str) -> str:
    if not isinstance(node, dict) or not isinstance(node.get("type"), str):
        raise InputError(
            f"{path} is JSON, but not GeoJSON: {shown(node)} has no type. Save the sites as "
            "GeoJSON points, or as a table."
        )
    if crs := node.get("crs"):
        stated = crs.get("properties") if isinstance(crs, dict) else None
        name = stated.get("name", stated.get("code", crs)) if isinstance(stated, dict) else crs
        if not _IN_DEGREES.search(str(name).removesuffix(".0")):
            raise InputError(
                f"{path}: the crs is {shown(name)}, but must be longitude and latitude on WGS-84. "
                "Export the layer again in EPSG:4326."
            )
    return str(node["type"])


def _kml_feature(placemark: Element, path: str) -> _Feature:
    feature = _Feature({"name": _child_text(placemark, "NAME")}, [], [])
    for element in placemark.iter():
        tag = tag_of(element)
        if tag in ("DATA", "SIMPLEDATA"):
            name = element.get("name", "")
            value = element.text if tag == "SIMPLEDATA" else _child_text(element, "VALUE")
            feature.properties[name] = feature.properties.get(name) or value
        elif tag in ("LINESTRING", "POLYGON", "MODEL", "TRACK", "NETWORKLINK"):
            feature.others.append(element.tag.rpartition("}")[2])
        elif tag == "POINT":
            feature.points.append(_kml_point(element, feature.properties["name"], path))
    return feature


def _kml_point(element: Element, name: str, path: str) -> list[Cell]:
    text, mode = _child_text(element, "COORDINATES"), _child_text(element, "ALTITUDEMODE")
    try:
        point: list[Cell] = [float(part) for part in text.removesuffix(",").split(",")]
    except ValueError:
        point = []
    if len(point) not in (2, 3):
        raise InputError(
            f"{path}: the point {shown(name)} is at {shown(text)}, but must be at "
            "longitude,latitude or longitude,latitude,height, with decimal points."
        )
    if mode.startswith("relative") and any(point[2:]):
        log.warning(f"{path}: the ground under {shown(name)} is taken to be at 0 m.")
    return point[:2] if mode.startswith("clamp") else point


def _child_text(element: Element, tag: str) -> str:
    return next(((child.text or "").strip() for child in element if tag_of(child) == tag), "")
