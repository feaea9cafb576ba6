"""What the hardware and the geometry allow, before any power is set."""

import numpy as np

from leoopt.core.arrays import Bools, Ints
from leoopt.core.baseband import MAX_CONDITION
from leoopt.core.design import Design
from leoopt.core.errors import InputError
from leoopt.core.plan import Plan
from leoopt.core.schedule import AnyPlan, Schedule
from leoopt.model.network import Network
from leoopt.model.precoding import is_offered
from leoopt.scenario.base import Scenario


def check_chains(network: Network, rf_chains: Ints) -> None:
    """Raise `InputError` unless every satellite's configuration is one that is offered."""
    system = network.system
    if rf_chains.shape != network.allowed.shape:
        raise InputError(
            f"The plan has shape {rf_chains.shape}, but the scenario's satellites by UEs are "
            f"{network.allowed.shape}."
        )
    for satellite, chains in enumerate(rf_chains):
        where = f"rf_chains[{satellite}] is {chains.tolist()}, but"
        if chains.sum() > system.n_rf:
            raise InputError(f"{where} a satellite has only system.n_rf = {system.n_rf} chains.")
        if chains.max() > network.max_chains_per_link:
            array = "a digital array" if network.is_digital else "FC"
            raise InputError(f"{where} in {array} a UE takes at most one chain of a satellite.")
        _check_visible(network, satellite, chains > 0, where)
        # The slack covers the search's own estimate of the condition number.
        if not is_offered(network, satellite, chains, slack=1.01):
            raise InputError(
                f"{where} zero forcing cannot tell those UEs apart (condition number above "
                f"{MAX_CONDITION:g}). Move one of them to another satellite."
            )


def check_design(network: Network, design: Design) -> None:
    """Raise `InputError` unless it has the system's chains, and reaches only for visible UEs."""
    shape = network.scenario.n_satellites, network.system.n_rf, network.scenario.n_ues
    if design.weights.shape != shape:
        raise InputError(
            f"The design's weights have shape {design.weights.shape}, but the satellites by "
            f"system.n_rf by UEs are {shape}."
        )
    for satellite, (aims, weights) in enumerate(zip(design.aims, design.weights, strict=True)):
        aimed, sent = design.rf_chains[satellite] > 0, weights.any(axis=0)
        _check_visible(network, satellite, aimed, f"aims[{satellite}] is {aims.tolist()}, but")
        where = f"weights[{satellite}] sends to UEs {np.flatnonzero(sent).tolist()}, but"
        _check_visible(network, satellite, sent, where)


def check_served(scenario: Scenario, plan: AnyPlan) -> None:
    """Raise `InputError` unless every UE has a link."""
    if unserved := np.flatnonzero(~plan.linked.any(axis=0)).tolist():
        lack = "rf_chains gives no chain" if isinstance(plan, Plan) else "weights sends nothing"
        lack = "no slot gives a link" if isinstance(plan, Schedule) else lack
        more = f" and {len(unserved) - 1} more" if len(unserved) > 1 else ""
        raise InputError(
            f"{lack} to UE {unserved[0]} ({scenario.ue_names[unserved[0]]}){more}, but every UE "
            "needs a link."
        )


def _check_visible(network: Network, satellite: int, ues: Bools, where: str) -> None:
    for ue in np.flatnonzero(ues & ~network.allowed[satellite]):
        if (serving := network.scenario.serving) is not None and serving[ue] != satellite:
            own = f"satellite {serving[ue]}" if serving[ue] >= 0 else "no satellite"
            raise InputError(f"{where} the handover rule gives UE {ue} to {own}.")
        if network.in_view[satellite, ue]:
            raise InputError(f"{where} the path to UE {ue} is blocked, so it cannot serve.")
        raise InputError(
            f"{where} UE {ue} is not visible from there: it is "
            f"{network.geometry.off_nadir_deg[satellite, ue]:.1f} degrees off nadir (limit "
            f"{network.system.max_off_nadir_deg:g}), at an elevation of "
            f"{network.geometry.elevation_deg[satellite, ue]:.1f} degrees."
        )
