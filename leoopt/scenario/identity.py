"""Which element sets of a file describe the same satellite.

A catalogue number usually says so. But satellites that have none yet, or are made up, often share
one, so the names and the orbits are consulted too.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Bools, Floats
from leoopt.core.errors import InputError
from leoopt.scenario.io.text import listed, log
from leoopt.scenario.io.tle import Elements

# Two fits of one orbit at one epoch agree far better than this.
_SAME_ORBIT_DEG = 0.5
# Fits at two epochs differ more along the track, by over 100 km while a satellite raises its orbit.
_TRACK_DEG, _TRUSTED_TRACK_DEG = 2.0, 10.0
# Within this time, no manoeuvre explains a satellite that is out of place.
_SOON_DAYS = 1 / 24
# A long history has a few bad fits, which do not make it several satellites.
_MOST_JUMPS = 0.1
# The words by which the public catalogue names debris, rocket bodies and kick motors.
_DEBRIS = re.compile(
    r"(?<![A-Z])(DEB|DEBRIS|R/B|ROCKET.BODY|[AP]KM|COOLANT|SHROUD|WESTFORD.NEEDLES)(?![A-Z])",
    re.IGNORECASE,
)


class Satellite(NamedTuple):
    """A name that no other has, and element sets in order of their different epochs."""

    name: str
    sets: Sequence[Elements]

    @property
    def is_debris(self) -> bool:
        """Whether its type, or failing that its name, is that of debris or of a rocket body."""
        kind = self.sets[-1].object_type
        return not kind.startswith("PAY") and bool(_DEBRIS.search(f"{kind} {self.name}"))


def find_satellites(sets: Sequence[Elements], path: str) -> list[Satellite]:
    """In order of catalogue number, so that the order of the file does not matter."""

    def identity(elements: Elements) -> tuple[int, str]:
        return (-1, elements.name) if elements.number is None else (elements.number, "")

    histories, shared, renamed = [], [], []
    ordered = sorted(sets, key=lambda each: (identity(each), each.orbit, each.name))
    for (number, _), group in itertools.groupby(ordered, identity):
        if len(own := list(group)) == 1:
            histories.append(own)
            continue
        found = _separate(own)
        histories += [list({each.epoch: each for each in own}.values()) for own in found]
        if len(found) > 1:
            shared.append(f"{number} ({len(found):,} satellites)")
        elif len(names := dict.fromkeys(each.name for each in found[0] if each.name)) > 1:
            renamed.append(" = ".join(names))
    if shared:
        log.warning(
            f"{path}: different satellites share a number, and are kept apart: {listed(shared)}."
        )
    if len(histories) < len(sets):
        note = f" Names that share a number and an orbit are one: {listed(renamed, 3)}."
        log.warning(
            f"{path} has {len(sets):,} element sets for {len(histories):,} satellite(s). Each "
            "counts once, with the set whose epoch is nearest the instant."
            + (note if renamed else "")
        )
    return list(map(Satellite, _names([own[-1] for own in histories]), histories))


def _separate(sets: list[Elements]) -> list[list[Elements]]:
    """The sets of each satellite among those, in order of epoch, that share a number."""
    placeholder = sets[0].number == 0 or str(sets[0].number).startswith("9999")
    by_label: dict[tuple[str, str], list[Elements]] = {}
    for each in sets:
        by_label.setdefault((each.name, each.launch if placeholder else ""), []).append(each)
    # Catalogued objects are renamed, as from OBJECT A, but a placeholder has only its label.
    if len(by_label) > 1 and not placeholder:
        jumps = _jumps(sets, trusted=False, placeholder=False)
        jumps |= [
            one.name != other.name and one.epoch == other.epoch and one.orbit != other.orbit
            for one, other in itertools.pairwise(sets)
        ]
        if jumps.mean() <= _MOST_JUMPS:
            return [sets]
    return [own for label in sorted(by_label) for own in _follow(by_label[label], placeholder)]


def _follow(sets: list[Elements], placeholder: bool) -> list[list[Elements]]:
    """The same, where they share their name too, or have none."""
    trusted = bool(sets[0].name) and not placeholder
    if len(sets) == 1 or (jumps := _jumps(sets, trusted, placeholder)).mean() <= _MOST_JUMPS:
        return [sets]
    if trusted:
        earlier, later = sets[jumps.argmax() :][:2]
        raise InputError(
            f"{later.where}: satellite {later.number or later.name} has another orbit at about the "
            f"same epoch in {earlier.where}. Give each satellite its own number or name."
        )
    tracks: list[list[Elements]] = []
    rows = _rows(sets)
    latest = np.empty_like(rows)
    for each, row in zip(sets, rows, strict=True):
        misfits = _misfit(latest[: len(tracks)], row, trusted, placeholder)
        index = int(np.append(misfits, 1.0).argmin())
        if index == len(tracks):
            tracks.append([])
        tracks[index].append(each)
        latest[index] = row
    return tracks


def _rows(sets: list[Elements]) -> Floats:
    return np.array([(each.epoch.timestamp() / 86_400, *each.orbit[1:]) for each in sets])


def _jumps(sets: list[Elements], trusted: bool, placeholder: bool) -> Bools:
    rows = _rows(sets)
    return _misfit(rows[:-1], rows[1:], trusted, placeholder) > 1


def _misfit(earlier: Floats, later: Floats, trusted: bool, placeholder: bool) -> Floats:
    """Above 1 where one satellite could not have gone from the earlier orbit to the later.

    Beyond the first hour, a `trusted` name and number outweigh the orbit, and the place along the
    track counts only under a `placeholder`.
    """
    days, motion, _, tilt, node, perigee, anomaly, _ = (later - earlier).T
    _, revolutions, _, inclination_deg, *_ = earlier.T
    node, inclination_rad = _wrapped(node), np.radians(inclination_deg)
    ahead = perigee + anomaly + node * np.cos(inclination_rad) - 360 * revolutions * days
    # The Earth's bulge turns a plane by up to 10 degrees a day, and a satellite in it by up to 20.
    plane = np.maximum.reduce(
        [
            abs(tilt) / (_SAME_ORBIT_DEG + days),
            abs(node) * np.sin(inclination_rad) / (_SAME_ORBIT_DEG + 10 * days),
            abs(motion) * 360 * _SOON_DAYS / (_SAME_ORBIT_DEG + 15 * days),
        ]
    )
    between_fits_deg = _TRUSTED_TRACK_DEG if trusted else _TRACK_DEG
    slack_deg = np.where((days == 0) | placeholder, _SAME_ORBIT_DEG, between_fits_deg)
    track = abs(_wrapped(ahead)) / (slack_deg + 20 * days * (1 + days))
    soon = days < _SOON_DAYS
    misfit: Floats = np.maximum(plane * (soon | (not trusted)), track * (soon | placeholder))
    return misfit


def _wrapped(angles_deg: Floats) -> Floats:
    return (angles_deg + 180) % 360 - 180


def _names(newest: list[Elements]) -> list[str]:
    """The number stands in for a missing name, and tells apart those that are shared."""
    uses = Counter(each.name for each in newest)
    names = [
        f"{each.name} #{each.number}".lstrip()
        if each.number is not None and (not each.name or uses[each.name] > 1)
        else each.name
        for each in newest
    ]
    counts = {name: itertools.count(1) for name, uses in Counter(names).items() if uses > 1}
    return [f"{name} ({next(counts[name])})" if name in counts else name for name in names]
