"""Users' text, made fit to show."""

import unicodedata
from collections.abc import Iterable


def printable(text: str) -> str:
    """The text on one line, without the control characters that would steer a terminal."""
    return "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def shortened(text: str, length: int) -> str:
    """At most `length` printable characters. Both ends are kept, as either may tell names apart."""
    text = printable(text)
    if len(text) <= length:
        return text
    return f"{text[: length // 2]}…{text[-((length - 1) // 2) :]}"


def counted(count: int, noun: str) -> str:
    """As in "1 run" and "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
