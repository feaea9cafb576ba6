"""TLEs in plain text, with whatever stands around them, or in the cells of a table."""

import re
from collections.abc import Iterable, Iterator

from leoopt.core.errors import InputError
from leoopt.scenario.io.omm import NAME_KEYWORDS, keyword
from leoopt.scenario.io.table import DELIMITERS, text_rows
from leoopt.scenario.io.text import shown
from leoopt.scenario.io.tle import (
    STARTS_LIKE_ELEMENTS,
    Elements,
    Line,
    Reading,
    parse_set,
    plain_lines,
)

_COMMENT_MARKS = ("//", ";", "%", "COMMENT ")
_COUNT = re.compile(r"\d{1,6}(\s+\d+)?")
# An epoch, or two angles and an eccentricity: not prose, so it must not be skipped.
_HAS_ELEMENTS = re.compile(r"\d{5}\.\d{8}\W+[\d.]{9}|\d\.\d{4}\W+\d+\.\d{4}\W+\d{7}\b")
_LIKE_A_NAME = re.compile(r"0 .+|[A-Z][A-Z ()/-]{1,19}\d+")


def parse_tle_text(text: str, reading: Reading) -> Iterator[Elements]:
    """Every element set of a text."""
    numbered = enumerate(plain_lines(text), start=1)
    return parse_lines(((f"line {number}", line) for number, line in numbered), reading)


def parse_tle_table(text: str, reading: Reading) -> Iterator[Elements]:
    """Every element set of a table that has a set, or one line of it, in each row."""

    def lines_split_off(delimiter: str) -> int:
        parts = (part.strip(' "') for part in re.split(f"[\n{delimiter}]", text[:20_000]))
        return sum(bool(re.fullmatch(r"[12] [\w .+-]{60,75}", part)) for part in parts)

    rows = text_rows(text, reading.path, max(DELIMITERS, key=lines_split_off))
    lines: list[Line] = []
    name_column = None
    for number, cells in rows:
        place, texts = f"line {number}", list(map(str, cells))
        parts = [line for cell in texts for line in plain_lines(cell) if line]
        own = list(filter(STARTS_LIKE_ELEMENTS.match, parts))
        keywords = list(map(keyword, texts))
        if len(own) > 1 and not parts[0].startswith("#"):
            words = [part for part in parts if part not in own and re.search(r"[^\d\W]", part)]
            if name_column is not None:
                words = texts[name_column:]
            lines += [
                (place, line) for line in (*words[:1], *(sorted(own) if len(own) == 2 else own))
            ]
        elif not own and any(re.search("TLE|LINE_?[12]", word) for word in keywords[1:]):
            name_column = next((keywords.index(k) for k in NAME_KEYWORDS if k in keywords), None)
        elif len(parts) > 1 and not own:
            _skip((place, " ".join(parts)), reading)
        else:
            lines.append((place, " ".join(parts)))
    return parse_lines(lines, reading)


def parse_lines(placed: Iterable[Line], reading: Reading) -> Iterator[Elements]:
    """The line before a set is its name. Other text, as in a bulletin, is skipped."""
    kept = []
    for line in placed:
        if line[1].startswith(_COMMENT_MARKS):
            reading.corrected = True
        elif line[1] and line[1][0] != "#":
            kept.append(line)
    # A count that stands before nameless sets would pass for the name of the first.
    nameless = len(kept) > 3 and all(STARTS_LIKE_ELEMENTS.match(line[1]) for line in kept[1:4])
    if nameless and _COUNT.fullmatch(kept[0][1]):
        _skip(kept.pop(0), reading)
        reading.corrected = True

    lines, title, name = iter(kept), None, ""
    for line in lines:
        if STARTS_LIKE_ELEMENTS.match(line[1]):
            name, title = title[1] if title else "", None
            yield parse_set(name, line, next(lines, None) or (_after(line[0]), ""), reading)
        else:
            if title:
                _skip(title, reading)
            title = line
    if title and name and not reading.skipped and _LIKE_A_NAME.fullmatch(title[1]):
        raise InputError(
            f"{reading.path}, {title[0]}: {shown(title[1])} is not followed by the two lines of a "
            "TLE, so the file seems cut short. If this is a comment, start it with #."
        )
    if title:
        _skip(title, reading)


def _skip(line: Line, reading: Reading) -> None:
    if _HAS_ELEMENTS.search(line[1]) and line[1][0] != "#":
        raise InputError(
            f"{reading.path}, {line[0]}: {shown(line[1])} holds elements, but does not start as a "
            "line of a TLE does, with 1 or 2 and the satellite's number."
        )
    reading.skipped.append(line)


def _after(place: str) -> str:
    return re.sub(r"(?<=^line )\d+", lambda number: str(int(number[0]) + 1), place)
