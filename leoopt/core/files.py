"""Reading a user's file, with a limit on its size."""

import os
from pathlib import Path

from leoopt.core.errors import InputError


def read_bytes(path: str | os.PathLike[str], limit_bytes: int) -> bytes:
    """A file's content, refused at once if it is larger than the limit."""
    try:
        with Path(path).expanduser().open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            # A pipe has no size, so the read is bounded as well.
            content = b"" if too_large else file.read(limit_bytes + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: {reason}. Relative paths start from {Path.cwd()}."
        ) from None
    if too_large or len(content) > limit_bytes:
        raise InputError(
            f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB. Check that it is the "
            "right file, or keep only the part that you need."
        )
    return content
