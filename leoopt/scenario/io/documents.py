"""JSON and XML documents, of which a file of joined downloads holds several."""

import io
import json
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from leoopt.core.errors import InputError

_SPACE = re.compile(r"\s*")
_XML_START = re.compile(r"(?=<\?xml\s)")


def json_documents(text: str, path: str, decoder: json.JSONDecoder) -> Iterator[object]:
    """Each JSON value of a text, in which they may follow one another."""
    start = 0
    try:
        while (space := _SPACE.match(text, start)) and space.end() < len(text):
            document, start = decoder.raw_decode(text, space.end())
            yield document
    except json.JSONDecodeError as error:
        cut = not text.rstrip().endswith(("]", "}"))
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
            + " The file was cut short." * cut
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read.") from None


def xml_elements(text: str, path: str, *tags: str) -> Iterator[Element]:
    """The elements with one of these tags, each valid until the next is asked for."""
    lines_before = 0
    for part in _XML_START.split(text):
        # XML allows nothing before its declaration, but editors leave blank lines there.
        try:
            for _, element in iterparse(io.StringIO(part)) if part.strip() else ():
                if tag_of(element) in tags:
                    yield element
                    element.clear()
        except ParseError as error:
            reason = str(error).partition(":")[0]
            raise InputError(
                f"{path}, line {lines_before + error.position[0]}: not valid XML ({reason})."
                + " The file was cut short." * (reason in ("no element found", "unclosed token"))
            ) from None
        except DefusedXmlException:
            raise InputError(f"{path} declares XML entities, which are not read.") from None
        lines_before += part.count("\n")


def tag_of(element: Element) -> str:
    """An element's tag, in capitals and without its namespace."""
    return element.tag.rpartition("}")[2].upper()
