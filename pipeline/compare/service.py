"""Service: the least rate over demand among a run's UEs. At 1, every UE gets its demand."""

SERVICE = "min_normalized_rate"
# Service and EE leave out dropped UEs, so dropping raises both, and this must stand beside them.
SERVED = "served_share"
DROPPING_NOTE = "The means leave out the dropped UEs, so serving fewer can flatter them."
# A run is short of the demand below this. A solver that aims at 1 may end a rounding error under.
DEMAND_MET = 1 - 1e-6


def demand_note(n_short: int, n_ok: int, runs: str = "solved run", *, drops: bool = False) -> str:
    """Says in how many of `n_ok` runs some UE gets less than its demand."""
    ue = "UE that is not dropped" if drops else "UE"
    share = f"{n_short:,} of the {n_ok:,} {runs}s"
    if n_short in (0, n_ok):
        share = f"the one {runs}" if n_ok == 1 else f"all {n_ok:,} {runs}s"
    if n_short:
        return f"In {share}, at least one {ue} gets less than its demand."
    return f"In {share}, every {ue} gets its demand."
