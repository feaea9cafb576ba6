"""The UEs that each satellite's search considers."""

from dataclasses import dataclass

import numpy as np

from leoopt.core.arrays import Bools, Ints
from leoopt.core.errors import InfeasibleError
from leoopt.core.geometry import arccos_deg
from leoopt.model.channel import Channel
from leoopt.search.cover import find_cover


@dataclass(frozen=True, eq=False)
class Candidates:
    """(L, K) candidate sets, and links over them that serve every UE."""

    sets: Bools
    repaired: bool
    cover: Ints


def separated_sets(channel: Channel, min_separation_deg: float) -> Bools:
    """The paper's rule: nearest first, skipping a UE too close in angle to one already taken."""
    sets = np.zeros_like(channel.visible)
    for satellite, taken in enumerate(sets):
        direction = channel.geometry.direction[satellite]
        for ue in np.argsort(channel.geometry.range_m[satellite], kind="stable"):
            if channel.visible[satellite, ue]:
                taken[ue] = np.all(
                    arccos_deg(direction[taken] @ direction[ue]) > min_separation_deg
                )
    return sets


def candidate_sets(channel: Channel, min_separation_deg: float) -> Candidates:
    """The paper's sets, widened only as far as it takes to serve every UE."""
    separated = separated_sets(channel, min_separation_deg)
    sets = separated | (channel.visible & ~separated.any(axis=0))
    try:
        cover = find_cover(channel, sets)
    except InfeasibleError:
        sets = channel.visible
        cover = find_cover(channel, sets)
    return Candidates(sets, not np.array_equal(sets, separated), cover)
