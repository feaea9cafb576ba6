"""The error that ends a command whose input was fine."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FORBIDDEN = (errno.EROFS, errno.EACCES)


class SweepError(Exception):
    """The sweep cannot go on. The message says why and what to do; finished rows are kept.

    >>> try:
    ...     results = leoopt.sweep({"scheme": "dd_g", "deployments": 1}, name="long")
    ... except leoopt.SweepError:
    ...     results = leoopt.load_results("results/long")  # the runs that had finished
    """


@contextmanager
def write_errors(place: object) -> Iterator[None]:
    """Explain a full or read-only disk. The block must be one that can be cut short anywhere."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            problem, remedy = f"Cannot write {place}", "Make room"
        elif error.errno in _FORBIDDEN:
            problem, remedy = f"Cannot use {error.filename or place}", "Get access to it"
        else:
            raise
        raise SweepError(
            f"{problem}: {error.strerror}. What was stored is intact. {remedy}, then run the same "
            "command to go on."
        ) from None
