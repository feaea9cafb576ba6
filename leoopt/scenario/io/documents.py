"""JSON and XML documents, of which a file of joined downloads holds several, and YAML's nodes."""

import io
import json
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

import yaml
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from leoopt.core.errors import InputError

_CUT_SHORT = " The file was cut short."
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
            + (_CUT_SHORT if cut else "")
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
                + (_CUT_SHORT if reason in ("no element found", "unclosed token") else "")
            ) from None
        except DefusedXmlException:
            raise InputError(f"{path} declares XML entities, which are not read.") from None
        lines_before += part.count("\n")


def tag_of(element: Element) -> str:
    """An element's tag, in capitals and without its namespace."""
    return element.tag.rpartition("}")[2].upper()


def yaml_pairs(mapping: yaml.Node, path: object) -> list[tuple[yaml.Node, yaml.Node]]:
    """A mapping's keys and values, with those that `<<` merges into it. The first merged wins."""
    merged = [node for key, node in mapping.value if key.tag.endswith(":merge")]
    # In place, so that each mapping is merged once, however many others refer to it.
    pairs = mapping.value = [pair for pair in mapping.value if not pair[0].tag.endswith(":merge")]
    for node in merged:
        for other in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(other, yaml.MappingNode):
                raise InputError(
                    f"{path}, line {other.start_mark.line + 1}: `<<` takes a mapping, or a list of "
                    "mappings, as in `<<: *NAME`."
                )
            own = {str(key.value) for key, _ in pairs}
            pairs += [pair for pair in yaml_pairs(other, path) if str(pair[0].value) not in own]
    return pairs
