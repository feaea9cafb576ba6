"""Numbers and angles as people type them. Each parser raises `CellError` with the cause."""

import re
import unicodedata
from collections.abc import Iterable

from leoopt.scenario.io.table import Cell

# Applied before NFKC, which would turn some of these into letters or pairs of marks.
_LOOKALIKES = str.maketrans("\u2212\u2013\u00ba\u02da\u2032\u2019\u00b4\u2033\u201d", "--°°'''\"\"")
_DECIMAL = r"(?:\d+[.,]?\d*|[.,]\d+)"
_PLAIN = re.compile(rf"[-+]?{_DECIMAL}(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<gap>[., '])\d{3}(?:(?P=gap)\d{3})*)"
    r"(?:(?!(?P=gap))[.,](?P<fraction>\d+))?",
    re.ASCII,
)
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW]?)\s*(?P<sign>[-+]?)\s*
    (?: (?P<decimal>\d*[.,]\d+E[-+]?\d+ | \d+E[-+]\d+ | {_DECIMAL}) \s*(?:°|DEG(?:REES)?)?
      | (?P<degrees>\d+) (?:\s*[°:]\s*|\s+)
        (?: (?P<minutes>\d+) (?:\s*[':]\s*|\s+) (?P<seconds>{_DECIMAL}) \s*(?:"|'')?
          | (?P<decimal_minutes>{_DECIMAL}) \s*' )
    ) \s*(?P<after>[NSEW]?|NORTH|SOUTH|EAST|WEST)""",
    re.ASCII | re.VERBOSE,
)
_SIXTIETHS = re.compile(rf"""([-+]?{_DECIMAL})\s*(?:''|'|")?\s*([NSEW]?)""", re.ASCII)
# O is east in German and west in Spanish, so it is noticed but never read.
_HEMISPHERE_OF = {
    word: letter
    for letter, words in {
        "N": "NORTH NORTHERN NORD NORTE",
        "S": "SOUTH SOUTHERN SUD SÜD SUR SUL",
        "E": "EAST EASTERN EST ESTE LESTE OST",
        "W": "WEST WESTERN OESTE OUEST OVEST",
        "O": "",
    }.items()
    for word in (letter, *words.split())
}


class CellError(ValueError):
    """Why a cell cannot be read, worded to follow its value."""


def decimal_mark(angles: Iterable[Cell]) -> str | None:
    """The point or comma that a file's angles use, if they agree. Angles have no thousands."""
    marks = {mark for cell in angles if isinstance(cell, str) for mark in ".," if mark in cell}
    return marks.pop() if len(marks) == 1 else None


def parse_decimal(text: str) -> float:
    """A number with a decimal point or comma, and nothing between thousands."""
    if not _PLAIN.fullmatch(text) and not _PLAIN.fullmatch(text := _plain(text)):
        raise CellError("but must be a number, such as 2.5")
    return float(text.replace(",", "."))


def parse_number(cell: Cell, mark: str | None, unit: str = "") -> float:
    """A number that may have its unit and grouped thousands. `mark` decides what 1,234 means."""
    if isinstance(cell, float):
        return cell
    text = _plain(cell).lower().removesuffix(unit).rstrip()
    grouped = _GROUPED.fullmatch(text)
    if grouped and _PLAIN.fullmatch(text):
        if mark is None:
            raise CellError(
                f"where {grouped['gap']!r} could mark decimals or thousands. Leave it out, or "
                "write another number of decimals"
            )
        if mark == grouped["gap"]:
            return parse_decimal(text)
    if grouped:
        return float(f"{grouped['whole'].replace(grouped['gap'], '')}.{grouped['fraction'] or 0}")
    return parse_decimal(text)


def parse_angle_deg(cell: Cell, hemispheres: str) -> float:
    """Signed degrees from -48.1, 48,1° S or 48°06'00"S. `hemispheres` is "NS" or "EW"."""
    return parse_angle(cell, hemispheres)[0]


def is_angle(cell: Cell, hemispheres: str) -> bool:
    """Whether `parse_angle_deg` takes a cell."""
    try:
        parse_angle(cell, hemispheres)
    except CellError:
        return False
    return True


def parse_angle(cell: Cell, hemispheres: str) -> tuple[float, str]:
    """The signed degrees, and the letter of the hemisphere if the cell has one."""
    if isinstance(cell, float):
        return cell, ""
    match = _ANGLE.fullmatch(_plain(cell).upper())
    if match is None or (match["before"] and match["after"]):
        letter = hemispheres[0]
        raise CellError(f"but must be degrees, such as 48.1, 48.1 {letter} or 48°06'00\"{letter}")
    letter = (match["before"] or match["after"])[:1]
    if letter and letter not in hemispheres:
        raise CellError(f"but must be {' or '.join(hemispheres)}. Are the columns swapped?")
    if letter and match["sign"] == "-":
        raise CellError("with both a minus sign and a hemisphere. Keep one of them")
    if match["decimal"]:
        angle_deg = parse_decimal(match["decimal"])
    else:
        minutes = parse_decimal(match["minutes"] or match["decimal_minutes"])
        seconds = parse_decimal(match["seconds"] or "0")
        if max(minutes, seconds) >= 60:
            raise CellError("but minutes and seconds must be under 60")
        angle_deg = float(match["degrees"]) + minutes / 60 + seconds / 3600
    return -angle_deg if match["sign"] == "-" or letter == hemispheres[1] else angle_deg, letter


def parse_sixtieths(cell: Cell) -> tuple[float, str] | None:
    """Minutes or seconds, and any hemisphere's letter after them. None for anything else."""
    if isinstance(cell, float):
        return cell, ""
    match = _SIXTIETHS.fullmatch(_plain(cell).upper())
    return (parse_decimal(match[1]), match[2]) if match else None


def hemisphere_in(cell: Cell, hemispheres: str) -> str:
    """Which of the hemispheres a cell names, as in W, West, NW or -1. Empty if it names none."""
    text = _plain(str(cell)).upper().removesuffix(".0").removesuffix("HEMISPHERE").strip("°.() ")
    if len(hemispheres) == 2 and text in ("+", "1", "+1", "-", "-1"):
        return hemispheres[text[0] == "-"]
    words = list(text) if re.fullmatch("[NS][EW]", text) else re.split("[ /-]+", text, maxsplit=1)
    letters = [_HEMISPHERE_OF.get(word, "?") for word in words]
    own = [letter for letter in letters if letter in hemispheres + "O" * ("W" in hemispheres)]
    return own[0] if len(own) == 1 and "?" not in letters else ""


def _plain(text: str) -> str:
    if text.isascii():
        return text.strip()
    # NFKC would also make digits of superscripts, and so read a footnote mark as part of a number.
    return "".join(
        char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
        for char in text.translate(_LOOKALIKES)
    ).strip()
