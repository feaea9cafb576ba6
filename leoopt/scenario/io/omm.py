"""One orbit mean-elements message (OMM), from its keywords and values.

sgp4's own reader checks no frame or range, and refuses catalogue numbers above 339,999.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from leoopt.core.errors import InputError
from leoopt.scenario.fleet import FIRST_YEAR, LAST_YEAR, parse_instant
from leoopt.scenario.io.cells import CellError, parse_decimal
from leoopt.scenario.io.text import clean_name, shown
from leoopt.scenario.io.tle import (
    RANGES,
    SGP4_EPHEMERIS_TYPES,
    STARTS_LIKE_ELEMENTS,
    Elements,
    Reading,
    check_ranges,
    parse_set,
    plain_lines,
)

Pairs = Sequence[tuple[str, object]]

# What services call the name that goes with a TLE's lines, the likeliest first.
NAME_KEYWORDS = (
    *("OBJECT_NAME", "NAME", "SATNAME", "SAT_NAME", "SATELLITE_NAME", "TLE0", "TLE_LINE0"),
    *("LINE0", "LINE_0", "SATELLITE", "TITLE"),
)
REQUIRED = ("EPOCH", *map(str.upper, RANGES))

# Where a file states these, they must be what SGP4 assumes.
_ASSUMED = {
    "CENTER_NAME": ("", "EARTH"),
    "REF_FRAME": ("", "TEME"),
    "TIME_SYSTEM": ("", "UTC"),
    "MEAN_ELEMENT_THEORY": ("", "SGP4", "SGP/SGP4", "SDP4"),
    "EPHEMERIS_TYPE": SGP4_EPHEMERIS_TYPES,
}
_KEYWORDS = frozenset(
    (*REQUIRED, *_ASSUMED, "OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPOCH_MICROSECONDS")
)
_WITH_SECONDS = re.compile(r"[T ]\d\d:?\d\d:?\d\d", re.IGNORECASE)


def keyword(name: object) -> str:
    """A key or heading, spelt as OMM would."""
    return str(name).strip().upper().replace(" ", "_")


def parse_record(pairs: Pairs, place: str, reading: Reading, label: str = "") -> Elements:
    """The elements in a record's OMM keywords, or failing those, in the TLE lines that it holds.

    `label` names a TLE whose record has no name.
    """
    kind = next((keyword(value) for key, value in pairs if key == "OBJECT_TYPE"), "")
    return _elements(pairs, place, reading, label)._replace(object_type=kind)


def _elements(pairs: Pairs, place: str, reading: Reading, label: str) -> Elements:
    try:
        return _from_keywords(pairs, place, reading)
    except InputError:
        texts = [line for _, value in pairs for line in plain_lines(str(value)) if line]
        lines = [(place, line) for line in texts if STARTS_LIKE_ELEMENTS.match(line)]
        if len(lines) == 1:
            raise InputError(f"{reading.path}, {place}: a TLE has only one of its lines.") from None
        if len(lines) != 2:
            raise
    return parse_set(name_in(pairs) or label, min(lines), max(lines), reading)


def name_in(pairs: Pairs) -> str:
    """The satellite's name in a record that holds a TLE, if it has one."""
    texts = {key: clean_name(value) for key, value in pairs if isinstance(value, str)}
    return next(filter(None, map(texts.get, NAME_KEYWORDS)), "")


def _from_keywords(pairs: Pairs, place: str, reading: Reading) -> Elements:
    where = f"{reading.path}, {place}"
    fields: dict[str, str] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"{where}: {key} is given twice. Remove one.")
        if key in _KEYWORDS:
            fields[key] = "" if value is None else str(value).strip()
    for key, allowed in _ASSUMED.items():
        if fields.get(key, "").upper().removesuffix(".0") not in allowed:
            raise InputError(
                f"{where}: {key} is {shown(fields[key])}, but must be {allowed[1]}. These "
                "are not SGP4 elements: download the general perturbations (GP) set."
            )
    if missing := [key for key in REQUIRED if not fields.get(key)]:
        raise InputError(
            f"{where}: there is no {', '.join(missing)}, which SGP4 needs. Give these OMM "
            "keywords, or the two lines of a TLE."
        )
    epoch = _epoch(fields["EPOCH"], where)
    # Space-Track's older downloads keep the fraction of the second apart.
    if fields.get("EPOCH_MICROSECONDS") and not epoch.microsecond:
        microseconds = _number(fields, "EPOCH_MICROSECONDS", where)
        if not 0 <= microseconds < 1e6:
            raise InputError(f"{where}: EPOCH_MICROSECONDS must be from 0 to 999,999.")
        epoch += timedelta(microseconds=microseconds)
        reading.corrected |= microseconds > 0
    number = _number(fields, "NORAD_CAT_ID", where) if fields.get("NORAD_CAT_ID") else None
    launch = fields.get("OBJECT_ID", "")
    name = clean_name(fields.get("OBJECT_NAME") or launch)
    if (number is None and not name) or (number is not None and not number.is_integer()):
        raise InputError(f"{where}: a satellite needs a whole NORAD_CAT_ID or an OBJECT_NAME.")
    orbit: list[Any] = [_number(fields, key, where) for key in REQUIRED[1:]]
    whole = None if number is None else int(number)
    return check_ranges(Elements(where, launch, whole, name, epoch, *orbit))


def _epoch(text: str, where: str) -> datetime:
    epoch = parse_instant(text)
    if epoch is None or not _WITH_SECONDS.search(text):
        rule = (
            "have its seconds, each of which is 7 km along the track"
            if epoch
            else f"be an ISO 8601 time from {FIRST_YEAR} to {LAST_YEAR}"
        )
        raise InputError(
            f"{where}: EPOCH is {shown(text)}, but must {rule}, as in 2026-05-30T08:48:19.938816."
        )
    return epoch


def _number(fields: dict[str, str], key: str, where: str) -> float:
    try:
        return parse_decimal(fields[key])
    except CellError as error:
        raise InputError(f"{where}: {key} is {shown(fields[key])}, {error}.") from None
