"""Ctrl-C, SIGTERM and a closed terminal all end a command the same orderly way."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from threading import Event

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def _handle(handler: Callable[..., None]) -> None:
    for number in _SIGNALS:
        # `nohup` ignores SIGHUP on purpose.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def raise_on_signals() -> None:
    """From now on, each of the signals raises `KeyboardInterrupt`. For the command line only."""
    _handle(signal.default_int_handler)  # type: ignore[arg-type, unused-ignore]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the signals back until the block ends. For the command line only."""
    received: list[int] = []
    _handle(lambda number, _: received.append(number))
    try:
        yield
    finally:
        raise_on_signals()
    if received:
        raise KeyboardInterrupt


def stop_in_order(work: Callable[[Event], None]) -> None:
    """Do `work` where no interrupt can land, in a thread. One sets its event, and is raised after.

    This needs no signal handler, so it suits a notebook and any thread.
    """
    stop = Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(work, stop)
            while not wait([future], 0.2).done:
                pass
        finally:
            stop.set()
            while True:
                with suppress(KeyboardInterrupt):
                    pool.submit(int).result()  # its turn comes when `work` has ended
                    break
    future.result()
