"""The settings of AWS's tools that pyarrow does not read: from a variable, or else the profile."""

import os
import re
from configparser import Error, RawConfigParser
from pathlib import Path

from leoopt.core.errors import InputError

_ENDPOINT = re.compile(r"https?://[\w.:\[\]-]+", re.IGNORECASE)


def endpoint() -> str | None:
    """The S3 server that the user has set, or None for Amazon's."""
    source, url = _setting("endpoint_url", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    if url and not _ENDPOINT.fullmatch(url.rstrip("/")):
        raise InputError(
            f"{source} must be https://HOST, or http://HOST:PORT, with no login and no path."
        )
    return url.rstrip("/").lower() or None


def region() -> str | None:
    """The region that the user has set."""
    return _setting("region", "AWS_REGION", "AWS_DEFAULT_REGION")[1] or None


def ca_bundle() -> str | None:
    """The file of certificates to trust in the place of the system's."""
    source, name = _setting("ca_bundle", "AWS_CA_BUNDLE")
    if name and not os.access(name := os.path.expanduser(name), os.R_OK):  # noqa: PTH111
        raise InputError(f"{source} is {name}, which cannot be read. Name a file of certificates.")
    return name or None


def _setting(key: str, *variables: str) -> tuple[str, str]:
    """Where it is set, and its value, which is empty if it is not."""
    for name in variables:
        if value := os.environ.get(name, "").strip():
            return name, value
    file = Path(os.environ.get("AWS_CONFIG_FILE") or "~/.aws/config").expanduser()
    profile = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE") or "default"
    parser = RawConfigParser(strict=False)
    try:
        parser.read(file, encoding="utf-8-sig")
    except (Error, UnicodeError):  # its message quotes a line, which may hold a secret
        raise InputError(
            f"Cannot read {file}. It must be UTF-8 text, with lines KEY = VALUE under [SECTION]."
        ) from None
    sections = {" ".join(name.split()): dict(parser[name]) for name in parser.sections()}
    own = sections.get(f"profile {profile}") or sections.get(profile, {})
    # A profile may name a section in which each service has indented settings of its own.
    for_s3 = sections.get(f"services {own.get('services')}", {}).get("s3", "")
    own |= re.findall(r"(\w+) *= *(\S+)", for_s3)
    return f"{key} in {file}", own.get(key, "")
