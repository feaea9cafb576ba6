"""The paper's claims, each with the rule that decides it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from . import rules
from .checks import Check
from .evidence import ARCHITECTURES, Evidence


class Claim(NamedTuple):
    """A statement that the runs can bear out.

    Attributes
    ----------
    figure : the figure behind it, where that is not its experiment's main one
    is_ours : whether it is a question of our own, on which the paper says nothing
    """

    statement: str
    rule: str
    checks: Callable[[Evidence], Iterator[Check]]
    figure: str | None = None
    is_ours: bool = False


def _beats_all(where: str) -> Claim:
    return Claim(
        f"The proposed method beats all four benchmarks at every {where}.",
        "Its EE exceeds each one's at every value, in FC and PC.",
        partial(rules.beats, rules.BENCHMARKS),
    )


CLAIMS: dict[str, list[Claim]] = {
    "dac_bits": [
        _beats_all("DAC resolution"),
        Claim(
            "PC is more efficient than FC.",
            "The proposed method's EE is higher in PC at every resolution.",
            rules.pc_beats_fc,
        ),
        Claim(
            "EE rises from 1 to about 5 DAC bits.",
            "It rises at each step up to 5 bits, in FC and PC.",
            rules.rises_to_five_bits,
        ),
        Claim(
            "DACs of moderate resolution nearly reach the best EE.",
            "No finer resolution gains more than 10% over 5 bits, in FC and PC.",
            rules.little_beyond_five_bits,
        ),
        Claim(
            "Transmitting at full power is inefficient.",
            "The proposed method's EE exceeds da_pa's at every resolution, in FC and PC.",
            partial(rules.beats, ("da_pa",)),
        ),
    ],
    "ps_bits": [
        _beats_all("phase-shifter resolution"),
        *(
            Claim(
                f"In {name.upper()}, EE is highest with 1-bit phase shifters.",
                "The proposed method's EE at 1 bit exceeds that at every other resolution.",
                partial(rules.peaks_at_one_bit, name),
            )
            for name in ARCHITECTURES
        ),
    ],
    "rician_k": [
        _beats_all("Rician K-factor"),
        Claim(
            "Every scheme gains from a higher Rician K-factor.",
            "The EE of the proposed method and each benchmark rises at each step, in FC and PC.",
            rules.all_rise,
        ),
    ],
    "max_power": [
        _beats_all("power limit"),
        Claim(
            "At low power, all schemes have a similarly low EE.",
            "At the lowest limit, each benchmark is within 10% of the proposed method.",
            rules.alike_at_low_power,
        ),
        Claim(
            "The proposed method's lead grows with the power limit.",
            "Its lead in EE over each benchmark is larger at the highest limit than at the lowest.",
            partial(rules.lead_grows, rules.BENCHMARKS),
        ),
    ],
    "upper_bounds": [
        Claim(
            "The gap to joint optimisation and to exhaustive search is limited.",
            "The proposed method is within 10% of both at every K-factor, in FC and PC.",
            partial(rules.near, "proposed joint exhaustive", 0.9),
            "gap_by_rician_k_db",
        ),
        Claim(
            "The gap between joint optimisation and exhaustive search is marginal.",
            "joint is within 2% of exhaustive at every K-factor, in FC and PC.",
            partial(rules.near, "joint exhaustive", 0.98),
            "gap_by_rician_k_db",
        ),
    ],
    "phase_variance": [
        Claim(
            "The robust design's lead widens as the phase error grows.",
            "Its lead in EE over nonrobust is larger at the highest variance than at the lowest.",
            partial(rules.lead_grows, ("nonrobust",)),
        ),
        Claim(
            "The robust design gains more in PC than in FC.",
            "At the highest variance, its relative gain over nonrobust is larger in PC.",
            rules.robust_gains_more_in_pc,
        ),
    ],
    "rate_margin_dac": [
        Claim(
            "At the most efficient DAC resolution, the rates add up to the total demand or more.",
            "The rate margin is positive where the mean EE peaks, in FC and PC.",
            partial(rules.margin_at_peak, 1),
        ),
        Claim(
            "Very coarse DACs lose both margin and EE.",
            "6 bits give a higher EE and a higher margin than 1 bit, in FC and PC.",
            rules.one_bit_is_dominated,
        ),
    ],
    "rate_margin_ps": [
        Claim(
            "At the most efficient phase-shifter resolution, the rates miss the total demand.",
            "The rate margin is negative where the mean EE peaks, in FC and PC.",
            partial(rules.margin_at_peak, -1),
        ),
        Claim(
            "Finer phase shifters trade EE for margin, so no resolution dominates another.",
            "Each further bit raises the margin and lowers the EE, in FC and PC.",
            rules.is_a_front,
        ),
    ],
    "n_satellites": [
        Claim(
            "EE stays nearly constant as satellites are added.",
            "At every L it is within 10% of that at L = 5, in FC and PC.",
            partial(rules.flat, ARCHITECTURES, 5),
        )
    ],
    "n_ues": [
        Claim("EE falls as UEs are added.", "It falls at each step, in FC and PC.", rules.falls)
    ],
    "n_rf": [
        Claim(
            "In FC, EE stays nearly constant as RF chains are added.",
            "At every count it is within 10% of that with 4 chains.",
            partial(rules.flat, ("fc",), 4),
        ),
        Claim(
            "In PC, a trade-off gives an optimal number of RF chains.",
            "The best count inside the range has a higher EE than both of its ends. The higher "
            "end cannot refute this, as the optimum may lie beyond it.",
            rules.pc_peaks_inside,
        ),
    ],
    "sum_rate": [
        Claim(
            "The proposed method meets nearly the same share of every UE's demand.",
            "At 40 dBm, the least rate over demand is within 10% of the greatest, in FC and PC.",
            rules.rates_follow_demand,
            "ue_rates",
        ),
        Claim(
            "The sum-rate design serves UEs much less evenly.",
            "At 40 dBm, its ratio of least to greatest is over 10% below the proposed method's.",
            rules.sum_rate_design_is_uneven,
            "ue_rates",
        ),
        Claim(
            "The proposed method gives up very little sum rate.",
            "Its sum rate is at least 90% of sum_rate_ee's at every power limit, in FC and PC.",
            rules.keeps_the_sum_rate,
        ),
    ],
    "convergence": [
        Claim(
            "The cross-entropy search concentrates on one configuration.",
            "In the last round, the elite's lower quartile is within 2% of its upper one.",
            partial(rules.elite_concentrates, "elite_q3", "its upper one"),
        ),
        Claim(
            "The configuration that it settles on is the best that it found.",
            "In the last round, the elite's lower quartile is within 2% of the best sample.",
            partial(rules.elite_concentrates, "best", "the best"),
            is_ours=True,
        ),
        Claim(
            "A few Dinkelbach iterations reach the final EE.",
            "After 3 iterations, the EE is within 2% of that after the last.",
            rules.three_iterations_do,
        ),
    ],
}
