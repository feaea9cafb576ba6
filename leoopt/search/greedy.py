"""Links by distance and demand, with no search."""

import numpy as np

from leoopt.core.arrays import Ints
from leoopt.model.channel import Channel
from leoopt.model.precoding import is_offered
from leoopt.search.assignment import by_falling_demand, with_spare_chains
from leoopt.search.cover import single_link_cover


def greedy_links(channel: Channel) -> Ints:
    """(L, K): each UE's nearest satellite, then further ones while chains last."""
    rf_chains = np.zeros(channel.visible.shape, dtype=np.int64)
    # UEs with the nearest satellites choose first, so that their numbering does not matter.
    nearest_m = np.where(channel.visible, channel.geometry.range_m, np.inf).min(axis=0)
    if not all(_add_nearest(channel, rf_chains, ue) for ue in np.argsort(nearest_m, kind="stable")):
        rf_chains = single_link_cover(channel)
    wanting = by_falling_demand(channel.scenario.demands).tolist()
    while wanting:
        wanting = [ue for ue in wanting if _add_nearest(channel, rf_chains, ue)]
    return with_spare_chains(channel, rf_chains)


def _add_nearest(channel: Channel, rf_chains: Ints, ue: int) -> bool:
    """Link the UE to the nearest further satellite that can take it, if there is one."""
    has_room = rf_chains.sum(axis=1) < channel.system.n_rf
    able = channel.visible[:, ue] & has_room & (rf_chains[:, ue] == 0)
    for satellite in sorted(np.flatnonzero(able), key=channel.geometry.range_m[:, ue].__getitem__):
        rf_chains[satellite, ue] = 1
        if is_offered(channel, int(satellite), rf_chains[satellite]):
            return True
        rf_chains[satellite, ue] = 0
    return False
