"""Links that serve every UE, or the proof that there are none, and the paper's candidate sets.

With N_RF chains to a satellite this is bipartite matching, which fails only where Hall's condition
does. Where zero forcing cannot separate some UEs it is set cover, which HiGHS solves exactly.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from leoopt.compiled.configurations import chains_of
from leoopt.compiled.table import build_table, offered_configurations, table_source
from leoopt.core import limits
from leoopt.core.arrays import Bools, Floats, Ints
from leoopt.core.errors import InfeasibleError
from leoopt.core.geometry import arccos_deg
from leoopt.core.schedule import IN_TURNS
from leoopt.model.network import Network
from leoopt.model.precoding import is_offered

_NUMBERS_AT_ONCE = 20_000
_REMATCHES = 40
_PROGRAM_TIME_LIMIT_S = 120
_REGROUPINGS = 8


def match_ues(sets: Bools, n_rf: int, costs: Floats) -> Ints:
    """(L, K): one chain each for as many UEs as possible, at the least cost."""
    slots = np.repeat(np.arange(len(sets)), np.minimum(sets.sum(axis=1), n_rf))
    penalty = (costs.max() + 1) * (sets.shape[1] + 1)
    slot, ue = optimize.linear_sum_assignment(np.where(sets, costs, penalty)[slots])
    rf_chains = np.zeros(sets.shape, dtype=np.int64)
    rf_chains[slots[slot], ue] = sets[slots[slot], ue]
    return rf_chains


def check_seen(network: Network, sets: Bools) -> None:
    """Raise `InfeasibleError` if some UE is in no satellite's set."""
    if (unseen := sets.sum(axis=0) == 0).any():
        if network.scenario.serving is not None:
            raise InfeasibleError(
                f"The handover rule found no satellite for {_names(network, unseen)}: none is "
                "within system.max_off_nadir_deg with a clear path and room to spare. Raise that "
                "or handover.capacity, or set goal.unserved=drop."
            )
        how = "has a clear path to" if network.in_view[:, unseen].any() else "sees"
        raise InfeasibleError(
            f"No satellite {how} {_names(network, unseen)} within "
            f"system.max_off_nadir_deg = {network.system.max_off_nadir_deg:g} degrees."
        )


def find_cover(network: Network, sets: Bools | None = None) -> Ints:
    """(L, K): offered configurations that serve every UE, over `sets` or all allowed links.

    Raises
    ------
    InfeasibleError
        If there are none, with the reason.
    """
    system, sets = network.system, network.allowed if sets is None else sets
    check_seen(network, sets)
    costs = network.geometry.range_m / network.geometry.range_m.max(initial=1, where=sets)
    rf_chains = match_ues(sets, system.n_rf, costs)
    if not rf_chains.any(axis=0).all():
        crowd = _hall_violator(sets, rf_chains)
        n_satellites = int(sets[:, crowd].any(axis=1).sum())
        raise InfeasibleError(
            f"Too few RF chains: the {crowd.sum()} UEs {_names(network, crowd)} are seen by only "
            f"{n_satellites} satellite(s), with system.n_rf = {system.n_rf} chains each. "
            f"{IN_TURNS}"
        )
    # Matching again, with ever higher costs on links that clash, settles nearly every case.
    clashes = first_clashes = _clashes(network, rf_chains)
    for attempt in range(_REMATCHES):
        if not clashes:
            return rf_chains
        for satellite, pair in clashes:
            costs[satellite, pair[attempt.bit_count() % 2]] += 1
        rf_chains = match_ues(sets, system.n_rf, costs)
        clashes = _clashes(network, rf_chains)
    if (separated := _cover_by_integer_program(network, sets)) is not None:
        return separated
    alike = np.isin(np.arange(sets.shape[1]), [pair for _, pair in clashes or first_clashes])
    raise InfeasibleError(
        f"Zero forcing cannot tell {_names(network, alike)} apart, "
        "and no other choice of satellites serves every UE. Merge UEs that stand at one spot. "
        f"{IN_TURNS}"
    )


def random_cover(network: Network, rng: np.random.Generator) -> Ints | None:
    """(L, K): a random satellite for each UE of a servable deployment; None if two UEs clash."""
    rf_chains = match_ues(network.allowed, network.system.n_rf, rng.random(network.allowed.shape))
    return None if _clashes(network, rf_chains) else rf_chains


def seen_ues(network: Network) -> Bools:
    """(K,): the UEs that some satellite can serve, of which there must be one."""
    if not network.allowed.any():
        raise InfeasibleError("No satellite can serve any UE, so all would be dropped.")
    return np.asarray(network.n_servers > 0)


def _strongest_matching(network: Network, capacity: int) -> Ints:
    losses_db = -10 * np.log10(np.where(network.allowed, network.mean_gain, 1))
    return match_ues(network.allowed, capacity, losses_db)


def _can_serve(network: Network, ues: Bools) -> bool:
    with suppress(InfeasibleError):
        find_cover(network.with_ues(np.flatnonzero(ues)))
        return True
    return False


def fewest_groups(network: Network) -> list[Bools]:
    """(K,) each: groups that one plan each can serve, and whose sizes differ by at most one.

    G groups exist if a matching with G N_RF UEs to a satellite does. Each satellite's UEs are then
    dealt out in turn, neighbours one after the other, so that they land in different groups. Raises
    `InfeasibleError` if some UE is not seen, or the frame has fewer slots than there are groups.
    """
    check_seen(network, network.allowed)
    n_ues, n_rf = network.scenario.n_ues, network.system.n_rf
    n_groups = 1 + bisect_left(
        range(1, n_ues), n_ues, key=lambda n: int(_strongest_matching(network, n * n_rf).sum())
    )
    rng = np.random.default_rng(0)
    while True:
        server = _strongest_matching(network, n_groups * n_rf).argmax(axis=0)
        # Only UEs that zero forcing cannot tell apart make a second way to deal them necessary.
        for attempt in range(_REGROUPINGS if n_groups > 1 else 1):
            along = network.scenario.ue_positions_m @ rng.standard_normal(3)
            order = np.lexsort((along, server if attempt % 2 == 0 else 0 * server))
            groups = [np.argsort(order) % n_groups == group for group in range(n_groups)]
            if n_groups == n_ues or all(_can_serve(network, group) for group in groups):
                if (n_slots := network.system.frame_slots) and n_slots < n_groups:
                    raise InfeasibleError(
                        f"Too few slots: system.frame_slots is {n_slots}, but serving every UE "
                        f"takes {n_groups}. Raise it to {n_groups} or more."
                    )
                return groups
        n_groups += 1


def servable_ues(network: Network) -> Bools:
    """(K,): as many UEs as one plan can serve. Among equally many, strong paths are preferred."""
    served: Bools = seen_ues(network) & _strongest_matching(network, network.system.n_rf).any(0)
    if _can_serve(network, served):
        return served
    # Chains are not what is short: zero forcing cannot tell some UEs apart.
    best = _cover_by_integer_program(network, network.allowed, may_drop=True)
    assert best is not None
    return np.asarray(best.any(axis=0))


def single_link_cover(network: Network) -> Ints:
    """A cover over the visible sets, with one satellite per UE wherever that is offered."""
    rf_chains = find_cover(network)
    for satellite, ue in np.argwhere(rf_chains):
        without = rf_chains[satellite] * (np.arange(rf_chains.shape[1]) != ue)
        if np.count_nonzero(rf_chains[:, ue]) > 1 and is_offered(network, satellite, without):
            rf_chains[satellite] = without
    return rf_chains


def _hall_violator(sets: Bools, matching: Ints) -> Bools:
    """UEs that outnumber the chains of all satellites that see them (Hall's condition)."""
    crowd: Bools = matching.sum(axis=0) == 0
    while True:
        wider = crowd | matching[sets[:, crowd].any(axis=1)].any(axis=0)
        if np.array_equal(wider, crowd):
            return crowd
        crowd = wider


def _clashes(network: Network, rf_chains: Ints) -> list[tuple[int, Ints]]:
    """Each satellite whose configuration is not offered, with its two UEs that look most alike."""
    clashes = []
    for satellite, chains in enumerate(rf_chains):
        if not is_offered(network, satellite, chains):
            ues = np.flatnonzero(chains)
            responses = network.responses[satellite][ues]
            likeness = np.triu(np.abs(responses.conj() @ responses.T), 1)
            clashes.append((satellite, ues[list(divmod(int(likeness.argmax()), len(ues)))]))
    return clashes


def _cover_by_integer_program(network: Network, sets: Bools, may_drop: bool = False) -> Ints | None:
    """Exact set cover, with one offered configuration for each group that a satellite can serve.

    With `may_drop`, it leaves out as few UEs as it can.
    """
    source = table_source(network, sets)
    if (total := int(source.numbering.sizes.sum())) > limits.MAX_CONFIGURATIONS:
        raise limits.too_many_configurations(total, limits.MAX_CONFIGURATIONS, network.system)
    table = build_table(source, limit_bytes=1)
    n_satellites, n_ues = sets.shape
    by_group: dict[tuple[int, bytes], Ints] = {}
    for satellite in range(n_satellites):
        offered = np.flatnonzero(offered_configurations(table, satellite))
        for numbers in np.array_split(offered, len(offered) // _NUMBERS_AT_ONCE + 1):
            chains = chains_of(source.numbering, numbers, n_ues, np.full(len(numbers), satellite))
            groups, firsts = np.unique(np.packbits(chains > 0, axis=1), True, axis=0)
            for group, index in zip(groups, firsts, strict=True):
                by_group.setdefault((satellite, group.tobytes()), chains[index].copy())
    owners = np.array([satellite for satellite, _ in by_group])
    options = np.array(list(by_group.values()))
    # A variable for each option, then one for each UE that may be dropped.
    n_options, n_drops = len(owners), n_ues * may_drop
    one_each = sparse.csr_array(
        (np.ones(n_options), (owners, np.arange(n_options))), (n_satellites, n_options + n_drops)
    )
    serving = sparse.csr_array(np.hstack([(options > 0).T, np.eye(n_ues, n_drops)]))
    solution = optimize.milp(
        np.repeat([0.0, 1.0], [n_options, n_drops]),
        integrality=1,
        bounds=(0, 1),
        options={"time_limit": _PROGRAM_TIME_LIMIT_S},
        constraints=[
            optimize.LinearConstraint(one_each, 1, 1),
            optimize.LinearConstraint(serving, 1),
        ],
    )
    if solution.status == 2:  # proven infeasible
        return None
    if not solution.success:
        raise RuntimeError(f"Could not decide whether every UE can be served: {solution.message}")
    cover: Ints = options[solution.x[:n_options] > 0.5]
    return cover


def _names(network: Network, chosen: Bools) -> str:
    names = [network.scenario.ue_names[ue] for ue in np.flatnonzero(chosen)]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


@dataclass(frozen=True, eq=False)
class Candidates:
    """(L, K) candidate sets, and links over them that serve every UE."""

    sets: Bools
    repaired: bool
    cover: Ints


def separated_sets(network: Network, min_separation_deg: float) -> Bools:
    """The paper's rule: nearest first, skipping a UE too close in angle to one already taken."""
    sets = np.zeros_like(network.allowed)
    for satellite, taken in enumerate(sets):
        direction = network.geometry.direction[satellite]
        for ue in np.argsort(network.geometry.range_m[satellite], kind="stable"):
            if network.allowed[satellite, ue]:
                taken[ue] = np.all(
                    arccos_deg(direction[taken] @ direction[ue]) > min_separation_deg
                )
    return sets


def candidate_sets(network: Network, min_separation_deg: float) -> Candidates:
    """The paper's sets, widened only as far as it takes to serve every UE."""
    separated = separated_sets(network, min_separation_deg)
    sets = separated | (network.allowed & ~separated.any(axis=0))
    try:
        cover = find_cover(network, sets)
    except InfeasibleError:
        sets = network.allowed
        cover = find_cover(network, sets)
    return Candidates(sets, not np.array_equal(sets, separated), cover)
