"""The one place where users' files are decoded, and what the user is told of them."""

import codecs
import hashlib
import logging
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable
from contextlib import suppress

from leoopt.core.errors import InputError
from leoopt.core.files import read_bytes

log = logging.getLogger("leoopt")


class WarnOnce(set[Hashable]):
    """Warns, unless another point of the sweep has had the same warning, or one on its topic."""

    def __call__(self, message: str, topic: Hashable = None) -> None:
        """Give the warning if it is new."""
        if (topic or message) not in self:
            self.add(topic or message)
            log.warning(message)


def listed(things: Iterable[object], most: int = 10) -> str:
    """Things for a message. A list that is cut short says by how many."""
    texts = list(map(str, things))
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {
    b"\x1f\x8b": "gzip data. Unpack it",
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save it as text",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file. Save it as xlsx or CSV",
    b"%PDF-": "a PDF. Save the data as text",
}
# What each code page makes of text that was written in another. A table's few names are too little
# for charset-normalizer, which reads "São" as "Săo", and short Cyrillic as Latin.
_STRAY = r"[^\w\s!-~°´’‘“”„–—€]|[¹²³¼½¾ˇ]|\w[‘“„]\w"  # noqa: RUF001
_NOT_LATIN = re.compile(rf"{_STRAY}|[À-ž]{{4}}|[a-z][À-ÞŒŸ]|Ð")
_CODE_PAGES = {
    "cp1252": _NOT_LATIN,
    "cp1250": _NOT_LATIN,
    "cp1251": re.compile(rf"{_STRAY}|[A-Za-z][Ѐ-ӿ]|[Ѐ-ӿ][A-Za-z]|[\u0430-\u045f][\u0400-\u042f]"),
}
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]")


def digest(content: bytes, corrected: bool = False, without_debris: bool = False) -> str:
    """What stands for a file in run keys: its SHA-256, unless an earlier release read it otherwise.

    Release 0.1 misread some files, and later ones still took debris for satellites. The rows stored
    for such a file are wrong, so it gets other keys. All others keep theirs.
    """
    total = hashlib.sha256(content)
    if corrected:
        total.update(b"\0second reading")
    if without_debris:
        total.update(b"\0without debris")
    return total.hexdigest()


def digests_of(content: bytes) -> set[str]:
    """All that may stand for a file with this content."""
    return {digest(content, first, second) for first in (False, True) for second in (False, True)}


def check_encoding(key: str, name: str) -> str:
    """The standard name of a text encoding: "cp1250" for "Windows-1250" or "1250"."""
    try:
        b"\0\0\0\0".decode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"{key} is {name!r}, but must name a text encoding, such as cp1250 or shift_jis."
        ) from None


def decode(content: bytes, path: str | os.PathLike[str], code_page: str | None = None) -> str:
    """Text with plain line feeds and no byte-order mark. `code_page` is for what is not Unicode."""
    for mark, what in _PACKED.items():
        if content.startswith(mark):
            raise InputError(f"{path} is not text, but {what}.")
    encoding = _marked_encoding(content)
    if encoding is None:
        encoding = code_page if code_page and not _is_utf8(content) else "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        before = content[:start].decode(encoding if "utf" in encoding else "ascii", "replace")
        line = len(re.split(r"\r\n?|\n", before))
        raise InputError(
            f"{path}, line {line}: byte 0x{content[start]:02X} is not valid "
            f"{encoding.upper()}. Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def decode_any_code_page(content: bytes, path: str, remedy: str) -> str:
    """`decode`, but text that is not Unicode gets the likeliest Windows code page and a warning.

    The pages agree on digits, signs and separators, so a wrong guess can only misspell a name.
    """
    if declared := _DECLARED_ENCODING.match(content):
        with suppress(InputError):
            return decode(content, path, check_encoding(path, declared[1].decode()))
    if _marked_encoding(content) or content.startswith(tuple(_PACKED)) or _is_utf8(content):
        return decode(content, path)
    as_utf8 = content.decode("utf-8", "replace")
    if 2 * as_utf8.count("\ufffd") <= len(re.findall(r"[^\0-\x7f]", as_utf8)):
        return decode(content, path)  # damaged UTF-8, which this reports with its line

    def oddities(page: str) -> int:
        text = content[:1_000_000].decode(page, "replace")
        return 100 * text.count("\ufffd") + len(_CODE_PAGES[page].findall(text))

    page = min(_CODE_PAGES, key=oddities)
    if oddities(page) > 1 + len(re.findall(rb"[\x80-\xff]", content[:1_000_000])) / 10:
        line = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        raise InputError(
            f"{path}, line {line}: the text is neither Unicode nor in a Western, central European "
            f"or Cyrillic code page. To have it read, {remedy}."
        )
    text = decode(content, path, page)
    words = dict.fromkeys(word for word in re.split(r"[\n\t,;]", text) if not word.isascii())
    log.warning(
        f"{path} is not Unicode, and was read as code page {page}. That gives "
        f"{listed(map(shown, words), 3)}. If names are misspelt, {remedy}."
    )
    return text


def read_text(path: str | os.PathLike[str], limit_bytes: int) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32."""
    return decode(read_bytes(path, limit_bytes), path)


def clean_name(name: str) -> str:
    """A name on one line, with composed accents and nothing that would steer a terminal."""
    # JSON escapes a character beyond the basic plane as two halves, which may be left apart.
    whole = name.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return " ".join(unicodedata.normalize("NFC", _CONTROLS.sub("", whole)).split())


def shown(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 75 else f"{text[:72]}..."


def _marked_encoding(content: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    # Unmarked UTF-16 shows in the zero byte beside its first, ASCII, character.
    return marked or {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0))


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return content.startswith(codecs.BOM_UTF8)
    return True
