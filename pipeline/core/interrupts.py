"""Ctrl-C, SIGTERM and a closed terminal all end a command the same orderly way."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _handle(handler: Callable[..., None]) -> None:
    for number in _SIGNALS:
        # `nohup` ignores SIGHUP on purpose.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def raise_on_signals() -> None:
    """From now on, each of the signals raises `KeyboardInterrupt`."""
    _handle(signal.default_int_handler)  # type: ignore[arg-type, unused-ignore]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the signals back until the block ends."""
    received: list[int] = []
    _handle(lambda number, _: received.append(number))
    try:
        yield
    finally:
        raise_on_signals()
    if received:
        raise KeyboardInterrupt
