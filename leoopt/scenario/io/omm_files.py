"""Records of orbits in CSV, JSON, KVN and XML, as downloaded or joined end to end."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence

from leoopt.core.errors import InputError
from leoopt.scenario.fleet import MAX_FLEET
from leoopt.scenario.io.documents import json_documents, tag_of, xml_elements
from leoopt.scenario.io.omm import REQUIRED, keyword, name_in, parse_record
from leoopt.scenario.io.table import Cell, check_fields, find_text_table
from leoopt.scenario.io.text import clean_name, shown
from leoopt.scenario.io.tle import STARTS_LIKE_ELEMENTS, Elements, Reading, plain_lines
from leoopt.scenario.io.tle_files import parse_lines

CSV_HEADER = re.compile(
    r"""^(?:[^#\n]*[,;|\t])?[ "]*MEAN[_ ]MOTION[ "]*(?:[,;|\t]|$)""", re.IGNORECASE | re.MULTILINE
)

_KVN_LINE = re.compile(r"(\w+)\s*=\s*(.*)")
_KVN_UNIT = re.compile(r"\s*\[(deg|rev/day|1/ER|1/\[?Earth radii\]?)?\]$", re.IGNORECASE)
_NOT_A_NAME = re.compile(r"tle|line|data|result|member|element|satellites", re.IGNORECASE)


class _JsonObject(list[tuple[str, object]]):
    """An object's pairs: a dict would hide a key that is given twice."""


def parse_csv(text: str, reading: Reading) -> Iterator[Elements]:
    """The rows under each header of OMM keywords. Joined downloads may differ in their columns."""

    def is_header(cells: Sequence[Cell]) -> bool:
        return "MEAN_MOTION" in map(keyword, cells)

    starts = [header.start() for header in CSV_HEADER.finditer(text)]
    first_line = 1
    for start, end in itertools.pairwise([0, *starts[1:], len(text)]):
        table = find_text_table(text[start:end], reading.path, is_header, MAX_FLEET, first_line)
        if table is None:
            raise InputError(f"{reading.path} has OMM keywords, but not as the header of a table.")
        keywords = list(map(keyword, table.header.cells))
        for row in table.rows:
            filled = [str(cell) for cell in row.cells if cell]
            # Prose, such as the answer to one of the downloads that found nothing.
            if len(filled) == 1 and re.match(r"\D+ \D+ ", filled[0]):
                reading.skipped.append((f"line {row.number}", filled[0]))
                continue
            check_fields(table, row, table.width)
            pairs = list(zip(keywords, row.cells, strict=False))
            yield parse_record(pairs, f"line {row.number}", reading)
        first_line += text.count("\n", start, end)


def parse_kvn(text: str, reading: Reading) -> Iterator[Elements]:
    """Lines of KEYWORD = value [unit]. A message starts where the last one's first key returns."""
    pairs: list[tuple[str, str]] = []
    place = ""
    for number, line in enumerate(plain_lines(text), start=1):
        if not line or line.upper().startswith(("COMMENT", "#")):
            continue
        if (match := _KVN_LINE.fullmatch(line)) is None:
            reading.skipped.append((f"line {number}", line))
            continue
        key, value = keyword(match[1]), match[2]
        if pairs and key in (pairs[0][0], "CCSDS_OMM_VERS"):
            yield parse_record(pairs, place, reading)
            pairs = []
        place = place if pairs else f"line {number}"
        pairs.append((key, _KVN_UNIT.sub("", value) if key in REQUIRED else value))
    if pairs:
        yield parse_record(pairs, place, reading)


def parse_xml(text: str, reading: Reading) -> Iterator[Elements]:
    """Each segment of an NDM or OMM document, or each item of Space-Track's own XML."""
    for count, element in enumerate(xml_elements(text, reading.path, "SEGMENT", "ITEM"), start=1):
        pairs = [(tag_of(field), field.text) for field in element.iter()]
        yield parse_record(pairs, f"{tag_of(element).lower()} {count}", reading)


def parse_json(text: str, reading: Reading) -> Iterator[Elements]:
    """Objects of OMM keywords and TLE lines, however a service has wrapped them."""
    decoder = json.JSONDecoder(object_pairs_hook=_JsonObject, parse_float=str, parse_int=str)
    places = (f"entry {count}" for count in itertools.count(1))

    def walk(node: object, label: str, depth: int) -> Iterator[Elements]:
        if depth > 20:
            raise InputError(f"{reading.path} is nested too deeply to be a list of orbits.")
        if isinstance(node, _JsonObject):
            pairs = [(keyword(key), value) for key, value in node]
            if any(key == "MEAN_MOTION" or _is_one_line(value) for key, value in pairs):
                yield parse_record(pairs, next(places), reading, label)
                return
            for key, value in node:
                own = name_in(pairs) or (label if _NOT_A_NAME.search(key) else key)
                yield from walk(value, own, depth + 1)
        elif isinstance(node, list) and not all(isinstance(entry, str) for entry in node):
            found = [list(walk(entry, label, depth + 1)) for entry in node]
            if any(found) and not all(found):
                raise InputError(
                    f"{reading.path}, entry {found.index([]) + 1} has neither OMM keywords nor "
                    f"the lines of a TLE: {shown(node[found.index([])])}. Complete or delete it."
                )
            yield from itertools.chain(*found)
        else:
            lines = plain_lines("\n".join(node) if isinstance(node, list) else str(node))
            if any(map(STARTS_LIKE_ELEMENTS.match, lines)):
                sets = parse_lines(zip(itertools.repeat(next(places)), lines), reading)
                yield from (each._replace(name=each.name or clean_name(label)) for each in sets)

    return walk(list(json_documents(text, reading.path, decoder)), "", 0)


def _is_one_line(value: object) -> bool:
    lines = plain_lines(value.strip()) if isinstance(value, str) else []
    return len(lines) == 1 and bool(STARTS_LIKE_ELEMENTS.match(lines[0]))
