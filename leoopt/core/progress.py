"""News from work that may take long."""

import logging
import time
from collections.abc import Callable

_SECONDS_BETWEEN_NEWS = 10


def progress() -> Callable[[str], None]:
    """A function that passes a message on to the log, if none has gone there for a while."""
    last_s = time.monotonic()

    def say(message: str) -> None:
        nonlocal last_s
        if time.monotonic() > last_s + _SECONDS_BETWEEN_NEWS:
            logging.getLogger("leoopt").info(message)
            last_s = time.monotonic()

    return say
