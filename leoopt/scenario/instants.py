"""UTC times in the usual ISO 8601 spellings."""

import re
from datetime import UTC, date, datetime, timedelta

FIRST_YEAR, LAST_YEAR = 1957, 2199
INSTANT_RULE = (
    f"an ISO 8601 time from {FIRST_YEAR} to {LAST_YEAR}, year first, such as 2026-05-30T12:00:00Z"
)

# Narrower than `fromisoformat`, which reads "2026-05-30+02:00" as two o'clock.
_ISO = re.compile(
    r"(?:(?P<year>\d{4})-(?P<day>\d{3})|(?P<date>\d{4}-\d\d-\d\d|\d{8}))"
    r"(?:[T _](?P<time>\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?)"
    r" ?(?P<offset>[+-]\d\d(?::?[0-5]\d)?)?)? ?(?P<utc>Z|UTC|GMT)?",
    re.ASCII,
)


def parse_instant(text: str) -> datetime | None:
    """The time in UTC, which is also the zone where none is given. None if it is not ISO."""
    match = _ISO.fullmatch(text.strip().upper())
    if match is None or (match["offset"] and match["utc"]):
        return None
    try:
        day = match["date"]
        if day is None:
            counted = date(int(match["year"]), 1, 1) + timedelta(int(match["day"]) - 1)
            if counted.year != int(match["year"]):
                return None
            day = counted.isoformat()
        spelled = f"{day}T{match['time'] or '00'}{match['offset'] or 'Z'}"
        instant = datetime.fromisoformat(spelled).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    return instant if FIRST_YEAR <= instant.year <= LAST_YEAR else None


def format_instant(instant: datetime) -> str:
    """The one spelling in which times are stored and shown."""
    return instant.isoformat().replace("+00:00", "Z")
