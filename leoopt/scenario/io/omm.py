"""Orbit mean-elements messages (OMM), as CSV, JSON or XML.

sgp4's own reader checks no frame or range, and refuses catalogue numbers above 339,999.
"""

import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from leoopt.core.errors import InputError
from leoopt.scenario.fleet import MAX_FLEET
from leoopt.scenario.instants import parse_instant
from leoopt.scenario.io.cells import CellError, parse_decimal
from leoopt.scenario.io.elements import (
    ERROR_PAGE_HINT,
    RANGES,
    SGP4_EPHEMERIS_TYPES,
    Elements,
    check_ranges,
)
from leoopt.scenario.io.table import Cell, find_text_table
from leoopt.scenario.io.text import clean_name, shown

_REQUIRED = ("EPOCH", *map(str.upper, RANGES))
# Where a file states these, they must be what SGP4 assumes.
_ASSUMED = {
    "CENTER_NAME": ("", "EARTH"),
    "REF_FRAME": ("", "TEME"),
    "TIME_SYSTEM": ("", "UTC"),
    "MEAN_ELEMENT_THEORY": ("", "SGP4", "SGP/SGP4", "SDP4"),
    "EPHEMERIS_TYPE": SGP4_EPHEMERIS_TYPES,
}
_KEYWORDS = frozenset((*_REQUIRED, *_ASSUMED, "OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID"))
_WITH_SECONDS = re.compile(r"[T ]\d\d:?\d\d:?\d\d", re.IGNORECASE)


class _JsonObject(list[tuple[str, object]]):
    """An object's pairs: a dict would hide a key that is given twice."""


def parse_omm_csv(text: str, path: str) -> Iterator[Elements]:
    """The element sets of a table that has OMM's keywords as its header."""

    def is_header(cells: Sequence[Cell]) -> bool:
        return "MEAN_MOTION" in map(_keyword, cells)

    table = find_text_table(text, path, is_header, MAX_FLEET)
    if table is None:
        raise InputError(
            f"{path} has OMM keywords, but not as the header of a table. Download the CSV, JSON "
            "or XML form; the KVN form is not read."
        )
    keywords = list(map(_keyword, table.header.cells))
    for number, cells in table.rows:
        yield _elements(zip(keywords, cells, strict=False), f"{path}, line {number}")


def parse_omm_json(text: str, path: str) -> Iterator[Elements]:
    """The element sets of a list of objects, or of a single object."""
    try:
        root = json.loads(text, object_pairs_hook=_JsonObject, parse_float=str, parse_int=str)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Download the file again."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a list of orbits.") from None
    for index, entry in enumerate([root] if isinstance(root, _JsonObject) else root, start=1):
        where = f"{path}, entry {index}"
        if not isinstance(entry, _JsonObject):
            raise InputError(f"{where} is {shown(entry)}, but must be an object of OMM keywords.")
        yield _elements(((_keyword(key), value) for key, value in entry), where)


def parse_omm_xml(text: str, path: str) -> Iterator[Elements]:
    """The element sets of an NDM or OMM document, one from each segment."""
    count = 0
    # XML allows nothing before its declaration, but editors leave blank lines there.
    document = text.lstrip()
    try:
        for _, element in iterparse(io.StringIO(document)):
            if _tag(element.tag) == "SEGMENT":
                count += 1
                pairs = ((_tag(field.tag), field.text) for field in element.iter())
                yield _elements(pairs, f"{path}, segment {count}")
                element.clear()
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(document))
        reason = str(error).partition(":")[0]
        raise InputError(
            f"{path}, line {line}: not valid XML ({reason}). {ERROR_PAGE_HINT}"
        ) from None
    except DefusedXmlException:
        raise InputError(f"{path} declares XML entities, which OMM does not use.") from None


def _keyword(name: object) -> str:
    return str(name).strip().upper().replace(" ", "_")


def _tag(name: str) -> str:
    return name.rpartition("}")[2].upper()


def _elements(pairs: Iterable[tuple[str, object]], where: str) -> Elements:
    fields: dict[str, str] = {}
    for keyword, value in pairs:
        if keyword in fields:
            raise InputError(f"{where}: {keyword} is given twice. Remove one.")
        if keyword in _KEYWORDS:
            fields[keyword] = "" if value is None else str(value).strip()
    if missing := [keyword for keyword in _REQUIRED if not fields.get(keyword)]:
        hint = "Download the file again." if fields else ERROR_PAGE_HINT
        raise InputError(f"{where}: there is no {', '.join(missing)}, which SGP4 needs. {hint}")
    for keyword, allowed in _ASSUMED.items():
        if fields.get(keyword, "").upper().removesuffix(".0") not in allowed:
            raise InputError(
                f"{where}: {keyword} is {shown(fields[keyword])}, but must be {allowed[1]}. These "
                "are not SGP4 elements: download the general perturbations (GP) set."
            )
    # A spreadsheet drops the seconds, and each second is 7 km along the track.
    epoch = parse_instant(fields["EPOCH"]) if _WITH_SECONDS.search(fields["EPOCH"]) else None
    if epoch is None:
        raise InputError(
            f"{where}: EPOCH is {shown(fields['EPOCH'])}, but must be an ISO 8601 time with "
            "seconds, such as 2026-05-30T08:48:19.938816. Do not save the file from a spreadsheet."
        )
    number = _number(fields, "NORAD_CAT_ID", where) if fields.get("NORAD_CAT_ID") else None
    name = clean_name(fields.get("OBJECT_NAME") or fields.get("OBJECT_ID", ""))
    if (number is None and not name) or (number is not None and not number.is_integer()):
        raise InputError(f"{where}: a satellite needs a whole NORAD_CAT_ID or an OBJECT_NAME.")
    orbit = (_number(fields, keyword, where) for keyword in _REQUIRED[1:])
    whole = None if number is None else int(number)
    return check_ranges(Elements(where, whole, name, epoch, *orbit))


def _number(fields: dict[str, str], keyword: str, where: str) -> float:
    try:
        return parse_decimal(fields[keyword])
    except CellError as error:
        raise InputError(f"{where}: {keyword} is {shown(fields[keyword])}, {error}.") from None
