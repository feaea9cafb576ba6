"""Find the keys of a grid whose values go together, so that its config can be saved exactly.

A config lists each key's values. That is the whole grid only if every combination was asked for,
which is not so where one key follows another, or where two scenarios set a key differently.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from leoopt.core.settings import Value

Point = dict[str, Value]


def tied_points(
    points: Sequence[Mapping[str, Value]], values: Mapping[str, Sequence[Value]]
) -> list[Point]:
    """The combinations that the tied keys take; none if the grid has every combination.

    `values` has all the values of each key. A point lacks the keys of other kinds of scenario.
    """
    tied = [key for key, own in values.items() if len(own) > 1]
    rows = dict.fromkeys(tuple(point.get(key, ...) for key in tied) for point in points)
    for key in [key for key in tied if key != "scenario.kind"]:
        at = tied.index(key)
        others = Counter((*row[:at], *row[at + 1 :]) for row in rows if row[at] is not ...)
        if set(others.values()) == {len(values[key])}:
            rows = dict.fromkeys((*row[:at], *row[at + 1 :]) for row in rows)
            del tied[at]
    if tied in ([], ["scenario.kind"]):
        return []
    return [
        {key: value for key, value in zip(tied, row, strict=True) if value is not ...}
        for row in rows
    ]
