"""From the content of an orbit file, in any of its forms, to one element set per satellite."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from leoopt.core.errors import InputError
from leoopt.scenario.fleet import MAX_FLEET
from leoopt.scenario.io.elements import ERROR_PAGE_HINT, Elements
from leoopt.scenario.io.omm import parse_omm_csv, parse_omm_json, parse_omm_xml
from leoopt.scenario.io.text import check_encoding, decode, decode_any_code_page
from leoopt.scenario.io.tle import parse_tle
from leoopt.scenario.notes import log

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|title|pre|h1)\b", re.IGNORECASE)
_OMM_KEYWORD = re.compile(r"^[^#\n]*MEAN[_ ]MOTION", re.IGNORECASE | re.MULTILINE)
# Two fits of one orbit at one epoch agree far better than this.
_SAME_ORBIT_DEG = 0.5


def parse_orbits(content: bytes, path: str) -> list[Elements]:
    """The satellites in a file's content."""
    listed = list(itertools.islice(_element_sets(_decode(content, path), path), MAX_FLEET + 1))
    if not listed:
        raise InputError(f"{path}, line 1: there are no orbits in the file. {ERROR_PAGE_HINT}")
    if len(listed) > MAX_FLEET:
        raise InputError(
            f"{path} has more than {MAX_FLEET:,} element sets, which is the limit. Download only "
            "the constellation that you need."
        )
    newest = _newest_of_each(listed)
    if len(newest) < len(listed):
        log.warning(
            f"{path} has {len(listed):,} element sets for {len(newest):,} satellite(s). Each "
            "counts once, with its newest set."
        )
    return [each._replace(name=name) for each, name in zip(newest, _names(newest), strict=True)]


def _decode(content: bytes, path: str) -> str:
    if declared := _DECLARED_ENCODING.match(content):
        with suppress(InputError):
            return decode(content, path, check_encoding(path, declared[1].decode()))
    return decode_any_code_page(content, path, "save it as UTF-8")


def _element_sets(text: str, path: str) -> Iterator[Elements]:
    """The content tells the form, as downloads are often named gp.php or .txt."""
    head = text[:20_000]
    if page := _WEB_PAGE.search(head):
        line = head.count("\n", 0, page.start()) + 1
        raise InputError(f"{path}, line {line}: this is a web page, not orbits. {ERROR_PAGE_HINT}")
    if re.match(r"\s*<", head):
        return parse_omm_xml(text, path)
    if re.match(r"\s*(\{|\[\s*[\[\]{])", head):
        return parse_omm_json(text, path)
    return (parse_omm_csv if _OMM_KEYWORD.search(head) else parse_tle)(text, path)


def _newest_of_each(listed: list[Elements]) -> list[Elements]:
    """In order of catalogue number, so that the order of the file does not matter."""

    def identity(elements: Elements) -> tuple[int, str]:
        return (-1, elements.name) if elements.number is None else (elements.number, "")

    newest: dict[tuple[int, str], Elements] = {}
    # The orbital fields, which start at the epoch, and then the name break ties.
    for elements in sorted(listed, key=lambda each: (identity(each), each[3:], each.name)):
        earlier = newest.get(identity(elements))
        if earlier and earlier.epoch == elements.epoch and not _same_orbit(earlier, elements):
            raise InputError(
                f"{elements.where}: satellite {elements.number or elements.name or 0} has another "
                f"orbit at the same epoch in {earlier.where}. Give each satellite its own number."
            )
        newest[identity(elements)] = elements
    return list(newest.values())


def _same_orbit(one: Elements, other: Elements) -> bool:
    differences_deg = (
        one.inclination - other.inclination,
        one.ra_of_asc_node - other.ra_of_asc_node,
        one.arg_of_pericenter + one.mean_anomaly - other.arg_of_pericenter - other.mean_anomaly,
        (one.mean_motion - other.mean_motion) * 360 / 24,  # after an hour
    )
    return all(abs((angle + 180) % 360 - 180) < _SAME_ORBIT_DEG for angle in differences_deg)


def _names(satellites: list[Elements]) -> list[str]:
    """The number stands in for a missing name, and tells apart those that are shared."""
    uses = Counter(elements.name for elements in satellites)
    return [
        f"{name} #{number}".lstrip()
        if number is not None and (not name or uses[name] > 1)
        else name
        for _, number, name, *_ in satellites
    ]
