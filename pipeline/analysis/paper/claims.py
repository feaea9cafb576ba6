"""The paper's claims, each with the rule that decides it.

The paper gives no figures for words such as "limited". They are read here as 10%, and "marginal"
as 2%. A rule is never changed to suit a result.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from pipeline.analysis.paper.checks import Check, Ratio, signed
from pipeline.analysis.paper.evidence import ARCHITECTURES, Evidence, normalized_rates, stage
from pipeline.record.columns import Row

BENCHMARKS = ("ce_nc", "dd_g", "da_pa", "ga_sdr")
DEFAULT_POWER_DBM = 40
_RATE = "bit/s/Hz"


class Claim(NamedTuple):
    """`figure` names the figure behind it, where that is not its experiment's main one."""

    statement: str
    rule: str
    checks: Callable[[Evidence], Iterator[Check]]
    figure: str | None = None


def _beats(rivals: tuple[str, ...], data: Evidence) -> Iterator[Check]:
    for (architecture, x), rival in itertools.product(data.cells(), rivals):
        yield data.schemes("proposed", rival, architecture, x).above_one()


def _beats_all(where: str) -> Claim:
    return Claim(
        f"The proposed method beats all four benchmarks at every {where}.",
        "Its EE exceeds each one's at every value, in FC and PC.",
        partial(_beats, BENCHMARKS),
    )


def _steps(data: Evidence) -> Iterator[tuple[str, float, float]]:
    """Each architecture, with each value of the axis and the one before it."""
    for architecture, (low, high) in itertools.product(ARCHITECTURES, itertools.pairwise(data.xs)):
        yield architecture, high, low


def _within_a_tenth(ratio: Ratio) -> tuple[Check, Check]:
    return ratio.at_least(0.9), ratio.at_most(1.1)


def _pc_beats_fc(data: Evidence) -> Iterator[Check]:
    for x in data.xs:
        sides = data.ee("proposed", "pc", x), data.ee("proposed", "fc", x)
        yield Ratio(f"PC against FC ({data.axis}={x:g})", *sides).above_one()


def _rises_to_five_bits(data: Evidence) -> Iterator[Check]:
    bits = sorted({1, 5, *(x for x in data.xs if x < 5)})
    for architecture, (low, high) in itertools.product(ARCHITECTURES, itertools.pairwise(bits)):
        yield data.step(architecture, high, low).above_one()


def _little_beyond_five_bits(data: Evidence) -> Iterator[Check]:
    return (data.step(architecture, x, 5).at_most(1.1) for architecture, x in data.cells() if x > 5)


def _peaks_at_one_bit(architecture: str, data: Evidence) -> Iterator[Check]:
    return (data.step(architecture, 1, bits).above_one() for bits in sorted({2, *data.xs} - {1}))


def _all_rise(data: Evidence) -> Iterator[Check]:
    for step, scheme in itertools.product(_steps(data), ("proposed", *BENCHMARKS)):
        yield data.step(*step, scheme).above_one()


def _alike_at_low_power(data: Evidence) -> Iterator[Check]:
    for architecture, rival in itertools.product(ARCHITECTURES, BENCHMARKS):
        yield from _within_a_tenth(data.schemes(rival, "proposed", architecture, data.xs[0]))


def _lead_grows(rivals: tuple[str, ...], data: Evidence) -> Iterator[Check]:
    for architecture, rival in itertools.product(ARCHITECTURES, rivals):
        first, last = (
            data.ee("proposed", architecture, x) - data.ee(rival, architecture, x)
            for x in (data.xs[0], data.xs[-1])
        )
        yield signed(
            f"growth of the lead over {rival} ({architecture.upper()})", last - first, "1/W"
        )


def _near(schemes: str, share: float, data: Evidence) -> Iterator[Check]:
    scheme, *bounds = schemes.split()
    for (architecture, x), bound in itertools.product(data.cells(), bounds):
        yield data.schemes(scheme, bound, architecture, x).at_least(share)


def _robust_gains_more_in_pc(data: Evidence) -> Iterator[Check]:
    fc, pc = (
        data.ee("proposed", name, data.xs[-1]) / data.ee("nonrobust", name, data.xs[-1])
        for name in ARCHITECTURES
    )
    yield signed("PC's gain less FC's", 100 * (pc - fc), "percentage points")


def _margin(data: Evidence, architecture: str, x: float) -> pd.Series:
    return data.runs("proposed", architecture, x).rate_margin


def _margin_at_peak(sign: int, data: Evidence) -> Iterator[Check]:
    for architecture in ARCHITECTURES:
        x = data.best_x(architecture, data.xs)
        label = f"margin at the peak ({data.at(architecture, x)})"
        yield signed(label, _margin(data, architecture, x), _RATE, sign)


def _margin_rises(data: Evidence, architecture: str, high: float, low: float) -> Check:
    gain = _margin(data, architecture, high) - _margin(data, architecture, low)
    return signed(f"margin gained over {low:g} bit ({data.at(architecture, high)})", gain, _RATE)


def _one_bit_is_dominated(data: Evidence) -> Iterator[Check]:
    for architecture in ARCHITECTURES:
        yield data.step(architecture, 6, 1).above_one()
        yield _margin_rises(data, architecture, 6, 1)


def _is_a_front(data: Evidence) -> Iterator[Check]:
    for architecture, high, low in _steps(data):
        yield data.step(architecture, low, high).above_one()
        yield _margin_rises(data, architecture, high, low)


def _flat(architectures: tuple[str, ...], usual: float, data: Evidence) -> Iterator[Check]:
    for architecture, x in itertools.product(architectures, data.xs):
        if x != usual:
            yield from _within_a_tenth(data.step(architecture, x, usual))


def _falls(data: Evidence) -> Iterator[Check]:
    return (data.step(name, low, high).above_one() for name, high, low in _steps(data))


def _pc_peaks_inside(data: Evidence) -> Iterator[Check]:
    peak = data.best_x("pc", data.xs[1:-1])
    return (data.step("pc", peak, end).above_one() for end in (data.xs[0], data.xs[-1]))


def _evenness(data: Evidence, scheme: str, architecture: str) -> pd.Series:
    def least_over_most(row: Row) -> float:
        return min(normalized_rates(row)) / max(normalized_rates(row))

    return data.each(least_over_most, scheme, architecture, DEFAULT_POWER_DBM)


def _share(label: str, shares: pd.Series, least: float) -> Check:
    return Ratio(label, shares, pd.Series(1.0, shares.index)).at_least(least)


def _rates_follow_demand(data: Evidence) -> Iterator[Check]:
    for name in ARCHITECTURES:
        label = f"least against most served UE ({name.upper()})"
        yield _share(label, _evenness(data, "proposed", name), 0.9)


def _sum_rate_design_is_uneven(data: Evidence) -> Iterator[Check]:
    for name in ARCHITECTURES:
        sides = _evenness(data, "sum_rate_ee", name), _evenness(data, "proposed", name)
        yield Ratio(f"evenness of sum_rate_ee against proposed ({name.upper()})", *sides).at_most(
            0.9
        )


def _keeps_the_sum_rate(data: Evidence) -> Iterator[Check]:
    for architecture, x in data.cells():
        sides = (data.runs(name, architecture, x).sum_rate for name in ("proposed", "sum_rate_ee"))
        label = f"sum rate of proposed against sum_rate_ee ({data.at(architecture, x)})"
        yield Ratio(label, *sides).at_least(0.9)


def _elite_concentrates(data: Evidence) -> Iterator[Check]:
    def last_quartile(row: Row) -> float:
        last = stage(row, 1)[-1]
        return float(last["elite_q1"] / last["best"]) if last["elite_q1"] else 0.0

    for name in ARCHITECTURES:
        label = f"the last elite's lower quartile against the best ({name.upper()})"
        yield _share(label, data.each(last_quartile, "proposed", name), 0.98)


def _three_iterations_do(data: Evidence) -> Iterator[Check]:
    def third(row: Row) -> float:
        return float(stage(row, 2)[:4][-1]["best"] / stage(row, 2)[-1]["best"])

    for name in ARCHITECTURES:
        label = f"iteration 3 against the last ({name.upper()})"
        yield _share(label, data.each(third, "proposed", name), 0.98)


CLAIMS: dict[str, list[Claim]] = {
    "dac_bits": [
        _beats_all("DAC resolution"),
        Claim(
            "PC is more efficient than FC.",
            "The proposed method's EE is higher in PC at every resolution.",
            _pc_beats_fc,
        ),
        Claim(
            "EE rises from 1 to about 5 DAC bits.",
            "It rises at each step up to 5 bits, in FC and PC.",
            _rises_to_five_bits,
        ),
        Claim(
            "DACs of moderate resolution nearly reach the best EE.",
            "No finer resolution gains more than 10% over 5 bits, in FC and PC.",
            _little_beyond_five_bits,
        ),
        Claim(
            "Transmitting at full power is inefficient.",
            "The proposed method's EE exceeds da_pa's at every resolution, in FC and PC.",
            partial(_beats, ("da_pa",)),
        ),
    ],
    "ps_bits": [
        _beats_all("phase-shifter resolution"),
        *(
            Claim(
                f"In {name.upper()}, EE is highest with 1-bit phase shifters.",
                "The proposed method's EE at 1 bit exceeds that at every other resolution.",
                partial(_peaks_at_one_bit, name),
            )
            for name in ARCHITECTURES
        ),
    ],
    "rician_k": [
        _beats_all("Rician K-factor"),
        Claim(
            "Every scheme gains from a higher Rician K-factor.",
            "The EE of the proposed method and each benchmark rises at each step, in FC and PC.",
            _all_rise,
        ),
    ],
    "max_power": [
        _beats_all("power limit"),
        Claim(
            "At low power, all schemes have a similar EE.",
            "At the lowest limit, each benchmark is within 10% of the proposed method.",
            _alike_at_low_power,
        ),
        Claim(
            "The proposed method's lead grows with the power limit.",
            "Its lead in EE over each benchmark is larger at the highest limit than at the lowest.",
            partial(_lead_grows, BENCHMARKS),
        ),
    ],
    "upper_bounds": [
        Claim(
            "The gap to joint optimisation and to exhaustive search is limited.",
            "The proposed method is within 10% of both at every K-factor, in FC and PC.",
            partial(_near, "proposed joint exhaustive", 0.9),
        ),
        Claim(
            "The candidate sets cost only a marginal share of EE.",
            "joint is within 2% of exhaustive at every K-factor, in FC and PC.",
            partial(_near, "joint exhaustive", 0.98),
        ),
    ],
    "phase_variance": [
        Claim(
            "The robust design's lead widens as the phase error grows.",
            "Its lead in EE over nonrobust is larger at the highest variance than at the lowest.",
            partial(_lead_grows, ("nonrobust",)),
        ),
        Claim(
            "The robust design gains more in PC than in FC.",
            "At the highest variance, its relative gain over nonrobust is larger in PC.",
            _robust_gains_more_in_pc,
        ),
    ],
    "rate_margin_dac": [
        Claim(
            "The most efficient DAC resolution also meets the demand.",
            "The rate margin is positive where the mean EE peaks, in FC and PC.",
            partial(_margin_at_peak, 1),
        ),
        Claim(
            "Very coarse DACs lose both margin and EE.",
            "6 bits give a higher EE and a higher margin than 1 bit, in FC and PC.",
            _one_bit_is_dominated,
        ),
    ],
    "rate_margin_ps": [
        Claim(
            "The most efficient phase-shifter resolution falls short of the demand.",
            "The rate margin is negative where the mean EE peaks, in FC and PC.",
            partial(_margin_at_peak, -1),
        ),
        Claim(
            "No phase-shifter resolution dominates another.",
            "Each further bit raises the margin and lowers the EE, in FC and PC.",
            _is_a_front,
        ),
    ],
    "n_satellites": [
        Claim(
            "EE stays nearly constant as satellites are added.",
            "At every L it is within 10% of that at L = 5, in FC and PC.",
            partial(_flat, ARCHITECTURES, 5),
        )
    ],
    "n_ues": [Claim("EE falls as UEs are added.", "It falls at each step, in FC and PC.", _falls)],
    "n_rf": [
        Claim(
            "In FC, EE stays nearly constant as RF chains are added.",
            "At every count it is within 10% of that with 4 chains.",
            partial(_flat, ("fc",), 4),
        ),
        Claim(
            "In PC, EE peaks at a moderate number of RF chains.",
            "The best count inside the range has a higher EE than both of its ends.",
            _pc_peaks_inside,
        ),
    ],
    "sum_rate": [
        Claim(
            "The proposed method meets nearly the same share of every UE's demand.",
            "At 40 dBm, the least rate over demand is within 10% of the greatest, in FC and PC.",
            _rates_follow_demand,
            "ue_rates",
        ),
        Claim(
            "The sum-rate design serves UEs much less evenly.",
            "At 40 dBm, its ratio of least to greatest is over 10% below the proposed method's.",
            _sum_rate_design_is_uneven,
            "ue_rates",
        ),
        Claim(
            "The proposed method gives up very little sum rate.",
            "Its sum rate is at least 90% of sum_rate_ee's at every power limit, in FC and PC.",
            _keeps_the_sum_rate,
        ),
    ],
    "convergence": [
        Claim(
            "The cross-entropy search concentrates on one configuration.",
            "In the last round, the elite's lower quartile is within 2% of the best sample.",
            _elite_concentrates,
        ),
        Claim(
            "A few Dinkelbach iterations reach the final EE.",
            "After 3 iterations, the EE is within 2% of that after the last.",
            _three_iterations_do,
        ),
    ],
}
