"""Where the user says that results are: in a folder, or under a prefix of an S3 bucket."""

import hashlib
import os
import re
from pathlib import Path
from typing import Literal, NamedTuple

from leoopt.core.errors import InputError

from .aws import endpoint

SCHEME = "s3://"
_URL = re.compile(r"\s*(s3[an]?:|gs:|[a-z][a-z0-9+.-]+:+[/\\])", re.IGNORECASE)
_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,254}")
_OPTION = re.compile(r"\?[\w-]+=")
_LONGEST_NAME_BYTES = 255

# What a command does in a place. To "draw" is to write only what can be made again.
Use = Literal["read", "draw", "write", "sweep"]


class Place(NamedTuple):
    """`key` is BUCKET/PREFIX, and `path` then its working copy. A plain folder has no key."""

    path: Path
    key: str | None = None

    def __str__(self) -> str:
        return str(self.path) if self.key is None else f"{SCHEME}{self.key}"

    def child(self, name: str) -> "Place":
        """A folder in this one."""
        return Place(self.path / name, self.key and f"{self.key}/{name}")

    def shown(self, text: object) -> str:
        """A path, or a message, with the bucket named in the place of its working copy."""
        return str(text) if self.key is None else str(text).replace(f"{copies_dir()}/", SCHEME)


def locate(text: str, what: str = "The folder") -> Place:
    """Read a folder's name or URL. An error never repeats a URL, which may hold a secret."""
    if not (url := _URL.match(text)):
        return Place(Path(text))
    if not text.strip().lower().startswith(SCHEME):
        start = url[0].strip() + "/" * text[url.end() :].startswith("/")
        raise InputError(
            f"{what} starts with {start}, but the only URLs that leoopt knows are "
            f"{SCHEME}BUCKET/PREFIX. For another service that speaks S3, set AWS_ENDPOINT_URL. "
            "For a local folder of that name, start with ./"
        )
    key = text.strip()[len(SCHEME) :].rstrip("/")
    if not _BUCKET.fullmatch(key.partition("/")[0]) or _OPTION.search(key):
        raise InputError(
            f"{what} must be {SCHEME}BUCKET/PREFIX, with only letters, digits, dots, hyphens and "
            "underscores in BUCKET, and no options. Give keys, server and region in the variables "
            "AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_ENDPOINT_URL and AWS_REGION."
        )
    if not is_plain(key):
        raise InputError(
            f"{what} has a part between slashes that is empty, starts with a dot, is longer than "
            f"{_LONGEST_NAME_BYTES} bytes or holds a control character. Choose another prefix."
        )
    return Place(copies_dir() / key, key)


def is_plain(key: str) -> bool:
    """Whether an object's name is also that of a file which is not hidden, and not elsewhere."""
    return not re.search(r"[\x00-\x1f\x7f\ud800-\udfff]", key) and all(
        0 < len(part.encode()) <= _LONGEST_NAME_BYTES and not part.startswith(".")
        for part in key.split("/")
    )


def copies_dir() -> Path:
    """The folder of this server's working copies. It is laid out as the server is."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    server = endpoint()
    name = hashlib.sha256(server.encode()).hexdigest()[:12] if server else "aws"
    return (cache if cache.is_absolute() else Path.home() / ".cache") / "leoopt" / "s3" / name
