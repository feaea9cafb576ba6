"""What a report adds for each experiment of `make paper`, which it knows by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from ...compare.runs import ExperimentRuns
from ..exhibits.tables import Exhibit
from . import figures
from .checks import Finding, judge
from .claims import CLAIMS
from .evidence import Evidence


@dataclass(frozen=True)
class PaperExperiment:
    """One experiment of the paper.

    Attributes
    ----------
    figure : the stem of its main figure, if that is not EE against `axis`
    settings : the columns in which its setup differs from the defaults
    """

    axis: str | None
    figure: str | None = None
    exhibits: Callable[[Evidence], Iterable[Exhibit]] = lambda data: ()
    settings: Mapping[str, object] = field(default_factory=dict)

    @property
    def main_figure(self) -> str:
        """The stem of the figure that stands for the experiment."""
        return self.figure or f"ee_by_{self.axis}"

    def examine(self, results: ExperimentRuns) -> tuple[list[Exhibit], list[Finding]]:
        """Its own figures, and its claims judged."""
        slices = results.slices(self.axis)
        data = Evidence(results, slices.index[slices == 0], self.axis) if len(slices) else None
        findings = [
            Finding(
                claim.statement,
                claim.rule,
                *judge(claim.checks(data) if data else ()),
                data.basis() if data else "",
                claim.figure or self.main_figure,
                claim.is_ours,
            )
            for claim in CLAIMS.get(results.name, [])
        ]
        return list(self.exhibits(data)) if data and len(data.sample.used) else [], findings


_REDUCED = {"n_satellites": 2, "n_ues": 4, "n_rf": 3}

PAPER_EXPERIMENTS = {
    "dac_bits": PaperExperiment("dac_bits"),
    "ps_bits": PaperExperiment("ps_bits"),
    "rician_k": PaperExperiment("rician_k_db"),
    "max_power": PaperExperiment("max_power_dbm"),
    "upper_bounds": PaperExperiment("rician_k_db", settings=_REDUCED),
    "phase_variance": PaperExperiment("phase_variance"),
    "rate_margin_dac": PaperExperiment("dac_bits", "ee_by_rate_margin", figures.rate_margin),
    "rate_margin_ps": PaperExperiment("ps_bits", "ee_by_rate_margin", figures.rate_margin),
    "n_satellites": PaperExperiment("n_satellites"),
    "n_ues": PaperExperiment("n_ues"),
    "n_rf": PaperExperiment("n_rf"),
    "sum_rate": PaperExperiment("max_power_dbm", "sum_rate_by_max_power_dbm", figures.sum_rate),
    "convergence": PaperExperiment(None, "convergence", figures.convergence),
    "optimality_gap": PaperExperiment(None, "gap_by_scheme"),
}
