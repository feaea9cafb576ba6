"""Size limits, checked before anything large is allocated."""

from leoopt.core.errors import InputError
from leoopt.core.options import CrossEntropyOptions
from leoopt.core.system import System

# A search keeps at most this much of its tables; beyond it, rows are computed on demand.
TABLE_BYTES = 400_000_000
# The cross-entropy search holds one probability for each configuration of each satellite.
MAX_CONFIGURATIONS = 30_000_000
MAX_RESPONSE_BYTES = 500_000_000
MAX_RESPONSE_ENTRIES = 20_000_000
MAX_LINK_ENTRIES = 2_000_000
MAX_DRAWS_PER_ROUND = 2_000_000_000


def check_size(n_satellites: int, n_ues: int, system: System, ce: CrossEntropyOptions) -> None:
    """Raise `InputError` if the sizes are each allowed but too large together."""
    for formula, value, limit in (
        (
            "scenario.n_satellites * scenario.n_ues * system.n_x * system.n_y",
            n_satellites * n_ues * system.n_elements,
            MAX_RESPONSE_ENTRIES,
        ),
        (
            "scenario.n_satellites * scenario.n_ues * system.n_rf",
            n_satellites * n_ues * system.n_rf,
            MAX_LINK_ENTRIES,
        ),
        ("scenario.n_satellites * ce.n_samples", n_satellites * ce.n_samples, MAX_DRAWS_PER_ROUND),
    ):
        if value > limit:
            raise InputError(f"{formula} is {value:,}, but the limit is {limit:,}. Lower one.")


def check_design_size(n_rows: int, n_ues: int, n_chains: int) -> None:
    """Raise `InputError` if the tables for free aims and weights would not fit."""
    size = 56 * n_rows * n_ues + 32 * n_chains**2
    if size > TABLE_BYTES:
        raise InputError(
            f"Free aims and weights need tables of {size / 1e6:,.0f} MB for this deployment, but "
            f"the limit is {TABLE_BYTES / 1e6:,.0f} MB. Lower scenario.n_ues or system.n_rf."
        )


def too_many_configurations(count: int, limit: int, system: System) -> InputError:
    """The refusal of a deployment whose satellites have too many ways to use their chains."""
    return InputError(
        f"With system.n_rf = {system.n_rf}, the satellites of this deployment have "
        f"{min(count, 10**300):.3g} configurations, but the limit is {limit:.3g}. Lower "
        "system.n_rf or scenario.n_ues, or raise ce.min_separation_deg."
    )


def no_free_aims(asked_by: str) -> InputError:
    """The refusal of the search over aims and weights on a digital array."""
    return InputError(
        f"system.architecture is digital, but {asked_by} is for hybrid arrays, whose chains have "
        "to be aimed. Use scheme=refined or scheme=wmmse on a digital one."
    )
