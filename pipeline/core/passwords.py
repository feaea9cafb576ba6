"""Keep passwords out of whatever is stored or shown."""

import re

MASK = "***"
# A password may hold any character, escaped or not. So in a login it runs to the last `@`, and as
# a parameter to the end of the text, but for well-known parameters after it.
_SECRETS = [
    re.compile(pattern, re.IGNORECASE | re.DOTALL)
    for pattern in (
        r"(?<!/)//[^/:\s]*:(.+)@",
        r"https?://([^/:\s]+)@(?![^/\s]*@)",  # a token, with no name before it
        r"tracking_ur\w*[\s=]+(?:is )?['\"]?[^/:\s]*:(?!//)(.+)@",  # the `http://` was mistyped
        r"(?:[?&;]|mlflow[._])[\w.]*?(?:pass\w*|pwd|secret|token|key|odbc_connect)\s*=(.+?)"
        r"(?=(?:&(?:ssl\w+|host|port|user|driver|charset)=[^&]*)*\Z)",
    )
]
_MASKED = re.compile(r"(?<=//)\*\*\*@|:\*\*\*(?=@)|(?<=[?&])\w+=\*\*\*(&|$)")


def without_password(text: str) -> str:
    """Text in which a URI's password is masked, be it in its login or among its parameters."""
    letters = list(text)
    for found in (found for secret in _SECRETS for found in secret.finditer(text)):
        letters[found.start(1) : found.end(1)] = "\0" * len(found[1])
    return re.sub("\0+", MASK, "".join(letters))


def without_mask(uri: str) -> str:
    """A stored URI with its masked password left out, so that the environment can supply it."""
    return _MASKED.sub("", uri).rstrip("?&") if MASK in uri else uri
