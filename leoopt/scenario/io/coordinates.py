"""A latitude or longitude, from its columns of degrees, minutes, seconds and hemisphere."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

from leoopt.core.errors import InputError
from leoopt.scenario.io.cells import (
    CellError,
    hemisphere_in,
    is_angle,
    parse_angle,
    parse_angle_deg,
    parse_sixtieths,
)
from leoopt.scenario.io.headings import HEMISPHERES, is_unnamed, key, part_of
from leoopt.scenario.io.table import CellTable, Row
from leoopt.scenario.io.text import shown

# The column of each part that a coordinate has, by the part's name.
Parts = dict[str, int]

_SIXTIETHS_HINT = re.compile(
    r"(?i)(?<![a-z])(min|minutes?|sec|seconds?|minsec|mmss)(?![a-z])(?!.[a-z]{3})"
)
_STARTS_UNDER_60 = re.compile(r"-?[0-5]?\d(\W[\d\W]*)?[NSEW]?")


def find_parts(
    table: CellTable, headings: list[str], by_role: Mapping[str, int]
) -> dict[str, Parts]:
    """Each coordinate's parts. A column that only might be one raises `InputError`."""
    finder = _Finder(table, headings, by_role)
    finder.add_sixtieths()
    finder.add_hemispheres()
    return finder.parts


def column_label(headings: Sequence[str], column: int) -> str:
    """A column's heading, or its number where it has none."""
    return shown(headings[column]) if headings[column] else f"column {column + 1}"


class _Finder:
    """A heading that names a part is believed. Without one, both coordinates must look alike."""

    def __init__(self, table: CellTable, headings: list[str], by_role: Mapping[str, int]) -> None:
        self.table, self.headings = table, headings
        self.parts = {axis: {"degrees": by_role[axis]} for axis in HEMISPHERES}
        self.filled = [
            [cell for row in table.rows if (cell := str(row.cell(column))).strip("°º'\"′″")]  # noqa: RUF001
            for column in range(len(headings))
        ]
        # Empty columns, and those of degree signs, do not come between neighbours.
        self.columns = [column for column, cells in enumerate(self.filled) if cells]
        self.free = [column for column in self.columns if column not in by_role.values()]
        self.whole, self.signed = {}, {}
        for axis, letters in HEMISPHERES.items():
            cells = self.filled[by_role[axis]]
            angles_deg = [
                parse_angle_deg(cell, letters) for cell in cells if is_angle(cell, letters)
            ]
            self.whole[axis] = 2 * sum(a.is_integer() for a in angles_deg) >= len(angles_deg)
            self.signed[axis] = any(angle_deg < 0 for angle_deg in angles_deg)

    def add_sixtieths(self) -> None:
        for part, above in (("minutes", "degrees"), ("seconds", "minutes")):
            beside = {}
            for axis, parts in self.parts.items():
                column = self._named(axis, part)
                if column is not None and above in parts:
                    self._take(axis, part, column)
                elif column is not None and self.whole[axis]:
                    self._refuse(column, axis, part)
                elif above in parts and (column := self._next(parts[above], 1)) is not None:
                    beside[axis] = column
            likely = {axis: c for axis, c in beside.items() if self._looks_like(c, part)}
            if all(axis in likely or part in parts for axis, parts in self.parts.items()):
                for axis, column in likely.items():
                    self._take(axis, part, column)
                continue
            possible = {axis: c for axis, c in beside.items() if self._could_be_sixtieths(c, axis)}
            for axis, column in possible.items():
                heading = self.headings[column]
                hinted = is_unnamed(heading) or part_of(heading) or _SIXTIETHS_HINT.search(heading)
                if hinted or len(possible) == 2:
                    self._refuse(column, axis, part_of(heading, axis) or part)

    def add_hemispheres(self) -> None:
        lettered = {
            axis: [column for column in self.free if self._has_letters(column, axis)]
            for axis in HEMISPHERES
        }
        any_lettered = {column for columns in lettered.values() for column in columns}
        after, before = (
            {axis: self._next(end(parts.values()), step) for axis, parts in self.parts.items()}
            for end, step in ((max, 1), (min, -1))
        )
        touching = {*after.values(), *before.values()}
        touching |= {self._next(column, 1) for column in touching & any_lettered if column}
        paired = all(lettered.values()) and len(any_lettered) > 1
        for axis, columns in lettered.items():
            alike = [
                side[axis]
                for side in (after, before)
                if paired and all(side[each] in lettered[each] for each in side)
            ]
            sure = [column for column in columns if self._names_hemisphere(column, axis)] or [
                column
                for column in columns
                if column in alike or (column in touching and is_unnamed(self.headings[column]))
            ]
            if sure:
                self.parts[axis]["hemisphere"] = sure[0]
            for column in sure[1:] if sure else columns:
                only_letters = all(hemisphere_in(c, HEMISPHERES[axis]) for c in self.filled[column])
                suspect = is_unnamed(self.headings[column]) or bool(sure) or paired
                suspect |= column in touching and only_letters and not self.signed[axis]
                repeats = sure and self.filled[column] == self.filled[sure[0]]
                if suspect and not repeats and self._would_flip(column, axis):
                    self._refuse(column, axis, "hemisphere")

        self._refuse_strange_hemispheres(after, any_lettered)

    def _refuse_strange_hemispheres(self, after: dict[str, int | None], known: set[int]) -> None:
        """Columns that seem to hold hemispheres, in a spelling that is not known."""
        initials = [
            column
            for column in after.values()
            if column is not None
            and (is_unnamed(self.headings[column]) or len(key(self.headings[column])) <= 2)
            and all(re.fullmatch(r"[^\W\d]\.?|[-+]", cell) for cell in self.filled[column])
        ]
        for axis, letters in HEMISPHERES.items():
            if self.signed[axis] or "hemisphere" in self.parts[axis]:
                continue
            for column in sorted(set(self.free) - known):
                heading = key(self.headings[column])
                named = "hem" in heading and self._names_hemisphere(column, axis)
                flag = hemisphere_in(heading.removeprefix("is"), letters) == letters[1]
                hinted = flag or heading in ("sign", letters.lower()) or len(initials) == 2
                hinted |= part_of(heading, axis) == "hemisphere" and "ref" not in heading
                if named or (column == after[axis] and hinted):
                    self._refuse(column, axis, "hemisphere")

    def _named(self, axis: str, part: str) -> int | None:
        keys = list(map(key, self.headings))
        for column in self.free:
            bound = keys[column].endswith("min") and keys[column][:-3] + "max" in keys
            named = part_of(self.headings[column], axis) == part and not bound
            if named and (
                self.whole[axis] or "minutes" in self.parts[axis] or self._under_60(column)
            ):
                return column
        return None

    def _next(self, column: int, step: int) -> int | None:
        """The neighbour on one side, if nothing else has a claim on it."""
        beyond = (other for other in self.columns[::step] if (other - column) * step > 0)
        return neighbour if (neighbour := next(beyond, None)) in self.free else None

    def _take(self, axis: str, part: str, column: int) -> None:
        self.parts[axis][part] = column
        self.free.remove(column)

    def _looks_like(self, column: int, part: str) -> bool:
        heading = self.headings[column]
        numbers = any(parse_sixtieths(cell) for cell in self.filled[column])
        return numbers and (is_unnamed(heading) or part_of(heading) == part)

    def _could_be_sixtieths(self, column: int, axis: str) -> bool:
        """Minutes, perhaps with their seconds and hemisphere in the same cell."""
        return self.whole[axis] and all(map(_STARTS_UNDER_60.fullmatch, self.filled[column]))

    def _under_60(self, column: int) -> bool:
        parsed = map(parse_sixtieths, self.filled[column])
        return all(each and abs(each[0]) <= 60 for each in parsed)

    def _names_hemisphere(self, column: int, axis: str) -> bool:
        return "hemisphere" in (part_of(self.headings[column], owner) for owner in (axis, None))

    def _has_letters(self, column: int, axis: str) -> bool:
        """Half the cells are enough, so that a slip is refused and does not hide the column."""
        cells, heading = self.filled[column], self.headings[column]
        if part_of(heading, axis) != "hemisphere":
            cells = [cell if cell.strip("+-1.0") else "" for cell in cells]  # a sign is no letter
        count = sum(bool(hemisphere_in(cell, HEMISPHERES[axis])) for cell in cells)
        return count > 0 and (2 * count >= len(cells) or self._names_hemisphere(column, axis))

    def _would_flip(self, column: int, axis: str) -> bool:
        letters, degrees = HEMISPHERES[axis], self.parts[axis]["degrees"]
        return any(
            hemisphere_in(row.cell(column), letters) not in ("", letters[0])
            and is_angle(row.cell(degrees), letters)
            and 0 <= parse_angle_deg(row.cell(degrees), letters) < 180
            for row in self.table.rows
        )

    def _refuse(self, column: int, axis: str, part: str) -> NoReturn:
        values = f", with {' or '.join(HEMISPHERES[axis])} below" * (part == "hemisphere")
        raise InputError(
            f"{self.table.place(self.table.header)}: "
            f"{column_label(self.headings, column)}, which starts with "
            f"{shown(self.filled[column][0])}, may hold the {part} of the {axis}. If it does, "
            f"give it the heading '{axis} {part}'{values}. If not, delete it."
        )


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
