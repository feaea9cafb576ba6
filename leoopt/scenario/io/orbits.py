"""From the content of an orbit file, in any of its forms, to its element sets."""

import itertools
import re
from collections.abc import Callable, Iterator

from leoopt.core.errors import InputError
from leoopt.scenario.fleet import MAX_FLEET
from leoopt.scenario.io.omm_files import CSV_HEADER, parse_csv, parse_json, parse_kvn, parse_xml
from leoopt.scenario.io.text import decode_any_code_page, listed, log, shown
from leoopt.scenario.io.tle import Elements, Reading
from leoopt.scenario.io.tle_files import parse_tle_table, parse_tle_text

_HEAD_CHARACTERS = 50_000
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|title|pre|h1)\b", re.IGNORECASE)
_KVN = re.compile(r"^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*=", re.IGNORECASE | re.MULTILINE)
_BARE_LINE_2 = re.compile(r"^[ \t]*2 [\w ]{5} ([ \d.]{61}(?!\S)|[ \d.]+$)", re.MULTILINE)
_LINE_2_IN_A_CELL = re.compile(r"""[,;|\t"] *2 [\w ]{5} [ \d.]{50}|2 [\w ]{5} [ \d.]{55,}[,;|"]""")
_FAILURE = re.compile(
    r"error|not found|no \w+ (data )?found|invalid|denied|forbidden|log(ged)? ?in|unauthori[sz]ed"
    r"|too many|rate limit|not updated|unavailable",
    re.IGNORECASE,
)
_OTHER_FORMS = {
    r"CCSDS_O[EP]M_VERS": "state vectors (OEM or OPM), not mean elements",
    r"(?im)^ *Catalog number:": "AMSAT's verbose form, which lacks the drag term",
    r"(?i)\blat(itude)?\b.*\blon(g|gitude)?\b|<kml|FeatureCollection": "sites, not orbits",
}


def read_orbits(content: bytes, path: str) -> tuple[list[Elements], bool]:
    """The element sets in a file's content, and whether release 0.1 misread any of them."""
    # Joined files each bring their byte-order mark.
    text = decode_any_code_page(content, path, "save it as UTF-8").replace("\ufeff", "")
    head, reading = text[:_HEAD_CHARACTERS], Reading(path)
    if head.lstrip().startswith("<") and (page := _WEB_PAGE.search(head)):
        line = head.count("\n", 0, page.start()) + 1
        raise InputError(f"{path}, line {line}: this is a web page, not orbits. {_remedy(head)}")
    sets = list(itertools.islice(_parser(head)(text, reading), MAX_FLEET + 1))
    if not sets:
        start = f"it starts with {shown(' '.join(head.split()))}" if head.strip() else "it is empty"
        raise InputError(
            f"{path}, line 1: there are no orbits in the file: {start}. {_remedy(head)}"
        )
    if len(sets) > MAX_FLEET:
        raise InputError(
            f"{path} has more than {MAX_FLEET:,} element sets, which is the limit. Download only "
            "the constellation that you need."
        )
    if reading.skipped:
        lines = listed((f"{shown(line)} ({place})" for place, line in reading.skipped), 3)
        log.warning(f"{path}: skipped text that is not part of an element set: {lines}.")
    if reading.unchecked:
        places = listed(dict.fromkeys(reading.unchecked), 3)
        log.warning(f"{path}: the checksum is missing, so damage would not show, in {places}.")
    return sets, reading.corrected


def _parser(head: str) -> Callable[[str, Reading], Iterator[Elements]]:
    """The content tells the form, as downloads are often named gp.php or .txt."""
    if re.match(r"\s*<[?!\w][^@>]*>", head):
        return parse_xml
    if re.match(r'\s*(\{|\[\s*[\[\]{"])', head):
        return parse_json
    if _KVN.search(head):
        return parse_kvn
    if _BARE_LINE_2.search(head.replace("\xa0", " ")):
        return parse_tle_text
    if CSV_HEADER.search(head):
        return parse_csv
    return parse_tle_table if _LINE_2_IN_A_CELL.search(head) else parse_tle_text


def _remedy(head: str) -> str:
    """For a file without orbits. Only one that reads like an error page is called one."""
    if re.search(r"\b2 \d{5} +\d+\.\d{4}", head):
        return "Save its element sets as plain text."
    for pattern, what in _OTHER_FORMS.items():
        if re.search(pattern, head[:5000]):
            return f"It seems to hold {what}. Give TLEs or OMM."
    if _FAILURE.search(head):
        return "This looks like a saved error page: download the file again."
    return "Give TLEs, or OMM as CSV, JSON, KVN or XML."
