"""`leoopt.Results` and `leoopt.load_results`."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow.compute as pc

from leoopt.core.display import Displayed, Table
from leoopt.core.errors import InfeasibleError, InputError
from leoopt.scheme.result import Result, UnmetError

from ..analysis.data.metrics import Given, name_of_metric, with_metric
from ..analysis.data.views import HINT, sql_errors, views_over
from ..compare.runs import ExperimentRuns
from ..compare.summary import OPTIONAL, summary_of, summary_text
from ..record.columns import Row
from ..record.reader import experiment_dirs, listed_parts, once
from ..record.remote.access import opened
from ..record.remote.place import locate
from ..record.rows import result_of
from ..record.sources import read_source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def load_results(folder: str | os.PathLike[str] = "results") -> "Results":
    """All runs in `folder`: an output folder, one experiment's folder, or `s3://BUCKET/PREFIX`.

    >>> leoopt.load_results("results/demo")  # after the example of `sweep`
    <Results of demo: 8 ok>
    """
    with opened(locate(os.fspath(folder))) as local:
        return Results(experiment_dirs(local.expanduser()))


class Results(Displayed):
    """Stored runs, as `sweep` and `load_results` return them. Reading them runs no stored code.

    >>> results = leoopt.load_results("results/demo")  # after the example of `sweep`
    >>> len(results.runs), len(results.ues)
    (8, 24)
    """

    def __init__(
        self,
        experiments: Sequence[Path],
        run_keys: list[str] | None = None,
        order: Sequence[str] = (),
    ) -> None:
        self._experiments = list(dict.fromkeys(folder.resolve() for folder in experiments))
        self._run_keys, self._order = run_keys, order

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The view `runs`: one row a run, with its settings, figures and gaps."""
        return self.query(
            "FROM runs ORDER BY experiment, point_key, scheme, scheme_digest, options, deployment"
        )

    @cached_property
    def ues(self) -> pd.DataFrame:
        """The view `ues`: one row for each UE of each run."""
        return self.query("FROM ues ORDER BY experiment, run_key, ue")

    @cached_property
    def links(self) -> pd.DataFrame:
        """The view `links`: one row for each link of each plan."""
        return self.query("FROM links ORDER BY experiment, run_key, satellite, ue")

    def query(self, sql: str) -> pd.DataFrame:
        """A pandas frame from `sql` over the views of `leoopt query`, such as `runs` and `ues`.

        >>> results.query("SELECT avg(ee) AS ee FROM runs WHERE scheme = 'dd_g'").round(2)
             ee
        0  0.09
        """
        with sql_errors(), views_over(self._experiments, self._run_keys) as connection:
            if not connection.extract_statements(sql):
                raise InputError(f"The SQL is empty. Try 'SELECT count(*) FROM runs'. {HINT}")
            return connection.execute(sql).df()

    def summary(self, against: str | None = None, *, metric: Given | None = None) -> pd.DataFrame:
        """One row for each point and scheme, with means over the deployments that all solved there.

        `rank`, `mean` and its 95% interval from `low` to `high` are of the goal's objective.
        `change` is the share by which it exceeds that of the scheme `against`, with its paired
        interval. `mean_ee` and `ee_gain` are the same for the energy efficiency, under any goal.

        >>> lines = results.summary(against="dd_g").query("ps_bits == 3")
        >>> lines[["scheme", "rank", "mean", "change"]].round(2)
             scheme  rank  mean  change
        2  proposed     1  0.09    0.13
        3      dd_g     2  0.08     NaN

        Parameters
        ----------
        against : by default the sweep's first scheme or, for loaded results, `proposed`
        metric : takes the objective's place. It is a numeric column of `runs`, an SQL expression
            over them, or a function from a `Result` to a number. Of your own, more counts as better
        """
        experiments = [with_metric(results, metric) for results in self._compared()]
        name = None if metric is None else name_of_metric(metric)
        lines = summary_of(experiments, self._order, against, name)
        return lines.drop(columns=[name for name in OPTIONAL if lines[name].isna().all()])

    def _compared(self) -> list[ExperimentRuns]:
        found = map(ExperimentRuns, self._experiments)
        keys = self._run_keys
        return [each if keys is None else each.only(keys, renamed=True) for each in found]

    def plot(
        self,
        x: str | None = None,
        y: Given | None = None,
        *,
        where: str | None = None,
        hue: str | None = None,
        col: str | None = None,
        ax: "Axes | None" = None,
        kind: str = "mean",
    ) -> "Figure":
        """The means of `summary`, with 95% intervals, for the objective or for the metric `y`.

        Runs with different objectives are drawn by their EE, unless `y` is given. A figure of
        one panel fits a column of an IEEE journal, and one of several fits its page.

        >>> results.plot(x="ps_bits", y="total_power_w").savefig("power.png")

        Parameters
        ----------
        x : a setting that was swept, as its column or its config key, or `options.NAME`. Without
            it, the schemes stand side by side
        y : any `metric` of `summary`, or one of its figures of a pass, such as `availability`. A
            CDF also takes the columns of `ues`, such as `rate`
        where : an SQL condition on `runs`. Where other settings still vary, those nearest to the
            defaults are drawn, and the title names them. Of an edited file, the latest is drawn
        hue, col : a setting, or `scheme`, whose values each get a colour, or a panel
        ax : Matplotlib axes of yours to draw on
        kind : `mean`, or `cdf` for the distribution of `y` over the runs or their UEs
        """
        from .plots import Chart, plot_runs

        kept = (
            None if where is None else self.query(f"SELECT run_key FROM runs WHERE (\n{where}\n)")
        )
        chart = Chart(x, y, hue, col, ax, kind)
        return plot_runs(self._compared(), kept if kept is None else list(kept.run_key), chart)

    def result(self, run_key: str) -> Result:
        """The stored run with this `run_key`, as `solve` returned it or raised it.

        >>> best = results.runs.sort_values("ee").run_key.iloc[-1]
        >>> results.result(best).plan.rf_chains.shape
        (2, 3)
        """
        _, row = self._find(run_key)
        if row["status"] == "unmet":
            raise UnmetError(row["message"])
        if row["status"] == "infeasible":
            raise InfeasibleError(row["message"])
        if row["status"] == "failed":
            raise InputError(f"Run {run_key} failed, so it has no result. {row['message']}")
        return result_of(row)

    def source(self, run_key: str) -> dict[str, str]:
        """The text of each file of your own scheme, by name, as it was for the run `run_key`.

        >>> def everyone(problem):
        ...     return problem.best_power(problem.visible)
        >>> own = leoopt.sweep({"scheme": everyone, "scenario.n_ues": 2, "deployments": 1})
        >>> print(own.source(own.runs.run_key[0])["cells.py"])
        def everyone(problem):
            return problem.best_power(problem.visible)
        """
        folder, row = self._find(run_key)
        if row["scheme_digest"] is None:
            raise InputError(f"Run {run_key} is of the built-in scheme {row['scheme']}.")
        return read_source(folder, row["scheme_digest"])

    def _find(self, run_key: str) -> tuple[Path, Row]:
        for part in once(listed_parts(self._experiments)) if isinstance(run_key, str) else ():
            if (index := pc.index(part.read(["run_key"])[0], run_key).as_py()) >= 0:
                return part.experiment_dir, part.read().slice(index, 1).to_pylist()[0]
        raise InputError(
            f"No run has the key {run_key!r:.100}. Give one value of the column run_key, such as "
            "results.runs.run_key.iloc[0]."
        )

    def __repr__(self) -> str:
        counts = self.query("SELECT status, count(*) FROM runs GROUP BY 1 ORDER BY 2 DESC, 1")
        statuses = ", ".join(f"{count:,} {status}" for status, count in counts.to_numpy())
        names = ", ".join(folder.name for folder in self._experiments)
        return f"<Results of {names}: {statuses or 'no runs'}>"

    def _display(self) -> list[str | Table]:
        parts = summary_text(self._compared(), self._order)
        return [repr(self).strip("<>"), *map(_on_one_line, parts)]


def _on_one_line(part: str | Table) -> str | Table:
    if isinstance(part, str):
        return part
    return part._replace(headers=[" ".join(header.split()) for header in part.headers])
