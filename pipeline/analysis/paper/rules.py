"""The comparisons that decide the paper's claims.

The paper gives no figures for words such as "limited". They are read here as 10%, and "marginal"
as 2%. A rule is never changed to suit a result.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ...compare.intervals import TIE
from ...record.columns import Row
from .checks import Check, Ratio, signed
from .evidence import ARCHITECTURES, Evidence, normalized_rates, stage

BENCHMARKS = ("ce_nc", "dd_g", "da_pa", "ga_sdr")
DEFAULT_POWER_DBM = 40
_RATE = "bit/s/Hz"


def beats(rivals: tuple[str, ...], data: Evidence) -> Iterator[Check]:
    for (architecture, x), rival in itertools.product(data.cells(), rivals):
        yield data.schemes("proposed", rival, architecture, x).above_one()


def _steps(data: Evidence) -> Iterator[tuple[str, float, float]]:
    """Each architecture, with each value of the axis and the one before it."""
    for architecture, (low, high) in itertools.product(ARCHITECTURES, itertools.pairwise(data.xs)):
        yield architecture, high, low


def _within_a_tenth(ratio: Ratio) -> tuple[Check, Check]:
    return ratio.at_least(0.9), ratio.at_most(1.1)


def pc_beats_fc(data: Evidence) -> Iterator[Check]:
    for x in data.xs:
        sides = data.ee("proposed", "pc", x), data.ee("proposed", "fc", x)
        yield Ratio(f"PC against FC ({data.axis}={x:g})", *sides).above_one()


def rises_to_five_bits(data: Evidence) -> Iterator[Check]:
    bits = sorted({1, 5, *(x for x in data.xs if x < 5)})
    for architecture, (low, high) in itertools.product(ARCHITECTURES, itertools.pairwise(bits)):
        yield data.step(architecture, high, low).above_one()


def little_beyond_five_bits(data: Evidence) -> Iterator[Check]:
    return (data.step(architecture, x, 5).at_most(1.1) for architecture, x in data.cells() if x > 5)


def peaks_at_one_bit(architecture: str, data: Evidence) -> Iterator[Check]:
    return (data.step(architecture, 1, bits).above_one() for bits in sorted({2, *data.xs} - {1}))


def all_rise(data: Evidence) -> Iterator[Check]:
    for step, scheme in itertools.product(_steps(data), ("proposed", *BENCHMARKS)):
        yield data.step(*step, scheme).above_one()


def alike_at_low_power(data: Evidence) -> Iterator[Check]:
    for architecture, rival in itertools.product(ARCHITECTURES, BENCHMARKS):
        yield from _within_a_tenth(data.schemes(rival, "proposed", architecture, data.xs[0]))


def lead_grows(rivals: tuple[str, ...], data: Evidence) -> Iterator[Check]:
    for architecture, rival in itertools.product(ARCHITECTURES, rivals):
        first, last = (
            data.ee("proposed", architecture, x) - data.ee(rival, architecture, x)
            for x in (data.xs[0], data.xs[-1])
        )
        label = f"growth of the lead over {rival} ({architecture.upper()})"
        tie = TIE * data.ee("proposed", architecture, data.xs[-1]).mean()
        yield signed(label, last - first, "1/W", tie=tie)


def near(schemes: str, share: float, data: Evidence) -> Iterator[Check]:
    scheme, *bounds = schemes.split()
    for (architecture, x), bound in itertools.product(data.cells(), bounds):
        yield data.schemes(scheme, bound, architecture, x).at_least(share)


def robust_gains_more_in_pc(data: Evidence) -> Iterator[Check]:
    fc, pc = (
        data.ee("proposed", name, data.xs[-1]) / data.ee("nonrobust", name, data.xs[-1])
        for name in ARCHITECTURES
    )
    yield signed("PC's gain less FC's", 100 * (pc - fc), "percentage points", tie=100 * TIE)


def _margin(data: Evidence, architecture: str, x: float) -> pd.Series:
    return data.runs("proposed", architecture, x).rate_margin


def margin_at_peak(sign: int, data: Evidence) -> Iterator[Check]:
    for architecture in ARCHITECTURES:
        x = data.best_x(architecture, data.xs)
        label = f"margin at the peak ({data.at(architecture, x)})"
        yield signed(label, _margin(data, architecture, x), _RATE, sign)


def _margin_rises(data: Evidence, architecture: str, high: float, low: float) -> Check:
    gain = _margin(data, architecture, high) - _margin(data, architecture, low)
    return signed(f"margin gained over {low:g} bit ({data.at(architecture, high)})", gain, _RATE)


def one_bit_is_dominated(data: Evidence) -> Iterator[Check]:
    for architecture in ARCHITECTURES:
        yield data.step(architecture, 6, 1).above_one()
        yield _margin_rises(data, architecture, 6, 1)


def is_a_front(data: Evidence) -> Iterator[Check]:
    for architecture, high, low in _steps(data):
        yield data.step(architecture, low, high).above_one()
        yield _margin_rises(data, architecture, high, low)


def flat(architectures: tuple[str, ...], usual: float, data: Evidence) -> Iterator[Check]:
    for architecture, x in itertools.product(architectures, data.xs):
        if x != usual:
            yield from _within_a_tenth(data.step(architecture, x, usual))


def falls(data: Evidence) -> Iterator[Check]:
    return (data.step(name, low, high).above_one() for name, high, low in _steps(data))


def pc_peaks_inside(data: Evidence) -> Iterator[Check]:
    peak = data.best_x("pc", data.xs[1:-1])
    ends = data.xs[0], data.xs[-1]
    for end in ends:
        yield replace(
            data.step("pc", peak, end).above_one(), can_refute=end != data.best_x("pc", ends)
        )


def _evenness(data: Evidence, scheme: str, architecture: str) -> pd.Series:
    def least_over_most(row: Row) -> float:
        return min(normalized_rates(row)) / max(normalized_rates(row))

    return data.each(least_over_most, scheme, architecture, DEFAULT_POWER_DBM)


def _share(label: str, shares: pd.Series, least: float) -> Check:
    return Ratio(label, shares, pd.Series(1.0, shares.index)).at_least(least)


def rates_follow_demand(data: Evidence) -> Iterator[Check]:
    for name in ARCHITECTURES:
        label = f"least against most served UE ({name.upper()})"
        yield _share(label, _evenness(data, "proposed", name), 0.9)


def sum_rate_design_is_uneven(data: Evidence) -> Iterator[Check]:
    for name in ARCHITECTURES:
        sides = _evenness(data, "sum_rate_ee", name), _evenness(data, "proposed", name)
        yield Ratio(f"evenness of sum_rate_ee against proposed ({name.upper()})", *sides).at_most(
            0.9
        )


def keeps_the_sum_rate(data: Evidence) -> Iterator[Check]:
    for architecture, x in data.cells():
        sides = (data.runs(name, architecture, x).sum_rate for name in ("proposed", "sum_rate_ee"))
        label = f"sum rate of proposed against sum_rate_ee ({data.at(architecture, x)})"
        yield Ratio(label, *sides).at_least(0.9)


def elite_concentrates(top: str, top_label: str, data: Evidence) -> Iterator[Check]:
    def last_quartile(row: Row) -> float:
        last = stage(row, 1)[-1]
        return float(last["elite_q1"] / last[top]) if last["elite_q1"] else 0.0

    for name in ARCHITECTURES:
        label = f"the last elite's lower quartile against {top_label} ({name.upper()})"
        yield _share(label, data.each(last_quartile, "proposed", name), 0.98)


def three_iterations_do(data: Evidence) -> Iterator[Check]:
    def third(row: Row) -> float:
        return float(stage(row, 2)[:4][-1]["best"] / stage(row, 2)[-1]["best"])

    for name in ARCHITECTURES:
        label = f"iteration 3 against the last ({name.upper()})"
        yield _share(label, data.each(third, "proposed", name), 0.98)
