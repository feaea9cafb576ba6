"""The one place where users' files are read and decoded."""

import codecs
import os
from pathlib import Path

from leoopt.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], limit_bytes: int) -> bytes:
    """A file's content, refused at once if it is larger than the limit."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(limit_bytes + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: {reason}. Relative paths start from {Path.cwd()}."
        ) from None
    if len(content) > limit_bytes:
        raise InputError(
            f"{path} is larger than the limit of {limit_bytes / 1e6:g} MB. Check that it is the "
            "right file, or keep only the part that you need."
        )
    return content


def check_encoding(key: str, name: str) -> str:
    """The standard name of a text encoding: "cp1250" for "Windows-1250" or "1250"."""
    try:
        b"\0\0\0\0".decode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"{key} is {name!r}, but must name a text encoding, such as cp1250 or shift_jis."
        ) from None


def decode(content: bytes, path: str | os.PathLike[str]) -> str:
    """Unicode text with plain line feeds and no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None:
        # Unmarked UTF-16 shows in the zero byte beside its first, ASCII, character.
        encoding = {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{content[error.start]:02X} is not valid "
            f"{encoding.upper()}. Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_text(path: str | os.PathLike[str], limit_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32."""
    return decode(read_bytes(path, limit_bytes), path)
