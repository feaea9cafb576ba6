"""Hydra's override grammar: from `key=1,2` to a key and its values."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

from leoopt.core.errors import InputError

from ..core.passwords import MASK, without_password
from .keys import ALIASES, MAX_POINTS, TEXT_KEYS
from .rounding import rounded

# Lists the names that `glob()` chooses among, for a key.
Options = Callable[[str], list[str]]

_OVERRIDE = re.compile(r"(?P<prefix>~|\+{0,2})(?P<key>[\w.\-/@]+)(?:\s*=(?P<text>.*))?", re.DOTALL)
_GRAMMAR = re.compile(r"""^\s*([\w.-]+\s*,\s*)*(['"]|(choice|glob|range|sort|shuffle|str)\()""")


class Override(NamedTuple):
    """A key and its values. With none, as in `~key`, the key goes back to its default."""

    key: str
    values: list[object]


def parse_override(line: str, options: Options) -> Override:
    """Read one override. `+key` and `++key` mean the same as `key`, as every key is declared."""
    match = _OVERRIDE.fullmatch(line.strip())
    if match is None or (match["text"] is None and match["prefix"] != "~"):
        raise InputError(
            f"{without_password(line)!r} is not an override. Write KEY=VALUE with no spaces, as "
            "in system.n_rf=2,4."
        )
    key, text = ALIASES.get(match["key"], match["key"]), match["text"]
    if match["prefix"] == "~":
        return Override(key, [])
    if not text.strip():
        raise InputError(f"{key} has no value. Give one, or write ~{key} for its default.")
    if key in TEXT_KEYS | {"experiment", "scenario"} and not _GRAMMAR.match(text):
        # Hydra's lexer rejects many paths (é, brackets) and would read `007` as a number.
        parts = map(str.strip, text.split(","))
        return Override(key, [None if part == "null" else part for part in parts])
    try:
        parsed = OverridesParser.create().parse_override(f"key={text}").value()
    except (HydraException, RecursionError) as error:
        shown = without_password(f"{key}={text}")
        # Hydra quotes the place where it gave up, which may lie in a password.
        reason = "it is not a value" if MASK in shown else str(error).strip().splitlines()[0]
        raise InputError(
            f"Cannot read {shown}: {reason}. Give a value, a list such as 1,2, or "
            "range(START,STOP,STEP)."
        ) from None
    values = _expand(key, parsed, options)
    if not values:
        raise InputError(f"{key}={text} gives no values. Note that range() leaves out its end.")
    return Override(key, values)


def override_text(value: object) -> str:
    """One value, written so that an override gives it back as it is."""
    if isinstance(value, str):
        return QuotedString(value, Quote.single).with_quotes()
    return "null" if value is None else str(value).lower()


def _expand(key: str, parsed: object, options: Options) -> list[object]:
    if isinstance(parsed, RangeSweep):
        return _range(key, parsed)
    if isinstance(parsed, Glob):
        return list(parsed.filter(options(key)))
    values = parsed.list if isinstance(parsed, ChoiceSweep) else [parsed]
    if not all(isinstance(value, int | float | str | QuotedString | None) for value in values):
        raise InputError(
            f"{key} takes single values, not lists, mappings or intervals. Write an axis without "
            f"brackets, as in {key}=1,2."
        )
    return rounded([value.text if isinstance(value, QuotedString) else value for value in values])


def _range(key: str, sweep: RangeSweep) -> list[object]:
    """Count in decimal: Hydra's own range(0,0.4,0.1) includes 0.4 and drifts in the last digit."""
    start, stop, step = (Decimal(str(end)) for end in (sweep.start, sweep.stop, sweep.step))
    if not all(end.is_finite() for end in (start, stop, step)) or step == 0:
        raise InputError(f"{key}: range() needs finite numbers and a step other than 0.")
    count = math.ceil((stop - start) / step)
    if count > MAX_POINTS:
        raise InputError(
            f"{key} has {count:,} values, but the limit is {MAX_POINTS:,} points in a grid. "
            "Use a larger step."
        )
    kind = int if isinstance(sweep.start, int) and isinstance(sweep.step, int) else float
    return [kind(start + index * step) for index in range(count)]
