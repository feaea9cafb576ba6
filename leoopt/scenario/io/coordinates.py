"""A latitude or longitude, put together from its degrees, minutes, seconds and hemisphere."""

import math
from collections.abc import Mapping, Sequence

from leoopt.scenario.io.cells import (
    CellError,
    hemisphere_in,
    is_angle,
    parse_angle,
    parse_angle_deg,
    parse_sixtieths,
)
from leoopt.scenario.io.table import Row
from leoopt.scenario.io.text import shown


class Coordinate:
    """Reads one coordinate of each row.

    Parameters
    ----------
    letters : "NS" or "EW"
    parts : the column of the degrees, and of any minutes, seconds and hemisphere
    side : the hemisphere that the heading names, as `side_of` gives it
    """

    def __init__(
        self, letters: str, parts: Mapping[str, int], side: str, rows: Sequence[Row]
    ) -> None:
        self.letters, self.parts, self.side = letters, parts, side
        # Whether any row's hemisphere was read otherwise than its degrees alone say.
        self.corrected = False
        marked = [
            parse_angle_deg(degrees, letters)
            for row in rows
            if hemisphere_in(row.cell(parts.get("hemisphere")), letters) == letters[1]
            and is_angle(degrees := row.cell(parts["degrees"]), letters)
        ]
        # A column with only N or E is a unit, and one that agrees with the signs adds nothing.
        self._column_has_both = bool(marked)
        self._column_gives_signs = any(0 < angle_deg < 180 for angle_deg in marked)

    def read_deg(self, row: Row) -> float:
        """The signed angle. Raises `CellError` where its parts are bad, or disagree."""
        degrees, own_letter = parse_angle(row.cell(self.parts["degrees"]), self.letters)
        (minutes, letter_1), (seconds, letter_2) = (
            self._sixtieths(row, part) for part in ("minutes", "seconds")
        )
        has_minus = not own_letter and math.copysign(1, degrees) < 0
        if min(minutes, seconds) < 0:
            if degrees > 0:
                raise CellError("but its minutes or seconds are negative")
            has_minus = True
        size_deg = _total_deg(abs(degrees), abs(minutes), abs(seconds))

        cell = row.cell(self.parts.get("hemisphere"))
        beside = hemisphere_in(cell, self.letters)
        said = {own_letter, letter_1, letter_2, beside, self.side.removeprefix("+")} - {""}
        needed = cell != "" or (self._column_gives_signs and not said and not has_minus)
        if size_deg and (beside == "O" or (needed and not beside)):
            raise CellError(
                f"but its hemisphere is {shown(cell) if cell else 'empty'}, and must be "
                f"{' or '.join(self.letters)}"
            )
        if size_deg and len(said) > 1:
            raise CellError(f"but is marked both {' and '.join(sorted(said))}. Keep one of them")
        letter = said.pop() if said else ""
        angle_deg = self._signed_deg(size_deg, has_minus, letter)
        self.corrected |= angle_deg != degrees
        return angle_deg

    def _signed_deg(self, size_deg: float, has_minus: bool, letter: str) -> float:
        negative = letter == self.letters[1]
        if self.side.startswith("+") or (self.side and not has_minus):
            return size_deg if has_minus else -size_deg + 360 * (180 < size_deg <= 360)
        if has_minus and letter and size_deg:
            unsure = (self.side or self._column_gives_signs) if negative else self._column_has_both
            if unsure:
                raise CellError(
                    f"with a minus sign, but its {'heading' if self.side else 'hemisphere'} says "
                    f"{letter}. Use either signs or hemispheres"
                )
        if negative and not has_minus and 180 < size_deg <= 360 and "hemisphere" in self.parts:
            if self._column_gives_signs:
                raise CellError(f"but must be at most 180 beside the hemisphere {letter}")
            return size_deg  # counted east, into the western hemisphere
        return -size_deg if has_minus or negative else size_deg

    def _sixtieths(self, row: Row, part: str) -> tuple[float, str]:
        cell = row.cell(self.parts.get(part))
        parsed = parse_sixtieths(cell or "0")
        # A rounded 59.6 is printed as 60.
        if parsed is None or abs(parsed[0]) > 60 or parsed[1] not in self.letters:
            raise CellError(f"but its {part} are {shown(cell)}, and must be from 0 to 60")
        return parsed


def _total_deg(degrees: float, minutes: float, seconds: float) -> float:
    if seconds and not minutes.is_integer():
        raise CellError("but has both seconds and decimals of a minute")
    fraction_deg = minutes / 60 + seconds / 3600
    if degrees.is_integer() or not fraction_deg:
        return degrees + fraction_deg
    # Some tables give the decimal degrees, and then their minutes again.
    if abs(degrees % 1 - fraction_deg) > 1 / 60:
        raise CellError("with decimals, but has other minutes in a column beside it")
    return degrees
