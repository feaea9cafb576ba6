"""What a handover rule sees: the links that could serve, now and at later instants."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from leoopt.core.arrays import Floats, Ints, frozen_copy
from leoopt.core.randomness import Stream, generator
from leoopt.core.system import System
from leoopt.model.links import sinr_for
from leoopt.model.network import Network
from leoopt.propagation.base import ChannelModel
from leoopt.propagation.dish import as_if_pointed
from leoopt.scenario.base import NO_SATELLITE, Scenario

# How long a satellite stays is found to this many seconds, or to one step, and up to the second.
_STAY_RESOLUTION_S, _LONGEST_STAY_S = 1.0, 3600.0


class UsableLinks(NamedTuple):
    """The n links that are in view and not blocked at one instant.

    Attributes
    ----------
    satellite, ue : (n,), the two ends; a satellite has its index in the whole fleet
    gain : (n,), gamma, with any dish pointed along the link
    cost_w : (n,), the power that the amplifiers would draw to meet the demand on that link alone
    """

    satellite: Ints
    ue: Ints
    gain: Floats
    cost_w: Floats
    elevation_deg: Floats

    def names(self, n_ues: int) -> Ints:
        """(n,): a number for each link, which is the same at every instant."""
        return self.satellite * n_ues + self.ue


def usable_links(
    scenario: Scenario, system: System, channel: ChannelModel, seed: int, deployment: int
) -> UsableLinks:
    """Those of a scenario to which no channel has been applied yet."""
    system = as_if_pointed(scenario, system)
    network = Network(channel.with_paths(scenario, system, seed, deployment), system)
    satellite, ue = links = np.nonzero(network.allowed)
    gain = network.path_gain[links]
    received_w = sinr_for(network.budget.demands[ue]) * system.noise_w
    cost_w = received_w / (gain * system.n_elements * system.pa_efficiency)
    return UsableLinks(satellite, ue, gain, cost_w, network.geometry.elevation_deg[links])


class Outlook(NamedTuple):
    """An instant of a pass, as the built-in rules get it.

    Attributes
    ----------
    ahead : gives the links that many steps later
    last : (K,), the satellite that served each UE last, by its index in the fleet
    spots : (K,), labels; UEs that share one are given different satellites where that is possible
    """

    deployment: int
    step_s: float
    ahead: Callable[[int], UsableLinks]
    last: Ints
    capacity: int
    spots: Ints


class Sky:
    """One instant, as your own handover rule is given it: C satellites, and K UEs.

    The satellites are those that can serve some UE now, so their number and order change from
    instant to instant. A rule returns a (C, K) matrix of penalties, such as `cost_w` itself.

    >>> def highest(sky):
    ...     return -sky.elevation_deg
    >>> result = leoopt.solve(leoopt.walker_scenario(), {}, "dd_g", handover=highest)
    >>> result.scenario.serving  # each UE's satellite
    array([1, 6, 1, 2, 7, 4, 5, 0, 8, 3])

    Attributes
    ----------
    cost_w : (C, K), the power in W that each link would draw alone; infinite if it cannot serve
    gain_db : (C, K), its mean gain from one array element; minus infinity where it cannot serve
    elevation_deg : (C, K), of the satellite, seen from the UE; NaN where it cannot serve
    is_last : (C, K), whether the satellite served the UE last, and still can
    satellite_names, ue_names : C and K names, which stay the same along a pass
    time_s : the seconds since deployment 0
    capacity : the most UEs that one satellite is given
    system : the satellites' hardware
    """

    def __init__(
        self,
        outlook: Outlook,
        fleet_names: Callable[[int], str],
        ue_names: tuple[str, ...],
        system: System,
        seed: int,
    ) -> None:
        self._outlook, self._links, self._seed = outlook, outlook.ahead(0), seed
        self._satellites, self._rows = np.unique(self._links.satellite, return_inverse=True)
        self.satellite_names = tuple(map(fleet_names, self._satellites.tolist()))
        self.ue_names, self.system, self.capacity = ue_names, system, outlook.capacity
        self.time_s = outlook.deployment * outlook.step_s
        links = self._links
        self.cost_w = self._matrix(links.cost_w, np.inf)
        self.gain_db = self._matrix(10 * np.log10(links.gain), -np.inf)
        self.elevation_deg = self._matrix(links.elevation_deg, np.nan)
        self.is_last = self._matrix(links.satellite == outlook.last[links.ue], 0) > 0

    def __repr__(self) -> str:
        size = f"{len(self.satellite_names)} satellites and {len(self.ue_names)} UEs"
        return f"<Sky of {size} at {self.time_s:g} s>"

    @cached_property
    def remaining_s(self) -> Floats:
        """(C, K): for how many more seconds each link can serve without a break, up to an hour."""
        index, step_s, ahead = self._outlook[:3]
        names, n_steps = self._links.names(len(self.ue_names)), np.zeros(len(self._rows))
        lasting, stride = np.arange(len(names)), math.ceil(_STAY_RESOLUTION_S / step_s)
        # The same later instants each time, so that they are worked out only once.
        for later in range(stride - index % stride, int(_LONGEST_STAY_S / step_s) + 1, stride):
            lasting = lasting[np.isin(names[lasting], ahead(later).names(len(self.ue_names)))]
            if not len(lasting):
                break
            n_steps[lasting] = later
        return self._matrix(n_steps * step_s, 0)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend on the seed and the instant alone."""
        return generator(Stream.OWN_RULE, self._seed, self._outlook.deployment)

    def _matrix(self, values: np.ndarray, elsewhere: float) -> Floats:
        matrix = np.full((len(self._satellites), len(self.ue_names)), elsewhere, np.float64)
        matrix[self._rows, self._links.ue] = values
        return frozen_copy(matrix, np.float64)

    def _of_links(self, matrix: Floats) -> Floats:
        """(n,): the entries of the usable links."""
        entries: Floats = matrix[self._rows, self._links.ue]
        return entries


def no_past(n_ues: int) -> Ints:
    """(K,): the satellites of UEs that have never been served."""
    return np.full(n_ues, NO_SATELLITE)
